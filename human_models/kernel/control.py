"""Voluntary control: from an intention to the joint torques that the person wants.

An internal model gives the torque for the planned movement. What the limb really did is felt
only after the sensory delay; it corrects the plan, and tells the person what load is on the limb.
"""

import math

from human_models.kernel.chain import dot, move, needed_torque, plus, tip_motion
from human_models.kernel.muscles import tissue_torque
from human_models.kernel.noise import drift
from human_models.kernel.sharing import gauge, share
from human_models.kernel.state import BEAT, HISTORY, MOTOR_NOISE, State, kernel
from robots.interface import Array

_MUSCLE_LAG = 6
"""Beats by which force trails the command, and by which the plan therefore runs ahead."""
_STENCIL = 0.04
_PAUSED_AFTER = 0.15
_POSITION_GAIN, _SPEED_GAIN = 20.0, 5.5
_LARGEST_ERROR = 0.6
_ADAPTATION, _PATIENCE = 0.35, 2.0
"""Time constants of learning a load and of insisting on the target, s."""
_CALM = 0.005
"""The drive below which a spasm is over."""
_MOVING = 0.01
"""Speed of the tip above which the exercise counts as moving, m/s."""


@kernel
def _look_up(s: State, plan: Array, time: float, out: Array) -> None:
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
        along = min(max((time - plan[low, 0]) / (plan[high, 0] - plan[low, 0]), 0.0), 1.0)
    for j in range(s.joints):
        out[j] = plan[low, j + 1] + along * (plan[high, j + 1] - plan[low, j + 1])


@kernel
def _read_plan(s: State, plan: Array, running: bool) -> None:
    """Set the target for now, and the pose, pace and hurry that the muscles must soon give."""
    now = s.clock - s.lag
    lead, stencil = (_MUSCLE_LAG * BEAT, _STENCIL) if running else (0.0, 0.0)
    slot = s.beats % HISTORY
    _look_up(s, plan, now, s.target)
    _look_up(s, plan, now + lead - stencil, s.pace)
    _look_up(s, plan, now + lead, s.pose)
    _look_up(s, plan, now + lead + stencil, s.hurry)
    for j in range(s.joints):
        before, after = s.pace[j], s.hurry[j]
        s.pace[j] = min(max((after - before) / (2 * _STENCIL), -10.0), 10.0)
        s.hurry[j] = min(max((after - 2 * s.pose[j] + before) / _STENCIL**2, -80.0), 80.0)
        s.past_pace[(slot + _MUSCLE_LAG) % HISTORY, j] = s.pace[j]
        s.aim_drift[j] = drift(s, MOTOR_NOISE, s.aim_drift[j], BEAT / 2.0)
        s.aim_error[j] += (s.wander * s.aim_drift[j] - s.aim_error[j]) * BEAT / 0.5
        s.past_target[slot, j] = s.target[j]


@kernel
def _engage(s: State, running: bool) -> None:
    """Let the intention take hold gradually. Needs the pose of a `move`."""
    heading = (0.0, 0.0, 0.0)
    for j in range(s.joints):
        heading = plus(heading, tip_motion(s, j), s.pace[j])
    speed = math.sqrt(dot(heading, heading))
    holding = 1.0 if running or s.persists else 0.0
    if s.rests:
        holding *= min(1.0, speed / _MOVING)
    rate = BEAT / s.onset
    settle = 1.0 if s.beats == 0 and s.persists else rate
    s.effort_drift = drift(s, MOTOR_NOISE, s.effort_drift, BEAT / 3.0)
    force = s.resist * max(0.0, 1.0 + 0.08 * s.noise * s.effort_drift) / max(speed, _MOVING)
    s.bracing += settle * (holding * s.brace - s.bracing)
    for j in range(s.joints):
        s.carrying[j] += settle * (holding * s.carry[j] - s.carrying[j])
        s.tracking[j] += settle * (holding * s.track[j] - s.tracking[j])
        s.pushing[j] += rate * ((s.push[j] if running else 0.0) - s.pushing[j])
        s.resisting[j] += rate * (-force * dot(tip_motion(s, j), heading) - s.resisting[j])


