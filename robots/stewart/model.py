"""The controllers' model of a Stewart platform. Its geometry and masses come from the URDF."""

import numpy as np
import pinocchio as pin

from robots.description import Description
from robots.errors import InputError
from robots.interface import Array
from robots.model import RobotModel, ToolState, joint_axes
from robots.stewart import kinematics
from robots.stewart.kinematics import FOOT, HEAD, MOMENT, REST, ROD

_FIT = 1e-6  # m by which the URDF's parts may miss each other
_ALIGNED = pin.ReferenceFrame.LOCAL_WORLD_ALIGNED


class StewartModel(RobotModel):
    """Six legs, each a universal joint, a driven slide and a ball joint, under one free plate.

    Attributes:
        home: The tool with every leg at zero.
        legs: The geometry in the form that `kinematics` takes, (6, 9).
    """

    def __init__(self, description: Description) -> None:
        if len(description.loops) != 6 or description.guards:
            raise InputError(
                f"robot '{description.name}' is no Stewart platform, which has six robot.loops "
                'and no robot.guards; start from robot = "stewart"'
            )
        super().__init__(description)
        model, data = self.pinocchio, self._data
        self._plate = model.frames[self._tool].parentJoint
        pin.framesForwardKinematics(model, data, pin.neutral(model))
        tool = data.oMf[self._tool].copy()
        by_slide = {model.frames[ends[0]].parentJoint: ends for ends in self.loops}
        if self.free != [self._plate] or sorted(by_slide) != self.driven:
            raise self._misbuilt("must tie each of six driven rods to the tool's floating plate")
        self._ends = [by_slide[slide] for slide in self.driven]
        self.legs = np.array([self._leg(*ends, tool) for ends in self._ends])
        self.legs.setflags(write=False)
        load = model.inertias[self._plate]
        centre = model.frames[self._tool].placement.actInv(load.lever)
        self._load = np.append(centre, -model.gravity.linear[2] * load.mass)
        self._radius = float(np.linalg.norm(self.legs[:, HEAD : HEAD + 3], axis=1).mean())
        self._home_point, self._home_rotation = np.array(tool.translation), tool.rotation.copy("C")
        self._no_guards, self._spec = np.zeros((0, 3)), self.spec(())
        home = self.forward(np.zeros(6))
        if home is None:
            raise self._misbuilt("give a singular pose with the legs at zero")
        self.home = home
        self._assembly_sign = np.sign(np.linalg.det(home.jacobian))

    def inverse(self, point: Array, rotation: Array) -> Array:
        """Return the leg positions (6,) that give the tool a pose, whatever the stroke, m."""
        return self._inverse(point, rotation)[0]

    def forward(self, position: Array) -> ToolState | None:
        """Return the tool at leg positions (6,), or None if no pose has these lengths.

        The search always starts at home, so that the answer depends on no earlier call.
        """
        point, rotation = self._home_point.copy(), self._home_rotation.copy()
        jacobian = np.empty((6, 6))
        if not kinematics.forward(self.legs, np.array(position, float), point, rotation, jacobian):
            return None
        gravity = kinematics.gravity_forces(self.legs, self._load, point, rotation, jacobian)
        return ToolState(point, rotation, jacobian, gravity)

    def at(self, position: Array) -> ToolState:
        """Like `forward`. Lengths that fit no pose give a pose of NaN, and home's statics."""
        return self.forward(position) or ToolState(
            np.full(3, np.nan),
            np.full((3, 3), np.nan),
            self.home.jacobian.copy(),
            self.home.gravity.copy(),
        )

    def dexterity(self, point: Array, rotation: Array) -> float:
        """Return the distance from a singularity: 1 at best, 0 on one, and negative beyond it.

        It is the inverse condition number of the Jacobian, with turns taken at the plate's radius.
        """
        scaled = self._inverse(point, rotation)[1] / np.repeat([1.0, self._radius], 3)
        singular_values = np.linalg.svd(scaled, compute_uv=False)
        sign = self._assembly_sign * np.sign(np.linalg.det(scaled))
        return float(sign * singular_values[-1] / singular_values[0])

    def solve(self, point: Array, rotation: Array, guess: Array) -> Array | None:
        """Return the leg positions of a pose within the stroke and short of a singularity."""
        spec, position = self._spec, self.inverse(point, rotation)
        inside = ((spec.lower <= position) & (position <= spec.upper)).all()
        return position if inside and self.dexterity(point, rotation) > 0 else None

    def inertial_torque(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        """Return the forces (6,) that speed up the rods and the plate's mass, N."""
        jacobian = self.at(position).jacobian[:3]
        gravity = -self.pinocchio.gravity.linear[2]
        plate = self._load[3] * jacobian.T @ (jacobian @ acceleration)
        return (self.legs[:, ROD] * acceleration + plate) / gravity

    def guard_points(self, position: Array) -> Array:
        """Return no points: the task bounds the plate's whole pose instead."""
        return self._no_guards

    def configuration(self, position: Array) -> Array:
        """Return Pinocchio's configuration that closes the loops at leg positions (6,)."""
        model, data = self.pinocchio, self._data
        tool = self.forward(position) or self.home
        plate = pin.SE3(tool.rotation, tool.position) * model.frames[self._tool].placement.inverse()
        free = pin.SE3ToXYZQUAT(model.jointPlacements[self._plate].inverse() * plate)
        whole, first = pin.neutral(model), model.idx_qs[self._plate]
        whole[first : first + 7] = free
        for slide, length, (rod, socket) in zip(self.driven, position, self._ends, strict=True):
            whole[model.idx_qs[slide]] = length
            hinges = list(model.supports[slide])[1:3]
            for _ in range(6):
                jacobian = pin.computeFrameJacobian(model, data, whole, rod, _ALIGNED)
                swing = jacobian[:3, [model.idx_vs[hinge] for hinge in hinges]]
                pin.framesForwardKinematics(model, data, whole)
                gap = data.oMf[socket].translation - data.oMf[rod].translation
                whole[[model.idx_qs[hinge] for hinge in hinges]] += np.linalg.lstsq(swing, gap)[0]
        return whole

    def _inverse(self, point: Array, rotation: Array) -> tuple[Array, Array]:
        point, rotation = np.array(point, float), np.array(rotation, float, order="C")
        if point.shape != (3,) or rotation.shape != (3, 3):
            raise InputError("a pose is a point of shape (3,) and a rotation of shape (3, 3)")
        position = np.empty(6)
        inverse_jacobian = np.empty((6, 6))
        kinematics.inverse(self.legs, point, rotation, position, inverse_jacobian)
        return position, inverse_jacobian

    def _leg(self, rod: int, socket: int, tool: pin.SE3) -> Array:
        """Measure one leg with all joints at zero, and refuse one of another build."""
        model, data = self.pinocchio, self._data
        chain = list(model.supports[model.frames[rod].parentJoint])[1:]
        axes = joint_axes(model, chain)
        if [slides for _, slides in axes] != [False, False, True]:
            raise self._misbuilt("need legs of two passive hinges and then a slide")
        foot, head = data.oMi[chain[0]].translation, data.oMf[rod].translation
        length = np.linalg.norm(head - foot)
        axis = data.oMi[chain[2]].rotation @ axes[2][0]
        misses = (
            data.oMi[chain[1]].translation - foot,
            foot + length * axis - head,
            data.oMf[socket].translation - head,
        )
        if np.abs(misses).max() > _FIT or model.frames[socket].parentJoint != self._plate:
            raise self._misbuilt(
                f"need '{model.frames[rod].name}' to slide on the line from its hinges' common "
                "centre to its socket on the plate, and to end there with all joints at zero"
            )
        parts = [data.oMi[joint].act(model.inertias[joint]) for joint in chain]
        gravity = -model.gravity.linear[2]
        leg = np.zeros(kinematics.COLUMNS)
        leg[FOOT : FOOT + 3], leg[HEAD : HEAD + 3], leg[REST] = foot, tool.actInv(head), length
        leg[MOMENT] = gravity * sum(part.mass * (part.lever - foot) @ axis for part in parts)
        leg[ROD] = gravity * parts[2].mass
        return leg

    def _misbuilt(self, problem: str) -> InputError:
        return InputError(f"robot.loops and {self.description.urdf_path} {problem}; correct them")
