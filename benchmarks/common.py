"""What every benchmark shares: where data and output lie, and how a result is stated."""

import os
import platform
import sys
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Literal

from benchmarks import store
from twin.cli.shared import print_table

TWIN = (sys.executable, "-m", "twin")
"""The command, in a process of its own."""

_OUTCOMES = {True: "met", False: "MISSED", None: ""}


@dataclass(frozen=True)
class Row:
    """One measured figure.

    Attributes:
        what: The quantity, with its unit.
        ours: The measured value, formatted.
        reference: The published figure, outside baseline or bar that it stands beside.
        met: Whether it meets its bar, computed from the measurement; None where there is no bar.
        data: What it was measured on.
    """

    what: str
    ours: str
    reference: str = ""
    met: bool | None = None
    data: Literal["synthetic", "real", "timing"] = "synthetic"


def data_folder(benchmark: str) -> Path | None:
    """Return the folder of real recordings, or note that a benchmark goes without.

    Ask before publishing anything, as the benchmark's stored tables are then set aside.
    """
    if folder := os.environ.get("TWIN_DATA"):
        store.unmark(benchmark, "skipped")
        return Path(folder)
    print("Skipping figures on real recordings: TWIN_DATA is not set.")
    store.set_aside(benchmark)
    store.mark(benchmark, "skipped")
    return None


def picture(name: str) -> Path:
    """Return the path for a benchmark's plot, `out/NAME.png`."""
    store.OUT.mkdir(exist_ok=True)
    return store.OUT / f"{name}.png"


def spread(values: Collection[float], digits: int = 1) -> str:
    """Word a mean with its range."""
    figures = sum(values) / len(values), min(values), max(values)
    return "{:.{d}f} ({:.{d}f} to {:.{d}f})".format(*figures, d=digits)


def publish(
    name: str, title: str, method: str, rows: Sequence[Row], pictures: Sequence[Path] = ()
) -> None:
    """Print a table of results, and keep it in `out/NAME.json` for the results page.

    Args:
        name: The benchmark's module, with `.part` appended if it publishes several tables.
        title: The table's heading.
        method: A few sentences on how the figures were measured.
        rows: The figures.
        pictures: Plots to show under the table.
    """
    # A comparison of arrays gives numpy's own kind of bool, which JSON does not know.
    rows = [replace(row, met=None if row.met is None else bool(row.met)) for row in rows]
    table = {"title": title, "method": method, "machine": _machine()}
    store.save(name, table | {"rows": [*map(asdict, rows)], "pictures": [p.name for p in pictures]})
    print(f"\n{title}\n{method}\n")
    print_table(
        ["figure", "ours", "reference", "", "data"],
        [(r.what, r.ours, r.reference, _OUTCOMES[r.met], r.data) for r in rows],
    )


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
