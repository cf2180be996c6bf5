"""What every benchmark shares: where data and output lie, and how a result is stated."""

import json
import os
import platform
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from twin.cli.shared import print_table

OUT = Path(__file__).parent / "out"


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


def data_folder() -> Path | None:
    """Return the folder of real recordings, or say why those figures are skipped."""
    if not os.environ.get("TWIN_DATA"):
        print("Skipping figures on real recordings: TWIN_DATA is not set.")
        return None
    return Path(os.environ["TWIN_DATA"])


def picture(name: str) -> Path:
    """Return the path for a benchmark's plot, `out/NAME.png`."""
    OUT.mkdir(exist_ok=True)
    return OUT / f"{name}.png"


def verdict(met: bool | None) -> str:
    """Word a row's outcome."""
    return "" if met is None else "met" if met else "MISSED"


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
    print(f"\n{title}\n{method}\n")
    print_table(
        ["figure", "ours", "reference", "", "data"],
        [(r.what, r.ours, r.reference, verdict(r.met), r.data) for r in rows],
    )
    OUT.mkdir(exist_ok=True)
    result = {
        "title": title,
        "method": method,
        "machine": _machine(),
        "rows": [{**asdict(r), "met": None if r.met is None else bool(r.met)} for r in rows],
        "pictures": [path.name for path in pictures],
    }
    (OUT / f"{name}.json").write_text(json.dumps(result, indent=1), encoding="utf-8")


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
