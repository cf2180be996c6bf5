"""A whole therapy on emulated hardware: beside a busy process, and for 45 minutes.

`python -m benchmarks.endurance busy` or `long` runs one half. `--trials` and `--duration` shorten
it, and such a result is printed and not stored.
"""

import argparse
import json
import multiprocessing
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import TWIN, Row, publish
from benchmarks.hardware import DURATION, emulator, real_time, run_command
from hw.clock import Clock
from hw.host import realtime
from twin.cli.shared import print_table
from twin.recording.run import Run

SCENARIO = "arm-aan"
TRIALS = 10
LONG_DURATION = 45 * 60.0  # s
FLAT_MB = 10.0  # of growth over the long run
_SAMPLE_TIME = 0.5  # s between two readings of the memory
_WARM_UP = 0.1  # of the long run, in which caches may still fill


def _spin() -> None:
    while True:
        pass


@contextmanager
def busy_core() -> Iterator[None]:
    """Keep one core busy, at ordinary priority and wherever the system puts it."""
    process = multiprocessing.get_context("spawn").Process(target=_spin, daemon=True)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


def busy_rows(trials: int, duration: float) -> list[Row]:
    """Make each trial once, and count those that complete."""
    summaries = []
    with busy_core():
        for n in range(trials):
            with tempfile.TemporaryDirectory() as folder:
                summaries.append(last := real_time(SCENARIO, Path(folder), duration))
            print(f"trial {n + 1}: {last['status']}", last.get("stop_detail") or "", flush=True)
    with realtime.real_time(Clock()) as refused:
        granted = f"refused: {'; '.join(refused)}" if refused else "granted"
    stops = [
        f"{s['stop_reason']} at {s['duration_s']:.0f} s" for s in summaries if s["stop_reason"]
    ]
    what = f"Trials of {duration:g} s that complete beside a busy core"
    rows = [
        Row(what, f"{trials - len(stops)} of {trials}", "all", not stops, "timing"),
        Row("How the others ended", "; ".join(stops) or "none", data="timing"),
        Row("Real-time priority, a core and locked memory", granted, data="timing"),
    ]
    if metrics := [s["metrics"] for s in summaries if s["metrics"]]:
        for what, key in (
            ("Longest stall of the loop, worst trial (ms)", "longest_stall_ms"),
            ("Cycle, 99th percentile, worst trial (ms)", "cycle_p99_ms"),
        ):
            rows.append(Row(what, f"{max(m[key] for m in metrics):.1f}", data="timing"))
        missed = sum(m["deadline_misses"] for m in metrics)
        rows.append(Row("Deadlines missed, all trials", str(missed), data="timing"))
    return rows


def _memory(process: psutil.Process) -> float:
    """Return the resident memory of a process and its children, MB."""
    return sum(p.memory_info().rss for p in (process, *process.children(recursive=True))) / 1e6


def _watch(host: subprocess.Popen[bytes], stream: Path) -> np.ndarray:
    """Return rows of the bytes recorded and the memory in MB, until the host ends."""
    process, rows = psutil.Process(host.pid), []
    while host.poll() is None:
        with suppress(psutil.Error, FileNotFoundError):
            memory = _memory(process)
            rows.append((stream.stat().st_size, memory))
        time.sleep(_SAMPLE_TIME)
    return np.array(rows).reshape(-1, 2)


def opens(report: Path) -> Row:
    """Load a report in Chromium, and count the plots that it draws."""
    what = "Its report, in Chromium"
    if not report.exists():
        return Row(what, "not written", "opens", False)
    size = f"{report.stat().st_size / 1e6:.1f} MB"
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        return Row(what, f"{size}; not opened, for want of Chromium", "opens")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-quic", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"]
        tab = playwright.chromium.launch(executable_path=chromium, args=flags).new_page()
        began = time.perf_counter()
        tab.goto(report.as_uri())
        took = time.perf_counter() - began
        widths = tab.evaluate("[...document.images].map((image) => image.naturalWidth)")
    drawn = sum(width > 0 for width in widths)
    text = f"{size}; {drawn} of {len(widths)} plots drawn in {took:.1f} s"
    return Row(what, text, "opens", 0 < drawn == len(widths))


