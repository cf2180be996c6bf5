"""Sharing the wanted joint torques between more muscles than there are joints.

The drives u minimise a weighted sum of squares (Crowninshield and Brand 1981) above a floor of
habitual co-contraction. With A the torque gains, and e the torque that is left unmet:

    min  sum (u - u_min)^2 / 2 weight + sum e^2 / 2 slack_weight
    subject to  A^T u + e = demand,  u_min <= u <= u_max

Newton's method with backtracking maximises the dual, which has one Lagrange multiplier a joint.
"""

import math

from human_models.kernel.muscles import force_length, force_velocity
from human_models.kernel.noise import drift
from human_models.kernel.state import CYCLE, MOTOR_NOISE, State, kernel
from robots.blocks import clip
from robots.interface import Array

TONE = 0.001
"""Drive of a relaxed muscle."""
_WEIGHT_SD = 0.15
_WEIGHT_DRIFT_TIME = 4.0  # s
_MIN_CAPACITY = 0.1  # N m
_ITERATIONS = 20
_BACKTRACKS = 12
_TOLERANCE = 1e-6  # of a joint's capacity


@kernel
def update_capacity(s: State) -> None:
    """Find each muscle's torque per unit of drive, and each joint's net strength when fresh."""
    for j in range(s.joints):
        s.capacity[j, 0] = s.capacity[j, 1] = 0.0
    for m in range(s.muscles):
        speed = 0.0
        for j in range(s.joints):
            speed -= s.moment_arm[m, j] * s.planned_velocity[j] / s.optimal_length[m]
        force = force_length(s.fibre[m]) * max(0.3, force_velocity(speed, s.activation[m]))
        force *= s.max_force[m] * (1.0 - s.fatigue[m]) * (1.0 - s.loss_known)
        fresh = s.max_force[m] * force_length(s.length[m] - 0.9 * s.tendon_stretch[m])
        for j in range(s.joints):
            arm = s.moment_arm[m, j]
            s.torque_gain[m, j] = force * arm
            helps = 1 if arm > 0.0 else 0
            s.capacity[j, helps] += fresh * abs(arm)
            s.capacity[j, 1 - helps] -= fresh * abs(arm) * s.cocontraction[m, j, 1 - helps]
    for j in range(s.joints):
        for side in range(2):
            s.capacity[j, side] = max(s.capacity[j, side], _MIN_CAPACITY)


@kernel
def _set_bounds(s: State) -> None:
    """Set each muscle's bounds and weight, and each joint's slack weight."""
    s.effort = 0.0
    for j in range(s.joints):
        side = 1 if s.demand[j] > 0.0 else 0
        s.joint_effort[j] = min(s.ceiling, abs(s.demand[j]) / s.capacity[j, side])
        s.effort = max(s.effort, s.joint_effort[j])
        s.slack_weight[j] = 1e-9
    for m in range(s.muscles):
        s.weight_drift[m] = drift(s, MOTOR_NOISE, s.weight_drift[m], CYCLE / _WEIGHT_DRIFT_TIME)
        variation = 1.0 + _WEIGHT_SD * s.weight_drift[m]
        habit = 0.0
        for j in range(s.joints):
            side = 1 if s.demand[j] > 0.0 else 0
            habit = max(habit, s.joint_effort[j] * s.cocontraction[m, j, side])
        steadying = s.bracing * (1.0 + 2.0 * s.grips[m]) + 0.3 * s.grips[m] * s.effort
        inhibition = 3.0 * max(0.0, -s.synergy_coupling[m]) * s.synergy_effort
        s.max_drive[m] = s.ceiling / (1.0 + inhibition) ** 3
        tremor = abs(s.tremor_weight[m]) * s.tremor_amplitude / math.pi
        s.min_drive[m] = min(s.max_drive[m], variation * (TONE + habit + steadying) + tremor)
        s.weight[m] = s.base_weight[m] * variation
        for j in range(s.joints):
            s.slack_weight[j] += s.slack[j] * s.weight[m] * s.torque_gain[m, j] ** 2


@kernel
def _dual(s: State, multiplier: Array) -> float:
    """Set the drives and the torque residual for these multipliers; return the dual's value."""
    value = 0.0
    for j in range(s.joints):
        s.residual[j] = s.demand[j] - s.slack_weight[j] * multiplier[j]
        value += multiplier[j] * (s.demand[j] - 0.5 * s.slack_weight[j] * multiplier[j])
    for m in range(s.muscles):
        marginal = 0.0
        for j in range(s.joints):
            marginal += s.torque_gain[m, j] * multiplier[j]
        extra = clip(s.weight[m] * marginal, 0.0, s.max_drive[m] - s.min_drive[m])
        s.voluntary[m] = s.min_drive[m] + extra
        value += 0.5 * extra * extra / s.weight[m] - marginal * s.voluntary[m]
        for j in range(s.joints):
            s.residual[j] -= s.torque_gain[m, j] * s.voluntary[m]
    return value


@kernel
def _newton(s: State) -> None:
    """Find the Newton step for the muscles within their bounds, by Gaussian elimination."""
    n = s.joints
    h = s.hessian
    for j in range(n):
        s.newton_step[j] = s.residual[j]
        for k in range(n):
            h[j, k] = s.slack_weight[j] if j == k else 0.0
    for m in range(s.muscles):
        if s.min_drive[m] < s.voluntary[m] < s.max_drive[m] - 1e-12:
            for j in range(n):
                for k in range(n):
                    h[j, k] += s.weight[m] * s.torque_gain[m, j] * s.torque_gain[m, k]
    for j in range(n):
        for k in range(j + 1, n):
            factor = h[k, j] / h[j, j]
            s.newton_step[k] -= factor * s.newton_step[j]
            for i in range(j, n):
                h[k, i] -= factor * h[j, i]
    for j in range(n - 1, -1, -1):
        for k in range(j + 1, n):
            s.newton_step[j] -= h[j, k] * s.newton_step[k]
        s.newton_step[j] /= h[j, j]


@kernel
def share_load(s: State) -> None:
    """Turn `demand` into `voluntary` drives, starting from the last cycle's multipliers."""
    _set_bounds(s)
    best = _dual(s, s.multiplier)
    for _ in range(_ITERATIONS):
        worst = 0.0
        for j in range(s.joints):
            worst = max(worst, abs(s.residual[j]) / s.capacity[j, 1])
        if worst < _TOLERANCE:
            return
        _newton(s)
        step_size = 1.0
        for _ in range(_BACKTRACKS):
            for j in range(s.joints):
                s.trial_multiplier[j] = s.multiplier[j] + step_size * s.newton_step[j]
            value = _dual(s, s.trial_multiplier)
            if value >= best:
                break
            step_size *= 0.25
        best = value
        for j in range(s.joints):
            s.multiplier[j] = s.trial_multiplier[j]
