"""An RBF support vector machine and LDA: fitted by scikit-learn, stored and run as plain arrays.

Rows are features (n, features), and labels are class numbers (n,). A classifier's weights are
named `NAME.something`, so that one model can hold several.
"""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from controllers.perception.storage import Weights
from robots.interface import Array

Labels = NDArray[np.int_]

_SHARPNESS = 2.5  # log odds at the margin, about what Platt scaling finds on separable data


def fit_svm(
    rows: Array, labels: Labels, name: str, c: float, sigma: float, weight: Array | None = None
) -> Weights:
    """Fit one-against-one machines, with the kernel exp(-|x - y|^2 / (2 sigma^2)).

    Classes count equally however many rows they have. `weight` (n,) scales single rows.
    """
    from sklearn.svm import SVC

    gamma = 0.5 / sigma**2
    weight = np.ones(len(rows)) if weight is None else weight
    totals = np.bincount(labels, weight)
    weight = weight * totals[totals > 0].mean() / totals[labels]
    svm = SVC(C=c, gamma=gamma).fit(rows, labels, sample_weight=weight)
    count, owner = len(svm.classes_), np.repeat(np.arange(len(svm.classes_)), svm.n_support_)
    sign = -1 if count == 2 else 1  # scikit-learn flips a binary machine
    pairs = [
        np.where(owner == i, svm.dual_coef_[j - 1], 0) + np.where(owner == j, svm.dual_coef_[i], 0)
        for i, j in combinations(range(count), 2)
    ]
    return {
        f"{name}.vectors": svm.support_vectors_.astype(np.float32),
        f"{name}.labels": svm.classes_[owner],
        f"{name}.pairs": sign * np.array(pairs, dtype=np.float32),
        f"{name}.offsets": sign * svm.intercept_,
        f"{name}.c_sigma": np.array([c, sigma]),
    }


class Svm:
    """What `fit_svm` found, for a model of `classes` classes in all."""

    def __init__(self, weights: Mapping[str, Any], name: str, classes: int) -> None:
        self._vectors = weights[f"{name}.vectors"].astype(float)
        self._pairs = weights[f"{name}.pairs"].astype(float)
        self._offsets = weights[f"{name}.offsets"]
        self._gamma = 0.5 / weights[f"{name}.c_sigma"][1] ** 2
        self._known, self._classes = np.unique(weights[f"{name}.labels"]), classes

    def margins(self, row: Array) -> Array:
        """Return each pair's decision value for one row; positive for the pair's first class."""
        if row.shape != self._vectors.shape[1:]:
            raise ValueError(f"{row.shape} features given, {self._vectors.shape[1:]} learnt")
        return self._pairs @ _kernel(self._vectors, row, self._gamma) + self._offsets

    def __call__(self, row: Array) -> Array:
        """Return each class's probability for one row: 0 for a class that it never saw."""
        probabilities = np.zeros(self._classes)
        probabilities[self._known] = _couple(self.margins(row), len(self._known))
        return probabilities


@njit(cache=True, fastmath=True)
def _kernel(vectors: Array, row: Array, gamma: float) -> Array:
    values = np.empty(len(vectors))
    for v in range(len(vectors)):
        square = 0.0
        for n in range(len(row)):
            square += (vectors[v, n] - row[n]) ** 2
        values[v] = np.exp(-gamma * square)
    return values


@njit(cache=True)
def _couple(margins: Array, count: int) -> Array:
    """Join pairwise odds into probabilities (Price et al. 1995)."""
    against, pair = np.ones(count), 0
    for i in range(count):
        for j in range(i + 1, count):
            odds = np.exp(min(max(_SHARPNESS * margins[pair], -30.0), 30.0))
            against[i] += 1 / odds
            against[j] += odds
            pair += 1
    return 1 / against / (1 / against).sum()


def fit_lda(rows: Array, labels: Labels, name: str, classes: int) -> Weights:
    """Fit linear discriminant analysis with equal priors, for `classes` classes in all."""
    known = np.unique(labels)
    means = np.array([rows[labels == label].mean(axis=0) for label in known])
    scatter = rows - means[np.searchsorted(known, labels)]
    covariance = scatter.T @ scatter / len(rows) + 1e-6 * np.eye(rows.shape[1])
    slopes, offsets = np.zeros((classes, rows.shape[1])), np.full(classes, -np.inf)
    slopes[known] = np.linalg.solve(covariance, means.T).T
    offsets[known] = -0.5 * (slopes[known] * means).sum(axis=1)
    return {f"{name}.slopes": slopes, f"{name}.offsets": offsets}


def lda(row: Array, weights: Mapping[str, Any], name: str) -> Array:
    """Return each class's probability for one row, as `fit_lda` found."""
    return softmax(weights[f"{name}.slopes"] @ row + weights[f"{name}.offsets"])


def softmax(scores: Array) -> Array:
    """Turn scores (classes,) into probabilities."""
    odds = np.exp(scores - scores.max())
    return odds / odds.sum()
