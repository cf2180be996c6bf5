"""Time and memory of `twin import`: on long CSV files, and on damaged binary ones."""

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import TWIN, Row, publish

RATE = 2000
CHANNELS = 16
MINUTES = (5, 15, 60)
SAMPLES = Path(__file__).parents[2] / "tests/twin/formats/samples"
BINARY = (
    *("c3d_70000_frames.c3d", "edf_unused_channel.edf", "emg.h5", "emg.npy", "emg.xlsx"),
    *("ninapro_like.mat", "xdf_one_trigger.xdf"),
)
DAMAGES = 4  # of each kind, for each file


class Outcome(NamedTuple):
    """One import: exit code, standard output, processor time in s and peak memory in MB."""

    code: int
    output: bytes
    seconds: float
    memory: float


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


def run_import(path: Path, *flags: str) -> Outcome:
    """Import in a new process. The figures include the child process that reads a binary file."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*TWIN, "import", str(path), "--out", folder, "--json", *flags]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            assert process.stdout is not None
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
    scale = 1 if sys.platform == "darwin" else 1024
    code = os.waitstatus_to_exitcode(status)
    return Outcome(code, output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * scale / 1e6)


def measure(path: Path, samples: int) -> tuple[float, float]:
    """Import a long CSV file. Return the processor time in s and the peak memory in MB."""
    outcome = run_import(path)
    found = [(c["rate_hz"], c["samples"]) for c in json.loads(outcome.output)["channels"]]
    if found != [(RATE, samples)] * CHANNELS:
        raise RuntimeError(f"the import gave {found}")
    return outcome.seconds, outcome.memory


def damaged() -> None:
    """Import binary files that are cut short or altered, and one enormous line."""
    random = np.random.default_rng(0)
    outcomes = []
    with tempfile.TemporaryDirectory() as folder:
        for name in BINARY:
            sound = (SAMPLES / name).read_bytes()
            path = Path(folder) / name
            for _ in range(DAMAGES):
                altered = bytearray(sound)
                for at in random.integers(min(len(sound), 1500), size=8):
                    altered[at] = random.choice([0, 0x7F, 0xFF])
                for content in (sound[: random.integers(1, len(sound))], altered):
                    path.write_bytes(content)
                    outcomes.append(run_import(path, "--unit", "V", "--rate", "1000"))
        path = Path(folder) / "line.csv"
        with path.open("wb") as file:
            file.writelines(b"1.5," * 250_000 for _ in range(200))
        line = run_import(path)
    codes = Counter(outcome.code for outcome in outcomes)
    crashes = len(outcomes) - codes[0] - codes[2]
    seconds = max(outcome.seconds for outcome in outcomes)
    memory = max(outcome.memory for outcome in outcomes)
    publish(
        "recordings.importing.damaged",
        "Importing a damaged file",
        f"`twin import` on {len(outcomes)} small C3D, EDF, HDF5, NumPy, Excel, MATLAB and XDF "
        "files: half are cut short, and half have 8 bytes of their start replaced. A file still "
        "imports if the damage is in its samples or in unused bytes, or with a warning if it is a "
        "C3D or XDF file that lacks its end.",
        [
            Row("Refused; imported", f"{codes[2]}; {codes[0]}"),
            Row("Crashes", str(crashes), "0", not crashes),
            Row("Longest processor time", f"{seconds:.1f} s", "under 5 s", seconds < 5, "timing"),
            Row("Highest peak memory", f"{memory:,.0f} MB", "under 1 GB", memory < 1000, "timing"),
            Row(
                "Refusing one line of 200 MB",
                f"{line.seconds:.1f} s, {line.memory:,.0f} MB",
                "under 5 s and 1 GB",
                line.code == 2 and line.seconds < 5 and line.memory < 1000,
                "timing",
            ),
        ],
    )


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
    damaged()


if __name__ == "__main__":
    main()
