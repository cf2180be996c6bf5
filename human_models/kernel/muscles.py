"""Hill muscles with elastic tendons, their fatigue, and the passive tissue of the joints.

Activation and the force-length and force-velocity curves are Thelen's (2003).
"""

import math

from human_models.kernel.state import CYCLE, State, kernel
from robots.blocks import clip

MAX_SPEED = 10.0
"""Fastest shortening, optimal fibre lengths a second."""
_RISE, _FALL = 0.015, 0.05
_CURVE, _ECCENTRIC = 0.25, 1.4
_FIBRE_DAMPING = 0.02
_TOE = 0.5
_REST_RECOVERY = 15.0


@kernel
def force_length(fibre: float) -> float:
    """Return the share of its force that a fibre has at this length."""
    return math.exp(-((fibre - 1.0) ** 2) / 0.45)


@kernel
def _hyperbola(lengthening: bool) -> tuple[float, float]:
    """Return the slope and bend of force against speed, 1 + slope v / (1 + bend |v|)."""
    if lengthening:
        slope = 2.0 + 2.0 / _CURVE
        return slope, slope / (_ECCENTRIC - 1.0)
    return 1.0 + 1.0 / _CURVE, 1.0 / _CURVE


@kernel
def force_velocity(speed: float, activation: float) -> float:
    """Return the force over the isometric at a lengthening speed, in fibre lengths a second."""
    v = speed / (MAX_SPEED * (0.25 + 0.75 * activation))
    slope, bend = _hyperbola(v > 0.0)
    return 1.0 + slope * v / (1.0 + bend * abs(v))


@kernel
def _passive_force(fibre: float) -> float:
    # It starts late, since each joint's own stiffness stands for all tissue in mid-range.
    return (max(0.0, fibre - 1.2) / 0.5) ** 2


@kernel
def _tendon(stretch: float) -> tuple[float, float]:
    """Return force and its slope at a stretch, which is 1 at the largest isometric force."""
    slope = 1.0 / (1.0 - _TOE / 2)
    if stretch > _TOE:
        return slope * (stretch - _TOE / 2), slope
    toe = max(0.0, stretch) / _TOE
    return slope * _TOE / 2 * toe * toe, slope * toe


@kernel
def tissue_torque(s: State, j: int, angle: float, speed: float) -> float:
    """Return the torque of one joint's passive tissue."""
    below, above = max(0.0, s.taut[j, 0] - angle), max(0.0, angle - s.taut[j, 1])
    short = max(0.0, s.contracture_side[j] * (s.contracture_edge[j] - angle))
    elastic = s.end_stop[j, 0] * below**2 - s.end_stop[j, 1] * above**2
    contracture = s.contracture_side[j] * s.contracture[j] * short**2
    elastic += contracture - s.stiffness[j] * (angle - s.rest[j])
    return elastic - s.damping[j] * (1.0 + min(2.0, 10.0 * (below + above))) * speed


@kernel
def update_geometry(s: State) -> None:
    """Find moment arms and lengths. Each length is its arms' integral, so no work is invented."""
    for m in range(s.muscles):
        s.length[m] = s.zero_length[m]
    for p in range(s.paths):
        m, j = s.path_muscle[p], s.path_joint[p]
        x = clip(s.position[j], s.lower[j], s.upper[j])
        a, b, c, d = s.path_arm[p, 0], s.path_arm[p, 1], s.path_arm[p, 2], s.path_arm[p, 3]
        arm = a + x * (b + x * (c + x * d))
        travel = x * (a + x * (b * 0.5 + x * (c * (1 / 3) + x * d * 0.25)))
        s.moment_arm[m, j] = arm
        s.length[m] -= (travel + arm * (s.position[j] - x)) / s.optimal_length[m]


@kernel
def equilibrate(s: State) -> None:
    """Put every fibre where its passive force balances its tendon's."""
    for m in range(s.muscles):
        low, high = s.length[m] - 1.0, s.length[m]
        for _halving in range(30):
            s.fibre[m] = (low + high) / 2
            tendon_force, _ = _tendon((s.length[m] - s.fibre[m]) / s.tendon_stretch[m])
            if tendon_force > _passive_force(s.fibre[m]):
                low = s.fibre[m]
            else:
                high = s.fibre[m]


@kernel
def contract(s: State) -> None:
    """Advance every muscle by one physics step, and sum the joint torques.

    Each fibre's speed is solved implicitly against its tendon, so a joint feels a spring and
    never the steep force-velocity slope, which an explicit step could not carry.
    """
    for j in range(s.joints):
        s.torque[j] = tissue_torque(s, j, s.position[j], s.velocity[j])
    for m in range(s.muscles):
        a, u = s.activation[m], s.excitation[m]
        rate = 1.0 / (_RISE * (0.5 + 1.5 * a)) if u > a else (0.5 + 1.5 * a) * (1.0 / _FALL)
        a += (u - a) * rate * s.dt
        s.activation[m] = a

        fibre, per_stretch = s.fibre[m], 1.0 / s.tendon_stretch[m]
        active = a * (1.0 - s.fatigue[m]) * force_length(fibre)
        tendon_force, stiffness = _tendon((s.length[m] - fibre) * per_stretch)
        max_step = MAX_SPEED * (0.25 + 0.75 * a) * s.dt
        tendon_drag = stiffness * per_stretch * max_step
        excess = tendon_force - active - _passive_force(fibre)
        slope, bend = _hyperbola(excess > 0.0)
        drag = _FIBRE_DAMPING * (0.25 + 0.75 * a) + tendon_drag
        b = active * slope + drag - bend * abs(excess)
        speed = 2.0 * excess / (b + math.sqrt(b * b + 4.0 * drag * bend * abs(excess)))
        speed = max(speed, -1.0)
        s.fibre[m] = min(fibre + speed * max_step, s.length[m])

        force = s.max_force[m] * _tendon((s.length[m] - s.fibre[m]) * per_stretch)[0]
        for j in range(s.joints):
            s.torque[j] += force * s.moment_arm[m, j]


@kernel
def step_fatigue(s: State) -> None:
    """Move motor units between the resting, active and fatigued pools (Xia and Frey-Law 2008).

    Activation recruits a share of the units that are not fatigued; the others of those rest.
    """
    for m in range(s.muscles):
        active = s.activation[m] * (1.0 - s.fatigue[m])
        resting = max(0.0, 1.0 - s.activation[m] / 0.02)
        recovery = s.recovery_rate[m] * (1.0 + (_REST_RECOVERY - 1.0) * resting)
        s.fatigue[m] += CYCLE * (s.fatigue_rate[m] * active - recovery * s.fatigue[m])
