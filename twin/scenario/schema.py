"""The settings that every scenario has. A rig adds its own tables."""

from pydantic import ConfigDict, Field, PrivateAttr, SerializeAsAny, field_validator

from controllers import Controller
from human_models import Patient
from hw.emulators.settings import EmulatorSettings
from robots import Settings
from robots.description import Description
from robots.injection import Injection
from twin.safety.limits import Safety
from twin.scenario.tuning import Tuning

FORMAT = 1


class Physics(Settings):
    """The simulated world. Controllers are not told any of this."""

    step: float = Field(default=0.001, ge=0.0001, le=0.001)
    """Physics step, s: 1 ms divided by a whole number."""
    mass_scale: float = Field(default=1.0, ge=0.5, le=2)
    """True mass of the robot's links over the mass in the controller's model."""
    force_noise: float = Field(default=0.1, ge=0, le=10)
    """Standard deviation of a force sensor's noise, N. Assumed."""
    moment_noise: float = Field(default=0.005, ge=0, le=1)
    """Standard deviation of its noise in moment, N m. Assumed."""

    @field_validator("step")
    @classmethod
    def _divides_a_millisecond(cls, step: float) -> float:
        if abs(0.001 / step - round(0.001 / step)) > 1e-6:
            raise ValueError("should be 1 ms divided by a whole number, such as 0.0005")
        return step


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
    """The arrangement of robot and patient."""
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

    @property
    def controller_class(self) -> type[Controller]:
        """The class that `controller.type` names."""
        return self._controller_class
