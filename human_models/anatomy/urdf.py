"""A limb as URDF, for any physics engine."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from human_models.anatomy.parts import Anatomy, Link, mirrored

_SKIN = "0.87 0.68 0.57 1"


def _numbers(values: Iterable[float]) -> str:
    return " ".join(repr(float(value) + 0.0) for value in values)


def _add_link(robot: Element, link: Link) -> None:
    element = SubElement(robot, "link", name=link.name)
    inertial = SubElement(element, "inertial")
    SubElement(inertial, "origin", xyz=_numbers(link.centre), rpy="0 0 0")
    SubElement(inertial, "mass", value=repr(link.mass))
    x, y, z = map(repr, link.inertia)
    SubElement(inertial, "inertia", ixx=x, iyy=y, izz=z, ixy="0", ixz="0", iyz="0")
    for shape in link.shapes:
        visual = SubElement(element, "visual")
        SubElement(visual, "origin", xyz=_numbers(shape.centre), rpy="0 0 0")
        geometry = SubElement(visual, "geometry")
        match shape.size:
            case (radius,):
                SubElement(geometry, "sphere", radius=repr(radius))
            case (radius, length):
                SubElement(geometry, "cylinder", radius=repr(radius), length=repr(length))
            case size:
                SubElement(geometry, "box", size=_numbers(size))
        SubElement(SubElement(visual, "material", name="skin"), "color", rgba=_SKIN)


def to_urdf(anatomy: Anatomy, side: str) -> str:
    """Write the limb as a serial chain. Its limits are wide, since tissue gives the end stops."""
    robot = Element("robot", name=f"{side}_{anatomy.name}")
    parent = Link("base", (0.0, 0.0, 0.0), 1.0, (0.0, 0.0, 0.0), (0.01, 0.01, 0.01))
    _add_link(robot, parent)
    for joint, link in zip(anatomy.joints, anatomy.links, strict=True):
        _add_link(robot, link)
        element = SubElement(robot, "joint", name=joint.name, type="revolute")
        SubElement(element, "parent", link=parent.name)
        SubElement(element, "child", link=link.name)
        SubElement(element, "origin", xyz=_numbers(link.offset), rpy="0 0 0")
        SubElement(element, "axis", xyz=_numbers(mirrored(joint.axis, side)))
        SubElement(element, "limit", lower="-6.28", upper="6.28", effort="1000", velocity="100")
        parent = link
    indent(robot)
    return tostring(robot, encoding="unicode")
