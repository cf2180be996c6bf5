"""Running suites, and judging each run by its limits and baselines."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from robots.errors import InputError, suggest
from twin.batch import Batch, Outcome
from twin.batch.runner import Progress
from twin.checks.suite import Check, Suite

_DIGITS = 6  # of a stored value; more would only make noise in a diff


@dataclass(frozen=True)
class Finding:
    """One metric of one run.

    Attributes:
        metric: Its name.
        value: What was measured; NaN if nothing was.
        baseline: Its stored value, if it has one.
        low: The lowest value that its limits and tolerance allow.
        high: The highest.
        problem: Why it fails; empty if it passes.
    """

    metric: str
    value: float
    baseline: float | None
    low: float
    high: float
    problem: str


@dataclass(frozen=True)
class Verdict:
    """The result of one check.

    Attributes:
        suite: The stem of its file.
        name: Its name.
        ending: How the run ended, in a word or two.
        problem: What is wrong with that ending; empty if nothing is.
        findings: Each metric that the check names.
        updated: Whether its baselines were stored afresh.
    """

    suite: str
    name: str
    ending: str
    problem: str
    findings: tuple[Finding, ...]
    updated: bool = False

    @property
    def problems(self) -> list[str]:
        """Every reason why it fails."""
        own = [f"{f.metric} = {f.value:.4g} {f.problem}" for f in self.findings if f.problem]
        return [self.problem, *own] if self.problem else own


def run_suites(
    suites: Sequence[Suite],
    batch: Batch,
    *,
    only: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    update: bool = False,
    progress: Progress | None = None,
) -> list[Verdict]:
    """Run the checks, or those named in `only`.

    With `update`, each check that ends as it should and keeps its limits gets new baselines.
    """
    names = [check.name for suite in suites for check in suite.checks]
    for name in only:
        if name not in names:
            raise InputError(f"--only {name}: no such check; {suggest(name, names)}")
    if update and overrides:
        raise InputError("--update would store the effect of --set; put the setting in the suite")
    chosen = [(s, c) for s in suites for c in s.checks if not only or c.name in only]
    stored = {suite.path: suite.baselines() for suite in suites}
    outcomes = batch.run([s.scenario(c, overrides or {}) for s, c in chosen], progress)
    for (suite, check), outcome in zip(chosen, outcomes, strict=True):
        _refuse_bad_input(suite, check, outcome)

    verdicts = []
    for (suite, check), outcome in zip(chosen, outcomes, strict=True):
        known = stored[suite.path].get(check.name, {})
        metrics = dict.fromkeys([*check.max, *check.min, *check.baseline])
        findings = tuple(_judge(check, m, outcome.metric(m), known.get(m), update) for m in metrics)
        problem = _judge_ending(check, outcome)
        fit = update and bool(check.baseline) and not problem
        fit = fit and not any(finding.problem for finding in findings)
        if fit:
            fresh = {m: float(f"{outcome.metric(m):.{_DIGITS}g}") for m in check.baseline}
            suite.store({check.name: fresh})
        verdicts.append(
            Verdict(suite.path.stem, check.name, outcome.verdict, problem, findings, fit)
        )
    return verdicts


def _refuse_bad_input(suite: Suite, check: Check, outcome: Outcome) -> None:
    where = f"{suite.path}, check '{check.name}'"
    if outcome.status == "refused":
        raise InputError(f"{where}: {outcome.detail}")
    for metric in (*check.max, *check.min, *check.baseline):
        if outcome.status == "completed" and metric not in outcome.metrics:
            raise InputError(f"{where}: no metric '{metric}'; {suggest(metric, outcome.metrics)}")


def _judge_ending(check: Check, outcome: Outcome) -> str:
    if outcome.status == "failed":
        return f"the run failed: {outcome.detail}"
    if check.stop is not None:
        if outcome.stop_reason == check.stop:
            return ""
        return f"expected a stop by {check.stop}, but the run ended as: {outcome.verdict}"
    if outcome.stop_reason:
        return f"stopped by {outcome.stop_reason}: {outcome.detail}"
    if outcome.chatters:
        return f"the motors chatter with {outcome.metric('chatter_pct'):.1f} % of their top torque"
    return ""


def _judge(check: Check, metric: str, value: float, stored: float | None, update: bool) -> Finding:
    low, high = check.min.get(metric, -math.inf), check.max.get(metric, math.inf)
    problems = list(_breaches(value, low, high))
    if metric not in check.baseline:
        stored = None
    elif stored is None and not update:
        problems.append("has no baseline; run with --update")
    elif stored is not None and not update:
        room = check.tolerance(metric, stored)
        if not abs(value - stored) <= room + abs(stored) * 10.0 ** (1 - _DIGITS):
            problems.append(f"has moved from {stored:.4g} by more than {room:.2g}")
        low, high = max(low, stored - room), min(high, stored + room)
    return Finding(metric, value, stored, low, high, problems[0] if problems else "")


def _breaches(value: float, low: float, high: float) -> Iterator[str]:
    if not math.isfinite(value):
        yield "could not be measured"
    if value < low:
        yield f"is below the limit of {low:g}"
    if value > high:
        yield f"is above the limit of {high:g}"
