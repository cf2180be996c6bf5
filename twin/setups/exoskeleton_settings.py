"""The tables that every exoskeleton scenario has."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from human_models import Patient
from twin.rigs.setup import Setup
from twin.setups.sensors import Sensors, SensorScenario

Angle = Annotated[float, Field(ge=-3.2, le=3.2)]
_Offset = Annotated[float, Field(ge=-0.05, le=0.05)]


class Layout(Setup.Settings):
    """How the patient sits in the robot, facing along x."""

    start: tuple[Angle, Angle, Angle, Angle, Angle] = (1.5708, 0.0, 0.0, 0.0873, 0.0)
    """The first pose: shoulder flexion, abduction and inward rotation, elbow, pronation, rad."""
    misalignment: tuple[_Offset, _Offset, _Offset] = (0.0, 0.0, 0.0)
    """The patient's shoulder from the robot's: forward, outward and up, m. Simulation only."""
    traction: float = Field(default=0.0, ge=0, le=0.03)
    """How far the traction slide draws the cuffs away from the shoulder, m."""
    cuff_stiffness: float = Field(default=3000.0, ge=300, le=10000)
    """Stiffness of each cuff with the flesh under it, N/m. Assumed."""
    cuff_damping: float = Field(default=40.0, ge=0, le=150)
    """Its damping, N s/m. Assumed."""


class Worn(Sensors):
    """What is measured, beside the robot's joints."""

    on: Literal["strapped_arm", "other_arm", "therapist"] = "strapped_arm"
    """The arm that wears them: the one in the robot, the patient's other, or a therapist's."""


class ExoScenario(SensorScenario):
    """A scenario with a seated patient in an exoskeleton."""

    layout: Layout = Layout()
    sensors: Worn = Worn()
    therapist: Patient | None = None
    """The simulated therapist's body. Unset: a healthy woman's. Without a side, the patient's."""

    @model_validator(mode="before")
    @classmethod
    def _therapist_takes_side(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and isinstance(table.get("therapist"), Mapping):
            patient = table.get("patient")
            if isinstance(patient, Mapping) and "side" in patient:
                return {**table, "therapist": {"side": patient["side"], **table["therapist"]}}
        return table
