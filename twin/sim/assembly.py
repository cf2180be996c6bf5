"""A robot in the engine: its tree of joints, the links that float free, and the loops between."""

from xml.etree import ElementTree

import numpy as np
import pinocchio as pin

from robots.interface import Array
from robots.model import RobotModel
from robots.urdf import end
from twin.sim import tables, visuals
from twin.sim.engine import Engine, pybullet, quaternion

_BALL_STRENGTH = 1e6  # N
_MOST_TREES = 3  # a loop costs by the size of the tree that it ties, and each tree has a price too


class Assembly:
    """PyBullet has no floating joint, so each link behind one becomes a body of its own.

    For physics, the branches that stand on the fixed base are shared among several bodies as well.

    Attributes:
        trees: The engine's id of each body on the fixed base, and its driven joints' indices.
        joints: The engine's id and index of each driven joint, in the order of the model's.
        free: The engine's id of each of the model's `free` links.
        lost_meshes: The meshes that cannot be drawn, each with the reason.
    """

    def __init__(self, engine: Engine, model: RobotModel, mass_scale: float | None = None) -> None:
        """Load the robot for physics, with its masses scaled, or with None to be drawn."""
        self._engine, self._model = engine, model
        drawn = mass_scale is None
        self.lost_meshes: list[str] = []
        if mass_scale is None:
            root = model.description.read_urdf()
            folder = model.description.urdf_path.resolve().parent
            self.lost_meshes = visuals.prepare(root, folder, engine.scratch)
            free, trees = _drawn(model, root)
        else:
            free, trees = _physical(model, mass_scale)
        self.free = [engine.load(urdf, visible=drawn, fixed=False) for urdf in free]
        bodies = [engine.load(urdf, visible=drawn) for urdf in trees]
        self._places = {
            name: (body, index) for body in bodies for name, index in engine.joints(body).items()
        }
        self._base = bodies[0]
        self.joints = [self._places[name] for name in model.joints]
        self.trees = [(body, [i for owner, i in self.joints if owner == body]) for body in bodies]

    def place(self, position: Array) -> None:
        """Assemble the robot at rest, with its driven joints at `position` (n,)."""
        model, whole = self._model.pinocchio, self._model.configuration(position)
        for joint in range(1, model.njoints):
            values = whole[model.idx_qs[joint] :]
            if joint not in self._model.free:
                body, index = self._find(joint)
                self._engine.place(body, [index], values[:1])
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
            frames = [self._model.pinocchio.frames[frame] for frame in ends]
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
        return self._places[self._model.pinocchio.names[joint]] if joint else (self._base, -1)


def _physical(model: RobotModel, mass_scale: float) -> tuple[list[str], list[str]]:
    """Return the URDF of each free link, and of each tree on the base."""
    whole = model.pinocchio
    roots = [j for j in range(1, whole.njoints) if not whole.parents[j] and j not in model.free]
    # Pinocchio numbers its joints depth first, so these groups keep the order of the driven ones.
    groups = np.array_split(roots, min(len(roots), _MOST_TREES) if model.loops else 1)
    free = [list(whole.subtrees[joint]) for joint in model.free]
    trees = [[0, *(j for root in group.tolist() for j in whole.subtrees[root])] for group in groups]
    urdfs = [tables.physics_urdf(model, members, mass_scale) for members in (*free, *trees)]
    return urdfs[: len(free)], urdfs[len(free) :]


def _drawn(model: RobotModel, root: ElementTree.Element) -> tuple[list[str], list[str]]:
    """Return the same with the description's own links and shapes, in one tree."""
    parts = [_detach(root, model.pinocchio.names[joint]) for joint in model.free]
    tree, *free = (ElementTree.tostring(part, encoding="unicode") for part in (root, *parts))
    return free, [tree]


def _detach(root: ElementTree.Element, name: str) -> ElementTree.Element:
    """Cut a URDF at a joint, and return what hung on it, with that link first."""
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
