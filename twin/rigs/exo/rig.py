"""What all exoskeleton therapies share. Each adds its exercise and its measures."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pinocchio as pin

from controllers.tasks import ExoTask, Strap
from human_models import Arm, Armband, Electrodes, Goniometer, Imu, Patient, Pulse
from human_models.sensors import Sensor
from robots import InputError, SensorSpec
from robots.arm_map import ARM_ANGLES, shoulder_rotation
from robots.interface import WRENCH, Array
from robots.model import ToolState
from twin.rigs.exo.seat import Seat
from twin.rigs.exo.settings import ExoScenario, Worn
from twin.rigs.rig import Rig
from twin.safety.limb import LimbModel, LimbRange
from twin.safety.limits import command_range, joint_range
from twin.safety.zones import KeepOut
from twin.sim.scene import Cuff, FreeArm, Scene

# What the patient exerts on the upper arm's cuff: in that link's frame, about its origin.
_UPPER_WRENCH = SensorSpec(
    "wrench_upper_arm",
    tuple(f"{kind}.upper_arm_{axis}" for kind in ("force", "moment") for axis in "xyz"),
    WRENCH.units,
)
_SENSORS = {"palm": WRENCH, "upper_arm": _UPPER_WRENCH}
_ALIGNMENT = {"palm": 2.0, "upper_arm": 5.0}  # N m/rad about each axis; assumed
_THERAPIST = Patient(name="therapist", sex="female", age=35, height=1.66, mass=62, individual=1)
_IMPAIRMENTS = {"weakness", "ashworth", "synergy", "contracture", "tremor", "events"}
_IMPAIRMENTS |= {"elbow_stiffness", "cocontraction", "motor_noise", "fatigability"}
_MARGIN = np.radians(6)  # between an exercise and the end of the range, for the cuffs' give
_COMMAND_MARGIN = np.radians(4)  # likewise for a controller that follows a person
_OUT_OF_REACH = 0.02  # rad between a pose and the nearest that the robot can take


def worn_sensors(worn: Worn) -> list[Sensor]:
    """Return the sensors that a scenario's `sensors` table asks for."""
    sensors: list[Sensor] = []
    for segment in ("upper_arm", "forearm") if worn.armbands != "none" else ():
        myo = worn.armbands == "myo"
        sensors += [Armband(segment), Imu(segment, fused=myo)]
    sensors += [Electrodes(worn.electrodes)] if worn.electrodes else []
    sensors += [Goniometer(worn.angles)] if worn.angles else []
    return [*sensors, Pulse()] if worn.pulse else sensors


def other_arm(patient: Patient) -> Patient:
    """Return the same person's unimpaired side."""
    side = "left" if patient.side == "right" else "right"
    return Patient.parse(patient.model_dump(exclude=_IMPAIRMENTS) | {"side": side})


