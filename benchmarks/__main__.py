"""Run the benchmarks (all, or those named) and write docs/results.md from their results."""

import argparse
import json
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.common import OUT, verdict

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
ORDER = ("speed", "region", "aan", "exo", "ankle", "patient", "tuning", "hardware")

INTRODUCTION = """\
# Results

`make bench` measures every figure here and writes this page. *Synthetic* figures come from
simulated patients: they show that the software works, not that it works on people. *Real* figures
come from recordings of people, which `TWIN_DATA` must point to. Published figures are from the
papers cited on each therapy's page, and were measured on other people and devices.
"""


def modules():
    names = [module.name for module in pkgutil.iter_modules([str(HERE)])]
    return [n for n in names if n != "__main__" and "\ndef main(" in (HERE / f"{n}.py").read_text()]


def rank(name):
    return next((i for i, start in enumerate(ORDER) if name.startswith(start)), len(ORDER)), name


def section(name, result):
    lines = [f"## {result['title']}", "", result["method"], ""]
    lines += [f"`python -m benchmarks.{name.partition('.')[0]}`", ""]
    lines += ["| Figure | Ours | Reference | Outcome | Data |", "|---|---|---|---|---|"]
    for row in result["rows"]:
        outcome = "**missed**" if row["met"] is False else verdict(row["met"])
        cells = [row["what"], row["ours"], row["reference"], outcome, row["data"]]
        lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    for picture in result["pictures"]:
        shutil.copy(OUT / picture, DOCS / "images" / "results" / picture)
        lines += ["", f"![{result['title']}](images/results/{picture})"]
    return "\n".join(lines) + "\n"


def write_page():
    results = {path.stem: json.loads(path.read_text()) for path in OUT.glob("*.json")}
    absent = set(modules()) - {name.partition(".")[0] for name in results}
    if absent:
        print(f"The results page is left as it is: no results yet from {', '.join(sorted(absent))}")
        return
    shutil.rmtree(DOCS / "images" / "results", ignore_errors=True)
    (DOCS / "images" / "results").mkdir(parents=True)
    names = sorted(results, key=rank)
    machines = "; ".join(sorted({result["machine"] for result in results.values()}))
    misses = [
        f"- {results[name]['title']}: {row['what']}\n"
        for name in names
        for row in results[name]["rows"]
        if row["met"] is False
    ]
    parts = [INTRODUCTION, f"Hardware: {machines}.\n"]
    if misses:
        parts.append("These figures miss their bar:\n\n" + "".join(misses))
    parts += [section(name, results[name]) for name in names]
    (DOCS / "results.md").write_text("\n".join(parts), encoding="utf-8")
    print(f"Wrote {DOCS / 'results.md'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(modules()))
    parser.add_argument("--page-only", action="store_true", help="use the stored results")
    options = parser.parse_args()
    for name in [] if options.page_only else options.names or sorted(modules(), key=rank):
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=HERE.parent, check=True)
    write_page()
