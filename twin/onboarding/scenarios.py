"""Choosing a setup and an exercise that a robot can do, and the patient's place for them."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from robots import InputError
from robots.interface import Array
from robots.model import RobotModel
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario
from twin.setups.end_effector import EndEffectorSetup, Misplaced
from twin.setups.placement import margin_in_place

Table = dict[str, Any]  # settings by dotted key, with `extends`

_ENOUGH = 0.7  # the margin at which the search for a placement ends
_OWN_PATHS = 40  # that are tried, for a robot that can follow no built-in one
_OWN_LENGTH = 0.12  # m
_OWN_POINTS = 7
_PLACES = 2  # that are offered for one exercise
_STABLE_DAMPING = 1.8  # of the hold's damping, in the lightest joint
_CORNER = 3.0  # 1/s: the stiffness that holds the tool's orientation, over that damping


def candidates(model: RobotModel, robot: Path) -> Iterator[Table]:
    """Yield scenarios that pass the checks before a run, the best first.

    Args:
        model: The robot.
        robot: Its file.
    """
    supine = _scaled(model, "arm-region")
    supine["notes"] = "Elbow flexion on a bed. The robot keeps the hand in a moving sphere."
    for table in (supine, _scaled(model, "arm-reach")):
        if (setup := _laid_out(table, robot)) is not None:
            yield from (table | placement for placement in setup.placements(_ENOUGH)[:_PLACES])
    seated = supine | {"layout.type": "seated_arm"}
    seated["notes"] = "Out and back at a table. The robot keeps the hand in a moving sphere."
    yield from islice(_own_paths(model, seated, robot), _PLACES)


def _scaled(model: RobotModel, builtin: str) -> Table:
    """Extend a built-in scenario, with no more gain than the robot's lightest joint bears."""
    table: Table = {"extends": builtin}
    usual = load_scenario(builtin).controller.model_dump()
    damping = _STABLE_DAMPING * float(model.setting("hold_damping").min())
    for key, most in (("kv0", damping), ("orientation_stiffness", _CORNER * damping)):
        if most < usual[key]:
            table[f"controller.{key}"] = float(f"{most:.2g}")
    return table


def _laid_out(table: Table, robot: Path) -> EndEffectorSetup | None:
    """Return a scenario's setup, or None if the exercise is beyond the patient."""
    settings = {key: value for key, value in table.items() if key != "extends"}
    try:
        rig = build_rig(load_scenario(table["extends"], {"robot": str(robot)}, settings))
        assert isinstance(rig.setup, EndEffectorSetup)
        rig.setup.offers_placement = False
        rig.check()
    except Misplaced:
        pass
    except InputError:
        return None
    assert isinstance(rig.setup, EndEffectorSetup)
    return rig.setup


def _own_paths(model: RobotModel, seated: Table, robot: Path) -> Iterator[Table]:
    """Seat the patient at places of the tool's, and take its own motion from there as the path."""
    spec = model.spec(())
    random = np.random.default_rng(0)
    scored = []
    for _ in range(_OWN_PATHS):
        posture = random.uniform(spec.lower, spec.upper)
        points = _away(model, posture)
        if points is None:
            continue
        table = seated | {
            "layout.hand": points[0].tolist(),
            "layout.posture": posture.round(4).tolist(),
            "layout.tool_rotation": "free",
            "layout.forearm_support": bool(np.ptp(points[:, 2]) < 0.01),
            "path.points": points.tolist(),
            "path.move_time": 6.0,
            "path.rest_time": 1.5,
        }
        if (setup := _laid_out(table, robot)) is not None:
            margin = margin_in_place(setup.reach, setup.path, setup.start)
            if margin > 0:
                scored.append((margin, table))
            if margin >= _ENOUGH / 2:
                break
    yield from (table for _, table in sorted(scored, key=lambda entry: -entry[0]))


def _away(model: RobotModel, posture: Array) -> Array | None:
    """Return the tool's way (k, 3) from a posture, as nearly along -x, or else up, as it can go."""
    wanted = np.array([-1.0, 0.2, 0.2])
    position, points = posture, []
    for _ in range(_OWN_POINTS):
        tool = model.at(position)
        points.append(tool.position)
        step = np.linalg.pinv(tool.jacobian[:3], 0.05) @ wanted
        wanted = tool.jacobian[:3] @ step
        if (speed := np.linalg.norm(wanted)) < 0.1:
            return None
        position = position + step / speed * _OWN_LENGTH / (_OWN_POINTS - 1)
    return np.round(points, 4) + 0.0
