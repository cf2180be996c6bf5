"""The settings of LSTM-KF, and the frames that its network reads."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from numba import njit
from pydantic import Field

from controllers.perception.emg import EmgSettings, split_inputs
from controllers.perception.filters import Window
from controllers.perception.model import Model, Samples
from robots.interface import Array

_PUBLISHED = {"frame_rate": 100.0, "batch": 8, "epochs": 50, "mains": 0.0, "gain_spread": 0.0}
_RIDGE_SPAN, _RIDGE_LAGS = 0.2, (0.0, 0.1, 0.2, 0.3)  # s


class LstmKfSettings(EmgSettings):
    """What `twin train lstm-kf --set` can change."""

    published: ClassVar[Mapping[str, Any]] = _PUBLISHED

    targets: tuple[str, ...] = ("torque.*",)
    """The channels to estimate, as names or patterns."""
    preset: Literal["default", "published"] = "default"
    """published: 200 frames a window, 50 epochs in batches of 8, no notch, no gain spread."""
    window: float = Field(default=2.0, ge=0.5, le=20)
    """How far back the network looks, s."""
    frame_rate: float = Field(default=20.0, ge=5, le=200)
    """Rate to which all inputs are brought, Hz."""
    hidden: int = Field(default=64, ge=2, le=1024)
    """Size of the LSTM's state."""
    dropout: float = Field(default=0.1, ge=0, lt=1)
    """Dropout between the two dense layers."""
    batch: int = Field(default=32, ge=1, le=4096)
    """Windows in one update."""
    updates: int = Field(default=900, ge=1, le=10**7)
    """How many updates training takes, however much data there is."""
    epochs: int | None = Field(default=None, ge=1, le=10**4)
    """Instead of `updates`, this many passes over all windows."""
    learning_rate: float = Field(default=0.005, gt=0, le=1)
    """Adam's highest learning rate. Adapting a model uses a third of it."""


class Frames:
    """Turns each step's samples into the window's frames, (frames, features).

    A frame has the RMS of each EMG channel, then the mean of every other input with its first
    and second differences.

    Attributes:
        emg_channels: How many of the features are EMG.
        ages: How long before the window's end each frame ends, (frames,) s.
    """

    def __init__(self, model: Model[LstmKfSettings]) -> None:
        settings = model.settings
        emg, others = split_inputs(model)
        self._emg = Window(emg, settings.window, settings.sections(emg[0].rate_hz))
        self._others = [Window([signal], settings.window) for signal in others]
        count = round(settings.window * settings.frame_rate)
        self._shape = (count, len(emg) + 3 * len(others))
        self.emg_channels = len(emg)
        self.ages = np.arange(count)[::-1] * settings.window / count
        lags = np.array(_RIDGE_LAGS)[:, None]
        spans = (self.ages >= lags - 1e-9) & (self.ages < lags + _RIDGE_SPAN - 1e-9)
        self._spans = spans / spans.sum(axis=1, keepdims=True).clip(1)

    def push(self, new: Samples) -> Array | None:
        """Return the frames of the window that these samples end, if it is whole."""
        emg, others = self._emg.push(new), [window.push(new) for window in self._others]
        if emg is None:
            return None
        frames = np.zeros(self._shape, dtype=np.float32)
        _pool(emg, frames, 0, True)
        for n, window in enumerate(others):
            if window is None:
                return None
            _pool(window, frames, self.emg_channels + 3 * n, False)
        return frames  # type: ignore[return-value]

    def lagged(self, frames: Array) -> Array:
        """Return the ridge baseline's row: the RMS, or the mean, over 0.2 s at four lags."""
        emg, others = frames[..., : self.emg_channels], frames[..., self.emg_channels :]
        both = np.concatenate([np.sqrt(self._spans @ emg**2), self._spans @ others], axis=-1)
        return both.reshape(*frames.shape[:-2], -1)


@njit(cache=True)
def _pool(window: Array, frames: Array, column: int, is_emg: bool) -> None:
    """Fill columns of `frames` with each channel's RMS, or one channel's mean and differences."""
    channels, length = window.shape
    for c in range(channels):
        before = change = 0.0
        for f in range(len(frames)):
            start = f * length // len(frames)
            end, total = max(start + 1, (f + 1) * length // len(frames)), 0.0
            for n in range(start, end):
                total += window[c, n] ** 2 if is_emg else window[c, n]
            mean = total / (end - start)
            frames[f, column + c] = np.sqrt(mean) if is_emg else mean
            if not is_emg and f > 0:
                frames[f, column + 1] = mean - before
                frames[f, column + 2] = mean - before - change if f > 1 else 0.0
                change = mean - before
            before = mean
