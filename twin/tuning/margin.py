"""How far the tuned values can rise before the loop chatters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from twin.batch import Batch
from twin.batch.runner import Progress
from twin.tuning.cases import Case
from twin.tuning.search import try_settings

FACTORS = (1.25, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 32.0, 64.0)
TOGETHER = "all together"


@dataclass
class Margin:
    """Raising one setting, or all of them at once.

    Attributes:
        name: The setting's key, or `all together`.
        safe_factor: The highest factor that was safe, as was each one below it.
        limit_factor: The next, which was not; None if none of `FACTORS` failed.
        limit: What happened there: `chatter`, a stop's cause, or `refused` for a value that the
            setting does not allow.
        chatter_pct: The worst chatter at each factor that ran.
    """

    name: str
    safe_factor: float = 1.0
    limit_factor: float | None = None
    limit: str = ""
    chatter_pct: dict[float, float] = field(default_factory=dict)

    def __str__(self) -> str:
        safe = f"safe at {self.safe_factor:g} times the tuned value"
        if self.limit_factor is None:
            return f"{safe}, the most that was tried"
        limit = "out of the setting's range" if self.limit == "refused" else self.limit
        return f"{safe}; {limit} at {self.limit_factor:g} times"


def find_margins(
    batch: Batch, settings: Mapping[str, float], cases: Sequence[Case], progress: Progress
) -> list[Margin]:
    """Climb `FACTORS` for each setting that is not 0, and for all together, until a run fails."""
    raised = {key: [key] for key, value in settings.items() if value}
    if len(raised) > 1:
        raised[TOGETHER] = list(raised)
    margins = [Margin(name) for name in raised]
    # Step by step, not by halving: a saturated loop can be quiet again beyond its chatter.
    for step, factor in enumerate(FACTORS):
        climbing = [margin for margin in margins if margin.limit_factor is None]
        pairs = [(_scaled(settings, raised[m.name], factor), cases) for m in climbing]
        for margin, outcomes in zip(climbing, try_settings(batch, pairs), strict=True):
            if chatter := [o.metric("chatter_pct") for o in outcomes if o.metrics]:
                margin.chatter_pct[factor] = max(chatter)
            if failed := [outcome for outcome in outcomes if not outcome.safe]:
                margin.limit_factor, margin.limit = factor, failed[0].verdict
            else:
                margin.safe_factor = factor
        progress((step + 1) / len(FACTORS))
    return margins


def _scaled(settings: Mapping[str, float], keys: Sequence[str], factor: float) -> dict[str, float]:
    return {k: type(v)(v * factor) if k in keys else v for k, v in settings.items()}
