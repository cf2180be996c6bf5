"""The stored results in `out/`: each benchmark's tables, and marks for what it left unmeasured."""

import json
from pathlib import Path
from typing import Any, Literal

OUT = Path(__file__).parent / "out"

Mark = Literal["failed", "skipped"]
"""It did not reach its end; or it left out the real recordings."""


def save(name: str, table: dict[str, Any]) -> None:
    """Keep a table, which is named after its benchmark, with `.part` if there are several."""
    OUT.mkdir(exist_ok=True)
    (OUT / f"{name}.json").write_text(json.dumps(table, indent=1), encoding="utf-8")
    for benchmark in (name, name.rpartition(".")[0]):
        unmark(benchmark, "failed")


def tables(benchmark: str) -> list[dict[str, Any]]:
    """Return a benchmark's tables."""
    return [json.loads(path.read_bytes()) for path in _files(benchmark)]


def set_aside(benchmark: str) -> None:
    """Move a benchmark's tables to `out/earlier/`, so that none can pass for a new one."""
    for path in _files(benchmark):
        (OUT / "earlier").mkdir(exist_ok=True)
        path.replace(OUT / "earlier" / path.name)


def mark(benchmark: str, kind: Mark) -> None:
    """Note why figures are missing."""
    OUT.mkdir(exist_ok=True)
    (OUT / f"{benchmark}.{kind}").touch()


def unmark(benchmark: str, kind: Mark) -> None:
    """Withdraw a mark."""
    (OUT / f"{benchmark}.{kind}").unlink(missing_ok=True)


def marked(benchmark: str, kind: Mark) -> bool:
    """Say whether a benchmark bears a mark."""
    return (OUT / f"{benchmark}.{kind}").exists()


def _files(benchmark: str) -> list[Path]:
    return [*OUT.glob(f"{benchmark}.json"), *sorted(OUT.glob(f"{benchmark}.*.json"))]
