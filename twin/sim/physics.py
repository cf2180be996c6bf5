"""The settings of the simulated world."""

from pydantic import Field, field_validator

from robots import Settings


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
