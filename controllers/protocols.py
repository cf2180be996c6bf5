"""The seven protocols of Li et al. (2023), and when an exercise shows which one a person does."""

import numpy as np

from controllers.trajectories import Path
from robots.interface import Array

STAGES = {"passive": ("PT", "PT+"), "active": ("AT-", "AT", "AT+"), "resistive": ("RT-", "RT")}
"""The protocols of each stage of recovery, weakest first."""
STAGE_OF = {protocol: stage for stage, protocols in STAGES.items() for protocol in protocols}
PROTOCOLS = tuple(STAGE_OF)
RADII = {"PT": 0.02, "PT+": 0.04, "RT-": 0.06, "RT": 0.08, "AT-": 0.1, "AT": 0.12, "AT+": 0.14}
"""The sphere's radius for each protocol, m."""

_ONSET, _LET_GO = 1.0, 0.3  # s that a person needs to join a movement, and eases off before its end


def underway(path: Path, times: Array) -> np.ndarray:
    """Return whether a movement is in full swing at each of `times` s. At rest all look alike."""
    if not np.ptp(path.points, axis=0).any():
        return times >= _ONSET

    def moves(shift: float) -> np.ndarray:
        return (path.positions(times + shift) != path.positions(times + shift + 0.01)).any(axis=1)

    scale = min(1.0, path.period / 10)
    return moves(-_ONSET * scale) & moves(0.0) & moves(_LET_GO * scale) & (times >= _ONSET * scale)
