"""What decoders of raw EMG share: the filter's settings, and which inputs are EMG."""

from typing import ClassVar

from pydantic import Field, field_validator

from controllers.perception.filters import emg_sections
from controllers.perception.model import Decoder, Model
from controllers.perception.storage import Signal
from robots import InputError
from robots.interface import Array

_SLOWEST = 100.0  # Hz


class EmgSettings(Decoder.Settings):
    """Settings of a decoder that reads raw EMG."""

    about_the_data: ClassVar[tuple[str, ...]] = (*Decoder.Settings.about_the_data, "gain_spread")

    band: tuple[float, float] = (20.0, 450.0)
    """Corners of the fifth-order Butterworth filter, Hz. One beyond the data's rate is dropped."""
    mains: float = Field(default=50.0, ge=0, le=400)
    """Mains frequency, which is notched out with its harmonics, Hz; 0 for no notch."""
    gain_spread: float = Field(default=0.15, ge=0, le=1)
    """Training varies each channel's gain by this share, as putting electrodes on anew does."""

    @field_validator("band")
    @classmethod
    def _rising(cls, band: tuple[float, float]) -> tuple[float, float]:
        if not 0 <= band[0] < band[1]:
            raise ValueError("should rise from 0 or more, as in [20, 450]")
        return band

    def sections(self, rate: float) -> Array:
        """Return the filter for EMG at `rate` Hz."""
        return emg_sections(rate, self.band, self.mains)


def split_inputs(model: Model[EmgSettings]) -> tuple[tuple[Signal, ...], tuple[Signal, ...]]:
    """Return a model's EMG inputs, of which it must have one, and its other inputs."""
    emg = model.select("emg.*")
    if not emg:
        raise InputError(
            f"{model.kind} needs an emg.* channel among its inputs; title a column such as "
            "'emg.biceps [V]'"
        )
    if emg[0].rate_hz < _SLOWEST and model.settings.band[0]:
        raise InputError(
            f"{emg[0].name} has {emg[0].rate_hz:g} Hz, too few for raw EMG; if it is an envelope, "
            "add --set band=[0,450] --set mains=0"
        )
    return emg, tuple(signal for signal in model.inputs if signal not in emg)
