"""What the predictor is given each step: the arm's motion, and the EMG's spectra and envelopes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from controllers.perception.features import scaled
from controllers.perception.filters import Window, butterworth, notches
from controllers.perception.kinds.ms_lstm.settings import MsLstmSettings
from controllers.perception.model import Example, Model, Samples
from robots import InputError
from robots.interface import Array

BANDS = 10
WARM_UP = 5
"""Steps after a start or a gap in which there is no answer."""

_SPECTRUM_TIME = 0.095  # s; 19 samples of a Myo
_HIGH_PASS = 10.0  # Hz


class FrontEnd:
    """Turns one step's samples into a frame.

    A frame holds the targets' newest values, the other motion channels' newest values, each of
    those less its mean over the step, and the targets' change since the last step. Then come
    `BANDS` magnitudes for each EMG channel, and each one's envelope.

    Attributes:
        targets: How many angles are predicted.
        motion: How many columns describe motion.
        muscles: How many EMG channels there are.
    """

    def __init__(self, model: Model[MsLstmSettings]) -> None:
        emg, targets = model.select("emg.*"), [target.name for target in model.targets]
        others = [s.name for s in model.inputs if s not in emg]
        for name in targets:
            if name not in others:
                raise InputError(f"{name} is predicted from its own past; add it to inputs")
        self._names = list(dict.fromkeys(targets + others))
        self.targets, self.muscles = len(targets), len(emg)
        self.motion = 2 * len(self._names) + len(targets)
        self._newest = np.full(len(self._names), np.nan)
        self._window = None
        if emg:
            rate = emg[0].rate_hz
            length = round(_SPECTRUM_TIME * rate)
            if length // 2 + 1 < BANDS:
                raise InputError(
                    f"{emg[0].name} at {rate:g} Hz is too slow for a spectrum; give raw EMG at "
                    "200 Hz or more, or leave it out with --set 'inputs=[\"angle.*\"]'"
                )
            high_pass = butterworth(4, _HIGH_PASS, rate, high_pass=True)
            sections = np.concatenate([high_pass, notches(model.settings.mains, rate)])
            self._window = Window(emg, _SPECTRUM_TIME, sections)
            self._transform = np.fft.rfft(np.diag(np.hamming(length)))
            bands = np.arange(length // 2 + 1) * BANDS // (length // 2 + 1)
            self._pool = np.eye(BANDS)[bands] / np.bincount(bands)
            triangle = np.bartlett(length + 2)[1:-1]
            self._triangle = triangle / triangle.sum()

    def push(self, new: Samples) -> Array | None:
        """Return the frame that ends with these samples, or None if any is missing."""
        before, newest, means = self._newest, [], []
        for name, last in zip(self._names, before.tolist(), strict=True):
            values = new[name].tolist() or [last]
            newest.append(values[-1])
            means.append(sum(values) / len(values))
        self._newest = now = np.array(newest)
        # A first step has no change, and is not held against the next.
        change = np.nan_to_num(now - before) if np.isnan(before.sum()) else now - before
        parts = [now, now - means, change[: self.targets]]
        if self._window is not None:
            window = self._window.push(new)
            if window is None:
                return None
            spectra = np.abs(window @ self._transform) @ self._pool
            parts += [spectra.ravel(), np.abs(window) @ self._triangle]
        frame = np.concatenate(parts)
        return frame if np.isfinite(frame.sum()) else None

    def features(self, frames: Array, weights: Mapping[str, Any]) -> tuple[Array, Array, Array]:
        """Split frames into motion, log spectra and log envelopes, each z-scored."""
        rows = scaled(self.logged(frames, weights["emg_floor"]), weights, "frame")
        edge = self.motion + BANDS * self.muscles
        return rows[..., : self.motion], rows[..., self.motion : edge], rows[..., edge:]

    def logged(self, frames: Array, floor: Array) -> Array:
        """Return frames with the EMG in logarithms, in which a person's gain is only an offset."""
        rows = frames.copy()
        rows[..., self.motion :] = np.log(rows[..., self.motion :] + floor)
        return rows


@dataclass(frozen=True, eq=False)
class Stretch:
    """Frames without a gap.

    Attributes:
        times: When each frame's newest angle was sampled, (k,) s.
        frames: (k, columns).
        change: How far the targets then moved over the horizon, (k, targets); NaN if unknown.
    """

    times: Array
    frames: Array
    change: Array

    @property
    def known(self) -> np.ndarray:
        """Mark the frames that give a result, and whose future is known."""
        return np.isfinite(self.change).all(axis=1) & (np.arange(len(self.times)) >= WARM_UP)


# Every method of a model is scored on the same frames, which take longer than most methods do.
_PLAYED: WeakKeyDictionary[Example, tuple[object, list[Stretch]]] = WeakKeyDictionary()


def stretches(model: Model[MsLstmSettings], example: Example) -> list[Stretch]:
    """Play a trial through the live front end, and cut it at its gaps."""
    settings = model.settings
    key = (model.inputs, model.targets, settings.step, settings.horizon, settings.mains)
    if example not in _PLAYED or _PLAYED[example][0] != key:
        _PLAYED[example] = key, _play(model, example)
    return _PLAYED[example][1]


def _play(model: Model[MsLstmSettings], example: Example) -> list[Stretch]:
    front, step = FrontEnd(model), model.settings.step
    ends, frames = example.run(model, front.push)
    if not len(ends):
        return []
    rate = example.rates[model.targets[0].name]
    times = (np.ceil(ends * rate - 1e-6) - 1) / rate
    change = example.targets(model, times - 1e-9) - frames[:, : front.targets]
    cuts = np.flatnonzero(np.diff(ends) > 1.5 * step) + 1
    parts = zip(*(np.split(x, cuts) for x in (times, frames, change)), strict=True)
    return [Stretch(*part) for part in parts if len(part[0]) > WARM_UP]
