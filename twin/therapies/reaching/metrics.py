"""Scoring each outward reach, in the table's plane, from what the robot measures."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robots.interface import Array
from twin.recording.metrics import mean, while_running
from twin.recording.run import Run
from twin.therapies.reaching.exercise import ReachingExercise

_CHANNELS = ("clock.exercise", "time", "tool.x", "tool.y", "push.x", "push.y")
_LONGEST_GAP = 0.1  # s without a commanded cycle; a pause or a stop is longer
_STILL = 0.002  # m; a hand that stays within this has made no movement to judge
_SPARC_BAND = 10.0  # Hz
_SPARC_FLOOR = 0.05  # of the spectrum's peak
_SPARC_PADDING = 4  # doublings of the length


@dataclass(frozen=True, eq=False)
class Reach:
    """One outward reach, from its cue to the end of the dwell.

    Attributes:
        number: It counts from 1 through the run.
        target: The index of its target.
        times: Since the cue, (k,) s.
        hand: The tool's x and y, (k, 2) m.
        speed: Its speed, (k,) m/s.
        hit: Whether the hand was in the target when the dwell ended.
        reach_time: Until the hand entered the target to stay, s. All its time, if it did not.
        path_error: The furthest from the straight way between centre and target, m.
        sparc: The spectral arc length of the speed. NaN if the hand did not move.
        robot_work: What the robot did on the hand, J.
        patient_work: What the hand did on the robot, J.
    """

    number: int
    target: int
    times: Array
    hand: Array
    speed: Array
    hit: bool
    reach_time: float
    path_error: float
    sparc: float
    robot_work: float
    patient_work: float


def metrics(exercise: ReachingExercise, run: Run) -> dict[str, float]:
    """Return the means over the reaches, and the robot's share of the work in all of them."""
    rows = [
        (r.reach_time, r.path_error, r.sparc, r.hit, r.robot_work, r.patient_work)
        for r in reaches(exercise, run)
    ]
    time, error, smoothness, hit, robot, patient = (
        mean([column]) for column in np.reshape(rows, (-1, 6)).T
    )
    return {
        "reach_time_s": time,
        "path_error_mm": 1000 * error,
        "smoothness_sparc": smoothness,
        "robot_work_pct": work_share(robot, patient),
        "targets_hit_pct": 100 * hit,
    }


def work_share(robot: float, patient: float) -> float:
    """Return the robot's share in % of the work, J, that passed through the handle either way."""
    return 100 * robot / (robot + patient) if robot + patient else math.nan


def reaches(exercise: ReachingExercise, run: Run) -> Iterator[Reach]:
    """Yield the outward reaches, but none that a pause, a stop or the run's end cut into."""
    rate = run.streams["robot"].rate
    slack = max(_LONGEST_GAP, 2.5 / rate)
    for movement, rows in _movements(exercise, run):
        whole = rows[-1, 0] - rows[0, 0] > exercise.slot - slack
        if movement % 2 == 0 and whole and np.diff(rows[:, 1]).max() < slack:
            yield score(exercise, movement, rows[:, 0], rows[:, 2:4], rows[:, 4:])


def score(
    exercise: ReachingExercise, movement: int, clock: Array, hand: Array, push: Array
) -> Reach:
    """Score a movement from times (k,) s, the hand (k, 2) m, and the force on it (k, 2) N."""
    times = clock - exercise.cue(movement)
    step = (times[-1] - times[0]) / (len(times) - 1)
    start = exercise.centre[:2]
    way = exercise.goal(movement)[:2] - start
    outside = np.linalg.norm(hand - start - way, axis=1) > exercise.settings.target_radius
    # A short reach may begin in its target, and then counts from half-way.
    along = (hand - start) @ way / (way @ way)
    outside |= along < 0.5
    entry = np.flatnonzero(outside).max(initial=-1) + 1
    aside = hand - start - np.outer(along.clip(0, 1), way)
    velocity = np.gradient(hand, step, axis=0)
    speed = np.linalg.norm(velocity, axis=1)
    work = (push * velocity).sum(axis=1) * step
    return Reach(
        number=movement // 2 + 1,
        target=movement // 2 % len(exercise.targets),
        times=times,
        hand=hand,
        speed=speed,
        hit=not outside[-1],
        reach_time=exercise.slot if outside[-1] else float(times[entry]),
        path_error=float(np.linalg.norm(aside, axis=1).max()),
        sparc=sparc(speed, 1 / step) if np.ptp(hand, axis=0).max() > _STILL else math.nan,
        robot_work=float(work.clip(min=0).sum()),
        patient_work=float(-work.clip(max=0).sum()),
    )


def sparc(speed: Array, rate: float) -> float:
    """Return the spectral arc length (Balasubramanian et al. 2015) of speeds (k,) at `rate` Hz.

    It is about -1.4 for one bell-shaped movement, and lower for one with stops or corrections.
    """
    size = 2 ** (math.ceil(math.log2(len(speed))) + _SPARC_PADDING)
    spectrum = np.abs(np.fft.rfft(speed, size))[np.fft.rfftfreq(size, 1 / rate) <= _SPARC_BAND]
    spectrum /= spectrum.max()
    last = max(1, np.flatnonzero(spectrum >= _SPARC_FLOOR)[-1])
    return -float(np.hypot(1 / last, np.diff(spectrum[: last + 1])).sum())


def _movements(exercise: ReachingExercise, run: Run) -> Iterator[tuple[int, Array]]:
    """Yield each movement's number and its rows of `_CHANNELS`, holding one in memory at a time."""
    held = np.empty((0, len(_CHANNELS)))
    for block in while_running(run, *_CHANNELS):
        rows = np.concatenate([held, block[np.isfinite(block[:, :4]).all(axis=1)]])
        ends = np.flatnonzero(np.diff(exercise.movement_at(rows[:, 0]))) + 1
        *over, held = np.split(rows, ends)
        yield from ((int(exercise.movement_at(part[0, 0])), part) for part in over)
    if len(held):
        yield int(exercise.movement_at(held[0, 0])), held
