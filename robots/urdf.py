"""Reading a maker's URDF as it is: its tree of joints, the chain to the tool, and its gaps."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from robots.errors import InputError, suggest
from robots.interface import Array

MOVING = ("revolute", "continuous", "prismatic")
_TURNS = 2 * math.pi  # rad each way, for a continuous joint that states no range
_LEAST_RADIUS = 0.04  # m, of the ball that stands for a link without <inertial>
_FINGER = re.compile(r"finger|knuckle|jaw", re.IGNORECASE)
_TOOL_NAMES = ("tcp", "grasp", "handle", "tool", "end_?eff", r"(^|_)ee(_|$)", "grip", "flange")
_LONGEST_FINGER = 3  # joints


def is_xacro(root: Element) -> bool:
    """Return whether a parsed file has macros that must be expanded first."""
    return any(
        "xacro" in str(element.tag).rpartition("}")[0]
        or (element.tag != "mesh" and any("${" in value for value in element.attrib.values()))
        for element in root.iter()
    )


def parse(path: Path) -> Element:
    """Return the root of a URDF or xacro file."""
    try:
        root = ElementTree.parse(path).getroot()
    except (OSError, ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"robot.urdf: cannot load {path} ({error}); correct the file") from None
    if root.tag != "robot":
        raise InputError(f"robot.urdf: {path} begins with <{root.tag}>; a URDF has <robot>")
    return root


def end(joint: Element, tag: str) -> str:
    """Return the name of a joint's `parent` or `child` link."""
    found = joint.find(tag)
    return "" if found is None else found.get("link", "")


def number(element: Element | None, key: str) -> float:
    """Return an attribute as a number, or 0 if it is absent."""
    if element is None:
        return 0.0
    try:
        return float(element.get(key, 0))
    except ValueError:
        raise InputError(
            f'robot.urdf: <{element.tag} {key}="{element.get(key)}"> is not a number; correct it'
        ) from None


def offset(element: Element) -> Array:
    """Return the `origin` (3,) of a joint or a shape in its link's frame, m."""
    origin = element.find("origin")
    return np.array(("0 0 0" if origin is None else origin.get("xyz", "0 0 0")).split(), float)


def children(root: Element, link: str) -> list[Element]:
    """Return the joints that hang on a link."""
    return [joint for joint in root.findall("joint") if end(joint, "parent") == link]


def base_link(root: Element) -> str:
    """Return the link that hangs on no other."""
    carried = [end(joint, "child") for joint in root.findall("joint")]
    bases = [name for link in root.findall("link") if (name := link.get("name", "")) not in carried]
    if twice := sorted({link for link in carried if carried.count(link) > 1}):
        raise InputError(f"robot.urdf: link '{twice[0]}' is the child of two joints; keep one")
    if len(bases) != 1:
        found = ", ".join(bases) or "none"
        raise InputError(f"robot.urdf: one link must be the base, and there are: {found}")
    return bases[0]


def chain(root: Element, tool: str, key: str = "robot.tool") -> list[Element]:
    """Return all joints from the base to the link `tool`, which the setting `key` names."""
    links = [link.get("name", "") for link in root.findall("link")]
    if tool not in links:
        raise InputError(f"{key}: the URDF has no link '{tool}'; {suggest(tool, links)}")
    carriers = {end(joint, "child"): joint for joint in root.findall("joint")}
    joints = []
    while (joint := carriers.pop(tool, None)) is not None:
        joints.append(joint)
        tool = end(joint, "parent")
    return joints[::-1]


def moving(joints: list[Element]) -> list[Element]:
    """Return those of `joints` that turn or slide."""
    return [joint for joint in joints if joint.get("type") in MOVING]


def find_tool(root: Element) -> str:
    """Return the link at the end of the longest chain, short of any fingers."""

    def limbs(link: str) -> Iterator[Element]:
        """Yield the next moving joints, through fixed ones."""
        for joint in children(root, link):
            if joint.get("type") not in MOVING:
                yield from limbs(end(joint, "child"))
            elif not _FINGER.search(joint.get("name", "") + end(joint, "child")):
                yield joint

    def depth(joint: Element) -> int:
        return 1 + max(map(depth, limbs(end(joint, "child"))), default=0)

    def attached(link: str) -> Iterator[str]:
        yield link
        for joint in children(root, link):
            if joint.get("type") == "fixed" and not _FINGER.search(end(joint, "child")):
                yield from attached(end(joint, "child"))

    link = base = base_link(root)
    while branches := sorted(limbs(link), key=depth, reverse=True):
        if len(branches) > 1 and depth(branches[0]) == depth(branches[1]):
            if link != base and depth(branches[0]) <= _LONGEST_FINGER:
                break
            names = " and ".join(joint.get("name", "") for joint in branches[:2])
            raise InputError(f"the URDF has two like arms, from {names}; choose one with --tool")
        link = end(branches[0], "child")
    frames = sorted(attached(link), key=lambda name: len(chain(root, name)), reverse=True)
    named = (f for word in _TOOL_NAMES for f in frames if re.search(word, f, re.IGNORECASE))
    return next(named, frames[0])


