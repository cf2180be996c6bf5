"""Sharing the wanted joint torques between more muscles than there are joints.

The drives minimise a weighted sum of squares (Crowninshield and Brand 1981) above a floor of
habitual co-contraction. The problem is solved in its dual, which has one price for each joint.
"""

import math

from human_models.kernel.muscles import force_length, force_velocity
from human_models.kernel.noise import drift
from human_models.kernel.state import BEAT, MOTOR_NOISE, State, kernel
from robots.interface import Array

TONE = 0.001
"""Drive of a relaxed muscle."""
_SHARE_SPREAD, _SHARE_MEMORY = 0.15, 4.0


@kernel
def gauge(s: State) -> None:
    """Find each muscle's torque per unit of drive, and each joint's net strength when fresh."""
    for j in range(s.joints):
        s.capacity[j, 0] = s.capacity[j, 1] = 0.0
    for m in range(s.muscles):
        speed = 0.0
        for j in range(s.joints):
            speed -= s.moment_arm[m, j] * s.pace[j] / s.optimal_length[m]
        now = force_length(s.fibre[m]) * max(0.3, force_velocity(speed, s.activation[m]))
        now *= s.max_force[m] * (1.0 - s.tired[m]) * (1.0 - s.loss_known)
        full = s.max_force[m] * force_length(s.length[m] - 0.9 * s.tendon_stretch[m])
        for j in range(s.joints):
            arm = s.moment_arm[m, j]
            s.leverage[m, j] = now * arm
            helps = 1 if arm > 0.0 else 0
            s.capacity[j, helps] += full * abs(arm)
            s.capacity[j, 1 - helps] -= full * abs(arm) * s.habit[m, j, 1 - helps]
    for j in range(s.joints):
        for side in range(2):
            s.capacity[j, side] = max(s.capacity[j, side], 0.1)


@kernel
def _bound(s: State) -> None:
    """Set each muscle's least and most drive, and how willingly it is used."""
    s.effort = 0.0
    for j in range(s.joints):
        side = 1 if s.demand[j] > 0.0 else 0
        s.need[j] = min(s.ceiling, abs(s.demand[j]) / s.capacity[j, side])
        s.effort = max(s.effort, s.need[j])
        s.give[j] = 1e-9
    for m in range(s.muscles):
        s.share_drift[m] = drift(s, MOTOR_NOISE, s.share_drift[m], BEAT / _SHARE_MEMORY)
        mood = 1.0 + _SHARE_SPREAD * s.share_drift[m]
        habit = 0.0
        for j in range(s.joints):
            habit = max(habit, s.need[j] * s.habit[m, j, 1 if s.demand[j] > 0.0 else 0])
        steadying = s.bracing * (1.0 + 2.0 * s.grips[m]) + 0.3 * s.grips[m] * s.effort
        inhibition = 3.0 * max(0.0, -s.coupled[m]) * s.synergy_effort
        s.most[m] = s.ceiling / (1.0 + inhibition) ** 3
        shaking = abs(s.shaking[m]) * s.tremor_size / math.pi
        s.least[m] = min(s.most[m], mood * (TONE + habit + steadying) + shaking)
        s.willing[m] = s.readiness[m] * mood
        for j in range(s.joints):
            s.give[j] += s.slack[j] * s.willing[m] * s.leverage[m, j] ** 2


@kernel
def _bid(s: State, price: Array) -> float:
    """Set the drives and the torque shortfall that these prices bring; return the dual's value."""
    value = 0.0
    for j in range(s.joints):
        s.shortfall[j] = s.demand[j] - s.give[j] * price[j]
        value += price[j] * (s.demand[j] - 0.5 * s.give[j] * price[j])
    for m in range(s.muscles):
        worth = 0.0
        for j in range(s.joints):
            worth += s.leverage[m, j] * price[j]
        extra = min(max(s.willing[m] * worth, 0.0), s.most[m] - s.least[m])
        s.voluntary[m] = s.least[m] + extra
        value += 0.5 * extra * extra / s.willing[m] - worth * s.voluntary[m]
        for j in range(s.joints):
            s.shortfall[j] -= s.leverage[m, j] * s.voluntary[m]
    return value


@kernel
def _newton(s: State) -> None:
    """Find the change of prices that would clear the shortfall with the muscles now in play."""
    n, h = s.joints, s.curvature
    for j in range(n):
        s.direction[j] = s.shortfall[j]
        for k in range(n):
            h[j, k] = s.give[j] if j == k else 0.0
    for m in range(s.muscles):
        if s.least[m] < s.voluntary[m] < s.most[m] - 1e-12:
            for j in range(n):
                for k in range(n):
                    h[j, k] += s.willing[m] * s.leverage[m, j] * s.leverage[m, k]
    for j in range(n):
        for k in range(j + 1, n):
            factor = h[k, j] / h[j, j]
            s.direction[k] -= factor * s.direction[j]
            for i in range(j, n):
                h[k, i] -= factor * h[j, i]
    for j in range(n - 1, -1, -1):
        for k in range(j + 1, n):
            s.direction[j] -= h[j, k] * s.direction[k]
        s.direction[j] /= h[j, j]


@kernel
def share(s: State) -> None:
    """Turn `demand` into `voluntary` drives, starting from the last beat's prices."""
    _bound(s)
    best = _bid(s, s.price)
    for _ in range(20):
        worst = 0.0
        for j in range(s.joints):
            worst = max(worst, abs(s.shortfall[j]) / s.capacity[j, 1])
        if worst < 1e-6:
            return
        _newton(s)
        stride = 1.0
        for _ in range(12):
            for j in range(s.joints):
                s.trial_price[j] = s.price[j] + stride * s.direction[j]
            value = _bid(s, s.trial_price)
            if value >= best:
                break
            stride *= 0.25
        best = value
        for j in range(s.joints):
            s.price[j] = s.trial_price[j]
