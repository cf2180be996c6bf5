"""The rig of `exo-mirror`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from controllers.tasks import MirrorTask
from human_models import Arm
from robots import InputError
from robots.interface import Array
from twin.recording.run import Run
from twin.rigs.exo.mirror.exercise import HANGING, Exercise
from twin.rigs.exo.mirror.metrics import metrics
from twin.rigs.exo.rig import ExoRig
from twin.rigs.exo.settings import ExoScenario
from twin.rigs.exo.strokes import playable, through
from twin.sim.scene import Scene

if TYPE_CHECKING:
    from twin.report.panels import Panel

_PAUSE = 0.4  # s at the last way point


class MirrorScenario(ExoScenario):
    """A rehab-twin scenario. Units are SI; positions are in the robot's base frame, z up."""

    exercise: Exercise = Exercise()


class MirrorRig(ExoRig):
    """The free arm takes its turns. The strapped one is passive, whatever the protocol."""

    Scenario = MirrorScenario
    scenario: MirrorScenario
    task: MirrorTask

    def __init__(self, scenario: MirrorScenario) -> None:
        super().__init__(scenario)
        task, exercise = self.task, scenario.exercise
        self._poses, movements = {}, {}
        library = dict(exercise.library)
        # All at once, so that they stay as different from each other as the range allows.
        built_in = [name for name in library if name not in exercise.way_points]
        start = np.array(scenario.layout.start)
        fitted = self.fit(np.vstack([start, *(library[name] for name in built_in)]))
        edges = np.cumsum([1, *(len(library[name]) for name in built_in)])[:-1]
        library.update(zip(built_in, np.split(fitted, edges)[1:], strict=True))
        for name, poses in library.items():
            times = [exercise.move_time] * len(poses) + [_PAUSE, exercise.move_time]
            self._poses[name] = through(task.start_pose, [*poses, poses[-1]], times)
            movements[name] = playable(task.arm.joints(self._poses[name]), task, scenario.safety)[0]
        # A pose's angles mean the same motion on either side, so this is already the mirror image.
        self.task = MirrorTask(**vars(task), movements=movements)

    def refuse_unfit(self) -> None:
        """Also refuse a movement that the robot cannot make."""
        if self.scenario.sensors.on == "strapped_arm":
            raise InputError('mirror therapy reads a free arm; set sensors.on = "other_arm"')
        super().refuse_unfit()
        for name, poses in self._poses.items():
            self.check_poses(poses[::5], f"exercise.way_points.{name} or layout.start")

    def instruct(self, strapped: Arm, free: Arm | None) -> None:
        """Give the free arm its turns."""
        if free is not None:
            self.scenario.exercise.instruct(free, self.scenario.duration)

    def scene(self) -> Scene:
        """Let the free arm begin hanging."""
        scene = super().scene()
        return replace(scene, free=scene.free and replace(scene.free, start=HANGING))

    def limb_pose(self, clock: float) -> Array:
        """Return the start pose (5,): what follows it is up to the healthy arm."""
        return self.task.start_pose

    def metrics(self, run: Run) -> dict[str, float]:
        """Count what was played, and compare it with the turns of `exercise`."""
        return metrics(self, run)

    def panels(self, run: Run) -> Sequence["Panel"]:
        """Return the movements, both arms' poses, and how far the decoder was trusted."""
        from twin.rigs.exo.mirror.plots import panels

        return panels(self, run)
