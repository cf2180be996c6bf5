"""What live perception costs in deadlines on emulated hardware."""

import tempfile
from pathlib import Path

from benchmarks.common import Row, publish
from benchmarks.hardware import real_time

SCENARIOS = ("arm-aan", "arm-region")
DURATION = 60.0  # s


def main() -> None:
    """Measure and publish."""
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
        "Assist as needed, on emulated hardware",
        f"`arm-aan` and `arm-region` for {DURATION:g} s each in real time at 250 Hz against the "
        "emulator, with recording on and both decoders on workers.",
        [Row("Deadline misses", told[0], f"arm-region: {told[1]}", met, "timing")],
    )


if __name__ == "__main__":
    main()
