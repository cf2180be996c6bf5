"""Motion intensity from the pulse wave and the deviation from a movement (Wang et al. 2022).

The default inputs add a seventh feature to the paper's six: the share of the arm's weight that
the robot bears. The network has some 200 weights, so scikit-learn trains it and three matrix
products run it.
"""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numba import njit
from pydantic import Field

from controllers.perception.classifiers import Labels, Svm, fit_svm, softmax
from controllers.perception.features import fit_scaling, scaled
from controllers.perception.filters import Window
from controllers.perception.model import Decoder, Example, Model, Samples
from controllers.perception.storage import Weights
from robots import InputError
from robots.interface import Array

_Model = Model["IntensityDnn.Settings"]
SUBSETS = {"tde+fde": ("tde", "fde"), "fde+avd": ("fde", "avd"), "tde+avd": ("tde", "avd")}
"""The paper's table 1: time and frequency features of the pulse, and the joints' deviations."""

_PUBLISHED = ("tde", "fde", "avd")
_LAYERS = (10, 8)
_NEIGHBOURS = 7
_DIMENSION, _TOLERANCE = 3, 0.2  # of approximate entropy; the second in standard deviations
_PULSE_RATE = 100.0  # Hz; a faster wave is averaged down to about this
_HIGHEST = 10.0  # Hz; above it a pulse wave is only noise
_MOST_ROWS = 3000


@njit(cache=True)
def approximate_entropy(wave: Array, dimension: int, tolerance: float) -> float:
    """Return Pincus's approximate entropy of samples (k,), with `tolerance` in their unit."""
    count = len(wave) - dimension + 1
    short, long = np.ones(count), np.ones(count - 1)
    for i in range(count):
        for j in range(i + 1, count):
            run = 0
            while run < dimension and abs(wave[i + run] - wave[j + run]) <= tolerance:
                run += 1
            if run == dimension:
                short[i] += 1
                short[j] += 1
                if j < count - 1 and abs(wave[i + run] - wave[j + run]) <= tolerance:
                    long[i] += 1
                    long[j] += 1
    return np.log(short / count).mean() - np.log(long / (count - 1)).mean()


