"""A suite file, and the baselines stored beside it."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from robots import Cause, InputError, Settings
from robots.errors import suggest
from robots.settings import check_format, read_toml
from twin.recording.run import write_json
from twin.rigs.therapy import THERAPIES
from twin.scenario.load import load_scenario
from twin.scenario.schema import Scenario

FORMAT = 1

_PERCENT = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")


class Check(Settings):
    """One run, and what must hold for it."""

    name: str = Field(min_length=1)
    """Unique in its file; it keys the baseline."""
    scenario: str
    """A built-in scenario, or a file relative to the suite."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Settings to override, as with --set."""
    stop: Cause | None = None
    """The stop that must happen. Unset: the run must complete without chatter."""
    min: dict[str, float] = Field(default_factory=dict)
    """The lowest value allowed for a metric."""
    max: dict[str, float] = Field(default_factory=dict)
    """The highest value allowed for a metric."""
    baseline: dict[str, float | str] = Field(default_factory=dict)
    """How far a metric may move from its stored value, either way: a number, or "10%"."""

    @field_validator("min", "max", "baseline", mode="before")
    @classmethod
    def _no_flags(cls, table: Any) -> Any:
        for metric, value in table.items() if isinstance(table, dict) else ():
            if isinstance(value, bool):
                raise ValueError(f"{metric} should be a number, not true or false")
        return table

    @field_validator("baseline")
    @classmethod
    def _tolerances(cls, table: dict[str, float | str]) -> dict[str, float | str]:
        for metric, value in table.items():
            if not (_PERCENT.fullmatch(value) if isinstance(value, str) else value >= 0):
                raise ValueError(
                    f'{metric} = {value!r} is no tolerance; write a number from 0 up, or "10%"'
                )
        return table

    def tolerance(self, metric: str, stored: float) -> float:
        """Return how far a metric may lie from its stored value, in its own unit."""
        value = self.baseline[metric]
        return abs(stored) * float(value.strip()[:-1]) / 100 if isinstance(value, str) else value


class _File(Settings):
    format: int = FORMAT
    check: tuple[Check, ...] = ()


@dataclass(frozen=True)
class Suite:
    """The checks of one file."""

    path: Path
    checks: tuple[Check, ...]

    @property
    def baseline_path(self) -> Path:
        """Where its baselines are stored."""
        return self.path.with_suffix(".baseline.json")

    def scenario(self, check: Check, overrides: Mapping[str, Any]) -> Scenario:
        """Resolve a check's scenario, with `overrides` on top."""
        try:
            # Names and paths in a suite start from its folder, as they do in a scenario file.
            return load_scenario(check.scenario, check.set, overrides, folder=self.path.parent)
        except InputError as error:
            raise InputError(f"{self.path}, check '{check.name}': {error}") from None

    def baselines(self) -> dict[str, dict[str, float]]:
        """Return the stored metrics by check; none if there is no file yet."""
        path = self.baseline_path
        if not path.exists():
            return {}
        try:
            table = json.loads(path.read_bytes())
            check_format(table["format"], FORMAT, path)
            checks = table["checks"].items()
            stored = {name: {k: float(v) for k, v in metrics.items()} for name, metrics in checks}
            if not all(math.isfinite(v) for metrics in stored.values() for v in metrics.values()):
                raise ValueError("a value is not finite")
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path} is damaged ({type(error).__name__}: {error}); restore it, or delete it "
                "and run with --update"
            ) from None
        return stored

    def store(self, fresh: Mapping[str, Mapping[str, float]]) -> None:
        """Replace the baselines of some checks, and drop those of checks that are gone."""
        merged = self.baselines() | {name: dict(metrics) for name, metrics in fresh.items()}
        checks = {c.name: merged[c.name] for c in self.checks if merged.get(c.name)}
        if checks or self.baseline_path.exists():
            write_json(self.baseline_path, {"format": FORMAT, "checks": checks})


def builtin_suites() -> dict[str, Path]:
    """Return the file of each built-in suite, by its scenario's name."""
    return dict(sorted((path.stem, path) for path in THERAPIES.glob("*/checks/*.toml")))


def find_suites(source: str | None) -> list[Suite]:
    """Read a suite file, each one in a folder, a part of the built-in suite, or all of it."""
    parts = builtin_suites()
    if source is None:
        return [_read(path, read_toml(path, FORMAT)) for path in parts.values()]
    path = Path(source)
    if source in parts and not path.is_file():
        path = parts[source]
    if not path.exists() and not path.suffix:
        raise InputError(
            f"suite '{source}' is not built in, nor a file; {suggest(path.name, parts)}"
        )
    if not path.is_dir():
        return [_read(path, read_toml(path, FORMAT))]
    # Scenarios and patients may lie in the same folder, and are passed over.
    tables = {file: read_toml(file, FORMAT) for file in sorted(path.glob("*.toml"))}
    suites = [_read(f, t) for f, t in tables.items() if any(k.lower()[:5] == "check" for k in t)]
    if not suites:
        raise InputError(f"{path} holds no TOML file with a [[check]]; name a suite")
    return suites


def _read(path: Path, table: dict[str, Any]) -> Suite:
    if "rig" in table or "extends" in table:
        raise InputError(f"{path} is a scenario; name it in a suite's [[check]], and give that")
    if isinstance(table.get("check"), dict):
        raise InputError(f"{path}: write [[check]], with two brackets")
    try:
        checks = _File.parse(table).check
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not checks:
        raise InputError(f"{path} checks nothing; add a [[check]] with a name and a scenario")
    names = [check.name for check in checks]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{path}: two checks are named '{name}'; rename one")
    return Suite(path, checks)
