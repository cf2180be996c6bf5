"""Turning a robot and a scene into the tables of the force kernel, and into the engine's URDF."""

from collections.abc import Sequence
from xml.etree import ElementTree

import numpy as np
import pinocchio as pin

from robots.interface import Array
from robots.model import RobotModel, joint_axes
from twin.sim import forces
from twin.sim.forces import Table
from twin.sim.scene import Scene


def link_table(robot: RobotModel, limb: pin.Model, scene: Scene, free: Sequence[pin.SE3]) -> Table:
    """List the robot's driven links, the limb's, and the free links, given their centre frames.

    Passive joints are the engine's alone: a link behind one is listed for its motor, and no cuff
    can grip it.
    """
    links = np.zeros(len(robot.driven) + limb.nv + len(free), forces.LINK)
    first = 0
    for model, base, joints in (
        (robot.pinocchio, pin.SE3.Identity(), robot.driven),
        (limb, scene.limb_base, list(range(1, limb.njoints))),
    ):
        for index, (axis, slides) in enumerate(joint_axes(model, joints)):
            parent, placement = model.parents[joints[index]], model.jointPlacements[joints[index]]
            placement = placement if parent else base * placement
            link = links[first + index]
            link["parent"] = first + joints.index(parent) if parent in joints else -1
            link["slides"], link["direction"] = slides, axis
            link["offset"], link["tilt"] = placement.translation, placement.rotation.T
        first += len(joints)
    for link, centre in zip(links[first:], free, strict=True):
        link["offset"], link["tilt"] = centre.inverse().translation, centre.rotation
    return links


def motor_table(model: RobotModel, start: Array) -> Table:
    """List the motors, switched off."""
    motors = np.zeros(len(model.joints), forces.MOTOR)
    motors["stiffness"] = model.setting("drive_stiffness")
    motors["damping"] = model.setting("drive_damping")
    motors["coulomb"] = model.setting("coulomb_friction")
    motors["viscous"] = model.setting("viscous_friction")
    motors["lag"] = model.description.drive_lag
    motors["reference"] = start
    return motors


def cuff_table(model: RobotModel, start: Array, limb: pin.Model, scene: Scene) -> Table:
    """List the cuffs, each untwisted in the start pose."""
    robot = model.pinocchio
    rows = [*model.driven, *[None] * limb.nv, *model.free]
    robot_data, limb_data = robot.createData(), limb.createData()
    pin.framesForwardKinematics(robot, robot_data, model.configuration(start))
    pin.forwardKinematics(limb, limb_data, scene.limb_start)
    cuffs = np.zeros(len(scene.cuffs), forces.CUFF)
    for row, cuff in zip(cuffs, scene.cuffs, strict=True):
        index = robot.getFrameId(cuff.link, pin.BODY)
        frame = robot.frames[index]
        joint, point = scene.limb.landmarks[cuff.landmark]
        base_from_limb = (scene.limb_base * limb_data.oMi[joint + 1]).rotation
        row["robot_link"] = rows.index(frame.parentJoint) if frame.parentJoint else -1
        row["robot_point"] = frame.placement.translation
        row["robot_axes"] = frame.placement.rotation.T
        row["limb_link"], row["limb_point"] = len(start) + joint, point
        row["limb_axes"] = robot_data.oMf[index].rotation.T @ base_from_limb
        for name in ("stiffness", "damping", "alignment", "alignment_time"):
            row[name] = getattr(cuff, name)
    return cuffs


def rest_table(first_limb_link: int, scene: Scene) -> Table:
    """List the cushions."""
    rests = np.zeros(len(scene.rests), forces.REST)
    for row, rest in zip(rests, scene.rests, strict=True):
        joint, row["point"] = scene.limb.landmarks[rest.landmark]
        row["link"] = first_limb_link + joint
        for name in ("height", "stiffness", "damping", "friction"):
            row[name] = getattr(rest, name)
    return rests


def physics_urdf(model: RobotModel, mass_scale: float) -> str:
    """Return the robot's URDF with its payload, scaled masses, and no shapes."""
    root = model.description.read_urdf()
    if model.description.payload:
        # Folded into the tool's link: a link of its own would slow every step.
        tool = next(e for e in root.findall("link") if e.get("name") == model.description.tool)
        load = pin.Inertia(model.description.payload, np.zeros(3), np.zeros((3, 3)))
        _set_inertia(tool, _inertia(tool) + load)
    for link in root.findall("link"):
        # Always written out, since PyBullet gives 1 kg to a link that states no mass.
        _set_inertia(link, _inertia(link), mass_scale)
        for shape in link.findall("visual") + link.findall("collision"):
            link.remove(shape)
    return ElementTree.tostring(root, encoding="unicode")


def lump(part: ElementTree.Element, inertia: pin.Inertia, mass_scale: float) -> ElementTree.Element:
    """Return a rigid URDF as a single link of this inertia: each further link slows every step."""
    whole = ElementTree.Element("robot", part.attrib)
    _set_inertia(ElementTree.SubElement(whole, "link", name="whole"), inertia, mass_scale)
    return whole


_MOMENTS = {f"i{'xyz'[i]}{'xyz'[j]}": (i, j) for i in range(3) for j in range(i, 3)}


def _inertia(link: ElementTree.Element) -> pin.Inertia:
    def numbers(tag: str, name: str, default: str = "0") -> Array:
        element = link.find(f"inertial/{tag}")
        return np.array((default if element is None else element.get(name, default)).split(), float)

    moments = np.zeros((3, 3))
    for name, (i, j) in _MOMENTS.items():
        moments[i, j] = moments[j, i] = numbers("inertia", name)[0]
    turn = pin.rpy.rpyToMatrix(numbers("origin", "rpy", "0 0 0"))
    centre = numbers("origin", "xyz", "0 0 0")
    return pin.Inertia(numbers("mass", "value")[0], centre, turn @ moments @ turn.T)


def _set_inertia(link: ElementTree.Element, inertia: pin.Inertia, scale: float = 1.0) -> None:
    for old in link.findall("inertial"):
        link.remove(old)
    inertial = ElementTree.SubElement(link, "inertial")
    ElementTree.SubElement(inertial, "origin", xyz=" ".join(map(str, inertia.lever)))
    ElementTree.SubElement(inertial, "mass", value=str(scale * inertia.mass))
    moments = {name: str(scale * inertia.inertia[index]) for name, index in _MOMENTS.items()}
    ElementTree.SubElement(inertial, "inertia", moments)
