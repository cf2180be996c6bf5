"""The arm therapy's metrics."""

import numpy as np

from twin.recording.metrics import mean, peak, while_running
from twin.recording.run import Run
from twin.safety.supervisor import State
from twin.therapies.region.assistance import tally
from twin.therapies.region.exercise import RegionExercise


def metrics(exercise: RegionExercise, run: Run) -> dict[str, float]:
    """Return containment, tracking and perceived torque, while the controller commanded."""
    region = while_running(run, "region.distance", "region.radius")
    found = {
        "max_boundary_excess_m": peak((block[:, 0] - block[:, 1]).clip(0) for block in region),
        "mean_tracking_error_m": mean(while_running(run, "region.distance")),
        "mean_perceived_torque_nm": mean(map(np.abs, while_running(run, "torque.elbow"))),
    }
    if "truth" in run.streams:
        spheres = run.streams["robot"].blocks(
            "safety.state", "region.radius", "target.x", "target.y", "target.z"
        )
        palms = run.streams["truth"].blocks("true_palm.x", "true_palm.y", "true_palm.z")
        found["max_palm_excess_m"] = peak(
            (np.linalg.norm(palm - s[:, 2:], axis=1) - s[:, 1])[s[:, 0] == State.RUN].clip(0)
            for s, palm in zip(spheres, palms, strict=False)
        )
    total = sum(own.total for own in tally([(exercise.scenario.patient, run)]).values())
    return found | {"total_perceived_torque_nms": float(total)}