def long_rows(duration: float) -> list[Row]:
    """Run the commands in lock-step, and watch the host's memory from outside."""
    with tempfile.TemporaryDirectory() as name:
        folder, began = Path(name), time.perf_counter()
        command = [*run_command(SCENARIO, duration), "--out", "run"]
        with (
            emulator(SCENARIO, folder, "--lock-step", "--set", f"duration={duration}"),
            (folder / "summary").open("w+") as out,
            subprocess.Popen(command, cwd=folder, stdout=out) as host,
        ):
            recorded, memory = _watch(host, folder / "run" / "robot.arrows").T
        if not (printed := (folder / "summary").read_text()):
            sys.exit(f"{' '.join(command[len(TWIN) :])} ended with {host.returncode}; see above")
        summary, took = json.loads(printed), time.perf_counter() - began
        stream = Run(folder / "run").streams["robot"]
        cycles, wanted = len(stream), round(duration * stream.rate)
        disk = sum(path.stat().st_size for path in (folder / "run").glob("*.arrows")) / 1e6
        report = opens(folder / "run" / "report.html")
    # Once the recording has its full length, the summary and the report are being made.
    looping = memory[(recorded > _WARM_UP * recorded[-1]) & (recorded < recorded[-1])]
    if not len(looping):
        sys.exit("the run was too short to measure its memory; raise --duration")
    growth = looping.max() - looping[0]
    ending = f"{summary['stop_reason'] or 'completed'} at {summary['duration_s'] / 60:.1f} min"
    course = f"{growth:.1f} (from {looping[0]:.0f})"
    return [
        Row("Run", ending, f"completes {duration / 60:g} min", not summary["stop_reason"]),
        Row("Cycles recorded", str(cycles), f"at least {wanted}", cycles >= wanted),
        Row("Growth of memory in the loop (MB)", course, f"under {FLAT_MB:g}", growth < FLAT_MB),
        Row("Peak memory, with summary and report (MB)", f"{memory.max():.0f}"),
        Row("Recording (MB)", f"{disk:.0f}"),
        report,
        Row("Time taken (min)", f"{took / 60:.1f}", data="timing"),
    ]


def main() -> None:
    """Measure and publish."""
    parser = argparse.ArgumentParser("python -m benchmarks.endurance", description=__doc__)
    parser.add_argument("half", nargs="?", choices=["busy", "long"])
    parser.add_argument("--trials", type=int, help=f"of `busy`; {TRIALS} in full")
    parser.add_argument("--duration", type=float, help="of each run, s")
    options = parser.parse_args()

    def tell(name: str, title: str, method: str, rows: list[Row]) -> None:
        if options.trials or options.duration:
            print_table(["figure", "ours", "met"], [(r.what, r.ours, r.met) for r in rows])
        else:
            publish(name, title, method, rows)

    if options.half != "long":
        tell(
            "endurance.busy",
            "Real time beside a busy core",
            f"`twin run {SCENARIO} --backend hw` against `twin emulate` in real time, with the "
            "recording and both decoders, while another process keeps one core busy. The emulator "
            "shares the machine, at a real-time priority just below the loop's, so its stalls "
            "count too. No trial is repeated.",
            busy_rows(options.trials or TRIALS, options.duration or DURATION),
        )
    if options.half != "busy":
        tell(
            "endurance.long",
            "A run of 45 minutes",
            f"`twin run {SCENARIO} --backend hw` against `twin emulate --lock-step`. The host's "
            f"resident memory is read every {_SAMPLE_TIME:g} s. Growth is its highest value in "
            f"the loop, less its value after the first {_WARM_UP:.0%} of the run.",
            long_rows(options.duration or LONG_DURATION),
        )


if __name__ == "__main__":
    main()
