"""The folder of a sweep or a tuning: what was asked, the finished runs, and the results."""

import hashlib
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from robots.errors import InputError
from robots.settings import check_format
from twin.batch.outcome import Outcome
from twin.outputs import RUNS, fresh, safe_name
from twin.recording.run import new_folder, to_json, write_json

FORMAT = 1
PLAN = "plan.json"
JOURNAL = "finished.jsonl"


def open_folder(out: Path | None, kind: str, name: str, plan: Any, resume: bool) -> Path:
    """Create the folder for some work, or find it again.

    Args:
        out: The folder. By default one under `runs/` whose name follows from the plan.
        kind: `sweep`, `tune` or `stress`.
        name: The scenario's name.
        plan: JSON-like; all that decides the results.
        resume: Take a folder of the same kind even if its plan differs.
    """
    digest = hashlib.sha256(to_json(plan).encode()).hexdigest()
    folder = out or RUNS / f"{kind}-{safe_name(name)}-{digest[:8]}"
    header = {"format": FORMAT, "kind": kind, "digest": digest}
    if (folder / PLAN).is_file():
        stored = _read_plan(folder)
        if stored.get("kind") != kind:
            raise InputError(f"{folder} holds no twin {kind}; choose another --out")
        if stored.get("digest") != digest and not resume:
            raise InputError(
                f"{folder} holds a twin {kind} with other settings or other code; choose another "
                "--out, or add --resume to reuse the runs that the two have in common"
            )
        header = stored | header
    else:
        new_folder(folder)
    write_json(folder / PLAN, header)
    return folder


def abandon(folder: Path) -> None:
    """Empty the folder of refused work, unless a run has finished, so that it can be used again."""
    if not (folder / JOURNAL).exists():
        (folder / PLAN).unlink()
        if folder.parent == RUNS and not any(folder.iterdir()):
            folder.rmdir()


def remember(folder: Path, key: str, value: int) -> int:
    """Return the value that the folder first stored under `key`."""
    stored = {key: value} | _read_plan(folder)
    write_json(folder / PLAN, stored)
    return int(stored[key])


def put(path: Path, content: bytes | None) -> None:
    """Write a result, or withdraw it. A different one already there is kept as `NAME.old`."""
    if path.exists():
        if path.read_bytes() == content:
            return
        with fresh(path.with_stem(f"{path.stem}.old")) as kept:
            path.replace(kept)
    if content is not None:
        partial = path.with_name(path.name + ".partial")
        partial.write_bytes(content)
        partial.replace(path)


class Journal:
    """The outcomes of finished runs by their job's key, one line of JSON each."""

    def __init__(self, folder: Path | None) -> None:
        """Without a folder, they are kept in memory only."""
        self._path = folder and folder / JOURNAL
        self.outcomes: dict[str, Outcome] = {}
        text = self._path.read_bytes() if self._path and self._path.exists() else b""
        self._torn = bool(text) and not text.endswith(b"\n")
        for line in text.splitlines():
            try:
                entry = json.loads(line)
                metrics = {k: math.nan if v is None else v for k, v in entry["metrics"].items()}
                key = entry.pop("key")
                self.outcomes[key] = Outcome(**entry | {"metrics": metrics})
            except (ValueError, KeyError, TypeError, AttributeError):
                continue  # cut short by a crash: the run is repeated

    def add(self, key: str, outcome: Outcome) -> None:
        """Keep an outcome. One that may be the machine's fault is tried again next time."""
        self.outcomes[key] = outcome
        if self._path and outcome.status in ("completed", "stopped"):
            line = json.dumps(json.loads(to_json({"key": key, **asdict(outcome)})))
            with self._path.open("a", encoding="utf-8") as file:
                file.write("\n" * self._torn + line + "\n")
            self._torn = False


def _read_plan(folder: Path) -> dict[str, Any]:
    try:
        stored = dict(json.loads((folder / PLAN).read_bytes()))
    except (ValueError, TypeError):
        raise InputError(f"{folder / PLAN} is damaged; choose another --out") from None
    check_format(stored.get("format"), FORMAT, folder / PLAN)
    return stored
