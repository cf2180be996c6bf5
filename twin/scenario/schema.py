"""The settings that every scenario has. Its setup and its exercise add their own tables."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field, PrivateAttr, SerializeAsAny

from controllers import Controller
from human_models import Patient
from hw.emulators.settings import EmulatorSettings
from robots import Settings
from robots.description import Description
from robots.injection import Injection
from twin.safety.limits import Safety
from twin.scenario.tuning import Tuning
from twin.sim.physics import Physics

FORMAT = 1


class StoredController(Controller.Settings):
    """A recorded run's controller table, kept as written: opening a run imports no user code."""

    model_config = ConfigDict(extra="allow")


class Scenario(Settings):
    """A rehab-twin scenario. Units are SI; positions are in the robot's base frame, z up."""

    format: int = FORMAT
    """Version of this file's format."""
    name: str = Field(min_length=1)
    """Shown in reports."""
    notes: str = ""
    """Free text, shown in reports."""
    rig: str
    """The therapy, which gives the usual setup and exercise, the metrics and the plots."""
    duration: float = Field(gt=0, le=86400)
    """Length of the exercise, s. Pauses do not count."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Feeds all randomness."""
    faults: tuple[Injection, ...] = ()
    """Faults to inject, such as [{ kind = "silent_drive", target = "j2", at = 5.0 }]."""
    metrics: tuple[str, ...] = ()
    """Metrics of your own: functions of a Run, as module:name or file.py:name."""
    decoders: tuple[str, ...] = ()
    """Model kinds of your own that the controller uses, as module:Class or file.py:Class."""
    sources: dict[str, str] = Field(default_factory=dict)
    """Where your classes and functions were found. Used if they are not beside this file."""
    controller: SerializeAsAny[Controller.Settings]
    patient: Patient
    safety: Safety = Safety()
    robot: Description
    physics: Physics = Physics()
    emulator: EmulatorSettings = EmulatorSettings()
    tuning: Tuning = Tuning()

    _code: Mapping[str, Any] = PrivateAttr()
    _recording: Path = PrivateAttr()
    _setup_class: Any = PrivateAttr()
    _exercise_class: Any = PrivateAttr()

    @property
    def code(self) -> Mapping[str, Any]:
        """The classes and functions that it names, by those names."""
        return self._code

    @property
    def recording(self) -> Path:
        """The folder of the run that a stored scenario was read from."""
        return self._recording

    @property
    def metric_functions(self) -> dict[str, Callable[[Any], Any]]:
        """The functions that `metrics` names. A stored scenario has none."""
        return {name: self._code[name] for name in self.metrics if name in self._code}

    @property
    def controller_class(self) -> type[Controller]:
        """The class that `controller.type` names."""
        return self._code[self.controller.type]

    @property
    def setup_class(self) -> Any:
        """The `Setup` that `layout.type` names, or else the therapy's."""
        return self._setup_class

    @property
    def exercise_class(self) -> Any:
        """The `Exercise` that `exercise.type` names, or else the therapy's."""
        return self._exercise_class
