"""How an exoskeleton sits on an arm, and fitting its URDF to a person."""

from dataclasses import dataclass
from typing import Literal, Self
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from pydantic import Field, model_validator

from robots.errors import InputError, suggest
from robots.settings import Settings

SHOULDERS = (
    ("shoulder_flexion", "shoulder_abduction", "shoulder_rotation"),
    ("horizontal_abduction", "elevation", "axial_rotation"),
    ("frontal_abduction", "forward_flexion", "humeral_rotation"),
)
"""The orders in which three hinges can make a shoulder, each from the trunk outwards."""

DISTAL = ("elbow", "pronation")


class Coupling(Settings):
    """The joint that follows an angle of the arm: position = offset + sign * angle."""

    joint: str
    """The joint's name in the URDF."""
    sign: Literal[1, -1] = 1
    """-1 if the joint turns against the angle."""
    offset: float = Field(default=0.0, ge=-7, le=7)
    """The joint's position while the angle is zero, rad."""


class Segment(Settings):
    """A part of the robot whose length is set for each patient."""

    links: tuple[str, ...] = Field(min_length=1)
    """The links that stretch, each along its own z axis."""
    length: float = Field(ge=0.1, le=0.6)
    """The length of the arm's segment that the URDF is drawn for, m."""


class Exoskeleton(Settings):
    """How the robot sits on the arm. Its base frame has x forward, y left and z up."""

    side: Literal["right", "left"] = "right"
    """The arm that the URDF is drawn for. For the other arm it is mirrored in y."""
    shoulder: str
    """The link whose origin is the shoulder's centre. The tool's origin is the palm's."""
    upper_cuff: str | None = None
    """The link whose origin is the centre of a cuff with a force sensor, at mid upper arm."""
    angles: dict[str, Coupling] = Field(min_length=1)
    """For each angle of the arm that the robot moves, its joint."""
    rest: dict[str, float] = Field(default_factory=dict)
    """Positions of the other joints for a person of 1.74 m, rad or m. Unset: 0."""
    slides: dict[Literal["outward", "upward", "traction"], str] = Field(default_factory=dict)
    """The joints that carry the shoulder's centre in these directions."""
    upper_arm: Segment | None = None
    """What spans shoulder to elbow. Unset: it cannot be adjusted."""
    forearm: Segment | None = None
    """What spans elbow to palm. Unset: it cannot be adjusted."""

    @property
    def held(self) -> tuple[bool, ...]:
        """For each angle of the arm, whether the robot keeps it where it was strapped in."""
        shoulder = not self.angles.keys() - set(DISTAL)
        return (shoulder,) * 3 + tuple(name not in self.angles for name in DISTAL)

    @model_validator(mode="after")
    def _check_angles(self) -> Self:
        known = [name for order in (*SHOULDERS, DISTAL) for name in order]
        for name in self.angles:
            if name not in known:
                raise ValueError(f"angles: an arm has no angle '{name}'; {suggest(name, known)}")
        if sum(bool(self.angles.keys() & order) for order in SHOULDERS) > 1:
            orders = "; or ".join(", ".join(order) for order in SHOULDERS)
            raise ValueError(f"angles mixes two kinds of shoulder; use only {orders}")
        joints = [coupling.joint for coupling in self.angles.values()] + [*self.slides.values()]
        for joint in joints:
            if joints.count(joint) > 1:
                raise ValueError(f"joint '{joint}' is named twice; give it one angle or slide")
        return self


@dataclass(frozen=True)
class Fit:
    """The arm that an exoskeleton is set up for.

    Attributes:
        side: "right" or "left".
        upper_arm: Shoulder to elbow, m.
        forearm: Elbow to palm, m.
        mount: Roll, pitch and yaw in rad by which the whole robot is turned, as one without
            shoulder joints is to hold the upper arm at an angle.
    """

    side: str
    upper_arm: float
    forearm: float
    mount: tuple[float, ...] = ()

    def apply(self, urdf: Element, exoskeleton: Exoskeleton) -> None:
        """Stretch, mirror and turn a URDF in place. Masses and moments of inertia stay as drawn."""
        links = {link.get("name", ""): link for link in urdf.findall("link")}
        for key in ("upper_arm", "forearm"):
            segment = getattr(exoskeleton, key)
            for name in segment.links if segment else ():
                if name not in links:
                    raise InputError(
                        f"robot.exoskeleton.{key}: the URDF has no link '{name}'; "
                        f"{suggest(name, links)}"
                    )
                factors = (1, 1, getattr(self, key) / segment.length)
                children = [j for j in urdf.findall("joint") if _parent(j) == name]
                for part in (links[name], *children):
                    for origin in part.iter("origin"):
                        _scale(origin, "xyz", factors)
        if self.side != exoskeleton.side:
            _mirror(urdf)
        if any(self.mount):
            _turn(urdf, self.mount)


def _parent(joint: Element) -> str | None:
    parent = joint.find("parent")
    return None if parent is None else parent.get("link")


def _turn(urdf: Element, angles: tuple[float, ...]) -> None:
    """Put a new root link under the robot, against which it is turned."""
    children = {child.get("link") for child in urdf.iterfind("joint/child")}
    root = next(
        link.get("name", "") for link in urdf.findall("link") if link.get("name") not in children
    )
    SubElement(urdf, "link", name=f"{root}_mount")
    joint = SubElement(urdf, "joint", name=f"{root}_mount_joint", type="fixed")
    SubElement(joint, "parent", link=f"{root}_mount")
    SubElement(joint, "child", link=root)
    SubElement(joint, "origin", xyz="0 0 0", rpy=" ".join(map(repr, angles)))


def _mirror(urdf: Element) -> None:
    """Reflect in y, so that a positive joint position is the same motion of the other arm."""
    for origin in urdf.iter("origin"):
        _scale(origin, "xyz", (1, -1, 1))
        _scale(origin, "rpy", (-1, 1, -1))
    for inertia in urdf.iter("inertia"):
        _scale(inertia, "ixy", (-1,), "0")
        _scale(inertia, "iyz", (-1,), "0")
    for mesh in urdf.iter("mesh"):
        _scale(mesh, "scale", (1, -1, 1), "1 1 1")
    for joint in urdf.findall("joint"):
        if joint.find("axis") is None:
            joint.append(Element("axis", xyz="1 0 0"))
        for axis in joint.findall("axis"):
            _scale(axis, "xyz", (1, -1, 1) if joint.get("type") == "prismatic" else (-1, 1, -1))


def _scale(element: Element, name: str, factors: tuple[float, ...], default: str = "0 0 0") -> None:
    values = np.array(element.get(name, default).split(), dtype=float) * factors
    element.set(name, " ".join(repr(float(value) + 0.0) for value in values))
