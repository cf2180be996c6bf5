"""Drive settings and guards that are scaled to a robot, for want of its maker's."""

import math
from typing import Any

import numpy as np

from robots import urdf
from robots.description import Description
from robots.interface import Array
from robots.model import RobotModel
from twin.onboarding.reading import Survey

_POSES = 100  # over which weight and inertia are sampled
_HAND_FORCE = 80.0  # N, the supervisor's default limit
_LEAST_LEVER = 0.1  # m, for a joint whose axis passes through the tool
_SPEEDS = (2.0, 6.0)  # rad/s, between which a gear is sized to its joint's top speed
_ROTOR = 0.03  # s: reflected inertia times top speed over torque, as in the xMate's large joints
_SLIDE_ROTOR = 0.01  # kg per N
_DRIVE_FREQUENCY = 80.0  # rad/s, of a drive's own critically damped loop
_HOLD_DAMPING = 35.0  # 1/s: damping over inertia, stable at 250 Hz with twice the delay
_HOLD_CORNER = 12.0  # 1/s: stiffness over damping
_GUARD_RADII = (0.03, 0.07)  # m


def assumed_drives(found: Survey, stated: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of a robot's file that no URDF has.

    Args:
        found: The URDF.
        stated: The file's `name`, `urdf` and `tool`.
    """
    count = len(found.joints)
    # One 1 Mbit/s CAN bus carries three axes at 500 Hz, and seven at 250 Hz.
    rate = 500.0 if count <= 3 else 250.0 if count <= 7 else 200.0
    keys: dict[str, Any] = {"modes": ["torque", "velocity", "position"], "rate": rate}
    gains = ("drive_stiffness", "drive_damping", "hold_stiffness", "hold_damping")
    blank = dict.fromkeys(("max_torque_rate", "encoder_resolution", *gains), 1.0)
    draft = stated | keys | blank | {"limits": found.limits, "masses": found.masses}
    model = RobotModel(Description.parse(draft, "robot"))
    spec = model.spec(())
    slides = np.array(spec.prismatic)
    poses = np.random.default_rng(0).uniform(spec.lower, spec.upper, (_POSES, count))
    tools = [model.at(pose) for pose in poses]
    weight = np.abs([tool.gravity for tool in tools]).max(axis=0)
    lever = np.max([np.linalg.norm(tool.jacobian[:3], axis=0) for tool in tools], axis=0)
    needed = weight + _HAND_FORCE * lever.clip(_LEAST_LEVER)

    limits = {joint: dict(own) for joint, own in found.limits.items()}
    effort = spec.max_torque.copy()
    for index, joint in enumerate(spec.joints):
        if "effort" in limits.get(joint, {}):
            effort[index] = limits[joint]["effort"] = _rounded(1.5 * needed[index])
    # Some URDFs give every joint the same large effort, which says nothing of the motor's size.
    torque = np.minimum(effort, 3 * needed)
    rotor = torque * np.where(slides, _SLIDE_ROTOR, _ROTOR / spec.max_speed.clip(*_SPEEDS))
    geared = RobotModel(Description.parse(draft | {"rotor_inertia": rotor.tolist()}, "robot"))
    inertia = least_inertia(geared, poses)
    per_joint = {
        "max_torque_rate": 25 * torque,
        "rotor_inertia": rotor,
        "coulomb_friction": np.minimum(0.01 * torque, 2 * inertia),
        "viscous_friction": 0.015 * torque,
        "encoder_resolution": np.where(slides, 1e-6, 2 * math.pi / 2**19),
        "drive_stiffness": _DRIVE_FREQUENCY**2 * inertia,
        "drive_damping": 2 * _DRIVE_FREQUENCY * inertia,
        "hold_stiffness": _HOLD_CORNER * _HOLD_DAMPING * inertia,
        "hold_damping": _HOLD_DAMPING * inertia,
    }
    keys |= {key: [_rounded(value) for value in values] for key, values in per_joint.items()}
    tables = {"guards": _guards(found), "limits": limits, "masses": found.masses}
    return keys | {key: table for key, table in tables.items() if table}


def least_inertia(model: RobotModel, poses: Array) -> Array:
    """Return joint inertias (n,) that the mass matrix exceeds at all joint positions (k, n).

    Gains that are stable on each of these alone are stable on the coupled joints.
    """
    inverses = np.array([model.inverse_mass(pose) for pose in poses])
    alone = 1 / np.diagonal(inverses, axis1=1, axis2=2).max(axis=0)
    scale = np.sqrt(np.outer(alone, alone))
    return alone / np.linalg.eigvalsh(inverses * scale).max()


def _guards(found: Survey) -> dict[str, float]:
    """Return a sphere at the tool, and at each joint's place that the joints before it can move."""
    chain = urdf.chain(found.root, found.tool)
    ways = [float(np.linalg.norm(urdf.offset(joint))) for joint in chain]
    radius = round(float(np.clip(0.05 * sum(ways), *_GUARD_RADII)), 3)
    guards = {found.tool: _GUARD_RADII[0]}
    for index in range(chain.index(found.joints[0]) + 1, len(chain)):
        to_tool = sum(ways[index + 1 :])
        if chain[index] in found.joints and ways[index] > 0 and to_tool > 0:
            # One near the tool must not reach further towards the hand than the tool's own does.
            own = min(radius, _GUARD_RADII[0] + to_tool / 4)
            guards[urdf.end(chain[index], "child")] = round(own, 3)
    return guards


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
