"""Sweeps and tuning, through the command line as a user runs them.

`python -m benchmarks.tuning PART...` runs some parts only: `speed` (under a minute, and it needs
two idle cores), `cluster` or `tune`.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.common import TWIN, Row, publish
from benchmarks.store import OUT

EXCESS = "max_boundary_excess_m"
GRID = "--grid controller.kp=2e5,2e6,6e6 --grid controller.kv0=5,20 --metric " + EXCESS


@dataclass(frozen=True)
class Timed:
    """A command's JSON result, with its wall-clock time in s."""

    result: dict[str, Any]
    seconds: float


def twin(line: str, cores: int = 2, keep: str = "") -> Timed:
    """Run a command in a fresh folder, held to some cores where the system allows it."""
    pin = None
    if hasattr(os, "sched_setaffinity"):
        allowed = sorted(os.sched_getaffinity(0))[:cores]
        pin = lambda: os.sched_setaffinity(0, allowed)  # noqa: E731
    with tempfile.TemporaryDirectory() as folder:
        command = [*TWIN, *line.split(), "--json", "--out", "out"]
        began = time.perf_counter()
        done = subprocess.run(
            command, cwd=folder, stdout=subprocess.PIPE, preexec_fn=pin, check=False
        )
        seconds = time.perf_counter() - began
        if keep:
            shutil.copytree(Path(folder, "out"), OUT / keep, dirs_exist_ok=True)
    if done.returncode not in (0, 1):
        raise SystemExit(f"twin {line} ended with exit code {done.returncode}")
    return Timed(json.loads(done.stdout), seconds)


def speed() -> None:
    """Time one sweep on one core and on two."""
    one, two = (twin(f"sweep arm-region {GRID} --jobs {n}", n) for n in (1, 2))
    ratio, same = one.seconds / two.seconds, one.result["runs"] == two.result["runs"]
    publish(
        "tuning.speed",
        "Sweep speed",
        "`twin sweep arm-region` over 6 runs of 60 s: the whole command by the wall clock, with "
        "its start-up, table and heat map.",
        [
            Row("one core [s]", f"{one.seconds:.1f}", data="timing"),
            Row("two cores [s]", f"{two.seconds:.1f}", data="timing"),
            Row("speed-up", f"{ratio:.2f}", "at least 1.7", ratio >= 1.7, "timing"),
            Row("results of the two", "identical" if same else "different", "identical", same),
        ],
    )


def cluster() -> None:
    """Compare one sweep made serially, in parallel and on Dask."""
    from distributed import LocalCluster

    line = f"sweep arm-region {GRID} --grid patient=flaccid,tremor --duration 2"
    serial, parallel = (twin(f"{line} --jobs {n}").result["runs"] for n in (1, 2))
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as dask:
        remote = twin(f"{line} --cluster {dask.scheduler_address}").result["runs"]
    rows = []
    for name, runs in (("two processes", parallel), ("Dask with two workers", remote)):
        same = sum(a == b and a["status"] == "completed" for a, b in zip(serial, runs, strict=True))
        what = f"runs identical to the serial ones, {name}"
        rows.append(Row(what, f"{same} of {len(serial)}", "all", same == len(serial)))
    method = "Every metric of every run is compared to the last digit. Dask runs on loopback."
    publish("tuning.cluster", "Sweeps give the same numbers everywhere", method, rows)


def tune() -> None:
    """Tune from the published gains, in the default controller."""
    options = "--set controller.kp=6000 --set controller.kv0=10"
    timed = twin(f"tune arm-region {options}", keep="tuning-tune")
    result = timed.result
    chosen = ", ".join(f"{k} = {v:g}" for k, v in (result["settings"] or {}).items())
    rows = [
        Row("time [min]", f"{timed.seconds / 60:.1f}", "under 10", timed.seconds < 600, "timing"),
        Row("tuned values", chosen or result["problem"], "", result["status"] == "tuned"),
    ]
    if "after" in result:
        before, after, harder = (
            1000 * result[name]["metrics"][EXCESS] for name in ("before", "after", "stressed")
        )
        rows += [
            Row("worst boundary excess, before [mm]", f"{before:.1f}"),
            Row("after [mm]", f"{after:.1f}", f"at most {before / 2:.1f}", after <= before / 2),
            Row("after, with doubled delay and 20 % model error [mm]", f"{harder:.1f}"),
        ]
        for key, what in (("stops", "stopped"), ("chattering", "chattered")):
            count = result["after"][key] + result["stressed"][key]
            total = len(result["after"]["runs"]) + len(result["stressed"]["runs"])
            rows.append(Row(f"tuned runs that {what}", f"{count} of {total}", "none", not count))
    for margin in result["margins"]:
        limit = f"; {margin['limit']} at {margin['limit_factor']:g}" if margin["limit"] else ""
        rows.append(
            Row(f"safe rise, {margin['name']} [times]", f"{margin['safe_factor']:g}{limit}")
        )
    method = (
        f"`twin tune arm-region {options}` on two cores. The excess is over whole 60 s exercises "
        "of six synthetic patients that the search never saw."
    )
    publish("tuning.tune", "Tuning from the published gains", method, rows)


PARTS = {part.__name__: part for part in (speed, cluster, tune)}


def main(parts: Sequence[str] = ()) -> None:
    """Run the named parts, or all."""
    if unknown := set(parts) - set(PARTS):
        raise SystemExit(f"no part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    for name in parts or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
