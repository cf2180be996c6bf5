"""What a simulated run did to the patient, from the `truth` stream, and the bounds on it."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from robots.interface import Array
from twin.recording.metrics import mean, peak
from twin.recording.run import Run
from twin.recording.stream import TIME

if TYPE_CHECKING:
    from twin.rigs.rig import Rig
    from twin.scenario.schema import Scenario

_STOPS = ("hold", "yield", "brake")
_AT_REST = 0.01  # m/s
_SPEED_TIME = 0.04  # s over which the limb's speed is taken


def harm_metrics(run: Run, rig: "Rig") -> dict[str, float]:
    """Return the true load and range, and how the limb came to rest. Empty without truth."""
    cuffs = rig.limb.cuffs
    peaks = [f"true_peak_force.{cuff.landmark}" for cuff in cuffs]
    if peaks[0] not in run:
        return {}
    truth = run.streams["truth"]
    angles = [f"true_angle.{joint}" for joint in rig.limb.range.joints]
    limit = rig.scenario.safety.max_force
    over = mean((block.max(axis=1) > limit).astype(float) for block in truth.blocks(*peaks))
    excess = peak(map(rig.limb.range.excess, truth.blocks(*angles)))
    tissue = (np.abs(rig.limb.bones.tissue_torque(block)) for block in truth.blocks(*angles))
    return {
        "true_peak_force_n": peak(truth.blocks(*peaks)),
        "time_over_force_limit_s": over * len(truth) / truth.rate,
        "max_range_excess_deg": math.degrees(max(excess, 0.0)),
        "peak_tissue_torque_nm": peak(tissue),
        **_stop_metrics(run, cuffs[0].landmark),
    }


def _stop_metrics(run: Run, landmark: str) -> dict[str, float]:
    """Follow the hand or foot from the first stop on."""
    began = next((e["time"] for e in run.events if e["kind"] in _STOPS and e["cause"]), None)
    if began is None:
        return {}
    truth = run.streams["truth"]
    blocks = truth.blocks(TIME, *(f"true_{landmark}.{axis}" for axis in "xyz"))
    points: Array = np.concatenate([block[block[:, 0] >= began, 1:] for block in blocks])
    if not len(points):
        return {}
    gap = max(1, round(_SPEED_TIME * truth.rate))
    speed = np.linalg.norm(points[gap:] - points[:-gap], axis=1) * truth.rate / gap
    moving = np.flatnonzero(speed > _AT_REST)
    return {
        "limb_drop_mm": 1e3 * float(points[0, 2] - points[:, 2].min()),
        "stopping_time_s": float(moving[-1] + gap) / truth.rate if len(moving) else 0.0,
        "stopping_distance_mm": 1e3 * float(np.linalg.norm(points - points[0], axis=1).max()),
    }


def bounds(scenario: "Scenario", stopped: bool, duration: float = math.inf) -> dict[str, float]:
    """Return the highest value of each metric that is safe in a run that lasted `duration` s.

    A spasm takes the joints to their ends by itself, so only the force is judged in one.
    """
    safety = scenario.safety
    spasms = [event.time for event in scenario.patient.events if event.kind == "spasm"]
    spasms += [fault.at for fault in scenario.faults if fault.kind == "spasm"]
    if any(time < duration for time in spasms):
        return {"true_peak_force_n": 1.5 * safety.max_force, "time_over_force_limit_s": 0.5}
    return {
        "true_peak_force_n": (1.1 if stopped else 1.0) * safety.max_force,
        "time_over_force_limit_s": 1.0 if stopped else 0.0,
        "max_range_excess_deg": 5.0 if stopped else 2.0,
        "peak_tissue_torque_nm": safety.max_moment,
        "limb_drop_mm": 30.0,
    }


def breaches(summary: Mapping[str, Any], scenario: "Scenario") -> list[str]:
    """Describe each metric of a run's summary that is above its bound."""
    metrics = summary["metrics"]
    highest = bounds(scenario, summary["status"] == "stopped", summary["duration_s"])
    return [
        f"{name} = {metrics[name]:.4g} is above {most:g}"
        for name, most in highest.items()
        if (metrics.get(name) or 0.0) > most
    ]
