"""The settings that are searched, and their ranges."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from robots.errors import InputError, suggest
from twin.scenario.load import load_scenario
from twin.scenario.schema import Scenario

# A search over these would improve the result by easing the test.
_FIXED = ("safety", "patient", "physics", "tuning", "seed", "duration")
_DIGITS = 3


@dataclass(frozen=True)
class Parameter:
    """A numeric setting with a range.

    Attributes:
        key: Its dotted name.
        low: The lowest value searched.
        high: The highest.
        start: Its value in the scenario; None if it is unset there.
    """

    key: str
    low: float
    high: float
    start: float | None

    @property
    def logarithmic(self) -> bool:
        """Whether the range is spread by ratios rather than by differences."""
        return self.low > 0 and self.high >= 10 * self.low

    def at(self, share: float) -> float:
        """Return the value at a share of the range, 0 to 1."""
        if self.logarithmic:
            value = self.low * (self.high / self.low) ** share
        else:
            value = self.low + (self.high - self.low) * share
        return min(max(round(value) if type(self.start) is int else value, self.low), self.high)

    def share(self, value: float) -> float:
        """Return where a value lies in the range, 0 to 1."""
        value = min(max(value, self.low), self.high)
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def rounded(self, value: float) -> float:
        """Keep the digits that matter in this range, so that results are easy to read and type."""
        if type(self.start) is int:
            return round(value)
        scale = abs(value) if self.logarithmic else min(self.high - self.low, abs(value) or 1.0)
        return round(float(value), _DIGITS - 1 - math.floor(math.log10(scale)))


def find_parameters(scenario: Scenario, texts: Iterable[str] = ()) -> list[Parameter]:
    """Read the `KEY=LOW:HIGH` or `KEY` texts of `--param`; with none, take the controller's."""
    declared = {f"controller.{k}": span for k, span in scenario.controller_class.tunable.items()}
    found: dict[str, Parameter] = {}
    for text in list(texts) or declared:
        key, equals, span = (part.strip() for part in text.partition("="))
        if key in type(scenario.controller).model_fields:
            key = f"controller.{key}"
        if key.partition(".")[0] in _FIXED:
            raise InputError(
                f"--param {key}: this is a condition of the test, not something to tune; fix it "
                "with --set, or explore it with twin sweep"
            )
        if key in found:
            raise InputError(f"--param names {key} twice; remove one")
        start = value_of(scenario, key)
        low, high = _span(text, span) if equals or key not in declared else declared[key]
        for end in (low, high):
            load_scenario(scenario, {key: end})
        found[key] = Parameter(key, low, high, start)
    if not found:
        raise InputError(
            f"controller.type = '{scenario.controller.type}' declares no `tunable` settings; "
            "name some with --param controller.KEY=LOW:HIGH"
        )
    return list(found.values())


def _span(text: str, span: str) -> tuple[float, float]:
    try:
        low, high = map(float, span.split(":"))
    except ValueError:
        raise InputError(
            f"--param {text}: write KEY=LOW:HIGH, as in --param controller.kv0=2:30"
        ) from None
    if not -math.inf < low < high < math.inf:
        raise InputError(f"--param {text}: give two finite numbers, the lower one first")
    return low, high


def value_of(scenario: Scenario, key: str) -> float | None:
    """Return a numeric setting by its dotted key; None if it is unset."""
    value: Any = scenario.model_dump()
    for part in key.split("."):
        names = value if isinstance(value, dict) else {}
        if part not in names:
            raise InputError(f"unknown setting '{key}'; {suggest(part, names)}")
        value = names[part]
    if value is not None and type(value) not in (int, float):
        raise InputError(f"--param {key}: it is no single number; try its values with twin sweep")
    return value