class ExoRig(Rig):
    """An exoskeleton fitted to a seated patient, and perhaps a free arm that wears the sensors.

    Attributes:
        seat: The robot as it is fitted, and the patient's place.
    """

    Scenario = ExoScenario
    derived_units: Mapping[str, str] = {f"robot_angle.{name}": "rad" for name in ARM_ANGLES}
    scenario: ExoScenario
    task: ExoTask

    def __init__(self, scenario: ExoScenario) -> None:
        super().__init__(scenario)
        strapped, free = self.arms()
        limits = LimbRange.of(strapped, scenario.safety.stretch)
        asked = np.array(scenario.layout.start)
        start_pose = asked.clip(*limits.inner(_MARGIN))
        self.narrowing = limits.changes(asked[None], start_pose[None])
        self.seat = seat = Seat(scenario, strapped, start_pose)
        base = pin.SE3(np.eye(3), seat.shoulder)
        self.limb = LimbModel(seat.bones, base, start_pose, self._cuffs(), limits, free is None)
        self.zones = seat.zones()
        sensed, loads = free or strapped, seat.cuff_loads()
        spec = seat.model.spec((*(_SENSORS[name] for name in seat.cuffs), *sensed.sensors))
        start, (lower, upper) = seat.arm.joints(start_pose), command_range(spec, scenario.safety)
        self.task = ExoTask(
            spec=spec,
            model=seat.model,
            start=start,
            limb_weight=loads.pop("palm"),
            straps=tuple(Strap(_SENSORS[n].name, seat.cuffs[n], load) for n, load in loads.items()),
            aligning=tuple(j for j in range(len(seat.arm.rest)) if j not in seat.arm.indices),
            limb_range=limits.by_name(),
            arm=seat.arm,
            # A joint that starts in the supervisor's margin may stay there.
            span=np.array([np.minimum(lower, start), np.maximum(upper, start)]),
            pose_span=limits.inner(_COMMAND_MARGIN),
            start_pose=start_pose,
            sensed_side=sensed.patient.side,
            sensed_in_robot=free is None,
            arm_gravity=seat.arm_gravity,
        )

    @abstractmethod
    def instruct(self, strapped: Arm, free: Arm | None) -> None:
        """Tell the simulated arms what to do. Both are fresh, in the start pose, and relaxed."""

    def refuse_unfit(self) -> None:
        """Refuse a robot that does not fit the arm, and a start pose that it cannot take."""
        self.seat.check()
        self.check_poses(self.task.start_pose[None], "layout.start")
        lower, upper = joint_range(self.task.spec, self.scenario.safety)
        for joint in np.flatnonzero((self.task.start < lower) | (self.task.start > upper)):
            raise InputError(
                f"{self.task.spec.joints[joint]} would have to stand at "
                f"{self.task.start[joint]:.3f} for this patient, outside its range; change "
                "robot.exoskeleton.rest, safety.lower or safety.upper"
            )

    def fit(self, asked: Array) -> Array:
        """Narrow a built-in exercise's poses (k, 5), laid out from `layout.start`, to the range."""
        limits = self.limb.range
        fitted = limits.narrow(asked, np.array(self.scenario.layout.start), _MARGIN)
        self.narrowing = limits.changes(asked, fitted) or self.narrowing
        return fitted

    def check_poses(self, poses: Array, key: str) -> None:
        """Refuse poses (k, 5), set by `key`, that are out of anyone's range or in a zone."""
        arm, keep_out = self.task.arm, KeepOut(self.task.model, self.zones)
        positions = arm.joints(poses)
        reached = arm.pose(positions)
        misses = np.abs(shoulder_rotation(reached) - shoulder_rotation(poses)).max(axis=(1, 2))
        misses = np.maximum(misses, np.abs(reached - poses)[:, 3:].max(axis=1))
        for pose, position, miss in zip(poses, positions, misses, strict=True):
            if miss > _OUT_OF_REACH:
                problem = "is outside the robot's range, or safety.lower and safety.upper"
            elif keep_out.measure(position) < 0:
                problem = f"is too near the patient: {keep_out.nearest()}"
            else:
                continue
            where = ", ".join(f"{angle:.2f}" for angle in pose)
            raise InputError(f"the arm's pose [{where}] {problem}; change {key}")
        self.limb.range.refuse_beyond(poses, key)

    def scene(self) -> Scene:
        """Return the patient in the robot, and the free arm if there is one."""
        layout, seat, wearer = self.scenario.layout, self.seat, self.scenario.sensors.on
        strapped, free = self.arms()
        self.instruct(strapped, free)
        shoulder = seat.shoulder + np.array(layout.misalignment) * [1, seat.outward, 1]
        beside = seat.therapist_shoulder() if wearer == "therapist" else seat.other_shoulder()
        focus = (seat.shoulder + beside) / 2 + [0.1, 0.0, 0.0]
        return Scene(
            strapped,
            pin.SE3(np.eye(3), shoulder),
            self.task.start_pose,
            self.limb.cuffs,
            (),
            seat.props(other_arm_hangs=wearer != "other_arm", therapist=wearer == "therapist"),
            focus + np.array([3.0, 1.3 * seat.outward, 1.1]),
            focus,
            FreeArm(free, pin.SE3(np.eye(3), beside), self.task.start_pose) if free else None,
        )

    def misalignments(self) -> dict[str, dict[str, Any]]:
        """Move the shoulder 2 cm in each direction."""
        ways = ("forward", "outward", "high", "back", "inward", "low")
        shifts = np.vstack([np.eye(3), -np.eye(3)]) * 0.02 + 0.0
        return {
            f"shoulder 2 cm {way}": {"layout.misalignment": shift}
            for way, shift in zip(ways, shifts.tolist(), strict=True)
        }

    def sensor_frame(self, sensor: str, position: Array) -> ToolState:
        """Return the tool's frame, or the upper cuff's."""
        if sensor == _UPPER_WRENCH.name:
            return self.task.model.at_link(position, self.seat.cuffs["upper_arm"])
        return self.task.model.at(position)

    def derive(self, block: Mapping[str, Array], tool_rotations: Array) -> Sequence[Array]:
        """Compute the pose in which the robot holds the arm."""
        position = np.column_stack([block[f"position.{j}"] for j in self.task.spec.joints])
        return list(self.task.arm.pose(position).T)

    def arms(self) -> tuple[Arm, Arm | None]:
        """Return the strapped arm and any free one, fresh and wearing their sensors."""
        scenario = self.scenario
        patient, wearer = scenario.patient, scenario.sensors.on
        people = [patient]
        if wearer == "other_arm":
            people.append(other_arm(patient))
        elif wearer == "therapist":
            people.append(scenario.therapist or _THERAPIST.but(side=patient.side))
        arms = [Arm(person, step=scenario.physics.step, seed=scenario.seed) for person in people]
        for sensor in worn_sensors(scenario.sensors):
            arms[-1].wear(sensor)
        return arms[0], arms[1] if len(arms) > 1 else None

    def _cuffs(self) -> tuple[Cuff, ...]:
        layout = self.scenario.layout
        return tuple(
            Cuff(
                _SENSORS[landmark].name,
                link,
                landmark,
                layout.cuff_stiffness,
                layout.cuff_damping,
                alignment=(_ALIGNMENT[landmark],) * 3,
                alignment_time=0.02,
            )
            for landmark, link in self.seat.cuffs.items()
        )
