"""The settings of PSO-SVM, and its features."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from controllers.perception.emg import EmgSettings, split_inputs
from controllers.perception.features import RMS, SSC, ZC, autoregression, time_domain
from controllers.perception.filters import Window
from controllers.perception.model import Model, Samples
from controllers.protocols import STAGES
from robots.interface import Array

_PUBLISHED = {
    "inputs": ("emg.*",),
    "mains": 0.0,
    "activity": 0.7,
    "logarithm": False,
    "shape_weight": 1.0,
    "gain_spread": 0.0,
}
_TINY = 1e-12
_RESERVED_WEIGHT = 2.0


class PsoSvmSettings(EmgSettings):
    """What `twin train pso-svm --set` can change."""

    published: ClassVar[Mapping[str, Any]] = _PUBLISHED

    inputs: tuple[str, ...] = Field(default=("emg.*", "angle.*", "lag.*", "wall.*"), min_length=1)
    """The channels to read, as names or patterns. A pattern may match nothing."""
    preset: Literal["default", "published"] = "default"
    """published: EMG alone, plain amplitudes, an activity threshold, no notch, no gain spread."""
    window: float = Field(default=0.26, ge=0.05, le=10)
    """Length of the window that the features describe, s."""
    ar_order: int = Field(default=4, ge=0, le=10)
    """Number of autoregressive coefficients."""
    logarithm: bool = True
    """Take the logarithm of MAV, WL and RMS, so that weak efforts are told apart too."""
    shape_weight: float = Field(default=0.3, ge=0, le=10)
    """Weight of ZC and AR beside the amplitudes. They are noisy, and move with the electrodes."""
    activity: float = Field(default=1.0, gt=0, le=1)
    """Learn only from this share of each trial's windows, those with the most EMG."""
    groups: dict[str, tuple[str, ...]] = STAGES
    """Each group with two or more of the data's labels gets a classifier of its own."""
    reserved: dict[str, str] = Field(default={"lag.*": "active", "wall.*": "resistive"})
    """Inputs that only one group's classifier reads, since they mislead the others."""
    windows: int = Field(default=3000, ge=50, le=100_000)
    """The most windows that a classifier learns from."""
    particles: int = Field(default=6, ge=1, le=200)
    """Size of the swarm."""
    rounds: int = Field(default=5, ge=1, le=200)
    """Its rounds."""


class Features:
    """Turns each step's samples into a row.

    For each EMG channel the row has MAV, WL, RMS, ZC, SSC and the AR coefficients, then the RMS
    of the signal before filtering. Every other input adds its mean and its slope.

    Attributes:
        amplitudes: The row's columns of MAV, WL and RMS, (channels, 3).
        hudgins: Its columns of the classic set, MAV, WL, ZC and SSC, and of the other inputs.
    """

    def __init__(self, model: Model[PsoSvmSettings]) -> None:
        settings = model.settings
        emg, others = split_inputs(model)
        self._settings = settings
        self._emg = Window(emg, settings.window, settings.sections(emg[0].rate_hz))
        self._raw = Window(emg, settings.window)
        self._others = [Window([signal], settings.window) for signal in others]
        self._fits = [_line_fit(settings.window, signal.rate_hz) for signal in others]
        per_channel = np.arange(len(emg) * (6 + settings.ar_order)).reshape(len(emg), -1)
        motion = per_channel.size + np.arange(2 * len(others))
        shapes = np.delete(per_channel[:, ZC:-1], SSC - ZC, axis=1)
        self.amplitudes, self._unfiltered = per_channel[:, :ZC], per_channel[:, -1]
        self._columns = np.concatenate([self.amplitudes.ravel(), shapes.ravel(), motion])
        self._emg_weights = np.repeat(
            [1, settings.shape_weight], [self.amplitudes.size, shapes.size]
        )
        self._owners = [
            next((g for p, g in settings.reserved.items() if fnmatchcase(signal.name, p)), None)
            for signal in others
        ]
        shared = motion[np.repeat([owner is None for owner in self._owners], 2).astype(bool)]
        self.hudgins = np.append(np.delete(per_channel[:, : SSC + 1], RMS, axis=1), shared)

    def emphasis(self, group: str) -> Array:
        """Return the weight that a group's machine gives each z-scored feature of `for_svm`."""
        others = [
            (1.0, 1.0) if owner is None else (_RESERVED_WEIGHT * (owner == group), 0.0)
            for owner in self._owners
        ]
        return np.append(self._emg_weights, others)

    def push(self, new: Samples) -> Array | None:
        """Return the row for the window that these samples end, if it is whole."""
        emg, raw = self._emg.push(new), self._raw.push(new)
        others = [window.push(new) for window in self._others]
        if emg is None or raw is None:
            return None
        parts = time_domain(emg), autoregression(emg, self._settings.ar_order)
        row = [np.concatenate([*parts, raw.std(axis=1, keepdims=True)], axis=1).ravel()]
        for window, fit in zip(others, self._fits, strict=True):
            if window is None:
                return None
            row.append(fit @ window[0])
        return np.concatenate(row)

    def for_svm(self, rows: Array) -> Array:
        """Pick the machine's features from rows (..., columns)."""
        picked, count = rows[..., self._columns], self.amplitudes.size
        if self._settings.logarithm:
            picked[..., :count] = np.log(picked[..., :count] + _TINY)
        return picked

    def levels(self, rows: Array) -> tuple[Array, Array]:
        """Return each channel's RMS (..., channels), after filtering and before."""
        return rows[..., self.amplitudes[:, RMS]], rows[..., self._unfiltered]


def _line_fit(seconds: float, rate: float) -> Array:
    """Return the matrix (2, n) that takes a window to its mean and its slope per second."""
    times = np.arange(max(1, round(seconds * rate))) / rate
    return np.linalg.pinv(np.column_stack([np.ones_like(times), times - times.mean()]))
