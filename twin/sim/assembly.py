"""A robot in the engine: its tree of joints, the links that float free, and the loops between."""

from xml.etree import ElementTree

import numpy as np
import pinocchio as pin

from robots.interface import Array
from robots.model import RobotModel
from twin.sim import tables
from twin.sim.engine import Engine, pybullet, quaternion

_BALL_STRENGTH = 1e6  # N


class Assembly:
    """PyBullet has no floating joint, so each link behind one becomes a body of its own.

    Attributes:
        body: The engine's id of the tree on the fixed base.
        joints: The engine's index of each driven joint.
        free: The engine's id of each of the model's `free` links.
    """

    def __init__(self, engine: Engine, model: RobotModel, mass_scale: float | None = None) -> None:
        """Load the robot for physics, with its masses scaled, or with None to be drawn."""
        self._engine, self._model = engine, model
        if mass_scale is None:
            root, folder = (
                model.description.read_urdf(),
                model.description.urdf_path.resolve().parent,
            )
            for mesh in root.iter("mesh"):
                mesh.set("filename", str(folder / mesh.get("filename", "")))
            parts = [_detach(root, model.pinocchio.names[joint]) for joint in model.free]
            tree, *free = (ElementTree.tostring(p, encoding="unicode") for p in (root, *parts))
        else:
            tree, *free = (tables.physics_urdf(model, j, mass_scale) for j in (0, *model.free))
        drawn = mass_scale is None
        self.free = [engine.load(urdf, visible=drawn, fixed=False) for urdf in free]
        self.body = engine.load(tree, visible=drawn)
        self._indices = engine.joints(self.body)
        self.joints = [self._indices[name] for name in model.joints]

    def place(self, position: Array) -> None:
        """Assemble the robot at rest, with its driven joints at `position` (n,)."""
        model, whole = self._model.pinocchio, self._model.configuration(position)
        for joint in range(1, model.njoints):
            values = whole[model.idx_qs[joint] :]
            if joint not in self._model.free:
                self._engine.place(self.body, [self._indices[model.names[joint]]], values[:1])
                continue
            pose = model.jointPlacements[joint] * pin.XYZQUATToSE3(values[:7]) * self.centre(joint)
            pybullet.resetBasePositionAndOrientation(
                self._find(joint)[0],
                pose.translation,
                quaternion(pose.rotation),
                physicsClientId=self._engine.id,
            )

    def close_loops(self) -> None:
        """Join the two ends of each loop with a ball joint."""
        client = self._engine.id
        for ends in self._model.loops:
            frames = [self._model.pinocchio.frames[end] for end in ends]
            links = [index for frame in frames for index in self._find(frame.parentJoint)]
            points = [self.centre(f.parentJoint).actInv(f.placement.translation) for f in frames]
            ball = pybullet.createConstraint(
                *links, pybullet.JOINT_POINT2POINT, [0, 0, 0], *points, physicsClientId=client
            )
            pybullet.changeConstraint(ball, maxForce=_BALL_STRENGTH, physicsClientId=client)

    def locate(self, link: str) -> pin.SE3:
        """Return where the engine has a link now, in the base frame."""
        model, client = self._model.pinocchio, self._engine.id
        frame = model.frames[model.getFrameId(link, pin.BODY)]
        body, index = self._find(frame.parentJoint)
        if index < 0:
            place, turn = pybullet.getBasePositionAndOrientation(body, client)
        else:
            place, turn, *_ = pybullet.getLinkState(body, index, 0, 1, client)
        centre = pin.XYZQUATToSE3(np.array(place + turn))
        return centre * self.centre(frame.parentJoint).inverse() * frame.placement

    def centre(self, joint: int) -> pin.SE3:
        """Return the frame by which the engine knows a Pinocchio joint's link, in the joint's."""
        info = pybullet.getDynamicsInfo(*self._find(joint), physicsClientId=self._engine.id)
        return pin.XYZQUATToSE3(np.array([*info[3], *info[4]]))

    def _find(self, joint: int) -> tuple[int, int]:
        """Return the engine's body and link of a Pinocchio joint."""
        if joint in self._model.free:
            return self.free[self._model.free.index(joint)], -1
        return self.body, self._indices[self._model.pinocchio.names[joint]]


def _detach(root: ElementTree.Element, name: str) -> ElementTree.Element:
    """Cut a URDF at a joint, and return what hung on it, with that link first."""

    def end(joint: ElementTree.Element, tag: str) -> str:
        return next(joint.iter(tag)).attrib["link"]

    part = ElementTree.Element("robot", name=name)
    part.extend(root.findall("material"))
    links = {link.get("name"): link for link in root.findall("link")}
    joints = [joint for joint in root.findall("joint") if joint.get("name") == name]
    for joint in joints:
        child = end(joint, "child")
        joints += [inner for inner in root.findall("joint") if end(inner, "parent") == child]
        root.remove(joint)
        root.remove(links[child])
        part.append(links[child])
    part.extend(joints[1:])
    return part
