"""A PID for each leg, whose gains fuzzy rules retune in every cycle.

    v = feedforward l_d' + kp e + integral of (ki e) + kd e',    e = l_d - l

The rules read the size of e and whether it grows or shrinks. Memberships are triangles that sum to
one, and each rule names a factor for each gain, so inference is a weighted mean of four rules.
"""

import numpy as np
from numba import njit

from controllers.blocks import clip, low_pass
from robots.interface import Array

# Rows: the error is zero, small, medium, big.
# Columns: it shrinks fast, shrinks, is steady, grows, grows fast.
RULES = np.array(
    [
        [  # kp: press on a big or growing error, and ease off before an overshoot
            [0.7, 0.8, 1.0, 1.3, 1.6],
            [0.8, 1.0, 1.3, 1.6, 1.8],
            [1.0, 1.3, 1.6, 1.8, 2.0],
            [1.3, 1.6, 1.8, 2.0, 2.0],
        ],
        [  # ki: integrate an error that stays or grows, less so one that is on its way out
            [0.5, 0.8, 1.0, 1.3, 1.5],
            [0.5, 1.0, 1.5, 1.8, 2.0],
            [0.8, 1.3, 2.0, 2.0, 2.0],
            [1.0, 1.6, 2.0, 2.0, 2.0],
        ],
        [  # kd: brake near the target, and let a big error close freely
            [1.5, 1.2, 1.0, 1.2, 1.5],
            [1.2, 1.0, 1.0, 1.2, 1.5],
            [0.8, 0.8, 1.0, 1.2, 1.5],
            [0.5, 0.5, 1.0, 1.2, 1.5],
        ],
    ]
)
_BIG_ERROR = 0.0003  # m
_FAST = 0.004  # m/s
_RATE_TIME = 0.01  # s over which the error's rate is smoothed
_MAX_INTEGRAL = 0.1  # m/s; anti-windup

TARGET, ERROR, RATE, INTEGRAL = range(4)
"""The rows of the state (4, legs) that `track` keeps."""


@njit(cache=True)
def infer(error: float, rate: float) -> tuple[float, float, float]:
    """Return the factors on kp, ki and kd for an error, m, and its rate, m/s."""
    size = 3 * min(abs(error) / _BIG_ERROR, 1.0)
    # Fading through zero keeps the gains continuous where the error changes its sign.
    growth = rate * clip(3 * error / _BIG_ERROR, -1.0, 1.0)
    trend = 2 + 2 * clip(growth / _FAST, -1.0, 1.0)
    row, column = min(int(size), 2), min(int(trend), 3)
    kp = ki = kd = 0.0
    for i in range(row, row + 2):
        for j in range(column, column + 2):
            membership = (1 - abs(size - i)) * (1 - abs(trend - j))
            kp += membership * RULES[0, i, j]
            ki += membership * RULES[1, i, j]
            kd += membership * RULES[2, i, j]
    return kp, ki, kd


@njit(cache=True)
def track(
    state: Array,
    target: Array,
    position: Array,
    period: float,
    kp: float,
    ki: float,
    kd: float,
    feedforward: float,
    fuzzy: bool,
) -> Array:
    """Return the velocities (legs,) that take the legs from `position` after `target`, m/s."""
    velocity = np.empty(len(target))
    for i in range(len(target)):
        error = target[i] - position[i]
        change = (error - state[ERROR, i]) / period
        rate = low_pass(state[RATE, i], change, period, period + _RATE_TIME)
        p, n, d = infer(error, rate) if fuzzy else (1.0, 1.0, 1.0)
        integral = state[INTEGRAL, i] + n * ki * error * period
        integral = clip(integral, -_MAX_INTEGRAL, _MAX_INTEGRAL)
        planned = (target[i] - state[TARGET, i]) / period
        velocity[i] = feedforward * planned + p * kp * error + integral + d * kd * rate
        state[TARGET, i], state[ERROR, i] = target[i], error
        state[RATE, i], state[INTEGRAL, i] = rate, integral
    return velocity
