"""Non-negative matrix factorisation with an L1/2 penalty (Qian et al. 2011).

It lowers |V - W H|^2 / 2 + sparsity * sum(sqrt(H)) by multiplicative steps.
"""

import numpy as np

from robots.interface import Array

_TINY = 1e-12


def factorise(
    envelopes: Array, start: Array, sparsity: float, iterations: int = 150
) -> tuple[Array, Array]:
    """Return synergies W (muscles, r) of unit length, and their activations H (r, k).

    Args:
        envelopes: V, (muscles, k), not negative and not all zero.
        start: Positive synergies to start from, (muscles, r).
        sparsity: The penalty's weight, for envelopes scaled to an RMS of 1.
        iterations: How many steps to take.
    """
    size = np.sqrt(np.mean(envelopes**2))
    v, w = envelopes / size, start / np.linalg.norm(start, axis=0)
    h = np.linalg.lstsq(w, v)[0].clip(0.05)
    for _ in range(iterations):
        h *= w.T @ v / (w.T @ w @ h + 0.5 * sparsity / np.sqrt(h + _TINY) + _TINY)
        w *= v @ h.T / (w @ (h @ h.T) + _TINY)
        # Otherwise the penalty would only move the scale from H into W.
        lengths = np.sqrt((w * w).sum(axis=0)) + _TINY
        w /= lengths
        h *= lengths[:, None]
    # The penalty has chosen the synergies. It also shrinks their activations, which this undoes.
    h, overlap, drive = h + 0.01, w.T @ w, w.T @ v
    for _ in range(iterations // 5):
        h *= drive / (overlap @ h + _TINY)
    return w, h * size


def synergy_features(envelopes: Array, rank: int, sparsity: float) -> Array:
    """Return a segment's synergies as (muscles * rank,) features, in a fixed order and scale.

    Any order and scale fit equally well. Here they are in the order in which they act, and each
    one's length is its mean activation in a segment whose RMS is 1.
    """
    envelopes = envelopes / np.sqrt(np.mean(envelopes**2))
    # From the segment's own early and late patterns, so that like segments end up alike.
    start = np.column_stack([part.mean(axis=1) for part in np.array_split(envelopes, rank, 1)])
    w, h = factorise(envelopes, start + 1e-3, sparsity)
    when = h @ np.arange(h.shape[1]) / (h.sum(axis=1) + _TINY)
    return (w * h.mean(axis=1))[:, np.argsort(when)].T.ravel()
