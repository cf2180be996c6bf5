"""How far the tuned values can rise before the loop chatters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from twin.batch import Batch
from twin.batch.runner import Progress
from twin.tuning.tune.cases import Case
from twin.tuning.tune.search import try_settings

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
    safe_factor: float = FACTORS[-1]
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
    """Raise each setting that is not 0, and all together, until a run fails.

    Short runs of all `cases` climb `FACTORS`. They miss the poses that come later, so whole runs
    of the first case then step back down until one is safe.
    """
    raised = {key: [key] for key, value in settings.items() if value}
    if len(raised) > 1:
        raised[TOGETHER] = list(raised)
    margins = [Margin(name) for name in raised]

    def failing(tries: Sequence[tuple[Margin, float]], on: Sequence[Case]) -> list[Margin]:
        pairs = [(_scaled(settings, raised[m.name], factor), on) for m, factor in tries]
        failed = []
        for (margin, factor), outcomes in zip(tries, try_settings(batch, pairs), strict=True):
            if chatter := [o.metric("chatter_pct") for o in outcomes if o.metrics]:
                margin.chatter_pct[factor] = max(*chatter, margin.chatter_pct.get(factor, 0.0))
            if endings := [outcome.verdict for outcome in outcomes if not outcome.safe]:
                margin.limit_factor, margin.limit = factor, endings[0]
                margin.safe_factor = max((f for f in FACTORS if f < factor), default=1.0)
                margin.chatter_pct = {f: c for f, c in margin.chatter_pct.items() if f <= factor}
                failed.append(margin)
        return failed

    short = [case.short() for case in cases]
    # Step by step, not by halving: a saturated loop can be quiet again beyond its chatter.
    for step, factor in enumerate(FACTORS):
        failing([(margin, factor) for margin in margins if margin.limit_factor is None], short)
        progress((step + 1) / len(FACTORS) / 2)
    unsure = margins
    while unsure:
        unsure = failing([(m, m.safe_factor) for m in unsure if m.safe_factor > 1], cases[:1])
        progress(1 - len(unsure) / len(margins) / 2)
    return margins


def _scaled(settings: Mapping[str, float], keys: Sequence[str], factor: float) -> dict[str, float]:
    return {k: type(v)(v * factor) if k in keys else v for k, v in settings.items()}
