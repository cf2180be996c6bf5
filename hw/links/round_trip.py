"""Measuring how late a link's answers are, when the readings carry no number."""

from collections import deque
from collections.abc import Sequence
from itertools import cycle
from typing import Generic, TypeVar

_MOST_OPEN = 1000

Node = TypeVar("Node")


class RoundTrip:
    """Times requests whose answers can be told apart, each by a token.

    It counts control cycles and reads no clock. A stall of the host is one long cycle, so it never
    passes for a delay of the link.
    """

    def __init__(self, tokens: Sequence[bytes], rate: float) -> None:
        self._tokens = cycle(tokens)
        self._rate = rate
        self._open: deque[tuple[bytes, int]] = deque(maxlen=_MOST_OPEN)
        self._cycle = 0
        self.reset()

    def reset(self) -> None:
        """Forget all that was sent and measured."""
        self._open.clear()
        self._lag = self._unanswered = 0

    @property
    def delay(self) -> float:
        """The last round trip in whole cycles, s, or how long readings have come without one."""
        return max(self._lag, self._unanswered) / self._rate

    def begin_cycle(self, heard: bool) -> None:
        """Count a cycle, after taking in what has come. `heard`: the last one had a reading."""
        self._cycle += 1
        self._unanswered += heard and bool(self._open)

    def ask(self) -> bytes:
        """Return the token for a request that is sent now."""
        self._open.append((next(self._tokens), self._cycle))
        return self._open[-1][0]

    def answer(self, token: bytes) -> bool:
        """Take an answer, and say whether it came within the cycle of its request."""
        if not any(token == asked for asked, _ in self._open):
            return False
        # A link keeps its order, so the requests before that one were lost.
        while (request := self._open.popleft())[0] != token:
            pass
        self._lag = self._cycle - request[1]
        self._unanswered = 0
        return self._lag == 0


class BusProbe(Generic[Node]):
    """Times one node of a bus after another, each from a missed reading until it answers in time.

    A delay cannot grow by a cycle without leaving one cycle empty, so a sound bus carries no
    requests for this.

    Attributes:
        node: The one that is being timed, if any.
        round_trip: Gives the tokens for its requests, and the delay.
    """

    def __init__(self, tokens: Sequence[bytes], rate: float) -> None:
        self.round_trip = RoundTrip(tokens, rate)
        self.node: Node | None = None
        self._waiting: list[Node] = []

    def reset(self) -> None:
        """Forget all that was missed and measured."""
        self.round_trip.reset()
        self.node = None
        self._waiting.clear()

    def begin_cycle(self, unheard: Sequence[Node]) -> None:
        """Count a cycle, given the nodes that gave no reading in the last one."""
        self._waiting += [n for n in unheard if n is not self.node and n not in self._waiting]
        if self.node is None and self._waiting:
            self.node = self._waiting.pop(0)
        self.round_trip.begin_cycle(heard=self.node not in unheard)

    def answer(self, node: Node, token: bytes) -> None:
        """Take a node's answer to any request."""
        if node is self.node and self.round_trip.answer(token):
            self.node = None
