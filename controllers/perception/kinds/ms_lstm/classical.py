"""The predictors without a network: ridge regression, SVR and k nearest neighbours."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controllers.perception.storage import Weights
from robots.interface import Array

_PENALTIES = 10.0 ** np.arange(-9, 0)
_EXAMPLES = 2000  # rows that SVR and k-NN keep
_NEIGHBOURS = (3, 8, 20)
_SVR_GRID = [(cost, width) for cost in (3.0, 30.0) for width in (0.03, 0.2)]

Rows = tuple[Array, Array]
"""Inputs (k, features) and the changes (k, targets) that followed."""


def fit_ridge(training: Rows, validation: Rows) -> Array:
    """Return ridge coefficients (features, targets), with the penalty that validates best."""
    (x, y), (trial_x, trial_y) = training, validation
    gram, moment = x.T @ x / len(x), x.T @ y / len(x)
    fits = [np.linalg.solve(gram + penalty * np.eye(len(gram)), moment) for penalty in _PENALTIES]
    return min(fits, key=lambda fit: np.abs(trial_x @ fit - trial_y).mean())


def fit_kernels(training: Rows, validation: Rows, random: np.random.Generator) -> Weights:
    """Fit SVR and k-NN on one random subset, each with the settings that validate best."""
    from sklearn.svm import SVR

    kept, tried = (random.permutation(len(x))[:_EXAMPLES] for x, _ in (training, validation))
    rows, changes = training[0][kept].astype(np.float16), training[1][kept].astype(np.float32)
    trial_x, trial_y = validation[0][tried], validation[1][tried]
    shared = {"kernel.rows": rows, "kernel.changes": changes}
    distances, spread = _squared_distances(rows.astype(float), rows), changes.std() or 1.0

    def svr(cost: float, width: float) -> Weights:
        gamma, duals = width / rows.shape[1], np.zeros((len(rows) + 1, changes.shape[1]))
        kernel = np.exp(-gamma * distances)
        for j, column in enumerate(changes.T):
            fit = SVR(kernel="precomputed", C=cost, epsilon=0.02).fit(kernel, column / spread)
            duals[fit.support_, j], duals[-1, j] = fit.dual_coef_[0], fit.intercept_[0]
        return {"svr.gamma": np.array(gamma), "svr.duals": (spread * duals).astype(np.float32)}

    def best(method: str, fits: list[Weights]) -> Weights:
        errors = [np.abs(kernel_change(method, trial_x, shared | f) - trial_y).mean() for f in fits]
        return fits[int(np.argmin(errors))]

    counts = [{"knn.count": np.array(min(count, len(rows)))} for count in _NEIGHBOURS]
    return shared | best("knn", counts) | best("svr", [svr(*point) for point in _SVR_GRID])


def kernel_change(method: str, rows: Array, weights: Mapping[str, Any]) -> Array:
    """Run "svr" or "knn" on rows (k, features)."""
    distances = _squared_distances(rows, weights["kernel.rows"])
    if method == "svr":
        duals = weights["svr.duals"]
        return np.exp(-weights["svr.gamma"] * distances) @ duals[:-1] + duals[-1]
    count = int(weights["knn.count"])
    nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
    return weights["kernel.changes"][nearest].mean(axis=1, dtype=float)


def _squared_distances(rows: Array, stored: np.ndarray) -> Array:
    others = stored.astype(float)
    return ((rows**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * rows @ others.T).clip(0)
