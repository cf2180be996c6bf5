"""What comes back from one run."""

import math
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Outcome:
    """How a run ended.

    Attributes:
        status: As in its summary; or `refused` if the scenario could not start, or `failed` if
            the simulation or its process crashed.
        stop_reason: The cause of a stop.
        detail: A sentence on a stop, refusal or failure.
        metrics: As in its summary.
        breaches: A sentence on each bound on the patient's true load or range that it broke.
    """

    status: Literal["completed", "stopped", "refused", "failed"]
    stop_reason: str | None = None
    detail: str = ""
    metrics: dict[str, float] = field(default_factory=dict)
    breaches: list[str] = field(default_factory=list)

    @property
    def chatters(self) -> bool:
        """Whether the motors kept up an oscillation, enough for a stop or not."""
        from twin.recording.metrics import CHATTER_PCT

        return self.stop_reason == "oscillation" or self.metric("chatter_pct") > CHATTER_PCT

    @property
    def safe(self) -> bool:
        """Whether it ran to its end, within the safety limits and without chatter or harm."""
        return self.status == "completed" and not self.chatters and not self.breaches

    @property
    def verdict(self) -> str:
        """`completed`, `harm`, `chatter`, the cause of a stop, `refused` or `failed`."""
        blemish = "harm" if self.breaches else "chatter" if self.chatters else None
        return self.stop_reason or blemish or self.status

    def metric(self, name: str) -> float:
        """Return a metric, or NaN if the run has none of that name."""
        return self.metrics.get(name, math.nan)
