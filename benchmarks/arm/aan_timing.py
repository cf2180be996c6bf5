"""What live perception costs in deadlines on emulated hardware."""

from benchmarks.common import Row, publish
from benchmarks.hardware import ATTEMPTS, DURATION, trials


def main() -> None:
    """Measure and publish."""
    runs = [trials(name) for name in ("arm-aan", "arm-region")]
    misses = [summary["metrics"].get("deadline_misses") for summary, _ in runs]
    told = [f"{count} ({endings})" for count, (_, endings) in zip(misses, runs, strict=True)]
    met = all(summary["status"] == "completed" for summary, _ in runs) and misses[0] <= misses[1]
    publish(
        "arm.aan_timing",
        "Assist as needed, on emulated hardware",
        f"`arm-aan` and `arm-region` for {DURATION:g} s each in real time at 250 Hz against the "
        "emulator, with recording on and both decoders on workers. A trial that a stall of the "
        f"machine stops is repeated, up to {ATTEMPTS} in all; the count is the last one's.",
        [Row("Deadline misses", told[0], f"arm-region: {told[1]}", met, "timing")],
    )


if __name__ == "__main__":
    main()
