"""Mirror therapy (Li 2021): the robot repeats the movement that the healthy arm has just made."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from pydantic import Field

from controllers.base import Controller
from controllers.movement import RESTART_TIME, Movement
from controllers.perception import Feed, ModelName, load_model
from controllers.perception.kinds.nmf_elm.decoder import Method
from controllers.perception.results import NmfElmResult
from controllers.tasks import MirrorTask
from robots import Command, InputError, Mode, Observation
from robots.errors import suggest

_MAX_AGE = 0.5  # s; a movement that starts later than this would take the patient by surprise


class MirrorController(Controller):
    """Plays a recognised movement to its end. When unsure, or busy, it lets a segment pass."""

    class Settings(Controller.Settings):
        """The mirror controller."""

        model: ModelName = "exo-mirror"
        """An nmf-elm model: a shipped one's name, or a folder."""
        method: Method | None = None
        """nmf-elm as published, pca-elm or whole-elm. Unset: the model's own."""
        still: bool = False
        """Use no model and never move, as while a model's trials are recorded."""
        min_confidence: float = Field(default=0.6, ge=0, le=1)
        """Probability that the best class must reach."""
        max_novelty: float = Field(default=1.15, gt=0, le=100)
        """How unlike its class's training segments a segment may be; 1 is as they differ."""
        speed: float = Field(default=1.0, ge=0.2, le=1.3)
        """Speed of the robot, relative to the movement's own."""

    mode = Mode.POSITION
    needs = MirrorTask
    signals: Mapping[str, str] = {
        "mirror.active": "1",
        "mirror.segments": "1",
        "mirror.confidence": "1",
        "mirror.novelty": "1",
        "mirror.playing": "1",
    }
    tunable: ClassVar[Mapping[str, tuple[float, float]]] = {
        "min_confidence": (0.4, 0.95),
        "max_novelty": (0.8, 2.0),
        "speed": (0.7, 1.3),
    }
    task: MirrorTask
    settings: Settings

    def __init__(self, task: MirrorTask, settings: Settings) -> None:
        super().__init__(task, settings)
        self._classes: Sequence[str] = ()
        if not settings.still:
            model = load_model(settings.model, "nmf-elm")
            for name in model.classes:
                if name not in task.movements:
                    raise InputError(
                        f"the model '{model.name}' knows '{name}', which the robot cannot play; "
                        f"add it to exercise.way_points, or {suggest(name, task.movements)}"
                    )
            self.feeds = {"movement": Feed(model, latency=0.05, method=settings.method)}
            self._classes = model.classes
        # Loading the compiled resampler in mid-run would outlast the drives' watchdog.
        for movement in task.movements.values():
            movement.at(0.0)
        self._lag = task.model.description.drive_lag
        self._movement: Movement | None = None
        self._number = -1
        self._time = self._slowdown = 0.0
        self._recorded = dict.fromkeys(MirrorController.signals, 0.0)

    def step(self, observation: Observation) -> Command:
        """Stay in the start pose, or go on with the movement."""
        decoded = observation.decoded.get("movement")
        if decoded is None:
            self._recorded["mirror.active"] = 0.0
        elif decoded.number != self._number:
            self._number = decoded.number
            result = NmfElmResult.unpack(decoded.values)
            self._recorded["mirror.active"] = result.moving
            if result.segments > self._recorded["mirror.segments"]:
                self._consider(result, decoded.age)
        movement = self._movement
        if movement is None:
            return Command(Mode.POSITION, self.task.start)
        self._slowdown *= 1 - 1 / (RESTART_TIME * self.task.spec.rate)
        self._time += (1 - self._slowdown) * self.settings.speed / self.task.spec.rate
        if self._time > movement.duration + self._lag:
            self._movement = None
            self._recorded["mirror.playing"] = 0
        return Command(Mode.POSITION, movement.at(self._time))

    def resume(self) -> None:
        """Gather speed again from where the lagging drives had got to."""
        if self._movement is not None:
            self._time -= (1 - self._slowdown) * self._lag * self.settings.speed
            self._slowdown = 1.0

    def telemetry(self) -> Sequence[float]:
        """Return `signals`. What plays is numbered from 1 in the task's order; 0 is nothing."""
        return list(self._recorded.values())

    def _consider(self, result: NmfElmResult, age: float) -> None:
        """Start the movement of a new segment, whose result is `age` s old, if it is sure."""
        settings = self.settings
        confidence = result.probabilities.max()
        self._recorded["mirror.segments"] = result.segments
        self._recorded["mirror.confidence"] = confidence
        self._recorded["mirror.novelty"] = result.novelty
        sure = confidence >= settings.min_confidence and result.novelty <= settings.max_novelty
        if sure and self._movement is None and result.age + age < _MAX_AGE:
            name = self._classes[int(result.probabilities.argmax())]
            self._movement = self.task.movements[name]
            self._time = 0.0
            self._recorded["mirror.playing"] = list(self.task.movements).index(name) + 1
