"""The rig of `exo-intensity`."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from controllers.replay.intensity import LEVELS
from controllers.replay.movement import STEP, CycleTask
from human_models import Arm, Relax
from human_models.intentions import Perform
from robots import InputError
from robots.interface import Array
from twin.recording.metrics import mean, peak, while_running
from twin.recording.run import Run
from twin.rigs.exo.intensity.taught import Taught
from twin.rigs.exo.rig import ExoRig
from twin.rigs.exo.settings import ExoScenario
from twin.rigs.exo.strokes import playable

if TYPE_CHECKING:
    from twin.report.panels import Panel

_log = logging.getLogger(__name__)

_GET_READY = 0.5  # s before a cycle at which the patient takes up the arm


class IntensityScenario(ExoScenario):
    """A rehab-twin scenario. Units are SI; positions are in the robot's base frame, z up."""

    movement: Taught = Taught()


class IntensityRig(ExoRig):
    """The patient makes the movement as the protocol says, and relaxes between the cycles."""

    Scenario = IntensityScenario
    derived_units: Mapping[str, str] = {**ExoRig.derived_units, "error.joints": "rad"}
    scenario: IntensityScenario
    task: CycleTask

    def __init__(self, scenario: IntensityScenario) -> None:
        super().__init__(scenario)
        taught = scenario.movement
        points, self._asked = taught.lay_out(self.task)
        movement, self._slowing = playable(points, self.task, scenario.safety)
        self._poses = self.task.arm.pose(movement.points)
        self._period = taught.rest_time + movement.duration
        self.task = CycleTask(
            **vars(self.task), movement=movement, cycles=taught.cycles, rest_time=taught.rest_time
        )

    def check(self) -> None:
        """Also refuse a movement that the robot cannot make, and warn if it had to be slowed."""
        if self.scenario.sensors.on != "strapped_arm":
            raise InputError(
                'the pulse must be the working patient\'s; set sensors.on = "strapped_arm"'
            )
        super().check()
        taught = self.scenario.movement
        self.check_poses(self._asked[::3], taught.origin)
        if taught.angles and self._slowing > 1.05:
            _log.warning(
                "%s is too fast for the safety limits, and will take %.1f times as long",
                taught.origin,
                self._slowing,
            )

    def instruct(self, strapped: Arm, free: Arm | None) -> None:
        """Tell the patient of every cycle, on the clock that the controller shows."""
        times = np.arange(len(self._poses)) * STEP
        within_run = math.ceil(2 * self.scenario.duration / self._period)
        for cycle in range(min(self.task.cycles, within_run)):
            start = cycle * self._period + self.task.rest_time
            strapped.intend(Perform(start + times, self._poses), at=start - _GET_READY)
            strapped.intend(Relax(), at=start + times[-1] + _GET_READY / 2)

    def limb_pose(self, clock: float) -> Array:
        """Return the pose (5,) at `clock` s, were the movement played at its own speed."""
        time = clock % self._period - self.task.rest_time
        return self.task.arm.pose(self.task.movement.at(time))

    def derive(self, block: Mapping[str, Array], tool_rotations: Array) -> Sequence[Array]:
        """Add how far the joints that move the arm are from the movement, on average."""
        task = self.task
        shown = block.get("phase.time", block["clock.exercise"])
        times = np.where(shown < task.cycles * self._period, shown % self._period, 0.0)
        rows = np.nan_to_num(times - task.rest_time) / STEP
        errors = [
            block[f"position.{task.spec.joints[j]}"]
            - np.interp(rows, np.arange(len(self._poses)), task.movement.points[:, j])
            for j in task.arm.indices
        ]
        return [*super().derive(block, tool_rotations), np.abs(errors).mean(axis=0)]

    def metrics(self, run: Run) -> dict[str, float]:
        """Return the deviation, the cycles' lengths, the heart rate and each class's share."""
        metrics = {"mae_deg": math.degrees(mean(while_running(run, "error.joints")))}
        if "intensity.level" not in run:
            return metrics

        def moving(channel: str) -> Iterator[Array]:
            return (b[b[:, 0] > 0, 1] for b in while_running(run, "phase.moving", channel))

        lengths = cycle_times(run)
        for level, name in enumerate(LEVELS):
            metrics[f"{name}_pct"] = 100 * mean(b == level for b in moving("intensity.level"))
        return metrics | {
            "mean_speed_pct": 100 * mean(moving("replay.speed")),
            "mean_assistance_pct": 100 * mean(moving("replay.assistance")),
            "cycles_count": float(len(lengths)),
            "first_cycle_s": lengths[0] if lengths else math.nan,
            "last_cycle_s": lengths[-1] if lengths else math.nan,
            "peak_heart_rate_bpm": 60 * peak(while_running(run, "heart.measured")),
        }

    def panels(self, run: Run) -> Sequence["Panel"]:
        """Add the class, what it sets, the heart rate and the deviation."""
        from twin.report.panels import Series, series_panel

        if "intensity.level" not in run:
            return super().panels(run)
        classes = [Series("intensity.decoded", "decoded"), Series("intensity.level", "in force")]
        settings = [
            Series("replay.speed", "speed", 100),
            Series("replay.assistance", "assistance", 100),
            Series("support.share", "weight borne", 100),
        ]
        heart = [Series("heart.measured", "measured", 60), Series("heart.ceiling", "ceiling", 60)]
        deviation = [Series(f"deviation.{j}", j, 180 / np.pi) for j in ("shoulder", "elbow")]
        return [
            *super().panels(run),
            series_panel(run, "Motion intensity", "0 weak, 2 strong", classes),
            series_panel(run, "Speed and assistance", "%", settings),
            series_panel(
                run, "Heart rate", "beats a minute", [*heart, Series("heart.rate", "true", 60)]
            ),
            series_panel(run, "Deviation from the movement", "deg", deviation),
        ]


def cycle_times(run: Run) -> list[float]:
    """Return how long the movement took in each completed cycle, s."""
    ticks: dict[float, int] = {}
    unfinished = None
    for block in while_running(run, "phase.moving", "phase.cycle"):
        for cycle, count in zip(
            *np.unique(block[block[:, 0] > 0, 1], return_counts=True), strict=True
        ):
            ticks[cycle] = ticks.get(cycle, 0) + int(count)
        if len(block):
            unfinished = block[-1, 1] if block[-1, 0] else None
    rate = run.streams["robot"].rate
    return [count / rate for cycle, count in ticks.items() if cycle != unfinished]
