"""`arm-region` on the real drivers against the emulators: timing, and likeness to the simulator."""

import json
import multiprocessing
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import TWIN, Row, publish
from twin.hardware.emulate import LockStep
from twin.loop.runner import execute
from twin.recording.run import Run
from twin.scenario.load import load_scenario

DURATION = 60.0
ATTEMPTS = 3
STALL_TIME = 20.0  # s
PERIOD_MS = 4.0
PATIENTS = ("healthy", "flaccid", "spastic")


@contextmanager
def emulator(scenario: str, folder: Path, *options: str) -> Iterator[None]:
    """Have `twin emulate` serve `lab.toml` in a folder."""
    command = [*TWIN, "emulate", scenario, "--lab-out", "lab.toml", *options]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout is not None
            process.stdout.readline()
            yield
        finally:
            process.terminate()
            process.communicate()


def run_command(scenario: str, duration: float) -> list[str]:
    """Return the command that runs a scenario on `lab.toml` for `duration` s."""
    hardware = ["--backend", "hw", "--lab", "lab.toml", "--yes"]
    return [*TWIN, "run", scenario, *hardware, "--json", "--duration", str(duration)]


def real_time(scenario: str, folder: Path, duration: float = DURATION) -> dict[str, Any]:
    """Run `twin emulate` and `twin run --backend hw` as a user would, and return the summary."""
    with emulator(scenario, folder):
        command = run_command(scenario, duration)
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if not done.stdout:
        reason = " ".join(done.stderr.rpartition("twin: ")[2].split())
        return {"status": "refused", "stop_reason": reason, "duration_s": 0.0, "metrics": {}}
    return json.loads(done.stdout)


def trials(scenario: str) -> tuple[dict[str, Any], str]:
    """Repeat a real-time trial until it completes. Return the last, and how each one ended."""
    endings = []
    for _ in range(ATTEMPTS):
        with tempfile.TemporaryDirectory() as folder:
            summary = real_time(scenario, Path(folder))
        reason = summary["stop_reason"]
        endings.append(f"{reason or 'completed'} at {summary['duration_s']:.0f} s")
        if not reason:
            break
    return summary, "; then ".join(endings)


def stalls(_: object) -> list[float]:
    """Return the times in ms for which the machine held up a loop that does nothing."""
    began = before = time.perf_counter()
    found = []
    while (now := time.perf_counter()) - began < STALL_TIME:
        if now - before > PERIOD_MS / 1e3:
            found.append(1e3 * (now - before))
        before = now
    return found


def timing_rows() -> list[Row]:
    """Time a trial in real time, and the machine's own stalls."""
    summary, endings = trials("arm-region")
    metrics, completed = summary["metrics"], summary["status"] == "completed"
    rows = [Row("Trials in real time at 250 Hz", endings, "completes 60 s", completed, "timing")]
    if metrics:
        p50, p99 = metrics["cycle_p50_ms"], metrics["cycle_p99_ms"]
        misses = f"{metrics['deadline_misses']} of {round(summary['duration_s'] * 250)}"
        rows += [
            Row("Cycle, median (ms)", f"{p50:.2f}", data="timing"),
            Row("Cycle, 99th percentile (ms)", f"{p99:.2f}", "period 4", p99 < PERIOD_MS, "timing"),
            Row("Deadlines missed", misses, data="timing"),
            Row("Frames lost or late", str(metrics["lost_frames"]), data="timing"),
        ]
    with multiprocessing.Pool(2) as pool:
        held = [stall for found in pool.map(stalls, range(2)) for stall in found]
    what = f"Stalls over a period in two empty loops, in {STALL_TIME:g} s"
    return [*rows, Row(what, f"{len(held)}, longest {max(held, default=0):.0f} ms", data="timing")]


def _hand(run: Run) -> np.ndarray:
    return np.column_stack([run[f"tool.{axis}"] for axis in "xyz"])


def likeness_rows(folder: Path) -> list[Row]:
    """Compare the hand's path in lock-step with the simulator's."""
    rows, cost = [], []
    for patient in PATIENTS:
        scenario = load_scenario("arm-region", {"patient": patient, "duration": DURATION})
        sim = execute(scenario, folder / f"{patient}-sim")
        began = time.process_time()
        with LockStep() as bench:
            wired = execute(scenario, folder / f"{patient}-hw", connect=bench.connect)
        ours, theirs = _hand(wired), _hand(sim)
        cost.append((time.process_time() - began) / len(ours) * 1e3)
        what = f"Hand path in lock-step against the simulator, {patient} (mm RMS)"
        if ours.shape != theirs.shape:
            rows.append(Row(what, f"stopped by {wired.summary['stop_reason']}", "at most 2", False))
            continue
        rms = 1e3 * float(np.sqrt(np.mean(np.sum((ours - theirs) ** 2, axis=1))))
        rows.append(Row(what, f"{rms:.2f}", "at most 2", rms <= 2))
    what = "Processor time a cycle, host and emulator together (ms)"
    return [*rows, Row(what, f"{np.median(cost):.2f}", data="timing")]


def timing() -> None:
    """Measure and publish the real-time figures."""
    publish(
        "hardware",
        "Hardware backend, against emulators",
        "`arm-region` for 60 s on the real drivers: seven CiA 402 drives over slcan, a Net F/T and "
        "a serial board, all emulated in a second process. Both ask for real-time priority. "
        "A cycle runs from its deadline until the loop is ready for the next, and includes the "
        "wait for the drives' answers. A long stall of the machine stops the run, so up to "
        f"{ATTEMPTS} trials are made. Each is listed, and the figures are the last one's.",
        timing_rows(),
    )


def main() -> None:
    """Measure and publish."""
    timing()
    with tempfile.TemporaryDirectory() as folder:
        rows = likeness_rows(Path(folder))
    method = "`arm-region` for 60 s on both backends, with the same scenario and seed."
    publish("hardware.likeness", "The wire against the simulator", method, rows)


if __name__ == "__main__":
    main()
