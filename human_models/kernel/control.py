"""Voluntary control: from an intention to the joint torques that the person wants.

Computed-torque control on delayed feedback, with a disturbance observer and a leaky integral:

    feedback = track (M (kp e + kd e') + k_tissue e)
    demand = feedback + carry (ID(plan) - tissue - load + integral) + resist + push
    load = low_pass(adapt (ID(felt motion) - tissue - torque ordered then))

ID is the internal model's inverse dynamics, and e the error as felt after the sensory delay.
"""

import math

from human_models.kernel.chain import ZERO, dot, forward_pass, inverse_dynamics, plus, tip_jacobian
from human_models.kernel.muscles import tissue_torque
from human_models.kernel.noise import drift
from human_models.kernel.sharing import share_load, update_capacity
from human_models.kernel.state import CYCLE, HISTORY, MOTOR_NOISE, State, kernel
from robots.blocks import clip, low_pass
from robots.interface import Array

_MUSCLE_LAG = 6  # cycles by which force trails the command, and by which the plan runs ahead
_STENCIL = 0.04  # s, the step of the plan's central differences
_MAX_VELOCITY = 10.0  # rad/s
_MAX_ACCELERATION = 80.0  # rad/s^2
_PAUSED_AFTER = 0.15  # s
_KP = 20.0  # 1/s^2
_KD = 5.5  # 1/s
_FULL_GAIN_DELAY = 11.0  # cycles; with more delay the gains fall, or the limb would oscillate
_KP_PER_DAMPING = 5.0  # 1/s; light segments are ruled by their tissue, not their inertia
_KP_PER_STIFFNESS = 0.6
_MAX_ERROR = 0.6  # rad
_MAX_DEMAND = 1.3  # of the person's strength
_OBSERVER_TIME = 0.35  # s
_INTEGRAL_TIME = 2.0  # s
_AIM_DRIFT_TIME = 2.0  # s
_AIM_TIME = 0.5  # s
_EFFORT_DRIFT_TIME = 3.0  # s
_EFFORT_SD = 0.08  # of a resisting force
_SPASM_OVER = 0.005  # drive
_MOVING = 0.01  # m/s of the tip above which the exercise counts as moving


@kernel
def _interpolate(s: State, plan: Array, time: float, out: Array) -> None:
    """Interpolate the plan, whose rows are a time and the joint angles."""
    if s.period > 0.0:
        time = plan[0, 0] + (max(time, plan[0, 0]) - plan[0, 0]) % s.period
    low, high = 0, len(plan) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if plan[middle, 0] <= time:
            low = middle
        else:
            high = middle
    along = 0.0
    if high > low:
        along = clip((time - plan[low, 0]) / (plan[high, 0] - plan[low, 0]), 0.0, 1.0)
    for j in range(s.joints):
        out[j] = plan[low, j + 1] + along * (plan[high, j + 1] - plan[low, j + 1])


@kernel
def _read_plan(s: State, plan: Array, running: bool) -> None:
    """Set the target for now, and the motion that the muscles must soon give."""
    now = s.clock - s.lag
    lead, stencil = (_MUSCLE_LAG * CYCLE, _STENCIL) if running else (0.0, 0.0)
    slot = s.cycles % HISTORY
    _interpolate(s, plan, now, s.target)
    _interpolate(s, plan, now + lead - stencil, s.planned_velocity)
    _interpolate(s, plan, now + lead, s.planned_position)
    _interpolate(s, plan, now + lead + stencil, s.planned_acceleration)
    for j in range(s.joints):
        before = s.planned_velocity[j]
        after = s.planned_acceleration[j]
        velocity = (after - before) / (2 * _STENCIL)
        acceleration = (after - 2 * s.planned_position[j] + before) / _STENCIL**2
        s.planned_velocity[j] = clip(velocity, -_MAX_VELOCITY, _MAX_VELOCITY)
        s.planned_acceleration[j] = clip(acceleration, -_MAX_ACCELERATION, _MAX_ACCELERATION)
        s.past_planned_velocity[(slot + _MUSCLE_LAG) % HISTORY, j] = s.planned_velocity[j]
        s.aim_drift[j] = drift(s, MOTOR_NOISE, s.aim_drift[j], CYCLE / _AIM_DRIFT_TIME)
        s.aim_error[j] = low_pass(s.aim_error[j], s.wander * s.aim_drift[j], CYCLE, _AIM_TIME)
        s.past_target[slot, j] = s.target[j]


