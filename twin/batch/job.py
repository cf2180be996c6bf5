"""One run as it travels to a worker, and what comes back."""

import contextlib
import hashlib
import inspect
import json
import math
import sys
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from twin.scenario.schema import Scenario

_PACKAGES = ("twin", "robots", "controllers", "human_models")
_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have threads, and they share one folder


@dataclass(frozen=True)
class Outcome:
    """How a run ended.

    Attributes:
        status: As in its summary; or `refused` if the scenario could not start, or `failed` if
            the simulation or its process crashed.
        stop_reason: The cause of a stop.
        detail: A sentence on a stop, refusal or failure.
        metrics: As in its summary.
    """

    status: Literal["completed", "stopped", "refused", "failed"]
    stop_reason: str | None = None
    detail: str = ""
    metrics: dict[str, float] = field(default_factory=dict)

    @property
    def chatters(self) -> bool:
        """Whether the motors kept up an oscillation, enough for a stop or not."""
        from twin.recording.metrics import CHATTER_PCT

        return self.stop_reason == "oscillation" or self.metric("chatter_pct") > CHATTER_PCT

    @property
    def safe(self) -> bool:
        """Whether it ran to its end, within the safety limits and without chatter."""
        return self.status == "completed" and not self.chatters

    @property
    def verdict(self) -> str:
        """A word or two: `completed`, `chatter`, the cause of a stop, `refused` or `failed`."""
        return self.stop_reason or ("chatter" if self.chatters else self.status)

    def metric(self, name: str) -> float:
        """Return a metric, or NaN if the run has none of that name."""
        return self.metrics.get(name, math.nan)


@dataclass(frozen=True)
class Job:
    """A run in plain text, so that a worker needs nothing of the process that sent it.

    Attributes:
        scenario: The resolved scenario, as TOML.
        controller: Its `controller.type`.
        source: The folder from which the controller's module is imported.
        folder: The sender's working folder, from which relative paths start.
        duration: The exercise's length, s.
        key: Equal for two jobs only if they must give the same outcome.
    """

    scenario: str
    controller: str
    source: Path | None
    folder: Path
    duration: float
    key: str

    @classmethod
    def of(cls, scenario: "Scenario") -> "Job":
        """Pack a scenario."""
        from twin.scenario.write import to_toml

        name, source = scenario.controller.type, controller_folder(scenario)
        key = fingerprint(scenario)
        return cls(to_toml(scenario), name, source, Path.cwd(), scenario.duration, key)

    def run(self) -> Outcome:
        """Simulate it in this process, keeping no recording."""
        from controllers.registry import find_controller
        from robots import Cause, InputError
        from twin.loop.runner import execute
        from twin.scenario.load import load_scenario

        with (
            _ONE_AT_A_TIME,
            contextlib.chdir(self.folder if self.folder.is_dir() else "."),
            tempfile.TemporaryDirectory(prefix="twin-") as scratch,
        ):
            file = Path(scratch, "scenario.toml")
            file.write_text(self.scenario, encoding="utf-8")
            try:
                find_controller(self.controller, self.source)
                summary = execute(load_scenario(file), Path(scratch, "run")).summary
            except InputError as error:
                return Outcome("refused", detail=str(error))
            except Exception as error:
                return Outcome("failed", detail=f"{type(error).__name__}: {error}")
        reason, detail = summary["stop_reason"], summary["stop_detail"] or ""
        # Neither says anything about the scenario.
        if reason in (Cause.INTERRUPTED, Cause.RECORDING_FAILED):
            return Outcome("failed", detail=detail)
        metrics = {name: float(value) for name, value in summary["metrics"].items()}
        return Outcome(summary["status"], reason, detail, metrics)


def controller_folder(scenario: "Scenario") -> Path | None:
    """Return the folder from which a user's controller was imported; None for a built-in one."""
    name, colon, _ = scenario.controller.type.partition(":")
    file = getattr(sys.modules.get(name), "__file__", None)
    if not colon or file is None or name.partition(".")[0] in _PACKAGES:
        return None
    path = Path(file).resolve()
    return path.parents[name.count(".") + (path.stem == "__init__")]


def fingerprint(scenario: "Scenario") -> str:
    """Digest all that decides a run: its settings, the files that they name, and the code."""
    table = scenario.model_dump(mode="json", exclude={"name", "notes", "tuning"})
    digest = hashlib.sha256(json.dumps(table, sort_keys=True).encode() + _own_code())
    files = [file for key in ("controller", "robot") for file in _named_files(table[key])]
    if (folder := controller_folder(scenario)) is not None:
        files += _user_code(scenario.controller_class, folder)
    for file in files:
        digest.update(file.read_bytes())
    return digest.hexdigest()[:24]


@cache
def _own_code() -> bytes:
    digest = hashlib.sha256(" ".join(map(version, ("pybullet", "pin", "numpy"))).encode())
    for package in _PACKAGES:
        spec = find_spec(package)
        for file in sorted(Path(str(spec and spec.origin)).parent.rglob("*")):
            if file.suffix in (".py", ".urdf", ".onnx", ".npz"):
                digest.update(file.read_bytes())
    return digest.digest()


def _user_code(kind: type, folder: Path) -> list[Path]:
    """List the files of a controller's classes, and of the neighbours that their modules use."""
    modules = [inspect.getmodule(parent) for parent in kind.__mro__]
    modules += [inspect.getmodule(item) for item in vars(modules[0]).values()]
    files = {Path(file).resolve() for m in modules if (file := getattr(m, "__file__", None))}
    return sorted(file for file in files if file.is_relative_to(folder) and file.is_file())


def _named_files(value: Any) -> Iterator[Path]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _named_files(item)
    elif isinstance(value, str) and value:
        with contextlib.suppress(OSError, ValueError):
            path = Path(value)
            found = sorted(path.iterdir()) if path.is_dir() else [path]
            yield from (file for file in found if file.is_file())
