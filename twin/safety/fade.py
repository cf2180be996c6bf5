"""Bringing the controller back in after a stall of the host."""

from robots import Command
from robots.interface import Array
from twin.safety.fallback import ease

_FADE_TIME = 0.2  # s


class StallFade:
    """Fades from the command that acted during a stall to the controller's new ones.

    A fade from a hold, as after a pause, would stop the robot against a limb that still moves.
    """

    def __init__(self, rate: float) -> None:
        self._step = 1 / (_FADE_TIME * rate)
        self._share = 1.0
        self._last: Array | None = None
        self._origin: Array | None = None

    def begin(self) -> None:
        """Start from the last command, unless a fade is under way.

        Starting anew at each of a series of stalls would keep the controller's feedback out.
        """
        if self._origin is None or self._share >= 1:
            self._origin = self._last
            self._share = 0.0

    def cancel(self) -> None:
        """Forget the last command, as when the supervisor takes over."""
        self._last = self._origin = None

    def blend(self, wanted: Command) -> Command:
        """Return this cycle's command."""
        if self._origin is not None and self._share < 1:
            self._share += self._step
            values = self._origin + ease(self._share) * (wanted.values - self._origin)
            wanted = Command(wanted.mode, values, wanted.torque_limit)
        self._last = wanted.values
        return wanted