@kernel
def _feel_load(s: State) -> None:
    """Compare how the limb moved with the torque that was ordered: the rest is outside load."""
    felt, before = (s.beats - s.delay) % HISTORY, (s.beats - s.delay - 1) % HISTORY
    ordered = (s.beats - s.delay - _MUSCLE_LAG) % HISTORY
    for j in range(s.joints):
        s.correction[j] = (s.past_velocity[felt, j] - s.past_velocity[before, j]) / BEAT
    move(s, s.past_position[felt], s.past_velocity[felt], s.correction, 1.0)
    needed_torque(s, s.feedback)
    for j in range(s.joints):
        tissue = tissue_torque(s, j, s.past_position[felt, j], s.past_velocity[felt, j])
        load = s.feedback[j] - tissue - s.past_torque[ordered, j]
        s.load[j] += (s.adapt * load - s.load[j]) * BEAT / _ADAPTATION


@kernel
def intend(s: State, plan: Array) -> None:
    """Decide the voluntary drive of every muscle for this beat."""
    running = s.clock_age < _PAUSED_AFTER
    slot, felt = s.beats % HISTORY, (s.beats - s.delay) % HISTORY
    _read_plan(s, plan, running)
    # Nobody takes their own spasm or sudden weakness for a load.
    if s.adapt > 0.0 and s.beats > s.delay + _MUSCLE_LAG and s.spasm < _CALM:
        _feel_load(s)
    else:
        for j in range(s.joints):
            s.load[j] *= 1.0 - BEAT / _ADAPTATION

    # A slow nervous system corrects more gently, or it would oscillate.
    calm = min(1.0, 11.0 / (s.delay + _MUSCLE_LAG))
    for j in range(s.joints):
        error = s.past_target[felt, j] - s.past_position[felt, j]
        s.pose[j] = s.past_position[felt, j] + min(1.0, s.tracking[j]) * min(
            max(s.pose[j] - s.past_target[felt, j], -_LARGEST_ERROR), _LARGEST_ERROR
        )
        error = min(max(error + s.aim_error[j], -_LARGEST_ERROR), _LARGEST_ERROR)
        slip = s.past_pace[felt, j] - s.past_velocity[felt, j]
        s.correction[j] = calm * (calm * _POSITION_GAIN * error + _SPEED_GAIN * slip)
        s.correction[j] *= s.tracking[j]
        # Light segments are ruled by their tissue, not their inertia.
        s.demand[j] = s.tracking[j] * calm * (5.0 * s.damping[j] + 0.6 * s.stiffness[j]) * error
    move(s, s.pose, s.still, s.correction, 0.0)
    needed_torque(s, s.feedback)
    move(s, s.pose, s.pace, s.hurry, 1.0)
    needed_torque(s, s.inertial)
    _engage(s, running)

    gauge(s)
    for j in range(s.joints):
        # Nobody pushes into an end stop just because the limb already lies against it.
        angle = min(max(s.pose[j], s.lowest[j]), s.highest[j])
        # An error that lasts is corrected harder and harder, up to a point.
        correction = s.demand[j] + s.feedback[j]
        lasting = s.insist * correction * (1.0 - s.loss) * (s.spasm < _CALM)
        s.insisting[j] += (lasting - s.insisting[j]) * BEAT / _PATIENCE
        own = s.inertial[j] - tissue_torque(s, j, angle, s.pace[j]) - s.load[j] + s.insisting[j]
        push = s.pushing[j] * s.ceiling * s.capacity[j, 1 if s.pushing[j] > 0.0 else 0]
        wanted = correction + s.carrying[j] * own + s.resisting[j] + push
        most = 1.3 * s.ceiling
        s.demand[j] = min(max(wanted, -most * s.capacity[j, 0]), most * s.capacity[j, 1])
    share(s)
    for j in range(s.joints):
        ordered = s.demand[j] - s.give[j] * s.price[j] - s.shortfall[j]
        s.past_torque[slot, j] = ordered * (1.0 - s.loss) / (1.0 - s.loss_known)
