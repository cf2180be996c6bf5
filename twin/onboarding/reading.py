"""Reading a URDF or xacro file, and listing what it lacks or has doubtful."""

import io
import math
from collections.abc import Iterator, Mapping
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from robots import InputError, urdf
from robots.meshes import find_mesh

_MASS_PER_LENGTH = 3.0  # kg/m, of a link without <inertial>
_LEAST_MASS = 0.3  # kg
_TURNING = {"lower": -math.pi, "upper": math.pi, "velocity": 2.0}
_SLIDING = {"lower": -0.25, "upper": 0.25, "velocity": 0.5}
_FASTEST = 50.0  # rad/s or m/s; above it a limit is taken for a placeholder
_STRONGEST = 2000.0  # N m or N, likewise
_LONGEST = 5.0  # m from base to tool; above it the file is likely in millimetres
UNKNOWN_EFFORT = 1.0
"""Stands for a missing effort until the robot's weight is known."""


@dataclass
class Survey:
    """What a URDF says, and what had to be added to it.

    Attributes:
        root: The URDF, with any macros expanded.
        tool: The link that holds the hand.
        joints: The moving joints from base to tool.
        limits: Assumed limits, by joint and key.
        masses: Assumed masses, kg, by link.
        notes: Each missing or doubtful value, in a sentence.
    """

    root: Element
    tool: str
    joints: list[Element]
    limits: dict[str, dict[str, float]]
    masses: dict[str, float]
    notes: list[str]


def survey(path: Path, tool: str | None, arguments: Mapping[str, str]) -> Survey:
    """Read a robot's file. `arguments` are xacro's; without a `tool`, one is chosen."""
    if not path.is_file():
        raise InputError(f"there is no file {path}; name a URDF or xacro file")
    root = urdf.parse(path)
    if urdf.is_xacro(root):
        root = _expand(path.resolve(), arguments)
    elif arguments:
        raise InputError(f"--arg is for xacro, and {path} has no macros; leave it out")
    urdf.base_link(root)
    notes = []
    if tool is None:
        tool = urdf.find_tool(root)
        notes.append(f"the hand is tied to the origin of '{tool}'; --tool names another link")
    try:
        chain = urdf.chain(root, tool, "--tool")
        joints = urdf.moving(chain)
        if not joints:
            raise InputError(f"no joint of {path} moves '{tool}'; name another link with --tool")
        if (length := sum(np.linalg.norm(urdf.offset(joint)) for joint in chain)) > _LONGEST:
            raise InputError(f"{path} is {length:.0f} m long from base to tool; give it in metres")
        carried = [urdf.end(joint, "child") for joint in joints]
        masses = {
            link: round(max(_LEAST_MASS, _MASS_PER_LENGTH * math.hypot(*urdf.span(root, link))), 2)
            for link in urdf.massless_links(root)
            if link in carried
        }
        limits = {j.attrib["name"]: filled for j in joints if (filled := _assumed_limits(j))}
        notes += _doubts(root, joints, path.resolve().parent)
    except InputError:
        raise
    except (ValueError, KeyError) as error:
        raise InputError(f"{path} is not a valid URDF ({error}); correct the file") from None
    if len(joints) == 1:
        notes.append("if the robot is worn on the arm, add [exoskeleton]; see docs/extending.md")
    if masses:
        notes.append(f"no mass is given for {', '.join(masses)}; see [masses] for those assumed")
    return Survey(root, tool, joints, limits, masses, notes)


def _expand(path: Path, arguments: Mapping[str, str]) -> Element:
    from xacrodoc import XacroDoc, packages

    packages.reset()
    said = io.StringIO()
    try:
        # An include's path starts from the working folder.
        with chdir(path.parent), redirect_stdout(said), redirect_stderr(said):
            document = XacroDoc.from_file(path, subargs=dict(arguments), resolve_packages=False)
    except Exception as error:
        raise InputError(
            f"cannot expand {path}: {str(error).strip()}. Give its arguments as --arg NAME=VALUE, "
            "and put the packages that it includes on ROS_PACKAGE_PATH"
        ) from None
    return ElementTree.fromstring(document.dom.toxml())


def _assumed_limits(joint: Element) -> dict[str, float]:
    usual = _SLIDING if joint.get("type") == "prismatic" else _TURNING
    usual = usual | {"effort": UNKNOWN_EFFORT}
    keys = {"range": ("lower", "upper"), "effort": ("effort",), "velocity": ("velocity",)}
    return {key: usual[key] for gap in urdf.missing_limits(joint) for key in keys[gap]}


def _doubts(root: Element, joints: list[Element], folder: Path) -> Iterator[str]:
    def named(found: list[Element]) -> str:
        return ", ".join(element.get("name", "") for element in found)

    if side := [joint for joint in urdf.moving(root.findall("joint")) if joint not in joints]:
        yield f"locked at zero, since they do not lead to the tool: {named(side)}"
    for gap in ("range", "effort", "velocity"):
        if found := [joint for joint in joints if gap in urdf.missing_limits(joint)]:
            yield f"no {gap} is given for {named(found)}; see [limits] for that assumed"
    if found := [joint for joint in joints if joint.get("type") == "continuous"]:
        yield f"continuous, and kept to the stated range or else one turn each way: {named(found)}"
    for joint in joints:
        if (mimic := joint.find("mimic")) is not None:
            yield (
                f"{joint.get('name')} mimics {mimic.get('joint')} but leads to the tool; it gets a "
                "drive of its own, and the coupling is not simulated"
            )
    for key, most in (("effort", _STRONGEST), ("velocity", _FASTEST)):
        if found := [j for j in joints if most < urdf.number(j.find("limit"), key) < math.inf]:
            yield (
                f"the {key} of {named(found)} is over {most:g} and looks like a placeholder; the "
                "supervisor's limits rest on it, so set the true one under [limits]"
            )
    if found := [link for link in root.findall("link") if _impossible(link)]:
        yield f"no solid body has the inertia that is given for {named(found)}"
    names = (mesh.get("filename", "") for mesh in root.iterfind("link/visual/geometry/mesh"))
    if lost := [name for name in dict.fromkeys(names) if find_mesh(name, folder) is None]:
        yield (
            f"rods are drawn for these meshes, which are not found above the URDF or on "
            f"ROS_PACKAGE_PATH: {', '.join(lost)}"
        )


def _impossible(link: Element) -> bool:
    """Return whether a link's principal moments break the triangle inequality, or its mass is 0."""
    inertia = link.find("inertial/inertia")
    tensor = [[urdf.number(inertia, "i" + "".join(sorted(a + b))) for a in "xyz"] for b in "xyz"]
    least, middle, most = np.linalg.eigvalsh(tensor)
    if urdf.number(link.find("inertial/mass"), "value") <= 0:
        return bool(most > 1e-4)
    return bool(least <= 0 or least + middle < 0.99 * most)
