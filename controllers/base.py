"""What a controller is, and what it is told before the run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import robots
from controllers.path import Path
from robots import Command, Mode, Observation, RobotSpec
from robots.interface import WRENCH, Array

if TYPE_CHECKING:
    from controllers.perception import Feed
    from robots.model import RobotModel
    from robots.pivot import Pivot


@dataclass(frozen=True)
class Strap:
    """A place where the robot holds the limb.

    Attributes:
        sensor: The force sensor that reads it, in the link's frame and about its origin.
        link: The robot's link.
        weight: Upward force there that carries the relaxed limb, N.
    """

    sensor: str
    link: str
    weight: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """What a lab knows before the run. It holds no simulation truth.

    Attributes:
        spec: The robot's joints, limits, sensors and control rate.
        model: Its kinematics and gravity.
        start: Joint positions at which the exercise begins, (n,).
        limb_weight: Upward force at the tool that carries the relaxed limb, N, as estimated from
            the patient's height and mass.
        straps: Where else the robot holds the limb.
        aligning: Indices of the joints that only set the robot up, and stay put when it yields.
        pivot: A joint of the patient's about which the tool must turn, if it is bound to one.
        limb_range: The lowest and highest angle in rad to which each joint of the patient's may
            be taken, by name. Beyond them the supervisor stops the run.
    """

    spec: RobotSpec
    model: "RobotModel"
    start: Array
    limb_weight: float
    straps: tuple[Strap, ...] = ()
    aligning: tuple[int, ...] = ()
    pivot: "Pivot | None" = None
    limb_range: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def cuffs(self) -> tuple[Strap, ...]:
        """Every place where the robot holds the limb: the tool, and then `straps`."""
        return (Strap(WRENCH.name, self.model.description.tool, self.limb_weight), *self.straps)


@dataclass(frozen=True, eq=False, kw_only=True)
class PathTask(Task):
    """Keep the hand in a sphere that travels along a path.

    Attributes:
        path: The sphere's centre.
        radius: The radius in m that is prescribed at a time in s.
        stage: The stage that is prescribed at a time in s: passive, active or resistive.
        protocol: The protocol that is prescribed at a time in s, such as "AT"; None if none is.
    """

    path: Path
    radius: Callable[[float], float]
    stage: Callable[[float], str] = lambda _: "passive"
    protocol: Callable[[float], str | None] = lambda _: None


class Controller(ABC):
    """A control law. It does no I/O and reads no clock: equal observations give equal commands.

    Attributes:
        mode: The kind of command that `step` returns.
        needs: The kind of task it can work on.
        signals: Channels (`kind.name` to SI unit) that `telemetry` adds to the recording.
        feeds: Decoders that the loop runs for it, by their names in `Observation.decoded`.
        tunable: Numeric settings, each with the (low, high) range that `twin tune` searches and
            the gains environment acts in. A positive range of tenfold or more is logarithmic.
    """

    class Settings(robots.Settings):
        """The controller."""

        presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
        """Named sets of values, for settings that have a `preset` field."""

        type: str = ""
        """A built-in controller's name, or module:Class."""

    mode: Mode = Mode.TORQUE
    needs: ClassVar[type[Task]] = Task
    signals: Mapping[str, str] = {}
    feeds: Mapping[str, "Feed"] = {}
    tunable: ClassVar[Mapping[str, tuple[float, float]]] = {}

    def __init__(self, task: Task, settings: Settings) -> None:
        self.task = task
        self.settings = settings

    @abstractmethod
    def step(self, observation: Observation) -> Command:
        """Return this cycle's command. It is not called while the run is paused or stopped."""

    def resume(self) -> None:  # noqa: B027 - most laws need not know
        """Be told, before the next step, that cycles were missed in a pause."""

    def retune(self, settings: Settings) -> None:
        """Take new `tunable` values between two steps. Extend it if `__init__` copies them."""
        self.settings = settings

    def cue(self, clock: float) -> float:
        """Return the time in the exercise to show the patient, s. One that sets a pace warps it."""
        return clock

    def telemetry(self) -> Sequence[float]:
        """Return the values of `signals` after the last step."""
        return ()
