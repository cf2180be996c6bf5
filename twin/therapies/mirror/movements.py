"""The five movements, and how a synthetic person makes them: never twice alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from controllers.movement import STEP
from human_models import Follow, Limb, MoveFreely, Relax
from robots.errors import suggest
from robots.interface import Array
from twin.rigs.exercise import Exercise
from twin.setups.exoskeleton_settings import Angle
from twin.therapies.strokes import through

REST, OTHER = "rest", "other"
LEAD_IN = 1.5
"""Rest before the first movement, s."""
HANGING = np.radians([0.0, 3.0, 0.0, 15.0, 0.0])
"""The pose in which the healthy arm rests, rad."""

# Way points in degrees; the paper shows photographs only.
_WAY_POINTS = {
    "elbow_flexion": [(3, 5, 5, 115, -20)],
    "shoulder_flexion": [(90, 8, 5, 12, 0)],
    "shoulder_abduction": [(10, 70, 0, 12, 0)],
    "lifting_trousers": [(15, 8, 20, 10, 30), (-15, 25, 30, 85, 20)],
    "eating": [(25, 12, 20, 70, 30), (45, 20, 20, 125, -10)],
}
# NTUH-II cannot hang or extend the arm, and must keep off the face, so it plays these instead.
_PLAYED = _WAY_POINTS | {
    "elbow_flexion": [(23, 8, 5, 110, -20)],
    "shoulder_abduction": [(40, 62, -25, 12, 0)],
    "lifting_trousers": [(24, 8, 15, 10, 30), (18, 26, 3, 80, 20)],
    "eating": [(35, 12, 20, 60, 30), (58, 22, 12, 104, -10)],
}
_PACE, _PAUSE = 1.3, 0.3  # s from one way point to the next, and at the last; assumed
# Standard deviations between people, and between one person's repetitions; assumed.
_STYLE, _SCATTER = np.radians(5.0), np.radians(4.0)
_SIZE, _HASTE = 0.08, 0.15
_OTHER_TIME = (2.0, 4.0)  # s

Pose = tuple[Angle, Angle, Angle, Angle, Angle]


class MirrorSettings(Exercise.Settings):
    """The movements, and the order in which the simulated healthy arm makes them."""

    movements: tuple[str, ...] = Field(default=tuple(_WAY_POINTS), min_length=1)
    """One for each turn, over and over. Besides: "rest", and "other" for an everyday movement."""
    turn_time: float = Field(default=14.0, ge=6, le=600)
    """Time from the start of one movement to that of the next, s."""
    way_points: dict[str, Annotated[tuple[Pose, ...], Field(min_length=1, max_length=4)]] = Field(
        default_factory=dict
    )
    """Poses, as in layout.start, that replace a built-in movement's or make a new one."""
    move_time: float = Field(default=2.2, ge=0.7, le=30)
    """The robot's time from one way point to the next, s; longer if the safety limits need it."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if taken := self.way_points.keys() & {REST, OTHER}:
            raise ValueError(f"way_points: '{taken.pop()}' means no movement; rename it")
        known = [*self.library, REST, OTHER]
        for name in self.movements:
            if name not in known:
                raise ValueError(f"movements: there is no '{name}'; {suggest(name, known)}")
        return self

    @property
    def library(self) -> Mapping[str, Array]:
        """Each movement's way points as the robot plays them, (k, 5) rad."""
        return self._with_own(_PLAYED)

    def _with_own(self, built_in: Mapping[str, Sequence[Sequence[float]]]) -> dict[str, Array]:
        own = {name: np.array(poses) for name, poses in self.way_points.items()}
        return {name: np.radians(poses) for name, poses in built_in.items()} | own

    def turns(self, duration: float) -> list[tuple[float, str]]:
        """Return when each turn that begins within `duration` s does, and its movement."""
        count = math.ceil((duration - LEAD_IN) / self.turn_time)
        names = self.movements
        return [(LEAD_IN + n * self.turn_time, names[n % len(names)]) for n in range(count)]

    def instruct(self, arm: Limb, duration: float) -> None:
        """Tell the healthy arm, which hangs relaxed, of all its turns."""
        library = self._with_own(_WAY_POINTS)
        for start, name in self.turns(duration):
            random = arm.whim(start)
            if name == OTHER:
                arm.intend(MoveFreely(), at=start)
                arm.intend(Relax(), at=start + random.uniform(*_OTHER_TIME))
            elif name != REST:
                poses = _attempt(arm, library[name], list(library).index(name), random)
                times = start + STEP * np.arange(len(poses))
                arm.intend(Follow(times, poses), at=start - 0.1)
                arm.intend(Relax(), at=times[-1])


def demonstrations(exercise: MirrorSettings) -> dict[str, Array]:
    """Return each movement as the healthy arm is asked for it: poses (k, 5), `STEP` apart."""
    return {
        name: through(HANGING, [*poses, poses[-1]], [_PACE] * len(poses) + [_PAUSE, _PACE])
        for name, poses in exercise._with_own(_WAY_POINTS).items()
    }


def _attempt(arm: Limb, way_points: Array, number: int, random: np.random.Generator) -> Array:
    """Return the poses, `STEP` apart, that a person aims for this time."""
    habit = np.random.default_rng([arm.patient.individual, number])
    own = way_points + _STYLE * habit.standard_normal(way_points.shape)
    aims = HANGING + (own - HANGING) * random.normal(1, _SIZE)
    aims = (aims + _SCATTER * random.standard_normal(aims.shape)).clip(
        arm.lower + 0.05, arm.upper - 0.05
    )
    times = np.array([_PACE] * len(aims) + [_PAUSE, _PACE])
    times *= habit.lognormal(0, _HASTE) * random.lognormal(0, _HASTE, len(times))
    return through(HANGING, [*aims, aims[-1]], times.tolist())
