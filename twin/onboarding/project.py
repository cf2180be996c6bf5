"""Writing the folder: the URDF's copy, the robot's file, and a scenario that has been tried."""

import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from robots import InputError
from robots.description import FORMAT as ROBOT_FORMAT
from robots.description import Description, builtin_robots, read_description
from robots.meshes import copy_with_meshes
from robots.model import RobotModel
from twin.loop.runner import execute
from twin.onboarding.drives import assumed_drives
from twin.onboarding.reading import survey
from twin.onboarding.scenarios import Table, candidates
from twin.outputs import safe_name
from twin.recording.run import new_folder
from twin.scenario.load import load_scenario
from twin.scenario.schema import FORMAT
from twin.scenario.write import toml_key, toml_value

ROBOT = "robot.toml"
SCENARIO = "scenario.toml"
_URDF = Path("urdf", "robot.urdf")


@dataclass(frozen=True)
class Project:
    """What `initialise` wrote.

    Attributes:
        scenario: The scenario's file.
        robot: The robot's file.
        tool: The link that holds the hand.
        joints: The driven joints, base to tool.
        extends: The built-in scenario that was chosen.
        assumed: The keys of the robot's file whose values are assumed.
        notes: Each missing or doubtful value of the URDF's.
    """

    scenario: Path
    robot: Path
    tool: str
    joints: tuple[str, ...]
    extends: str
    assumed: tuple[str, ...]
    notes: tuple[str, ...]


def initialise(
    source: Path,
    out: Path,
    tool: str | None = None,
    arguments: Mapping[str, str] | None = None,
    trial: float | None = None,
) -> Project:
    """Write a robot's file and a scenario for a URDF. If that fails, nothing is written.

    Args:
        source: A URDF or xacro file.
        out: A new or empty folder.
        tool: The link that holds the hand. By default the end of the longest chain.
        arguments: For xacro.
        trial: How much of the exercise is simulated first, s. By default all of it.
    """
    if out.exists():
        new_folder(out)
    found = survey(source, tool, arguments or {})
    name = safe_name(found.root.get("name") or source.stem)
    if name in builtin_robots():
        name += "-own"  # A lab file knows its robot by name.
    with tempfile.TemporaryDirectory(prefix="twin-init-") as scratch:
        draft = Path(scratch, "draft")
        copy_with_meshes(found.root, source.resolve().parent, draft / _URDF)
        stated = {"name": name, "urdf": _URDF.as_posix(), "tool": found.tool}
        try:
            assumed = assumed_drives(found, stated | {"urdf": str(draft / _URDF)})
        except InputError as error:
            raise InputError(str(error).replace(str(draft / _URDF), str(source))) from None
        joints = tuple(joint.attrib["name"] for joint in found.joints)
        (draft / ROBOT).write_text(_robot_text(stated, assumed, joints), encoding="utf-8")
        try:
            extends = _write_scenario(draft, name, trial)
        except InputError as error:
            raise InputError("\n- ".join([f"{source}: {error}", *found.notes])) from None
        new_folder(out)
        shutil.copytree(draft, out, dirs_exist_ok=True)
    notes = tuple(found.notes)
    home = out.resolve()
    return Project(home / SCENARIO, home / ROBOT, found.tool, joints, extends, (*assumed,), notes)


def _write_scenario(folder: Path, name: str, trial: float | None) -> str:
    """Write the first scenario whose simulation completes, and return what it extends."""
    model = RobotModel(Description.parse(read_description(ROBOT, folder), "robot"))
    problem = (
        "no place of the patient's was found in which the robot can bear and move the hand, clear "
        "of its limits and of the body. Check the tool, the efforts, and that z points up"
    )
    for number, table in enumerate(candidates(model, folder / ROBOT)):
        (folder / SCENARIO).write_text(_scenario_text(name, table), encoding="utf-8")
        scenario = load_scenario(folder / SCENARIO, {"duration": trial} if trial else None)
        summary = execute(scenario, folder.with_name(f"trial{number}")).summary
        if summary["stop_reason"] == "interrupted":
            raise KeyboardInterrupt
        if summary["status"] == "completed":
            return str(table["extends"])
        problem = (
            f"the simulated exercise was stopped in each place that was tried, last by "
            f"{summary['stop_reason']}: {summary['stop_detail']}. Check the URDF's limits"
        )
    raise InputError(problem)


def _robot_text(stated: Table, assumed: Table, joints: tuple[str, ...]) -> str:
    lines = [f"# Lists run from base to tool: {', '.join(joints)}.", f"format = {ROBOT_FORMAT}"]
    lines += [_assignment(key, value) for key, value in stated.items()]
    lines += [
        "",
        "# ASSUMED: what follows is scaled to the URDF's masses and efforts, and not measured.",
        "# Before any run on hardware, put in the maker's figures or those of `twin identify`.",
    ]
    for key, value in assumed.items():
        meaning = str(Description.model_fields[key].description).splitlines()
        lines += ["", *(f"# {line}" for line in meaning)]
        if isinstance(value, dict):
            lines += [f"[{key}]  # ASSUMED", *(_assignment(*entry) for entry in value.items())]
        else:
            lines.append(_assignment(key, value) + "  # ASSUMED")
    return "\n".join(lines) + "\n"


def _scenario_text(name: str, table: Table) -> str:
    tables: dict[str, list[str]] = {"": [f"format = {FORMAT}"]}
    for dotted, value in ({"name": name, "robot": ROBOT} | table).items():
        home, _, key = dotted.rpartition(".")
        tables.setdefault(home, [f"\n[{home}]"]).append(_assignment(key, value))
    lines = [line for own in tables.values() for line in own]
    return "\n".join(["# `twin show` on this file prints every setting.", *lines]) + "\n"


def _assignment(key: str, value: Any) -> str:
    return f"{toml_key(key)} = {toml_value(value)}"
