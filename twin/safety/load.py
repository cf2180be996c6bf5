"""The load on the limb, against its limits."""

import math

from controllers import Task
from controllers.blocks import low_pass
from robots import Cause, Fault
from robots.interface import Array
from twin.safety.limits import Safety

LOADED = 0.5
"""The share of a limit from which a limb counts as loaded."""
_OWN_WEIGHT = 2.0  # times the weight that a cuff carries, which is no load
_RATE_TIME = 0.015  # s over which the rise of the load is smoothed
_LOOK_AHEAD = 0.05  # s that a robot needs to start giving way


class Load:
    """Compares the cuffs' wrenches with `max_force` and `max_moment`.

    Where the tool turns about a joint of the patient's, the moment is taken about that joint.

    Attributes:
        force: The largest force at any cuff, N.
        share: The largest force or moment, as a share of its limit.
        loaded: Whether the limb bears so much that no brake should close on it.
    """

    def __init__(self, task: Task, safety: Safety) -> None:
        self._safety = safety
        self._pivot = task.pivot
        self._rate = task.spec.rate
        self._sensors = [cuff.sensor for cuff in task.cuffs]
        weights = [min(_OWN_WEIGHT * cuff.weight, 0.9 * safety.max_force) for cuff in task.cuffs]
        self._resting = [max(LOADED * safety.max_force, weight) for weight in weights]
        self._forces = [math.nan] * len(self._sensors)
        self._rises = [0.0] * len(self._sensors)  # N/s
        self.force = 0.0
        self.share = 0.0
        self.loaded = False

    def sizes(self, wrench: Array) -> tuple[float, float]:
        """Return the force (N) and the limited moment (N m) of a wrench (6,) in a cuff's frame."""
        values = wrench.tolist()
        moment = self._pivot.moment(wrench) if self._pivot else values[3:]
        return math.hypot(*values[:3]), math.hypot(*moment)

    def forget_rise(self) -> None:
        """Take the next wrenches for the first, so that a step in them is no rising load."""
        self._forces = [math.nan] * len(self._sensors)

    def share_of(self, wrenches: Array) -> float:
        """Return the largest share of a limit in the cuffs' wrenches (c, 6)."""
        safety = self._safety
        return max(
            max(force / safety.max_force, moment / safety.max_moment)
            for force, moment in map(self.sizes, wrenches)
        )

    def check(self, wrenches: Array, estimated: bool, cycles: int = 1) -> Fault | None:
        """Take wrenches (c, 6), `cycles` after the last. Return what is or will be too much."""
        rate = self._rate / cycles
        smoothing = 1 / (1 + _RATE_TIME * rate)
        safety = self._safety
        detail = ""
        self.force = self.share = 0.0
        self.loaded = False
        for i, name in enumerate(self._sensors):
            force, moment = self.sizes(wrenches[i])
            rise = (force - self._forces[i]) * rate
            if math.isfinite(rise):
                self._rises[i] = low_pass(self._rises[i], rise, smoothing)
            self._forces[i] = force
            self.force = max(self.force, force)
            self.share = max(self.share, force / safety.max_force, moment / safety.max_moment)
            heavy = force > self._resting[i]
            self.loaded |= heavy or moment > LOADED * safety.max_moment
            if force > safety.max_force:
                detail = f"{force:.1f} N at '{name}'; the limit is {safety.max_force:g}"
            elif moment > safety.max_moment:
                where = "the ankle" if self._pivot else f"'{name}'"
                detail = f"{moment:.1f} N m at {where}; the limit is {safety.max_moment:g}"
            elif heavy and force + _LOOK_AHEAD * self._rises[i] > safety.max_force:
                detail = (
                    f"{force:.1f} N at '{name}', rising by {self._rises[i]:.0f} N/s; "
                    f"the limit is {safety.max_force:g}"
                )
        if not detail:
            return None
        return Fault(Cause.FORCE_LIMIT, detail + " (estimated from motor torque)" * estimated)
