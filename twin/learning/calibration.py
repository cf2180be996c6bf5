"""What `twin collect` records for each model kind, and how the shipped models are made."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import robots
from robots.errors import InputError, suggest
from robots.settings import import_class
from twin.rigs.therapy import find_therapy, therapy_names
from twin.scenario.schema import Scenario

if TYPE_CHECKING:
    from human_models import Trial

PROTOCOL_PROMPTS = {
    "PT": "Let your arm go limp. The robot does all the work.",
    "PT+": "Stay almost limp, and help the movement only very slightly.",
    "AT-": "Move along with the robot, with about half of the effort that it takes.",
    "AT": "Move along with the robot, doing most of the work yourself.",
    "AT+": "Make the movement yourself, as if the robot were not there.",
    "RT-": "Push gently against the movement, and relax while it rests.",
    "RT": "Push firmly against the movement, and relax while it rests.",
}
"""How a real person is asked for each protocol."""

_S = TypeVar("_S", bound=Scenario)


@dataclass(frozen=True)
class Take:
    """One trial to record. It needs a scenario, a `simulate`, or both.

    Attributes:
        label: Its class; empty if it has none.
        prompt: What a real person is asked to do.
        scenario: A run of the loop, on either backend.
        simulate: A quicker way to record a synthetic person, used when there is no hardware.
        hint: Stands under the instruction on the patient's page, in place of the exercise's own.
        free: Whether the person chooses the movement, so that the page shows no target.
    """

    label: str
    prompt: str
    scenario: Scenario | None = None
    simulate: Callable[[], "Trial"] | None = None
    hint: str = ""
    free: bool = False


@dataclass(frozen=True)
class Recipe:
    """How `make models` builds a shipped model.

    Attributes:
        kind: The model's kind.
        about: One line for `twin list`.
        people: How many synthetic people it learns from, or which of the named patients.
        seed: Which population they come from. Benchmarks must draw from another.
        collect: What `twin collect --set` would be given.
        train: What `twin train --set` would be given.
    """

    kind: str
    about: str
    people: int | tuple[str, ...]
    seed: int
    collect: Mapping[str, Any] = field(default_factory=dict)
    train: Mapping[str, Any] = field(default_factory=dict)


class Calibration(ABC):
    """The trials that one person gives for a model kind.

    Attributes:
        scenario: The built-in scenario that the trials start from.
        shipped: The recipes of the models that ship with the package, by their names.
    """

    class Settings(robots.Settings):
        """What `twin collect --set` can change, besides the scenario's settings."""

        healthy: bool = False
        """Draw the people of --people without impairments."""

    scenario: ClassVar[str]
    shipped: ClassVar[Mapping[str, Recipe]] = {}

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def takes(self, base: Scenario) -> Iterator[Take]:
        """Yield the trials of `base.patient`. Trial n takes the seed `base.seed + n`."""

    def on_rig(self, base: Scenario, schema: type[_S]) -> _S:
        """Return `base`, or refuse it if it is not of the rig that these trials need."""
        if not isinstance(base, schema):
            raise InputError(
                f"'{base.name}' has rig = '{base.rig}', on which these trials cannot be recorded; "
                f"extend {self.scenario}"
            )
        return base


def calibrations() -> dict[str, str]:
    """Return each model kind's calibration as `module:Class`, from the built-in therapies."""
    therapies = map(find_therapy, therapy_names())
    return {kind: name for therapy in therapies for kind, name in therapy.calibrations.items()}


def find_calibration(kind: str) -> type[Calibration]:
    """Return the calibration that a model kind learns from."""
    known = calibrations()
    if ":" in kind:
        raise InputError(
            f"'{kind}' is a kind of your own, which has no trials to record; collect those of a "
            "built-in kind, or list your own runs in a manifest"
        )
    if kind not in known:
        raise InputError(f"'{kind}' is no model kind; {suggest(kind, known)}")
    return import_class(known[kind], Calibration, "kind")
