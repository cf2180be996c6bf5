"""Time and memory of `twin import` on a 16-channel, 2 kHz CSV of 5, 15 and 60 minutes."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import TWIN, Row, publish

RATE = 2000
CHANNELS = 16
MINUTES = (5, 15, 60)


def extend(path: Path, first: int, last: int) -> None:
    """Append the seconds from `first` to `last`. One second of noise repeats, to write quickly."""
    noise = np.random.default_rng(0).normal(0, 80, (RATE, CHANNELS))
    rows = [
        f"{i / RATE:.4f}"[1:] + "".join(f",{value:.3f}" for value in row) + "\n"
        for i, row in enumerate(noise)
    ]
    with path.open("a", encoding="ascii") as file:
        if not first:
            file.write("time [s]" + "".join(f",emg.m{c} [uV]" for c in range(CHANNELS)) + "\n")
        for second in range(first, last):
            file.write(str(second).join(["", *rows]))


def measure(path: Path, samples: int) -> tuple[float, float]:
    """Import in a new process. Return its processor time in s and its peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*TWIN, "import", str(path), "--out", folder, "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            assert process.stdout is not None
            output = process.stdout.read()
            _, _, usage = os.wait4(process.pid, 0)
    found = [(c["rate_hz"], c["samples"]) for c in json.loads(output)["channels"]]
    if found != [(RATE, samples)] * CHANNELS:
        raise RuntimeError(f"the import gave {found}")
    scale = 1 if sys.platform == "darwin" else 1024
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * scale / 1e6


def main() -> None:
    """Measure and publish."""
    rows, results = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "emg.csv"
        for before, minutes in zip((0, *MINUTES), MINUTES, strict=False):
            extend(path, 60 * before, 60 * minutes)
            size = path.stat().st_size / 1e6
            seconds, memory = measure(path, 60 * minutes * RATE)
            results.append((size, seconds, memory))
            what = f"{minutes} min, {size:,.0f} MB: processor time, peak memory"
            rows.append(Row(what, f"{seconds:.1f} s, {memory:,.0f} MB", data="timing"))
    grown, slower, larger = np.divide(results[-1], results[0])
    for what, factor in (("Time", slower), ("Memory", larger)):
        rows.append(
            Row(
                f"{what}, {MINUTES[-1]} min over {MINUTES[0]} min",
                f"{factor:.2f} times",
                f"size: {grown:.2f} times",
                factor <= grown,
                "timing",
            )
        )
    publish(
        "recordings.importing",
        "Importing a long recording",
        f"`twin import` on a CSV of {CHANNELS} channels at {RATE} Hz, start-up included.",
        rows,
    )


if __name__ == "__main__":
    main()
