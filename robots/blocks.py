"""The control blocks that robots and the patient need too. `controllers.blocks` has the rest."""

from typing import TypeVar

import numpy as np
from numba.extending import register_jitable

from robots.interface import Array

Value = TypeVar("Value", float, Array)


@register_jitable
def clip(value: float, low: float, high: float) -> float:
    """Saturate one number. NaN stays NaN."""
    return min(max(value, low), high)


@register_jitable(error_model="numpy")
def low_pass(output: Value, value: Value, gain: float, divisor: float = 1.0) -> Value:
    """Return a first-order low-pass filter's next output, y + (x - y) gain / divisor.

    For a step dt and a time constant T, give `dt, dt + T` (backward Euler, stable for any T),
    `dt, T` (forward Euler) or `exponential_gain(dt, T)` (exact). The fraction has two parts
    because dividing first rounds differently, and recorded runs must replay to the last bit.
    """
    return output + (value - output) * gain / divisor


def damped_least_squares(
    jacobian: Array, error: Array, damping: float, weights: Array | None = None
) -> Array:
    """Apply the damped pseudo-inverse: return W J^T (J W J^T + damping I)^-1 error, (n,).

    Args:
        jacobian: J, (m, n).
        error: The displacement or velocity wanted of the task, (m,).
        damping: The square of the damping factor. It bounds the result near a singularity.
        weights: The diagonal of W, (n,): how freely each joint moves. Unset: all 1.
    """
    weighted = jacobian if weights is None else jacobian * weights
    return weighted.T @ np.linalg.solve(weighted @ jacobian.T + damping * np.eye(len(error)), error)
