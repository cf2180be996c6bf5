"""A patient's limb: it turns joint motion into muscle torque, and into what sensors would read.

The base frame is the trunk's (for the ankle, the shank's), with its origin at the centre of the
first joint: x forward, y to the person's left, z towards the head. With all joints at zero, every
link's frame is parallel to it. A positive angle is the same motion on either side of the body.
"""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from human_models.anatomy.ankle import ankle
from human_models.anatomy.arm import arm
from human_models.anatomy.parts import Anatomy
from human_models.anatomy.scaling import fill, generator
from human_models.anatomy.urdf import to_urdf
from human_models.intentions import Intention, Manner, Perform, Pose, Push, Relax
from human_models.kernel.state import SENSOR_NOISE, SENSORS, STATE, TICK, record
from human_models.kernel.step import BAD_STATE, advance, end_range_torques
from human_models.movements import as_angles, finite
from human_models.patient import Event, Patient
from human_models.people import load_patient
from human_models.sensors import Sensor, rotation
from robots import InputError, SensorSpec
from robots.errors import suggest
from robots.interface import Array

UPRIGHT = (0.0, 0.0, -9.81)
_MANNER = [field.name for field in fields(Manner) if field.name not in ("plan", "until")]


class Limb(ABC):
    """What `Arm` and `Ankle` share. A physics engine moves it; see `FreeLimb` for one alone.

    Args:
        patient: The person, or the name or file of one.
        gravity: Gravity in the base frame, (3,) m/s^2. Lying on the back it is (-9.81, 0, 0).
        step: The physics step, s: 1 ms divided by a whole number.
        seed: Seed of all noise. Lasting traits come from the patient instead.

    Attributes:
        joints: Joint names, from the base outwards.
        muscles: Muscle names.
        sites: Where `Electrodes` can go.
        directions: By the name of a motion, its joint's index and its sign.
        landmarks: By name, a joint's index and a point in its child link's frame, (3,) m.
        lower: Lower end of each joint's healthy range, (n,) rad.
        upper: Upper end of it, (n,) rad.
        sensors: The sensors worn so far.
        truth_units: The unit of each channel of `truth`, in order.
    """

    def __init__(
        self,
        patient: Patient | str = "healthy",
        *,
        gravity: ArrayLike = UPRIGHT,
        step: float = 0.001,
        seed: int = 0,
    ) -> None:
        self.gravity = finite("gravity", gravity)
        if self.gravity.shape != (3,):
            raise InputError(f"gravity = {gravity!r}: give three numbers, such as {UPRIGHT}")
        if not 1e-6 <= step <= TICK or abs(TICK / step - round(TICK / step)) > 1e-6:
            raise InputError(f"step = {step}: give 0.001 s over a whole number, such as 0.0005")
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"seed = {seed!r}: give a whole number, 0 or more")
        self.patient = patient if isinstance(patient, Patient) else load_patient(patient)
        anatomy = self._build(self.patient)
        self.anatomy = anatomy
        self.time_step = step
        self._seed = int(seed)
        self.joints = tuple(joint.name for joint in anatomy.joints)
        self.muscles = tuple(muscle.name for muscle in anatomy.muscles)
        self.sites = tuple(anatomy.sites)
        self.directions = {
            motion: (j, sign)
            for j, joint in enumerate(anatomy.joints)
            for motion, sign in zip(joint.motions, (-1, 1), strict=True)
        }
        self.landmarks = {name: (j, np.array(at)) for name, (j, at) in anatomy.landmarks.items()}
        spans = np.radians([joint.span for joint in anatomy.joints])
        self.lower, self.upper = spans[:, 0], spans[:, 1]
        self.sensors: tuple[SensorSpec, ...] = ()
        kinds = {"true_angle": "rad", "true_torque": "N m", "intent": "rad", "intent_torque": "N m"}
        self.truth_units = {
            **{f"{kind}.{joint}": unit for kind, unit in kinds.items() for joint in self.joints},
            **{f"activation.{muscle}": "1" for muscle in self.muscles},
            "fatigue.peak": "1",
            "heart.rate": "Hz",
        }

        self._state = np.zeros(1, STATE)
        s = self._record = record(self._state)
        fill(s, anatomy, self.patient)
        s.gravity = self.gravity
        s.dt = step
        s.substeps = round(TICK / step)
        s.random[:SENSOR_NOISE] = self._random("body").integers(2**63, size=SENSOR_NOISE)
        s.breath_phase, s.mayer_phase, s.heart_phase = self._random("heart").random(3)
        s.weight_drift = self._random("sharing").standard_normal(len(s.weight_drift)).clip(-3, 3)
        s.clock_age = math.inf
        self._torque = s.torque[: len(self.joints)]
        self._truth = s.truth[: len(self.truth_units)]
        self._counts = s.count.data
        self._streams: list[tuple[int, str, Array]] = []
        self._polled: list[tuple[str, Array]] = []
        self._backlog: dict[str, list[Array]] = {}

        self._agenda: list[tuple[float, int, Callable[[float, Array], None]]] = []
        self._order = itertools.count()
        self._due = math.inf
        self._turn = 0
        self._plan: Array
        self._losses: list[float] = []
        self._adopt(Relax(), 0.0, np.zeros(len(self.joints)))
        for event in self.patient.events:
            if event.kind != "protocol":
                self.undergo(event)

    @abstractmethod
    def _build(self, patient: Patient) -> Anatomy: ...

    @property
    def started(self) -> bool:
        """Whether the limb has been stepped."""
        return bool(self._record.ticks)

    def urdf(self) -> str:
        """Return the bones as URDF: a chain of revolute joints in the order of `joints`."""
        return to_urdf(self.anatomy, self.patient.side)

    def step(self, position: Array, velocity: Array, clock: float) -> Array:
        """Advance by one physics step.

        Args:
            position: Joint angles, (n,) rad.
            velocity: Joint velocities, (n,) rad/s.
            clock: The exercise's clock, s. While it stands still the person stops working.

        Returns:
            Torque of muscles and passive tissue, (n,) N m. The next step overwrites it.
        """
        if clock >= self._due:
            self._catch_up(clock, position)
        try:
            outcome = advance(self._state, self._plan, position, velocity, clock)
        except TypeError:
            arrays = finite("position", position).ravel(), finite("velocity", velocity).ravel()
            outcome = advance(self._state, self._plan, *arrays, float(clock))
        if outcome == BAD_STATE:
            raise InputError(
                f"the {self.anatomy.name} needs {len(self.joints)} finite angles and velocities "
                f"and a finite clock, not {position}, {velocity} and {clock}"
            )
        if outcome:
            self._spill()
        return self._torque

    def intend(self, intention: Intention, at: float | None = None) -> None:
        """Change what the person means to do, at a time on the exercise's clock (s) or at once."""
        if not isinstance(intention, Intention):
            raise InputError(f"{intention!r} is no intention; give one such as Relax() or Hold()")
        # A dry run refuses a bad intention now, rather than in mid-exercise.
        intention.manner(self, 0.0, np.zeros(len(self.joints)))
        time = float(self._record.clock if at is None else finite("at", at))
        self._schedule(time, partial(self._adopt, intention))

    def perform(
        self, times: ArrayLike, angles: ArrayLike | Mapping[str, ArrayLike], repeat: bool = False
    ) -> None:
        """Have the person act out an exercise according to `patient.protocol`.

        Args:
            times: Rising times on the exercise's clock, (k,) s.
            angles: The joint angles asked for, (k, n) rad, or (k,) for some joints by name.
            repeat: Whether the exercise starts again at its end.
        """
        self.intend(Perform(times, angles, repeat))

    def grasp(self, mass: float) -> None:
        """Tell the person that the hand (or foot) now carries this mass, kg.

        The engine must add it too. A load that the person is not told of is learnt by feel.
        """
        if not 0 <= mass <= 50:
            raise InputError(f"payload = {mass}: give 0 to 50 kg")
        s, link, last = self._record, self.anatomy.links[-1], len(self.joints) - 1
        total = link.mass + mass
        apart = s.tip - link.centre
        s.mass[last] = total
        s.centre[last] = link.centre + apart * mass / total
        s.inertia[last] = link.inertia + (apart @ apart - apart**2) * link.mass * mass / total

    def exert(self, effort: float) -> None:
        """Change `patient.effort` from now on."""
        self.patient = self.patient.but(effort=effort)
        # Others do not depend on it, and some would start their movement afresh.
        if isinstance(self._intention, Perform | Push):
            self.intend(self._intention)

    def undergo(self, event: Event) -> None:
        """Add a spasm or a loss of strength. One whose time has passed starts at once."""
        if event.kind == "protocol":
            raise InputError("a change of protocol belongs in patient.events; put it there")
        self._schedule(event.time, partial(self._suffer, event))

    def wear(self, sensor: Sensor) -> None:
        """Put a sensor on. It changes neither the movement nor what other sensors read."""
        s, slot = self._record, len(self.sensors)
        if slot == SENSORS:
            raise InputError(f"a limb wears at most {SENSORS} sensors; leave one off")
        if not isinstance(sensor, Sensor):
            raise InputError(f"{sensor!r} is no sensor; give one such as Electrodes() or Pulse()")
        # A trial on a copy, so that a refused sensor leaves nothing behind.
        spec = sensor.attach(record(self._state.copy()), slot, self.anatomy, self.patient)
        for worn in self.sensors:
            if worn.name == spec.name or set(worn.channels) & set(spec.channels):
                raise InputError(f"'{spec.name}' repeats the sensor '{worn.name}'; wear it once")
        sensor.attach(s, slot, self.anatomy, self.patient)
        s.interval[slot] = round(1 / (spec.rate * TICK)) if spec.rate else 1
        s.channels[slot] = len(spec.channels)
        s.sensors = slot + 1
        s.random[SENSOR_NOISE + slot] = self._random(f"sensor {spec.name}").integers(2**63)
        buffer = s.samples[slot, :, : len(spec.channels)]
        if spec.rate:
            self._streams.append((slot, spec.name, buffer))
        else:
            self._polled.append((spec.name, buffer[:1]))
        self.sensors += (spec,)

    def sense(self) -> dict[str, Array]:
        """Return each sensor's samples since the last call, (k, channels), in new arrays.

        A polled sensor gives its newest sample.
        """
        counts, readings = self._counts, {}
        for slot, name, buffer in self._streams:
            readings[name] = buffer[: counts[slot]].copy()
            counts[slot] = 0
        for name, newest in self._polled:
            readings[name] = newest.copy()
        while self._backlog:
            name, earlier = self._backlog.popitem()
            readings[name] = np.concatenate([*earlier, readings[name]])
        return readings

    def truth(self) -> Array:
        """Return what no sensor sees, in the order of `truth_units`. Steps overwrite it."""
        return self._truth

    def moment_arms(self) -> Array:
        """Return each muscle's moment arms at the last step's pose, (muscles, n) m."""
        return self._record.moment_arm[: len(self.muscles), : len(self.joints)].copy()

    def tissue_torque(self, poses: Array) -> Array:
        """Return the torque (k, n) of ligaments and shortened tissue in poses (k, n), N m.

        It is zero in mid-range, and leaves out the muscles.
        """
        poses = np.array(poses, dtype=float, order="C", ndmin=2)
        if poses.shape[1:] != (len(self.joints),):
            raise InputError(f"poses have shape {poses.shape}; give {len(self.joints)} in a row")
        return end_range_torques(self._state, poses)

    def pose(self, angles: Pose | None = None, others: Array | None = None) -> Array:
        """Return all joint angles, (n,) rad. Joints not named are as in `others`, or zero."""
        base = np.zeros(len(self.joints)) if others is None else others
        return as_angles({} if angles is None else angles, self.joints, base)

    def locate(self, landmark: str, pose: Pose) -> Array:
        """Return where a landmark is in a pose, (3,) m in the base frame."""
        if landmark not in self.landmarks:
            raise InputError(f"no landmark '{landmark}'; {suggest(landmark, self.landmarks)}")
        link, point = self.landmarks[landmark]
        angles, s = self.pose(pose), self._record
        for j in range(link, -1, -1):
            point = s.offset[j] + rotation(s.axis[j] * angles[j]) @ point
        return point

    def pose_at(self, point: ArrayLike, start: Pose | None = None) -> Array:
        """Return a pose near `start` that brings the palm or ball of the foot nearest a point."""
        from scipy.optimize import least_squares

        goal, near = finite("point", point), self.pose(start)
        if goal.shape != (3,):
            raise InputError(f"point = {point!r}: give x, y and z in metres")

        def miss(pose: Array) -> Array:
            return np.append(self.locate(self.anatomy.tip, pose) - goal, 0.005 * (pose - near))

        # A straight elbow is a saddle, from which the search would not find its way.
        first = near.clip(self.lower + 0.2, self.upper - 0.2)
        return least_squares(miss, first, bounds=(self.lower, self.upper), ftol=1e-5).x

    def whim(self, clock: float) -> np.random.Generator:
        """Return the source of the person's free choices at a time on the exercise's clock, s."""
        return self._random(f"whim {clock:.2f}")

    def _random(self, purpose: str) -> np.random.Generator:
        person = self.patient
        purpose += f" of the {person.side} {self.anatomy.name}"
        return generator(purpose, self._seed, person.individual, person.electrodes.day)

    def _schedule(self, time: float, action: Callable[[float, Array], None]) -> None:
        heapq.heappush(self._agenda, (time, next(self._order), action))
        self._due = self._agenda[0][0]

    def _catch_up(self, clock: float, position: Array) -> None:
        while self._agenda and self._agenda[0][0] <= clock:
            time, _, action = heapq.heappop(self._agenda)
            action(max(time, float(self._record.clock)), np.array(position))
        self._due = self._agenda[0][0] if self._agenda else math.inf

    def _adopt(self, intention: Intention, clock: float, pose: Array) -> None:
        manner, s = intention.manner(self, clock, pose), self._record
        self._intention, self._plan = intention, manner.plan
        for name in _MANNER:
            if STATE[name].ndim:
                getattr(s, name)[: len(pose)] = getattr(manner, name)
            else:
                setattr(s, name, getattr(manner, name))
        self._turn += 1
        turn = self._turn

        def renew(clock: float, _: Array) -> None:
            if turn == self._turn:
                self._adopt(intention, clock, manner.plan[-1, 1:])

        if manner.until < math.inf:
            self._schedule(manner.until, renew)

    def _suffer(self, event: Event, clock: float, _: Array) -> None:
        s = self._record
        if event.kind == "spasm":
            # It runs on the body's own time, so that it also ends while the exercise is stopped.
            going_on = s.spasm_level if s.spasm_left > 0 else 0.0
            s.spasm_level = max(going_on, event.level or 0.5)
            s.spasm_left = max(s.spasm_left, event.duration or 2.0)
            return
        level = event.level or 1.0
        self._losses.append(level)
        s.loss_level = max(self._losses)

        def recover(*_: object) -> None:
            self._losses.remove(level)
            s.loss_level = max(self._losses, default=0.0)

        if event.duration:
            self._schedule(clock + event.duration, recover)

    def _spill(self) -> None:
        for slot, name, buffer in self._streams:
            self._backlog.setdefault(name, []).append(buffer[: self._counts[slot]].copy())
            self._counts[slot] = 0


class Arm(Limb):
    """An arm. At zero it hangs beside the trunk, thumb forward. See `Limb` for the arguments.

    Its joints are shoulder flexion, abduction and internal rotation, elbow flexion and pronation.
    """

    def _build(self, patient: Patient) -> Anatomy:
        return arm(patient)


class Ankle(Limb):
    """A foot on a fixed shank, square to it at zero. See `Limb` for the arguments.

    Its joints are dorsiflexion, inversion and adduction.
    """

    def _build(self, patient: Patient) -> Anatomy:
        return ankle(patient)
