"""What a therapy is, and finding the parts that a scenario names."""

import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import Field, create_model

from robots.errors import InputError, suggest
from twin.recording.run import Run
from twin.rigs.exercise import Exercise
from twin.rigs.setup import Setup
from twin.scenario.schema import Scenario

THERAPIES = Path(__file__).parents[1] / "therapies"
"""The folder with one package for each built-in therapy."""

SETUPS = {
    "supine_arm": "twin.setups.supine_arm:SupineArm",
    "seated_arm": "twin.setups.seated_arm:SeatedArm",
    "seated_exoskeleton": "twin.setups.seated_exoskeleton:SeatedExoskeleton",
    "seated_ankle": "twin.setups.seated_ankle:SeatedAnkle",
}

_RELEASED_NAMES = {
    "arm": "region",
    "exo-following": "following",
    "exo-intensity": "intensity",
    "exo-mirror": "mirror",
}


@dataclass(frozen=True)
class Analysis:
    """A function of an exercise and its recording. It is imported only when it is used.

    Attributes:
        function: `module:name`.
        needs: The controller's signals that it reads. A run without them is passed over.
    """

    function: str
    needs: Sequence[str] = ()


@dataclass(frozen=True)
class Therapy:
    """A named choice of setup and exercise, with what is made of a run. Parts are `module:Name`.

    Attributes:
        setup: Its usual setup, one of `SETUPS`.
        exercise: Its `Exercise`.
        metrics: Each returns numbers by name.
        plots: Each returns `Panel`s for the report.
        display: The `Display` that guides a real patient.
        sections: A function of a `Page` and all (exercise, run) of a report, which adds to it.
        calibrations: For each model kind, the `Calibration` that it learns from.
    """

    setup: str
    exercise: str
    metrics: Sequence[Analysis]
    plots: Sequence[Analysis]
    display: str
    sections: str | None = None
    calibrations: Mapping[str, str] = field(default_factory=dict)


def applicable(analyses: Sequence[Analysis], run: Run) -> Iterator[Callable[[Any, Run], Any]]:
    """Yield the functions whose needs a recording meets."""
    for analysis in analyses:
        if all(channel in run for channel in analysis.needs):
            yield pkgutil.resolve_name(analysis.function)


def therapy_names() -> list[str]:
    """Return the built-in therapies."""
    return sorted(folder.parent.name for folder in THERAPIES.glob("*/scenarios"))


def find_therapy(name: Any) -> Therapy:
    """Return the therapy that a scenario's `rig` names."""
    known = [*therapy_names(), *_RELEASED_NAMES]
    if not isinstance(name, str) or name not in known:
        raise InputError(f"rig = {name!r} is not known; {suggest(str(name), known)}")
    return pkgutil.resolve_name(f"twin.therapies.{_RELEASED_NAMES.get(name, name)}:THERAPY")


def usual_class(therapy: Therapy, table: str) -> Any:
    """Return a therapy's class for the table `layout` or `exercise`."""
    return pkgutil.resolve_name(SETUPS[therapy.setup] if table == "layout" else therapy.exercise)


@lru_cache(maxsize=64)
def schema_of(setup: type[Setup], exercise: type[Exercise]) -> type[Scenario]:
    """Return the schema of a scenario with these parts."""
    if not issubclass(setup, exercise.needs):
        raise InputError(
            f"the exercise {exercise.__name__} needs a setup of kind {exercise.needs.__name__}, "
            f"and {setup.__name__} is none; change layout.type"
        )
    for part, base in ((setup, Setup), (exercise, Exercise)):
        if "type" not in getattr(part.Settings, "model_fields", ()):
            raise InputError(f"{part.__name__}.Settings: derive it from {base.__name__}.Settings")
    bases = [tables for tables in (exercise.Tables, setup.Tables) if tables is not Scenario]
    tables: dict[str, Any] = {
        name: (part.Settings, Field(default_factory=dict, validate_default=True))
        for name, part in (("layout", setup), ("exercise", exercise))
    }
    return create_model(
        "Scenario", __base__=tuple(bases) or Scenario, __doc__=Scenario.__doc__, **tables
    )
