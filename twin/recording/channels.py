"""Reading a recording's channels in the ways that every rig needs."""

from collections.abc import Iterable, Mapping

import numpy as np

from robots.interface import Array
from twin.recording.metrics import while_running
from twin.recording.run import Run


def vectors(block: Mapping[str, Array], kind: str) -> Array:
    """Return the channels `kind.x`, `kind.y` and `kind.z` of k cycles, (k, 3)."""
    return np.column_stack([block[f"{kind}.{axis}"] for axis in "xyz"])


def in_base_frame(block: Mapping[str, Array], kind: str, tool_rotations: Array) -> Array:
    """Return `vectors` (k, 3) of the tool's frame in the base frame, given rotations (k, 3, 3)."""
    return np.einsum("kij,kj->ki", tool_rotations, vectors(block, kind))


def stretches(blocks: Iterable[Array]) -> Array:
    """Return the start, length and value (m, 3) of each steady stretch in blocks of (time, value).

    A value that is not a number counts as -1.
    """
    changes, before, end = [np.empty((0, 2))], np.nan, 0.0
    for block in filter(len, blocks):
        times, values = block[:, 0], np.nan_to_num(block[:, 1], nan=-1)
        changed = np.diff(values, prepend=before) != 0
        changes.append(np.column_stack([times, values])[changed])
        before, end = values[-1], times[-1]
    times, values = np.concatenate(changes).T
    return np.column_stack([times, np.diff(times, append=end), values])


def starts(run: Run, channel: str) -> list[tuple[float, int]]:
    """Return the exercise's clock, s, and the number of each movement that the robot began.

    `channel` numbers the movement that is being played from 1, and is 0 between them.
    """
    played = stretches(while_running(run, "clock.exercise", channel))
    return [(clock, int(number)) for clock, _, number in played.tolist() if number > 0]
