"""What the patient is shown: the parts that all rigs share. Each rig has a `display.py`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from robots.interface import Array

Role = Literal["body", "path", "target", "reached", "own", "other"]
"""What a shape stands for: `own` is the limb to watch, and `reached` a target that it is on."""

NOTICE = 2.0
"""For how long a movement is announced before it is due, s."""

EFFORTS = {
    "PT": "The robot does the work",
    "PT+": "Help the robot only a little",
    "AT-": "Do about half of the work",
    "AT": "Do most of the work yourself",
    "AT+": "Do the work yourself",
    "RT-": "Push gently",
    "RT": "Push firmly",
}
"""How hard each protocol asks the patient to work."""


class Moment(NamedTuple):
    """One cycle of a run, as a real lab knows it.

    Attributes:
        cue: The time in the exercise that the patient is shown, s. See `Controller.cue`.
        time_left: Until the run's duration is up, s.
        position: Measured joint positions, (n,) rad or m.
        signals: The controller's signals by name.
    """

    cue: float
    time_left: float
    position: Array
    signals: Mapping[str, float]


class Shape(NamedTuple):
    """A line with round ends, a filled outline or a circle.

    Attributes:
        kind: Which of these.
        role: Decides its colour.
        points: (k, 3) m, in the frame of the `View`. A circle has one, its centre.
        size: A line's width or a circle's radius, m.
    """

    kind: Literal["line", "outline", "circle"]
    role: Role
    points: Array
    size: float


@dataclass(frozen=True, eq=False)
class View:
    """An orthographic projection.

    Attributes:
        caption: From where it looks, in the patient's words.
        axes: The screen's right and up, as rows (2, 3).
        box: The lower left and upper right corners of what must be in sight, (2, 2) m.
    """

    caption: str
    axes: Array
    box: Array

    @classmethod
    def around(cls, caption: str, axes: Array, points: Array, margin: float) -> "View":
        """Return a view that holds points (k, 3) with a margin, m."""
        flat = points @ axes.T
        return cls(caption, axes, np.array([flat.min(axis=0) - margin, flat.max(axis=0) + margin]))


class Guidance(NamedTuple):
    """What to show at one moment.

    Attributes:
        instruction: What to do now, in a few words.
        hint: How, or what comes next.
        progress: The share of this instruction's time that has passed, 0 to 1.
        repetitions: How many are left, with the one under way.
        views: One picture for each.
        shapes: What they show, back to front.
        limb: The name of the `own` shapes, such as "Your right hand".
    """

    instruction: str
    hint: str
    progress: float
    repetitions: int
    views: Sequence[View]
    shapes: Sequence[Shape]
    limb: str


class Display(ABC):
    """Turns what is measured into what the patient sees. It is never given simulation truth."""

    @abstractmethod
    def guide(self, moment: Moment) -> Guidance:
        """Return what to show."""


def repetitions_left(
    spans: Iterable[tuple[float, float]], period: float, moment: Moment, most: float = math.inf
) -> int:
    """Count the repetitions that are not over, and that begin before the run ends.

    Args:
        spans: When each repetition of the first period begins and ends, s.
        period: The time after which they all come again, s.
        moment: The present. The rest of the run is taken to pass at the exercise's own pace.
        most: How many periods there are.
    """
    horizon, left = moment.cue + moment.time_left - 1e-6, 0
    for begin, end in spans:
        begun = min(math.ceil((horizon - begin) / period), most)
        over = max(0, math.floor((moment.cue - end) / period) + 1)
        left += max(0, int(begun) - over)
    return left


def worded(protocol: str, movement: str) -> tuple[str, str]:
    """Return the instruction and the hint for a movement that is acted out by a protocol."""
    instruction = {"P": "Relax your arm", "A": movement, "R": "Push against the robot"}
    return instruction[protocol[0]], EFFORTS[protocol]


def spread(points: Array, axes: Array) -> float:
    """Return how much of the travel of points (k, 3) a view with axes (2, 3) shows, m^2."""
    return float((points @ axes.T).var(axis=0).sum())
