"""The results page, from the stored results."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks import store

_PICTURES = "images/results"
_OUTCOMES = {True: "met", False: "**missed**", None: ""}
_GAPS: dict[store.Mark, str] = {
    "failed": "**failed**, so some or all of its figures are missing",
    "skipped": "ran without `TWIN_DATA`, so its figures on real recordings were **not measured**",
}
_INTRODUCTION = """\
# Results

`make bench` measures every figure here and writes this page. *Synthetic* figures come from
simulated patients: they show that the software works, not that it works on people. *Real* figures
come from recordings of people, which `TWIN_DATA` must point to. Published figures are from the
papers cited on each therapy's page, and were measured on other people and devices.
"""


def write_page(benchmarks: Sequence[str], docs: Path) -> str:
    """Write `results.md` and its pictures, unless some benchmark never ran. Say what was done."""
    gaps = [(b, text) for b in benchmarks for kind, text in _GAPS.items() if store.marked(b, kind)]
    tables = [(b, table) for b in benchmarks for table in store.tables(b)]
    if absent := [b for b in benchmarks if b not in dict(gaps) | dict(tables)]:
        return f"The results page is left as it is: no results yet from {', '.join(absent)}"
    misses = [
        f"- {table['title']}: {row['what']}\n"
        for _, table in tables
        for row in table["rows"]
        if row["met"] is False
    ]
    machines = "; ".join(sorted({table["machine"] for _, table in tables}))
    parts = [_INTRODUCTION, f"Hardware: {machines}.\n"]
    if gaps:
        parts.append("This page is incomplete:\n\n" + "".join(f"- `{b}` {t}\n" for b, t in gaps))
    if misses:
        parts.append("These figures miss their bar:\n\n" + "".join(misses))
    parts += [_section(benchmark, table) for benchmark, table in tables]

    pictures = {name: (store.OUT / name).read_bytes() for _, t in tables for name in t["pictures"]}
    shutil.rmtree(docs / _PICTURES, ignore_errors=True)
    (docs / _PICTURES).mkdir(parents=True)
    for name, content in pictures.items():
        (docs / _PICTURES / name).write_bytes(content)
    (docs / "results.md").write_text("\n".join(parts), encoding="utf-8")
    return f"Wrote {docs / 'results.md'}" + (", marked as incomplete" if gaps else "")


def _section(benchmark: str, table: dict[str, Any]) -> str:
    lines = [f"## {table['title']}", "", table["method"], ""]
    lines += [f"`python -m benchmarks {benchmark}`", ""]
    lines += ["| Figure | Ours | Reference | Outcome | Data |", "|---|---|---|---|---|"]
    for row in table["rows"]:
        cells = [row["what"], row["ours"], row["reference"], _OUTCOMES[row["met"]], row["data"]]
        lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    for picture in table["pictures"]:
        lines += ["", f"![{table['title']}]({_PICTURES}/{picture})"]
    return "\n".join(lines) + "\n"
