"""The robot and the strapped limb in one PyBullet world."""

import struct
from itertools import accumulate
from typing import TYPE_CHECKING

import numba
import numpy as np
import pinocchio as pin

from human_models import FreeLimb
from robots import Mode, PlantState, RobotSpec
from robots.interface import Array
from robots.model import RobotModel
from twin.sim import forces, tables
from twin.sim.assembly import Assembly
from twin.sim.engine import Engine, pybullet
from twin.sim.scene import Scene

if TYPE_CHECKING:
    from twin.scenario.schema import Physics

_MODES = {
    Mode.TORQUE: forces.TORQUE,
    Mode.VELOCITY: forces.VELOCITY,
    Mode.POSITION: forces.POSITION,
}
_BRAKE_STRENGTH = 2.0  # of the joint's largest torque
_SETTLE_TIME = 0.5  # s in which the limb sinks into its cuffs and cushions before the run
_NOISE_BLOCK = 512
_TORQUE, _WORLD = pybullet.TORQUE_CONTROL, pybullet.WORLD_FRAME
_store_motion = struct.Struct("13d").pack_into
_ITERATIONS = 50  # of the constraint solver; brakes and gears need them
_LOOP_ITERATIONS = 11  # enough for ball joints alone, which the engine pulls shut each step


class SimPlant:
    """Implements `robots.Plant`.

    Attributes:
        spec: The robot's spec.
        engine: The PyBullet world.
        assembly: The robot in it.
        bodies: The engine's id and joint indices of each of the robot's trees, then of the limb.
        truth_units: The channels of `truth`, with their units.
    """

    def __init__(
        self,
        model: RobotModel,
        spec: RobotSpec,
        start: Array,
        scene: Scene,
        physics: "Physics",
        seed: int,
    ) -> None:
        self.spec = spec
        self._limb, self._step = scene.limb, physics.step
        limb_urdf = scene.limb.urdf()
        limb_model = pin.buildModelFromXML(limb_urdf)
        self.engine = engine = Engine(physics.step)
        self.assembly = robot = Assembly(engine, model, physics.mass_scale)
        robot.place(start)
        robot.close_loops()
        # The limb's tissues are its end stops, so the engine need not watch any.
        limb = engine.load(limb_urdf.replace('"revolute"', '"continuous"'), scene.limb_base)
        limb_joints = [engine.joints(limb)[name] for name in scene.limb.joints]
        engine.place(limb, limb_joints, scene.limb_start)
        self.bodies = [*robot.trees, (limb, limb_joints)]
        rotors = model.setting("rotor_inertia")
        engine.add_rotors(robot.joints, rotors)
        self._loops_alone = bool(model.loops) and not rotors.any()
        self._braked: set[int] = set()

        centres = [robot.centre(joint) for joint in model.free]
        self._links = tables.link_table(model, limb_model, scene, centres)
        self._motors = tables.motor_table(model, start)
        self._cuffs = tables.cuff_table(model, start, limb_model, scene)
        self._rests = tables.rest_table(len(start), scene)
        self._mode, self._target, self._limit, self._motor_torque = (
            self._motors[name] for name in ("mode", "target", "limit", "torque")
        )

        count, total = len(start), len(start) + len(limb_joints)
        free = self._links[total:]
        self._free = [
            (body, link["body"].data, link["load"])
            for body, link in zip(robot.free, free, strict=True)
        ]
        ends = accumulate(len(joints) for _, joints in self.bodies)
        self._driven = [
            (body, joints, slice(end - len(joints), end))
            for (body, joints), end in zip(self.bodies, ends, strict=True)
        ]
        self._state = np.concatenate([start, scene.limb_start, np.zeros(total)])
        self._position, self._limb_position = np.split(self._state[:total], [count])
        self._velocity, self._limb_velocity = np.split(self._state[total:], [count])
        self._store = struct.Struct(f"{2 * total}d").pack_into  # faster than numpy's assignment
        self._torque = np.zeros(total)
        self._clock = self._owed = 0.0
        self._tables = (self._links, self._motors, self._cuffs, self._rests, physics.step)
        # These types never change, and telling them anew would cost as much as the kernel itself.
        types = map(numba.typeof, (self._torque, self._state, np.zeros(1), *self._tables))
        self._find_torques = forces.joint_torques.compile(tuple(types))

        self._widths = {sensor.name: len(sensor.channels) for sensor in spec.sensors}
        self._wrenches = [
            (cuff.sensor, wrench)
            for cuff, wrench in zip(scene.cuffs, self._cuffs["wrench"][:, None], strict=True)
        ]
        self._random = np.random.default_rng([seed, 1])
        self._noise_size = np.repeat([physics.force_noise, physics.moment_noise], 3)
        self._noise: list[Array] = []
        self._truths = [scene.limb.truth(), *self._cuffs["limb_position"]]
        self.truth_units = dict(scene.limb.truth_units) | {
            f"true_{cuff.landmark}.{axis}": "m" for cuff in scene.cuffs for axis in "xyz"
        }
        self._beside = scene.free and FreeLimb(scene.free.limb, scene.free.start)
        if self._beside:
            self._truths.append(self._beside.limb.truth())
            self.truth_units |= {f"free_{k}": v for k, v in self._beside.limb.truth_units.items()}

        for joint in range(count):
            self.brake(joint, True)
        self.advance(_SETTLE_TIME)
        self._limb.sense()
        if self._beside:
            self._beside.limb.sense()
        self._holding = model.at(start).gravity

    def drive(
        self, joint: int | slice, mode: Mode, target: float | Array, torque_limit: float | Array
    ) -> None:
        """Set what one motor, or a slice of them, does from now on."""
        self._mode[joint] = _MODES[mode]
        self._target[joint] = target
        self._limit[joint] = torque_limit

    def brake(self, joint: int, closed: bool) -> None:
        """Close or open one joint's brake."""
        strength = closed * _BRAKE_STRENGTH * self.spec.max_torque[joint]
        self.engine.lock(*self.assembly.joints[joint], strength)
        self._braked = self._braked | {joint} if closed else self._braked - {joint}
        quick = self._loops_alone and not self._braked
        self.engine.iterate(_LOOP_ITERATIONS if quick else _ITERATIONS)
        if not closed and self._mode[joint] != forces.TORQUE:
            # As a drive does, take the load before the brake lets go.
            self._motors["integral"][joint] = self._holding[joint]

    def cue(self, time: float) -> None:
        """Show the patient the exercise's clock, in s."""
        self._clock = time

    def exert(self, effort: float) -> None:
        """Change `patient.effort` from now on."""
        self._limb.exert(effort)

    def advance(self, duration: float) -> None:
        """Let `duration` s pass."""
        step = self._step
        self._owed += duration
        steps = int(self._owed / step + 1e-6)
        self._owed -= steps * step
        client, clock, state, torque = self.engine.id, self._clock, self._state, self._torque
        links, motors, cuffs, rests, _ = self._tables
        push, read, buffer = pybullet.setJointMotorControlArray, pybullet.getJointStates, state.data
        if self._beside:
            for _ in range(steps):
                self._beside.step(clock)
        for _ in range(steps):
            muscles = self._limb.step(self._limb_position, self._limb_velocity, clock)
            for body, motion, _ in self._free:
                place, turn = pybullet.getBasePositionAndOrientation(body, client)
                velocity, spin = pybullet.getBaseVelocity(body, client)
                _store_motion(motion, 0, *(place + turn + velocity + spin))
            self._find_torques(torque, state, muscles, links, motors, cuffs, rests, step)
            for body, motion, load in self._free:
                force, moment = load.tolist()
                pybullet.applyExternalForce(body, -1, force, motion[:3].tolist(), _WORLD, client)
                pybullet.applyExternalTorque(body, -1, moment, _WORLD, client)
            torques = torque.tolist()
            for body, joints, part in self._driven:
                own = torques[part]
                # Keywords are slow. Of these five lists, this mode reads only the third.
                push(body, joints, _TORQUE, own, own, own, own, own, client)
            pybullet.stepSimulation(client)
            found = ()
            for body, joints, _ in self._driven:
                found += read(body, joints, client)
            positions, velocities, _, _ = zip(*found)  # noqa: B905 - all have four, and it costs
            self._store(buffer, 0, *(positions + velocities))

    def sense(self) -> PlantState:
        """Return the present state."""
        sensors = self._limb.sense()
        if self._beside:
            sensors |= self._beside.limb.sense()
        for name, wrench in self._wrenches:
            if not self._noise:
                noise = self._random.standard_normal((_NOISE_BLOCK, 1, 6))
                self._noise = list(noise * self._noise_size)
            reading = sensors[name] = wrench + self._noise.pop()
            if self._widths[name] < 6:  # A cell of three axes bears moments, and reads none.
                sensors[name] = reading[:, : self._widths[name]]
        return PlantState(
            self._position.copy(), self._velocity.copy(), self._motor_torque.copy(), sensors
        )

    def truth(self) -> Array:
        """Return what no sensor can measure, in the order of `truth_units`."""
        return np.concatenate(self._truths)

    def close(self) -> None:
        """Free the world."""
        self.engine.close()
