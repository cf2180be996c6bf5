"""A plant that obeys late, for a rig whose commands take longer than the wire's one cycle."""

from collections import deque
from collections.abc import Callable
from functools import partial

from robots import Mode, Plant, PlantState


class DelayedPlant:
    """Implements `robots.Plant`. Motors and brakes are held back alike, which keeps their order."""

    def __init__(self, plant: Plant, delay: float) -> None:
        self.spec = plant.spec
        self._plant = plant
        self._delay = delay
        self._time = 0.0
        self._waiting: deque[tuple[float, Callable[[], None]]] = deque()

    def drive(self, joint: int, mode: Mode, target: float, torque_limit: float) -> None:
        """Set what one motor does once the delay has passed."""
        self._later(partial(self._plant.drive, joint, mode, target, torque_limit))

    def brake(self, joint: int, closed: bool) -> None:
        """Close or open a brake once the delay has passed."""
        self._later(partial(self._plant.brake, joint, closed))

    def cue(self, time: float) -> None:
        """Show the patient the exercise's clock, at once."""
        self._plant.cue(time)

    def spasm(self, level: float, duration: float | None) -> None:
        """Pass it on at once: it is no command."""
        self._plant.spasm(level, duration)

    def advance(self, duration: float) -> None:
        """Let `duration` s pass, obeying what falls due on the way."""
        end = self._time + duration
        while self._waiting and self._waiting[0][0] < end - 1e-9:
            due, obey = self._waiting.popleft()
            if due > self._time:
                self._plant.advance(due - self._time)
                self._time = due
            obey()
        self._plant.advance(end - self._time)
        self._time = end

    def sense(self) -> PlantState:
        """Return the present state."""
        return self._plant.sense()

    def close(self) -> None:
        """Free the plant, if it needs that."""
        if close := getattr(self._plant, "close", None):
            close()

    def _later(self, obey: Callable[[], None]) -> None:
        self._waiting.append((self._time + self._delay, obey))
