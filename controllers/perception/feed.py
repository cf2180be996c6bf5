"""How a controller asks for a decoder's results."""

import math
from dataclasses import dataclass

from controllers.perception.model import Model
from robots import InputError


@dataclass(frozen=True)
class Feed:
    """A decoder that the loop runs beside a controller, which lists it in `Controller.feeds`.

    The model's inputs may be sensor channels, `position.JOINT`, `velocity.JOINT`, `effort.JOINT`
    or the controller's own `signals`. Results arrive in `Observation.decoded`.

    Attributes:
        model: The trained model. It is asked every `model.settings.step` seconds.
        latency: Time from the end of a window until its result takes effect, s. It is rounded up
            to whole control cycles, at least one.
        timeout: A result is withdrawn when its successor is this much overdue, s.
        method: One of the model's baselines, to run in its place.
    """

    model: Model
    latency: float = 0.02
    timeout: float = 0.5
    method: str | None = None

    def __post_init__(self) -> None:
        # With a timeout that is NaN or infinite, a stale result would stay in force for ever.
        for name, value in (("latency", self.latency), ("timeout", self.timeout)):
            if not 0 <= value < math.inf:
                raise InputError(f"a feed's {name} = {value!r}; give a finite time from 0 up, in s")
