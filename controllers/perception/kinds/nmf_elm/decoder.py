"""The kind `nmf-elm`: one answer for each segment of EMG, with how far to trust it."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, get_args

import numpy as np
from pydantic import Field

from controllers.perception.classifiers import softmax
from controllers.perception.emg import EmgSettings, split_inputs
from controllers.perception.features import fit_scaling, scaled
from controllers.perception.kinds.nmf_elm.elm import elm, fit_elm
from controllers.perception.kinds.nmf_elm.nmf import synergy_features
from controllers.perception.kinds.nmf_elm.segments import SegmentFinder
from controllers.perception.model import Decoder, Example, Model, Samples
from controllers.perception.results import NmfElmResult
from controllers.perception.storage import Weights
from robots import InputError
from robots.interface import Array

_Model = Model["NmfElm.Settings"]
_log = logging.getLogger(__name__)

Method = Literal["nmf-elm", "pca-elm", "whole-elm"]

_POINTS = 40  # to which a segment is stretched
_COMPONENTS = 2  # of each channel, in the PCA baseline
_VARIED = 300  # segments that copies with other gains make a small set up to
_SHARPNESS = 6.0  # log odds for a score that is 1 higher
_FAINTER, _LENGTHS = 2.5, 1.6  # factors beyond the training segments that are a novelty of 1


class NmfElm(Decoder["NmfElm.Settings"]):
    """L1/2-NMF and a TSVD-ELM. The baselines give the ELM principal components, or everything."""

    class Settings(EmgSettings):
        """What `twin train nmf-elm --set` can change."""

        inputs: tuple[str, ...] = Field(default=("emg.*",), min_length=1)
        """The channels of raw EMG to read, as names or patterns."""
        step: float = Field(default=0.05, ge=0.01, le=0.2)
        """Time from one point of the envelopes to the next, s."""
        synergies: int = Field(default=2, ge=1, le=16)
        """Synergies in a segment."""
        sparsity: float = Field(default=0.2, ge=0, le=1)
        """Weight of the L1/2 penalty; 0 gives plain NMF."""
        units: int = Field(default=20, ge=2, le=2000)
        """Hidden units."""
        method: Method = "nmf-elm"
        """Which of the three is the model's own. Across people, whole-elm does best."""

    fixed: ClassVar[tuple[str, ...]] = ("step", "band", "mains")

    def __init__(self, model: _Model, method: str) -> None:
        super().__init__(model, method)
        self._finder = _finder(model)
        uniform = np.full(len(model.classes), 1 / len(model.classes))
        self._result = NmfElmResult(uniform, novelty=0.0, segments=0, age=0.0, moving=False)

    @classmethod
    def methods(cls, model: _Model) -> tuple[str, ...]:
        """Name the model's own method, and then the other two."""
        return tuple(dict.fromkeys([model.settings.method, *get_args(Method)]))

    @classmethod
    def fit(
        cls,
        model: _Model,
        training: Sequence[Example],
        validation: Sequence[Example],
        progress: Callable[[float], None],
    ) -> Weights:
        """Learn the three machines.

        An ELM has no weights to start from, so adapting keeps only the segments of the classes
        that the new trials lack.
        """
        settings = model.settings
        if settings.synergies > len(model.inputs):
            raise InputError(
                f"synergies = {settings.synergies} needs as many channels of EMG, and there are "
                f"{len(model.inputs)}; lower it"
            )
        shapes, seconds, labels, cut = _gather(model, training)
        progress(0.4)
        weights: Weights = {"cut": np.array(cut), "labels": labels, "seconds": seconds}
        weights["shapes"] = shapes = shapes.astype(np.float32)
        # Every muscle counts alike, however well its electrode picks it up.
        strengths = np.sqrt((shapes**2).mean(axis=(1, 2)))
        gains = (shapes / strengths[:, None, None]).mean(axis=(0, 2), dtype=float)
        weights["gains"] = np.maximum(gains, 1e-3 * gains.max())
        even = np.array([_levelled(shape, weights) for shape in shapes])
        random = np.random.default_rng(settings.seed)
        by_channel = (even - even.mean(axis=0)).swapaxes(0, 1)
        weights["components"] = np.linalg.svd(by_channel, full_matrices=False)[2][:, :_COMPONENTS]
        copies = max(1, _VARIED // len(shapes)) if settings.gain_spread else 1
        varied = np.tile(shapes, (copies, 1, 1)).astype(float)
        varied[len(shapes) :] *= random.lognormal(
            0, settings.gain_spread, varied[len(shapes) :, :, :1].shape
        )
        targets = np.eye(len(model.classes))[np.tile(labels, copies)]
        for method in cls.methods(model):
            rows = np.array([_features(shape, model, weights, method) for shape in varied])
            weights |= fit_scaling(rows, method)
            rows = scaled(rows, weights, method)
            weights |= fit_elm(rows, targets, method, settings.units, settings.seed)
        progress(1.0)
        return weights | _familiar(even, strengths, seconds, labels)

    def decode(self, new: Samples) -> Array | None:
        """Return an `NmfElmResult`, or None while the EMG is lost."""
        segment = self._finder.push(new)
        last = self._result
        moving = self._finder.active
        if segment is None:
            self._result = last._replace(age=last.age + self.model.settings.step, moving=moving)
        else:
            *probabilities, novelty = self.recognise(segment)
            self._result = NmfElmResult(
                np.array(probabilities), novelty, last.segments + 1, 0.0, moving
            )
        return np.hstack(self._result) if self._finder.hearing else None

    def predict(self, example: Example) -> tuple[Array, Array]:
        """Answer once for each segment of a trial."""
        found = _segments(self.model, example, bool(self.model.weights["cut"]))
        return np.array(list(found)), np.array([self.recognise(s) for s in found.values()])

    def recognise(self, envelopes: Array) -> Array:
        """Return each class's probability, and then the novelty, of envelopes (channels, k)."""
        model, weights, shape = self.model, self.model.weights, _stretched(envelopes)
        row = scaled(_features(shape, model, weights, self.method), weights, self.method)
        scores = elm(row, weights, self.method)
        best = int(scores.argmax())
        alike = _levelled(weights["shapes"][weights["labels"] == best], weights)
        apart, faintest, shortest, longest = weights["familiar"][best]
        seconds = envelopes.shape[1] * model.settings.step
        novelty = max(
            _distances(alike, _levelled(shape, weights)).min() / apart,
            faintest / _FAINTER / np.sqrt(np.mean(shape**2)),
            shortest / _LENGTHS / seconds,
            seconds / _LENGTHS / longest,
        )
        return np.append(softmax(_SHARPNESS * scores), novelty)


def _finder(model: _Model) -> SegmentFinder:
    emg, others = split_inputs(model)
    if others:
        raise InputError(f"nmf-elm reads EMG alone; take {others[0].name} out of inputs")
    return SegmentFinder(emg, model.settings.step, model.settings.sections(emg[0].rate_hz))


def _segments(model: _Model, example: Example, cut: bool) -> dict[float, Array]:
    """Return a trial's segments by when they are found, s. A `cut` trial is one segment."""
    finder = _finder(model)
    if cut:
        times, rows = example.run(model, finder.envelope)
        return {times[-1]: rows.T} if len(times) > 1 and rows.any() else {}
    found = {time: finder.push(new) for time, new in example.steps(model)}
    found[example.duration + 1e-3] = finder.close()
    return {time: segment for time, segment in found.items() if segment is not None}


def _gather(model: _Model, trials: Sequence[Example]) -> tuple[Array, Array, np.ndarray, bool]:
    """Return the segments' shapes, lengths in s and classes, and whether the trials came cut."""
    found = [_segments(model, trial, False) for trial in trials]
    cut = 2 * sum(map(bool, found)) < len(found)
    if cut:
        _log.warning("most trials do not begin at rest, so each is taken whole as one movement")
        found = [_segments(model, trial, True) for trial in trials]
    shapes, seconds, labels = [], [], []
    for trial, segments in zip(trials, found, strict=True):
        most = max((segment.sum() for segment in segments.values()), default=0.0)
        # A lesser one is the person shifting about.
        for segment in (s for s in segments.values() if s.sum() > most / 3):
            shapes.append(_stretched(segment))
            seconds.append(segment.shape[1] * model.settings.step)
            labels.append(model.classes.index(str(trial.label)))
    for label in sorted(set(range(len(model.classes))) - set(labels)):
        if not model.weights:
            raise InputError(
                f"no movement stands out from rest in any '{model.classes[label]}' trial; begin "
                "each with a second of rest, and check the electrodes"
            )
        earlier = model.weights["labels"] == label
        shapes += list(model.weights["shapes"][earlier])
        seconds += list(model.weights["seconds"][earlier])
        labels += [label] * int(earlier.sum())
    return np.array(shapes), np.array(seconds), np.array(labels), cut


def _stretched(envelopes: Array) -> Array:
    """Return the means (channels, `_POINTS`) of equal stretches of a segment."""
    count = envelopes.shape[1]
    edges, sums = (
        np.linspace(0, count, _POINTS + 1),
        np.cumsum(np.pad(envelopes, ((0, 0), (1, 0))), 1),
    )
    return np.diff([np.interp(edges, np.arange(count + 1), row) for row in sums]) * _POINTS / count


def _levelled(shapes: Array, weights: Mapping[str, Any]) -> Array:
    """Return shapes (..., channels, points) with each channel's gain out, and an RMS of 1."""
    even = shapes / weights["gains"][:, None]
    return even / np.sqrt((even**2).mean(axis=(-2, -1), keepdims=True))


def _features(shape: Array, model: _Model, weights: Mapping[str, Any], method: str) -> Array:
    even = _levelled(shape, weights)
    if method == "pca-elm":
        return np.einsum("cpk,ck->cp", weights["components"], even).ravel()
    if method == "whole-elm":
        return np.log(even.ravel() + 0.02)
    return synergy_features(even, model.settings.synergies, model.settings.sparsity)


def _distances(shapes: Array, shape: Array) -> Array:
    return np.sqrt(((shapes - shape) ** 2).mean(axis=(1, 2)))


def _familiar(even: Array, strengths: Array, seconds: Array, labels: np.ndarray) -> Weights:
    """Return for each class how far apart its segments lie, the faintest, shortest and longest."""
    rows = []
    for label in np.unique(labels):
        own = labels == label
        others = even[own] if own.sum() > 1 else even
        nearest = [np.partition(_distances(others, shape), 1)[1] for shape in even[own]]
        apart = max(float(np.quantile(nearest, 0.95)), 1e-3)
        rows.append([apart, strengths[own].min(), seconds[own].min(), seconds[own].max()])
    return {"familiar": np.array(rows)}