def pulse_features(wave: Array, rate: float) -> Array:
    """Return SD, approximate entropy, RMS frequency and frequency spread of a wave at `rate` Hz.

    The last two are in Hz, from the power spectrum. A flat wave gives NaN.
    """
    merged = max(1, round(rate / _PULSE_RATE))
    wave = wave[: len(wave) // merged * merged].reshape(-1, merged).mean(axis=1)
    spread = wave.std()
    if spread <= 1e-9 * np.abs(wave).max():
        return np.full(4, np.nan)
    frequencies = np.fft.rfftfreq(len(wave), merged / rate)
    power = np.abs(np.fft.rfft((wave - wave.mean()) * np.hanning(len(wave) + 1)[:-1])) ** 2
    power[0] /= 2  # every other frequency stands for its negative too
    power *= (frequencies <= _HIGHEST) / power[frequencies <= _HIGHEST].sum()
    centroid, square = power @ frequencies, power @ frequencies**2
    entropy = approximate_entropy(wave, _DIMENSION, _TOLERANCE * spread)
    return np.array([spread, entropy, math.sqrt(square), math.sqrt(max(square - centroid**2, 0))])


class Features:
    """Four features of each `pulse.*` input, and the mean of every other input.

    Attributes:
        groups: What each feature belongs to: tde, fde, avd for a `deviation.*`, or other.
    """

    def __init__(self, model: _Model) -> None:
        if not model.select("pulse.*"):
            raise InputError(
                "intensity-dnn needs a pulse wave; title its column like 'pulse.finger [V]'"
            )
        self._inputs = [(s, Window([s], model.settings.window)) for s in model.inputs]
        kinds = {"pulse": ["tde", "tde", "fde", "fde"], "deviation": ["avd"]}
        self.groups = [g for s in model.inputs for g in kinds.get(s.name.split(".")[0], ["other"])]

    def push(self, new: Samples) -> Array | None:
        """Return the features of the window that `new` completes, or None if there are none."""
        windows = [window.push(new) for _, window in self._inputs]
        row: list[float] = []
        for (signal, _), window in zip(self._inputs, windows, strict=True):
            if window is None:
                return None
            is_pulse = signal.name.startswith("pulse.")
            row.extend(pulse_features(window[0], signal.rate_hz) if is_pulse else [window.mean()])
        return np.array(row) if np.isfinite(row).all() else None


class IntensityDnn(Decoder["IntensityDnn.Settings"]):
    """Z-scored features, layers of 10 and 8 ReLU units, and a softmax."""

    class Settings(Decoder.Settings):
        """What `twin train intensity-dnn --set` can change."""

        inputs: tuple[str, ...] = Field(
            default=("pulse.*", "deviation.*", "support.*"), min_length=1
        )
        """The channels to read. Of any but a pulse wave, the window's mean is the feature."""
        step: float = Field(default=0.5, ge=0.05, le=60)
        """Time from one result to the next, s."""
        window: float = Field(default=3.0, ge=1.5, le=20)
        """How much of the past a result rests on, s."""
        penalty: float = Field(default=10.0, ge=0, le=100)
        """Weight of the L2 penalty on the network's weights."""

    fixed: ClassVar[tuple[str, ...]] = ("window",)

    def __init__(self, model: _Model, method: str) -> None:
        super().__init__(model, method)
        self._features = Features(model)
        self._name = "dnn" if method == model.kind else method
        self._columns = _columns(self._features.groups, self._name)
        weights, count = model.weights, len(model.classes)
        self._classify: Callable[[Array], Array]
        if self._name.startswith("svm"):
            self._classify = Svm(weights, self._name, count)
        elif self._name.startswith("knn"):
            rows = weights["rows"][:, self._columns]
            self._classify = lambda row: _vote(row, rows, weights["labels"], count)
        else:
            self._classify = lambda row: _forward(row, weights, self._name)

    @classmethod
    def methods(cls, model: _Model) -> tuple[str, ...]:
        """Name the network, k-NN and the SVM, and then each on the subsets of the features."""
        groups = set(Features(model).groups)
        subsets = {"published": _PUBLISHED, **SUBSETS}
        names = [name for name, subset in subsets.items() if set(subset) < groups]
        on_subsets = (f"{method}:{name}" for name in names for method in ("dnn", "knn", "svm"))
        return (model.kind, "knn", "svm", *on_subsets)

    @classmethod
    def fit(
        cls,
        model: _Model,
        training: Sequence[Example],
        validation: Sequence[Example],
        progress: Callable[[float], None],
    ) -> Weights:
        """Learn every method. An adapted model keeps its scaling, and its networks learn on."""
        rows, labels = _windows(model, training)
        old = model.weights
        weights = {k: old[k] for k in ("z.mean", "z.scale")} if old else fit_scaling(rows, "z")
        rows = scaled(rows, weights, "z")
        if old:
            unseen = ~np.isin(old["labels"], labels)
            rows, labels = (
                np.vstack([rows, old["rows"][unseen]]),
                np.append(labels, old["labels"][unseen]),
            )
        for missing in sorted(set(range(len(model.classes))) - set(labels)):
            raise InputError(
                f"no '{model.classes[missing]}' trial has {model.settings.window:g} s of pulse "
                "wave while the arm moves; record longer trials, and check the sensor"
            )
        kept = np.random.default_rng(model.settings.seed).permutation(len(rows))[:_MOST_ROWS]
        kept = np.union1d(kept, np.unique(labels, return_index=True)[1])
        rows, labels = rows[kept], labels[kept]
        weights |= {"rows": rows.astype(np.float32), "labels": labels}
        groups, methods = Features(model).groups, ("dnn", *cls.methods(model)[1:])
        for done, name in enumerate(methods, 1):
            chosen = rows[:, _columns(groups, name)]
            if name.startswith("dnn"):
                weights |= _fit_network(chosen, labels, name, model)
            elif name.startswith("svm"):
                weights |= fit_svm(chosen, labels, name, 3.0, math.sqrt(chosen.shape[1] / 2))
            progress(done / len(methods))
        return weights

    def decode(self, new: Samples) -> Array | None:
        """Return each class's probability, or None without a full window of a live pulse."""
        row = self._features.push(new)
        if row is None:
            return None
        return self._classify(scaled(row, self.model.weights, "z")[self._columns])


def _columns(groups: Sequence[str], method: str) -> Labels:
    subset = method.partition(":")[2]
    return np.flatnonzero(np.isin(groups, SUBSETS.get(subset, _PUBLISHED) if subset else groups))


def _windows(model: _Model, examples: Sequence[Example]) -> tuple[Array, Labels]:
    rows, labels = [np.empty((0, len(Features(model).groups)))], []
    for example in examples:
        times, found = example.run(model, Features(model).push)
        if (active := example.active(times)).any():
            rows.append(found[active])
            labels += [model.classes.index(str(example.label))] * int(active.sum())
    if not labels:
        raise InputError(
            f"no trial has {model.settings.window:g} s of pulse wave while the arm moves; record "
            "longer trials, and check the sensor"
        )
    return np.concatenate(rows), np.array(labels)


def _fit_network(rows: Array, labels: Labels, name: str, model: _Model) -> Weights:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    settings, count = model.settings, len(model.classes)
    # As many rows of each class, and a set number of Adam steps however few rows there are.
    random = np.random.default_rng(settings.seed)
    members = (random.permutation(np.flatnonzero(labels == c)) for c in range(count))
    even = np.concatenate([np.resize(own, _MOST_ROWS // count) for own in members])
    rows, labels = rows[even], labels[even]
    network = MLPClassifier(
        _LAYERS,
        alpha=settings.penalty,
        learning_rate_init=0.005,
        max_iter=60,
        tol=0.0,
        random_state=settings.seed,
        warm_start=True,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        if model.weights:
            network.partial_fit(rows, labels, classes=np.arange(count))
            for n in range(len(_LAYERS) + 1):
                network.coefs_[n][:] = model.weights[f"{name}.slopes{n}"]
                network.intercepts_[n][:] = model.weights[f"{name}.offsets{n}"]
        network.fit(rows, labels)
    layers = enumerate(zip(network.coefs_, network.intercepts_, strict=True))
    return {
        key: value
        for n, (slopes, offsets) in layers
        for key, value in ((f"{name}.slopes{n}", slopes), (f"{name}.offsets{n}", offsets))
    }


def _forward(row: Array, weights: Mapping[str, Any], name: str) -> Array:
    for n in range(len(_LAYERS) + 1):
        scores = row @ weights[f"{name}.slopes{n}"] + weights[f"{name}.offsets{n}"]
        row = np.maximum(scores, 0)
    # For two classes scikit-learn has one output: the second's log odds.
    return softmax(scores if len(scores) > 1 else np.append(0.0, scores))


def _vote(row: Array, rows: Array, labels: Labels, classes: int) -> Array:
    nearest = np.argsort(((rows - row) ** 2).sum(axis=1), kind="stable")[:_NEIGHBOURS]
    return np.bincount(labels[nearest], minlength=classes) / len(nearest)
