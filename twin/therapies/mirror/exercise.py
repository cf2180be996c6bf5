"""The exercise of `exo-mirror`."""

from dataclasses import replace

import numpy as np

from controllers.tasks import MirrorTask
from robots import InputError
from robots.interface import Array
from twin.setups.exoskeleton_settings import ExoScenario
from twin.setups.seated_exoskeleton import SeatedExoskeleton
from twin.sim.scene import Scene
from twin.therapies.exoskeleton import ExoExercise
from twin.therapies.mirror.movements import HANGING, MirrorSettings
from twin.therapies.strokes import playable, through

_PAUSE = 0.4  # s at the last way point


class MirrorScenario(ExoScenario):
    """A scenario of this therapy."""

    exercise: MirrorSettings = MirrorSettings()


class MirrorExercise(ExoExercise):
    """The free arm takes its turns. The strapped one is passive, whatever the protocol."""

    Settings = MirrorSettings
    Tables = MirrorScenario
    scenario: MirrorScenario
    task: MirrorTask

    def __init__(self, scenario: MirrorScenario, setup: SeatedExoskeleton) -> None:
        super().__init__(scenario, setup)
        task, exercise = self.task, scenario.exercise
        self._poses, movements = {}, {}
        library = dict(exercise.library)
        # All at once, so that they stay as different from each other as the range allows.
        built_in = [name for name in library if name not in exercise.way_points]
        start = self.asked_start
        fitted = self.narrow(np.vstack([start, *(library[name] for name in built_in)]), start)
        edges = np.cumsum([1, *(len(library[name]) for name in built_in)])[:-1]
        library.update(zip(built_in, np.split(fitted, edges)[1:], strict=True))
        for name, poses in library.items():
            times = [exercise.move_time] * len(poses) + [_PAUSE, exercise.move_time]
            self._poses[name] = through(task.start_pose, [*poses, poses[-1]], times)
            movements[name] = playable(task.arm.joints(self._poses[name]), task, scenario.safety)[0]
        # A pose's angles mean the same motion on either side, so this is already the mirror image.
        self.task = MirrorTask.extending(self.task, movements=movements)

    def check(self) -> None:
        """Refuse a movement that the robot cannot make."""
        super().check()
        if self.scenario.sensors.on == "strapped_arm":
            raise InputError('mirror therapy reads a free arm; set sensors.on = "other_arm"')
        for name, poses in self._poses.items():
            self.setup.check_poses(poses[::5], f"exercise.way_points.{name} or layout.start")

    def instruct(self, scene: Scene) -> Scene:
        """Give the free arm its turns, and let it begin hanging."""
        if scene.free is None:
            return scene
        self.scenario.exercise.instruct(scene.free.limb, self.scenario.duration)
        return replace(scene, free=replace(scene.free, start=HANGING))

    def limb_pose(self, clock: float) -> Array:
        """Return the start pose (5,): what follows it is up to the healthy arm."""
        return self.task.start_pose
