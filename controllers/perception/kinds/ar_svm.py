"""Motions from autoregressive coefficients and an RBF SVM, and how hard each is tried.

Meng et al. 2014 give the SVM the coefficients alone, which say nothing of amplitude; the method
`published` does so. The default adds each channel's amplitude and its share of the whole.

A result holds each class's probability and then, for each class, the activity level that the
window would have as that class:

    w_i = init_i / sum(init),    level = sum(w_i RMS_i / init_i)

where init_i is channel i's mean RMS while the class was calibrated.
"""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
from numba import njit
from pydantic import Field

from controllers.perception.classifiers import Labels, Svm, fit_lda, fit_svm, lda
from controllers.perception.features import autoregression, fit_scaling, scaled
from controllers.perception.filters import Window, emg_sections
from controllers.perception.model import Decoder, Example, Model, Samples
from controllers.perception.results import ArSvmResult
from controllers.perception.storage import Weights
from robots import InputError
from robots.interface import Array

_Model = Model["ArSvm.Settings"]
_REST = "rest"
_MAX_ROWS = 4000  # keeps training quick, and the support vectors few
_MAX_PUBLISHED_ROWS = 2000  # nearly all of them become support vectors


class ArSvm(Decoder["ArSvm.Settings"]):
    """The decoder of `ankle-triggered` and `ankle-active`."""

    class Settings(Decoder.Settings):
        """What `twin train ar-svm --set` can change."""

        inputs: tuple[str, ...] = Field(default=("emg.*",), min_length=1)
        """The channels to read, as names or patterns."""
        step: float = Field(default=0.04, ge=0.002, le=60)
        """Time from one result to the next, s."""
        window: float = Field(default=0.2, ge=0.05, le=2)
        """Length of EMG that each result rests on, s."""
        order: int = Field(default=4, ge=1, le=8)
        """Order of the autoregressive model."""
        mains: float = Field(default=50.0, ge=0, le=65)
        """Mains frequency to filter out, Hz; 0 for none."""
        c: float = Field(default=10.0, gt=0, le=1e6)
        """The SVM's penalty on errors."""
        width: float = Field(default=1.5, gt=0, le=100)
        """The kernel's sigma, over the square root of the number of features."""
        ar_weight: float = Field(default=0.6, ge=0, le=10)
        """Weight of the coefficients beside the amplitudes. They are the noisier."""

    baselines: ClassVar[tuple[str, ...]] = ("published", "lda")

    def __init__(self, model: _Model, method: str) -> None:
        super().__init__(model, method)
        self._front = _FrontEnd(model)
        self._count = len(model.inputs)
        weights = model.weights
        self._per_rms = weights["muscle_weights"] / weights["initial_rms"]
        if _REST in model.classes:
            # Against rest's own RMS, a relaxed foot would count as fully active.
            rest = model.classes.index(_REST)
            self._per_rms[rest] = np.delete(self._per_rms, rest, axis=0).mean(axis=0)
        if method != "lda":
            name = "published" if method == "published" else "svm"
            self._svm = Svm(weights, name, len(model.classes))

    @classmethod
    def fit(
        cls,
        model: _Model,
        training: Sequence[Example],
        validation: Sequence[Example],
        progress: Callable[[float], None],
    ) -> Weights:
        """Fit the SVM, its two baselines, and the muscle weights.

        An adapted model keeps only its settings: one person's patterns mislead about another's.
        """
        settings, count = model.settings, len(model.inputs)
        trials = []
        for done, example in enumerate(training, 1):
            times, found = example.run(model, _FrontEnd(model).push)
            trials.append(found.reshape(-1, count * (settings.order + 2))[example.active(times)])
            progress(0.8 * done / len(training))
        labels = np.repeat(
            [model.classes.index(str(example.label)) for example in training],
            [len(trial) for trial in trials],
        )
        for missing in set(range(len(model.classes))) - set(labels):
            raise InputError(
                f"no trial of '{model.classes[missing]}' has {settings.window:g} s without a gap; "
                "record some, or lower window"
            )
        rows = np.concatenate(trials)
        rms = np.exp(rows[:, :count])
        initial = np.array([rms[labels == n].mean(axis=0) for n in range(len(model.classes))])
        weights: Weights = {
            "initial_rms": initial,
            "muscle_weights": initial / initial.sum(axis=1, keepdims=True),
            **fit_scaling(rows, "features"),
        }
        rows = scaled(rows, weights, "features")
        weights |= fit_lda(rows, labels, "lda", len(model.classes))
        for name, most in (("svm", _MAX_ROWS), ("published", _MAX_PUBLISHED_ROWS)):
            kept = _thinned(labels, most)
            features = _select(rows[kept], name, count, settings.ar_weight)
            sigma = settings.width * np.sqrt(max(features.var(axis=0).sum(), 1e-9))
            weights |= fit_svm(features, labels[kept], name, settings.c, sigma)
        return weights

    def decode(self, new: Samples) -> Array | None:
        """Return the classes' probabilities, and then their activity levels: an `ArSvmResult`."""
        row = self._front.push(new)
        if row is None:
            return None
        model = self.model
        levels = self._per_rms @ np.exp(row[: self._count])
        row = scaled(row, model.weights, "features")
        if self.method == "lda":
            return np.concatenate(ArSvmResult(lda(row, model.weights, "lda"), levels))
        features = _select(row, self.method, self._count, model.settings.ar_weight)
        return np.concatenate(ArSvmResult(self._svm(features), levels))


class _FrontEnd:
    """Raw EMG to a row: each channel's log RMS, then its log share, then its coefficients."""

    def __init__(self, model: _Model) -> None:
        settings, rate = model.settings, model.inputs[0].rate_hz
        sections = emg_sections(rate, mains=settings.mains, order=4)
        self._window, self._order = Window(model.inputs, settings.window, sections), settings.order

    def push(self, new: Samples) -> Array | None:
        window = self._window.push(new)
        return None if window is None else _row(window, autoregression(window, self._order))


@njit(cache=True)
def _row(window: Array, coefficients: Array) -> Array:
    channels, length = window.shape
    row, total = np.empty(2 * channels + coefficients.size), 0.0
    for c in range(channels):
        power = 0.0
        for n in range(length):
            power += window[c, n] ** 2
        rms = max(np.sqrt(power / length), 1e-12)
        row[c], total = np.log(rms), total + rms
    for c in range(channels):
        row[channels + c] = row[c] - np.log(total)
    for n in range(coefficients.size):
        row[2 * channels + n] = coefficients.flat[n]
    return row


def _select(rows: Array, method: str, channels: int, ar_weight: float) -> Array:
    """Return what an SVM sees of z-scored rows (..., features)."""
    if method == "published":
        return rows[..., 2 * channels :]
    weighted = rows.copy()
    weighted[..., 2 * channels :] *= ar_weight
    return weighted


def _thinned(labels: Labels, most: int) -> Labels:
    """Return the indices of at most `most` rows, evenly spread within each class."""
    classes = np.unique(labels)
    members = [np.flatnonzero(labels == label) for label in classes]
    each = most // len(classes)
    return np.concatenate(
        [m[np.linspace(0, len(m) - 1, min(each, len(m))).astype(int)] for m in members]
    )
