"""An extreme learning machine, solved by truncated SVD. Its weights are named `NAME.something`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controllers.perception.storage import Weights
from robots.interface import Array


def truncated_solution(hidden: Array, targets: Array) -> tuple[Array, int]:
    """Solve hidden (n, units) @ x = targets (n, classes), and return x and the rank kept.

    The rank k minimises the generalised cross-validation score |residual|^2 / (n - k)^2.
    """
    left, values, right = np.linalg.svd(hidden, full_matrices=False)
    usable = min(int((values > 1e-10 * values[0]).sum()), max(1, len(hidden) - 1))
    parts, ranks = left[:, :usable].T @ targets, np.arange(1, usable + 1)
    residuals = (targets**2).sum() - np.cumsum((parts**2).sum(axis=1))
    rank = int(ranks[np.argmin(residuals.clip(0) / np.maximum(len(hidden) - ranks, 1) ** 2)])
    return right[:rank].T @ (parts[:rank] / values[:rank, None]), rank


def fit_elm(rows: Array, targets: Array, name: str, units: int, seed: int) -> Weights:
    """Draw sigmoid units for z-scored rows (n, features), and fit their outputs to targets."""
    random = np.random.default_rng(seed)
    # Scaled so that the units do not saturate, however many features there are.
    slopes = random.uniform(-1, 1, (rows.shape[1], units)) * np.sqrt(4 / rows.shape[1])
    weights = {
        f"{name}.slopes": slopes.astype(np.float32),
        f"{name}.offsets": random.uniform(-1, 1, units),
    }
    outputs, rank = truncated_solution(_hidden(rows, weights, name), targets)
    return weights | {f"{name}.outputs": outputs, f"{name}.rank": np.array(rank)}


def elm(rows: Array, weights: Mapping[str, Any], name: str) -> Array:
    """Return each class's score for rows (..., features): near 1 for the right one, else near 0."""
    return _hidden(rows, weights, name) @ weights[f"{name}.outputs"]


def _hidden(rows: Array, weights: Mapping[str, Any], name: str) -> Array:
    return 0.5 + 0.5 * np.tanh((rows @ weights[f"{name}.slopes"] + weights[f"{name}.offsets"]) / 2)
