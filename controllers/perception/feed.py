"""How a controller asks for a decoder's results."""

from dataclasses import dataclass

from controllers.perception.model import Model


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