@kernel
def _engage(s: State, running: bool) -> None:
    """Let the intention take hold gradually. Needs the pose of a `forward_pass`."""
    tip_velocity = ZERO
    for j in range(s.joints):
        tip_velocity = plus(tip_velocity, tip_jacobian(s, j), s.planned_velocity[j])
    speed = math.sqrt(dot(tip_velocity, tip_velocity))
    holding = 1.0 if running or s.persists else 0.0
    if s.rests:
        holding *= min(1.0, speed / _MOVING)
    gain = CYCLE / s.onset
    hold_gain = 1.0 if s.cycles == 0 and s.persists else gain
    s.effort_drift = drift(s, MOTOR_NOISE, s.effort_drift, CYCLE / _EFFORT_DRIFT_TIME)
    force = s.resist * max(0.0, 1.0 + _EFFORT_SD * s.noise * s.effort_drift) / max(speed, _MOVING)
    s.bracing = low_pass(s.bracing, holding * s.brace, hold_gain)
    for j in range(s.joints):
        s.carrying[j] = low_pass(s.carrying[j], holding * s.carry[j], hold_gain)
        s.tracking[j] = low_pass(s.tracking[j], holding * s.track[j], hold_gain)
        s.pushing[j] = low_pass(s.pushing[j], s.push[j] if running else 0.0, gain)
        resistance = -force * dot(tip_jacobian(s, j), tip_velocity)
        s.resisting[j] = low_pass(s.resisting[j], resistance, gain)


@kernel
def _observe_load(s: State) -> None:
    """Compare how the limb moved with the torque that was ordered: the rest is outside load."""
    felt = (s.cycles - s.delay) % HISTORY
    before = (s.cycles - s.delay - 1) % HISTORY
    ordered = (s.cycles - s.delay - _MUSCLE_LAG) % HISTORY
    for j in range(s.joints):
        s.correction[j] = (s.past_velocity[felt, j] - s.past_velocity[before, j]) / CYCLE
    forward_pass(s, s.past_position[felt], s.past_velocity[felt], s.correction, 1.0)
    inverse_dynamics(s, s.feedback)
    for j in range(s.joints):
        tissue = tissue_torque(s, j, s.past_position[felt, j], s.past_velocity[felt, j])
        load = s.feedback[j] - tissue - s.past_torque[ordered, j]
        s.load[j] = low_pass(s.load[j], s.adapt * load, CYCLE, _OBSERVER_TIME)


@kernel
def control(s: State, plan: Array) -> None:
    """Decide the voluntary drive of every muscle for this cycle."""
    running = s.clock_age < _PAUSED_AFTER
    felt = (s.cycles - s.delay) % HISTORY
    _read_plan(s, plan, running)
    # Nobody takes their own spasm or sudden weakness for a load.
    if s.adapt > 0.0 and s.cycles > s.delay + _MUSCLE_LAG and s.spasm < _SPASM_OVER:
        _observe_load(s)
    else:
        for j in range(s.joints):
            s.load[j] *= 1.0 - CYCLE / _OBSERVER_TIME

    scale = min(1.0, _FULL_GAIN_DELAY / (s.delay + _MUSCLE_LAG))
    for j in range(s.joints):
        ahead = clip(s.planned_position[j] - s.past_target[felt, j], -_MAX_ERROR, _MAX_ERROR)
        s.planned_position[j] = s.past_position[felt, j] + min(1.0, s.tracking[j]) * ahead
        error = s.past_target[felt, j] - s.past_position[felt, j]
        error = clip(error + s.aim_error[j], -_MAX_ERROR, _MAX_ERROR)
        velocity_error = s.past_planned_velocity[felt, j] - s.past_velocity[felt, j]
        s.correction[j] = scale * (scale * _KP * error + _KD * velocity_error) * s.tracking[j]
        k_tissue = _KP_PER_DAMPING * s.damping[j] + _KP_PER_STIFFNESS * s.stiffness[j]
        s.demand[j] = s.tracking[j] * scale * k_tissue * error
    forward_pass(s, s.planned_position, s.zeros, s.correction, 0.0)
    inverse_dynamics(s, s.feedback)
    forward_pass(s, s.planned_position, s.planned_velocity, s.planned_acceleration, 1.0)
    inverse_dynamics(s, s.feedforward)
    _engage(s, running)

    update_capacity(s)
    for j in range(s.joints):
        # Nobody pushes into an end stop just because the limb already lies against it.
        angle = clip(s.planned_position[j], s.lower[j], s.upper[j])
        feedback = s.demand[j] + s.feedback[j]
        lasting = s.insist * feedback * (1.0 - s.loss) * (s.spasm < _SPASM_OVER)
        s.integral[j] = low_pass(s.integral[j], lasting, CYCLE, _INTEGRAL_TIME)
        tissue = tissue_torque(s, j, angle, s.planned_velocity[j])
        carried = s.feedforward[j] - tissue - s.load[j] + s.integral[j]
        push = s.pushing[j] * s.ceiling * s.capacity[j, 1 if s.pushing[j] > 0.0 else 0]
        demand = feedback + s.carrying[j] * carried + s.resisting[j] + push
        limit = _MAX_DEMAND * s.ceiling
        s.demand[j] = clip(demand, -limit * s.capacity[j, 0], limit * s.capacity[j, 1])
    share_load(s)
    for j in range(s.joints):
        ordered = s.demand[j] - s.slack_weight[j] * s.multiplier[j] - s.residual[j]
        s.past_torque[s.cycles % HISTORY, j] = ordered * (1.0 - s.loss) / (1.0 - s.loss_known)
