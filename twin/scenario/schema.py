"""The settings that every scenario has. Its setup and its exercise add their own tables."""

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
    controller: SerializeAsAny[Controller.Settings]
    patient: Patient
    safety: Safety = Safety()
    robot: Description
    physics: Physics = Physics()
    emulator: EmulatorSettings = EmulatorSettings()
    tuning: Tuning = Tuning()

    _controller_class: type[Controller] = PrivateAttr()
    _setup_class: Any = PrivateAttr()
    _exercise_class: Any = PrivateAttr()

    @property
    def controller_class(self) -> type[Controller]:
        """The class that `controller.type` names."""
        return self._controller_class

    @property
    def setup_class(self) -> Any:
        """The `Setup` that `layout.type` names, or else the therapy's."""
        return self._setup_class

    @property
    def exercise_class(self) -> Any:
        """The `Exercise` that `exercise.type` names, or else the therapy's."""
        return self._exercise_class
