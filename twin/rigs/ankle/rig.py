"""Six motions of the ankle, on a plate that turns about it (Meng et al. 2014)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pinocchio as pin

from controllers.ankle.motions import MOTIONS, direction
from controllers.tasks import AnkleTask
from human_models import Ankle
from robots import InputError
from robots.interface import WRENCH, Array
from robots.pivot import ANGLES, Pivot
from robots.stewart.model import StewartModel
from twin.recording.run import Run
from twin.rigs.ankle import person
from twin.rigs.ankle.metrics import metrics
from twin.rigs.ankle.settings import AnkleScenario
from twin.rigs.rig import Rig
from twin.safety.limb import LimbModel
from twin.safety.limiter import SPEED_MARGIN
from twin.safety.limits import command_range
from twin.sim.scene import Cuff, Scene

if TYPE_CHECKING:
    from twin.report.panels import Panel

_FORCE_CELL = replace(WRENCH, channels=WRENCH.channels[:3], units=WRENCH.units[:3])
_LEAST_DEXTERITY = 0.05
_OVERSHOOT = 0.01  # rad by which a path must stay inside the patient's range
_CHECKED_POINTS = 25
_STRAP_SPAN = 0.1  # m
_STRAP_TIME = 0.002  # s; damping over stiffness


class AnkleRig(Rig):
    """The foot is strapped to the plate through a load cell, and the shank is held still."""

    Scenario = AnkleScenario
    derived_units: Mapping[str, str] = {
        **{f"angle.{name}": "rad" for name in ANGLES},
        "motion.intended": "1",
    }
    zones = ()
    scenario: AnkleScenario
    task: AnkleTask

    def __init__(self, scenario: AnkleScenario) -> None:
        super().__init__(scenario)
        model, limb, layout = StewartModel(scenario.robot), self._limb(), scenario.layout
        if not np.allclose(model.home.rotation, np.eye(3), atol=1e-9):
            raise InputError(
                f"robot.tool = '{scenario.robot.tool}' is turned with the legs at zero; give it "
                "the base's axes, x towards the toes and z up"
            )
        self._ankle = model.home.position - limb.locate("sole", {})
        centre = self._ankle if layout.ankle is None else model.home.position + layout.ankle
        limits = person.patient_range(scenario, limb)
        bones = Ankle(scenario.patient.but(limb_mass_scale=1.0))
        base = pin.SE3(np.eye(3), centre)
        self.limb = LimbModel(bones, base, np.zeros(3), (self._straps(limb),), limits)
        pivot = Pivot(
            centre,
            model.home.position - centre,
            1 if scenario.patient.side == "right" else -1,
            limits.allowed[0].copy(),
            limits.allowed[1].copy(),
            layout.max_shift,
        )
        cell = WRENCH if layout.load_cell_axes == 6 else _FORCE_CELL
        self.task = AnkleTask(
            spec=model.spec((cell, *limb.sensors)),
            model=model,
            start=np.zeros(len(model.joints)),
            limb_weight=9.81 * limb.anatomy.links[-1].mass,
            pivot=pivot,
            limb_range=limits.by_name(),
            amplitudes=self._amplitudes(),
            speed=scenario.path.speed,
            max_speed=scenario.path.max_speed,
        )

    def refuse_unfit(self) -> None:
        """Refuse a path beyond the patient's range, the stroke or the speeds, or a singular one.

        All six are checked whatever the exercise, since the decoder may start any of them.
        """
        task, safety = self.task, self.scenario.safety
        pivot, model = task.pivot, task.model
        if not 0 < -pivot.lever[2] < 0.3 or np.abs(pivot.lever[:2]).max() > 0.2:
            raise InputError(
                f"layout.ankle = {list(self.scenario.layout.ankle or ())} is not above the "
                "footplate; give metres, such as [-0.06, 0, 0.07]"
            )
        self.limb.range.refuse_beyond(np.zeros((1, 3)), "the level footplate")
        lower, upper = command_range(task.spec, safety)
        for motion, amplitude in task.amplitudes.items():
            way, setting = direction(motion), f"path.{motion} = {amplitude:g} rad"
            reach = max(way @ pivot.lower, way @ pivot.upper) - _OVERSHOOT
            if amplitude > max(float(reach), 0.0):
                raise InputError(
                    f"{setting} is beyond the patient's range, which allows {reach:.3f}; lower "
                    "it, or correct patient.range or layout.ranges"
                )
            for angle in np.linspace(0, amplitude, _CHECKED_POINTS):
                pose, remedy = pivot.pose(angle * way), f"at {angle:.2f} rad; lower it"
                position = model.inverse(*pose)
                for leg in np.flatnonzero((position < lower) | (position > upper)):
                    raise InputError(f"{setting}: {model.joints[leg]} runs out of stroke {remedy}")
                if model.dexterity(*pose) < _LEAST_DEXTERITY:
                    raise InputError(f"{setting}: the platform nears a singular pose {remedy}")
                self._check_speed(motion, position, pose[0])

    def scene(self) -> Scene:
        """Return the seated patient, ready to attempt the exercise."""
        scenario, limb = self.scenario, self._limb()
        person.rehearse(limb, scenario.exercise, scenario.duration)
        focus = self._ankle * [1, 1, 1.2] - [0.15, 0, 0]
        eye = focus + np.array([1.65, -3.3 * self.task.pivot.side, 0.8])
        base, props = pin.SE3(np.eye(3), self._ankle), person.props(scenario.patient, self._ankle)
        return Scene(limb, base, np.zeros(3), self.limb.cuffs, (), props, eye, focus)

    def misalignments(self) -> dict[str, dict[str, Any]]:
        """State the ankle's centre 2 cm from where it is."""
        true = self._ankle - self.task.model.home.position
        ways = {"forward": [0.02, 0, 0], "back": [-0.02, 0, 0], "high": [0, 0, 0.02]}
        return {
            f"centre 2 cm too {way}": {"layout.ankle": (true + by).round(4).tolist()}
            for way, by in ways.items()
        }

    def limb_pose(self, clock: float) -> Array:
        """Return the ankle's angles (3,) if each motion asked for were played on cue."""
        return person.prescribed(self.scenario.exercise, self.task, clock)

    def derive(self, block: Mapping[str, Array], tool_rotations: Array) -> Sequence[Array]:
        """Compute the plate's angles, and the motion that the person was asked for."""
        angles = np.array([self.task.pivot.angles(rotation) for rotation in tool_rotations])
        return [*angles.T, person.asked(self.scenario.exercise, block["clock.exercise"])]

    def metrics(self, run: Run) -> dict[str, float]:
        """Return leg errors, activity, recognition, and how well the path was kept."""
        return metrics(self, run)

    def panels(self, run: Run) -> Sequence["Panel"]:
        """Return motions, activity level, damping, torque, speed, angles and leg errors."""
        from twin.rigs.ankle.plots import panels

        return panels(self, run)

    def _limb(self) -> Ankle:
        scenario = self.scenario
        return person.wired_ankle(scenario.patient, scenario.seed, scenario.physics.step)

    def _amplitudes(self) -> dict[str, float]:
        """Return `path`, narrowed where a healthy ankle could follow it and this one cannot."""
        limits = self.limb.range
        ways = np.array([direction(motion) for motion in MOTIONS])
        asked = np.array([getattr(self.scenario.path, motion) for motion in MOTIONS])
        reach, healthy = ((ways @ ends.T).max(axis=1) for ends in (limits.allowed, limits.healthy))
        stated = np.array([motion in self.scenario.layout.ranges for motion in MOTIONS])
        narrows = (asked > reach - _OVERSHOOT) & (asked <= healthy - _OVERSHOOT) & ~stated
        fitted = np.where(narrows, np.maximum(reach - _OVERSHOOT, 0.0), asked)
        self.narrowing = limits.changes(ways * asked[:, None], ways * fitted[:, None])
        return dict(zip(MOTIONS, fitted.tolist(), strict=True))

    def _straps(self, limb: Ankle) -> Cuff:
        """Return straps as firm as the layout asks, or as an explicit step allows a light foot."""
        scenario, bones = self.scenario, pin.buildModelFromXML(limb.urdf())
        inertia = np.linalg.eigvalsh(pin.crba(bones, bones.createData(), np.zeros(3)), "U")[0]
        spread = _STRAP_SPAN**2 + np.sum(limb.locate("sole", {}) ** 2)
        firmest = inertia / spread / scenario.physics.step**2
        stiffness = min(scenario.layout.strap_stiffness, firmest)
        time = min(_STRAP_TIME, 0.7 * scenario.physics.step * firmest / stiffness)
        turning = stiffness * _STRAP_SPAN**2 / 2
        return Cuff(
            WRENCH.name,
            scenario.robot.tool,
            "sole",
            stiffness,
            stiffness * time,
            alignment=(turning, turning, turning),
            alignment_time=time,
        )

    def _check_speed(self, motion: str, position: Array, origin: Array) -> None:
        task, safety = self.task, self.scenario.safety
        spin = direction(motion) @ task.pivot.axes
        twist = np.concatenate([np.cross(spin, origin - task.pivot.point), spin])
        legs = np.abs(np.linalg.solve(task.model.at(position).jacobian, twist))
        most = SPEED_MARGIN / max(
            (legs / (safety.speed_share * task.spec.max_speed)).max(),
            np.linalg.norm(twist[:3]) / safety.max_tool_speed,
        )
        if task.max_speed > most:
            raise InputError(
                f"path.max_speed = {task.max_speed:g} rad/s is too fast for the legs or for "
                f"safety.max_tool_speed in {motion}, which allow {most:.2f}; lower it"
            )
