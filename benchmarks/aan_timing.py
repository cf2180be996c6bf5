"""What live perception costs: simulation speed, and deadlines on emulated hardware."""

import tempfile
from pathlib import Path

from benchmarks.common import Row, publish
from benchmarks.hardware import real_time
from twin.loop.runner import execute
from twin.scenario.load import load_scenario

SCENARIOS = ("arm-aan", "arm-region")
DURATION = 60.0  # s
BAR = 10.0


def speed(name: str, folder: Path, duration: float) -> float:
    """Return how many times faster than real time a scenario simulates."""
    scenario = load_scenario(name, {"duration": duration})
    return float(execute(scenario, folder / f"{name}-{duration}").summary["realtime_factor"])


def main() -> None:
    """Measure and publish."""
    with tempfile.TemporaryDirectory() as scratch:
        speed(SCENARIOS[0], Path(scratch), 1.0)  # loads the compiled code
        ours, plain = (speed(name, Path(scratch), DURATION) for name in SCENARIOS)
    runs = []
    for name in SCENARIOS:
        with tempfile.TemporaryDirectory() as scratch:
            runs.append(real_time(name, Path(scratch), DURATION))
    misses = [run["metrics"].get("deadline_misses") for run in runs]
    told = [
        f"{count} in {run['duration_s']:.0f} s"
        + f" ({run['stop_reason']})" * bool(run["stop_reason"])
        for count, run in zip(misses, runs, strict=True)
    ]
    met = all(run["status"] == "completed" for run in runs) and misses[0] <= misses[1]
    publish(
        "aan_timing",
        "Assist as needed: speed and deadlines",
        f"`arm-aan` and `arm-region` for {DURATION:g} s each with recording on: in simulation, and "
        "in real time at 250 Hz against the emulator, with both decoders on workers.",
        [
            Row(
                "Simulation, times real time",
                f"{ours:.1f}",
                f"at least {BAR:g}; arm-region {plain:.1f}",
                ours >= BAR,
                "timing",
            ),
            Row("Deadline misses", told[0], f"arm-region: {told[1]}", met, "timing"),
        ],
    )


if __name__ == "__main__":
    main()
