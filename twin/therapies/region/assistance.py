"""Perceived torque by protocol (Li et al. 2023), and how well a controller knew the protocol."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.protocols import PROTOCOLS, STAGES
from human_models import Patient
from robots.interface import Array
from twin.recording.metrics import mean, while_running
from twin.recording.run import Run
from twin.therapies.region.exercise import RegionExercise


@dataclass
class Tally:
    """What one protocol came to.

    Attributes:
        duration: Time spent in it, s.
        total: TPT, the integral of the measured torque's size, N m s.
        estimated: The same from the controller's estimate, N m s, over the time that it had one.
        estimated_for: That time, s.
    """

    duration: float = 0.0
    total: float = 0.0
    estimated: float = 0.0
    estimated_for: float = 0.0

    def mean(self, *, estimated: bool = False) -> float:
        """Return the mean perceived torque, N m."""
        total, time = (
            (self.estimated, self.estimated_for) if estimated else (self.total, self.duration)
        )
        return total / time if time else np.nan


def prescribed(patient: Patient, clock: Array) -> np.ndarray:
    """Return the number in `PROTOCOLS` of the protocol in force at times (k,) s."""
    changes = sorted(event.time for event in patient.events if event.protocol)
    numbers = np.array([PROTOCOLS.index(patient.protocol_at(time)) for time in (-1.0, *changes)])
    return numbers[np.searchsorted(changes, clock, side="right")]


def tally(runs: Sequence[tuple[Patient, Run]]) -> dict[str, Tally]:
    """Add up the runs of one person by protocol, in the order of recovery."""
    found = {protocol: Tally() for protocol in PROTOCOLS}
    for patient, run in runs:
        step = 1 / run.streams["robot"].rate
        torques = ["torque.elbow", *["estimate.torque"] * ("estimate.torque" in run)]
        for block in while_running(run, "clock.exercise", *torques):
            numbers = prescribed(patient, block[:, 0])
            for number in np.unique(numbers):
                sizes, own = np.abs(block[numbers == number, 1:]), found[PROTOCOLS[number]]
                own.duration += step * len(sizes)
                own.total += step * float(np.nansum(sizes[:, 0]))
                own.estimated += step * float(np.nansum(sizes[:, 1:]))
                own.estimated_for += step * int(np.isfinite(sizes[:, 1:]).sum())
    return {protocol: own for protocol, own in found.items() if own.duration}


def assistance_index(tallies: dict[str, Tally], *, estimated: bool = False) -> dict[str, float]:
    """Return NMPT: each protocol's mean torque over the larger passive one's. NaN without one."""
    means = {protocol: own.mean(estimated=estimated) for protocol, own in tallies.items()}
    passive = max((means[p] for p in STAGES["passive"] if means.get(p, 0) > 0), default=np.nan)
    return {protocol: value / passive for protocol, value in means.items()}


def estimation_metrics(_: RegionExercise, run: Run) -> dict[str, float]:
    """Return how far the torque that was estimated from EMG lay from the measured one."""
    errors = while_running(run, "estimate.torque", "torque.elbow")
    return {"torque_error_nm": mean(np.abs(block[:, 0] - block[:, 1]) for block in errors)}


def recognition_metrics(exercise: RegionExercise, run: Run) -> dict[str, float]:
    """Return how often the controller knew the protocol, and how often it played safe."""

    def right(channel: str) -> Iterator[Array]:
        for block in while_running(run, "clock.exercise", "phase.active", channel):
            clock, _, given = block[block[:, 1] > 0].T
            yield 100.0 * (given == prescribed(exercise.scenario.patient, clock))

    cautions = while_running(run, "class.caution")
    return {
        "live_accuracy_pct": mean(right("class.protocol")),
        "window_accuracy_pct": mean(right("class.window")),
        "protective_pct": mean(np.where(block > 0, 100.0, 0.0) for block in cautions),
    }
