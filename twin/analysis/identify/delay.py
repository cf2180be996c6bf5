"""The command delay: how many cycles pass before the drives report a torque that was sent."""

from collections.abc import Sequence

import numpy as np

from twin.analysis.identify.estimation import Estimate, Unknown, undetermined
from twin.analysis.recorded import joint_columns
from twin.recording.run import Run
from twin.rigs.rig import Rig

_LONGEST = 0.1  # s
_PARTS = 4  # of each run, which must agree
_LEAST_CORRELATION = 0.3


def fit(rig: Rig, runs: Sequence[Run]) -> Estimate:
    """Estimate `robot.delay` to the cycle, from changes in commanded and reported torque."""
    spec = rig.task.spec
    unknown = Unknown("robot.delay", None, "s", rig.scenario.robot.command_delay, 0.0)
    most, lags, joint = max(3, round(_LONGEST * spec.rate)), [], spec.joints[0]
    streams = [run.streams["robot"] for run in runs]
    streams = [s for s in streams if s.units[f"command.{joint}"] == s.units[f"effort.{joint}"]]
    if not streams:
        return undetermined(unknown, "it shows only in runs with torque commands")
    for stream in streams:
        sent, reported = (
            np.diff(joint_columns(stream, spec, kind), axis=0) / spec.max_torque
            for kind in ("command", "effort")
        )
        whole = np.isfinite(sent + reported).all(axis=1, keepdims=True)
        sent, reported = np.where(whole, sent, 0), np.where(whole, reported, 0)
        for rows in np.array_split(np.arange(most + 1, len(sent)), _PARTS):
            # A command that acts at once shows in the next cycle's report.
            match = [_correlation(sent[rows - 1 - lag], reported[rows]) for lag in range(most + 1)]
            if len(rows) > 4 * most and max(match) > _LEAST_CORRELATION:
                lags.append(int(np.argmax(match)))
    if len(lags) < _PARTS - 1 or max(lags) == most:
        return undetermined(unknown, "too little of the reported torque follows the commands")
    if max(lags) - min(lags) > 1:
        return undetermined(unknown, f"it varies from {min(lags)} to {max(lags)} cycles")
    return Estimate(unknown, float(np.median(lags)) / spec.rate, 1 / spec.rate)


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.vdot(a, b) / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-300))