def lock_side_joints(root: Element, tool: str) -> list[str]:
    """Fix the joints that do not lead to the tool at their zero, and return their names."""
    kept = chain(root, tool)
    locked = [joint for joint in moving(root.findall("joint")) if joint not in kept]
    for joint in locked:
        joint.set("type", "fixed")
        for part in (*joint.findall("mimic"), *joint.findall("limit")):
            joint.remove(part)
    return [joint.get("name", "") for joint in locked]


def set_limits(root: Element, limits: Mapping[str, Mapping[str, float]]) -> None:
    """Write `limits` into the joints, by name. A continuous joint with a drive gets a range."""
    joints = {joint.get("name", ""): joint for joint in moving(root.findall("joint"))}
    for name in limits.keys() - joints.keys():
        raise InputError(f"robot.limits: no moving joint '{name}'; {suggest(name, joints)}")
    for name, joint in joints.items():
        # Drives are commanded one by one, so a joint that is left moving follows no other.
        for mimic in joint.findall("mimic"):
            joint.remove(mimic)
        limit = joint.find("limit")
        if name in limits:
            limit = SubElement(joint, "limit") if limit is None else limit
            limit.attrib |= {key: repr(value) for key, value in limits[name].items()}
        if limit is not None and joint.get("type") == "continuous":
            joint.set("type", "revolute")
            if "range" in missing_limits(joint):
                limit.attrib |= {"lower": repr(-_TURNS), "upper": repr(_TURNS)}


def missing_limits(joint: Element) -> list[str]:
    """Return which of `range`, `effort` and `velocity` a moving joint lacks."""
    limit = joint.find("limit")
    missing = [key for key in ("effort", "velocity") if not 0 < number(limit, key) < math.inf]
    has_range = 0 < number(limit, "upper") - number(limit, "lower") < math.inf
    return missing if has_range or joint.get("type") == "continuous" else ["range", *missing]


def massless_links(root: Element) -> list[str]:
    """Return the links behind a moving joint that have no mass, nor any fixed to them."""
    masses = {
        link.get("name", ""): number(link.find("inertial/mass"), "value")
        for link in root.findall("link")
    }

    def mass(link: str) -> float:
        fixed = [joint for joint in children(root, link) if joint.get("type") == "fixed"]
        return masses.get(link, 0.0) + sum(mass(end(joint, "child")) for joint in fixed)

    carried = (end(joint, "child") for joint in moving(root.findall("joint")))
    return [link for link in carried if mass(link) <= 0]


def span(root: Element, link: str) -> Array:
    """Return the way (3,) from a link's origin to the furthest joint on it, m."""
    ways = [offset(joint) for joint in children(root, link)]
    return max(ways, key=lambda way: float(way @ way), default=np.zeros(3))


def set_masses(root: Element, masses: Mapping[str, float]) -> None:
    """Make links, by name, even rods of these masses in kg, from their origin to the next joint."""
    links = {link.get("name", ""): link for link in root.findall("link")}
    for name, mass in masses.items():
        if name not in links:
            raise InputError(f"robot.masses: the URDF has no link '{name}'; {suggest(name, links)}")
        for old in links[name].findall("inertial"):
            links[name].remove(old)
        way = span(root, name)
        rod = (way @ way * np.eye(3) - np.outer(way, way)) / 12
        tensor = mass * (rod + 0.4 * _LEAST_RADIUS**2 * np.eye(3))
        inertial = SubElement(links[name], "inertial")
        SubElement(inertial, "origin", xyz=" ".join(map(str, way / 2)))
        SubElement(inertial, "mass", value=repr(mass))
        moments = {
            f"i{'xyz'[i]}{'xyz'[j]}": str(tensor[i, j]) for i in range(3) for j in range(i, 3)
        }
        SubElement(inertial, "inertia", moments)
