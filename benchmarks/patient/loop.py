"""Synthetic patients in closed loop under `arm-region`: mishaps, a population, and their cost."""

import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import twin
from benchmarks.common import Row, picture, publish
from human_models import PROTOCOLS, Arm, Electrodes, MoveFreely, Patient, population, simulate
from twin.recording.run import Run

MISHAP = 3.0
"""When a mishap strikes, s."""
BRISK = {"path.move_time": 4, "path.speed": 0.45, "path.rest_time": 0.2, "duration": 8}
"""The usual arc, up and down in 8 s."""


def trial(patient: Patient, settings: Mapping[str, Any], folder: str | Path) -> Run:
    """Run `arm-region` in a new folder under `folder`."""
    return twin.run("arm-region", settings, patient=patient, out=tempfile.mkdtemp(dir=folder))


def mishap(protocol: str, kind: str, level: float, folder: str | Path) -> Run:
    """Run the healthy man into a spasm or a loss of strength."""
    patient = Patient(protocol=protocol, events=[{"time": MISHAP, "kind": kind, "level": level}])
    return trial(patient, {"duration": MISHAP + 5}, folder)


def cohort(count: int) -> list[Patient]:
    """Return the population, taking the seven protocols in turn."""
    return [person.but(protocol=PROTOCOLS[k % 7]) for k, person in enumerate(population(count))]


def sound(run: Run) -> bool:
    """Say whether the patient's every signal is finite and every joint near its range."""
    arm, truth = Arm(), run.streams["truth"]
    angles = truth.read(*(f"true_angle.{joint}" for joint in arm.joints))
    finite = np.isfinite(truth.read(*truth.units)).all() and np.isfinite(run["emg.biceps"]).all()
    return bool(finite and (angles > arm.lower - 0.3).all() and (angles < arm.upper + 0.3).all())


def step_sensitivity(patient: Patient, settings: Mapping[str, Any], folder: str | Path) -> float:
    """Return the largest change that half the step makes to force, torque, tracking or EMG.

    The boundary excess is taken as a share of the radius, and the others of their own value.
    """
    runs = [trial(patient, {**settings, "physics.step": step}, folder) for step in (1e-3, 5e-4)]
    whole, half = ({**run.summary["metrics"], "emg": run["emg.biceps"].std()} for run in runs)
    names = ("peak_force_n", "mean_perceived_torque_nm", "mean_tracking_error_m", "emg")
    scales = {name: whole[name] for name in names}
    scales["max_boundary_excess_m"] = runs[0]["region.radius"][0]
    return max(abs(half[name] - whole[name]) / scale for name, scale in scales.items())


def _force(run: Run) -> np.ndarray:
    return np.linalg.norm([run[f"force.{axis}"] for axis in "xyz"], axis=0)


def _mishaps(folder: str, distances: Any, forces: Any) -> list[Row]:
    rows = []
    for protocol in ("AT+", "RT"):
        run = mishap(protocol, "strength_loss", 1.0, folder)
        excess = 1e3 * run.summary["metrics"]["max_boundary_excess_m"]
        bar = 25 if protocol == "RT" else 15
        met = run.summary["status"] == "completed" and excess <= bar
        what = f"Loss of all strength in {protocol}: excess over the sphere, mm"
        rows.append(Row(what, f"{excess:.1f}", f"caught by the wall: at most {bar}", met))
        times = run.streams["robot"].read("time")[:, 0]
        (line,) = distances.plot(times, 1e3 * run["region.distance"], label=protocol)
        distances.plot(times, 1e3 * run["region.radius"], "--", color=line.get_color())
    for level in (0.2, 0.5, 1.0):
        run = mishap("AT", "spasm", level, folder)
        reason, force = run.summary["stop_reason"], _force(run)
        ours = f"{force.max():.0f} N, " + (f"stop: {reason}" if reason else "completed")
        met = reason in ("force_limit", "speed_limit") or (not reason and force.max() < 80)
        rows.append(Row(f"Spasm of level {level:g} in AT", ours, "under 80 N, or a safe stop", met))
        forces.plot(
            run.streams["robot"].read("time")[:, 0],
            force,
            label=f"{level:g}: {reason or 'no stop'}",
        )
    distances.set(title="Loss of strength at 3 s (dashed: radius)", xlabel="s")
    distances.set_ylabel("distance from the centre, mm")
    forces.set(title="Spasm at 3 s", xlabel="s", ylabel="force, N", xlim=(2, 8))
    distances.legend()
    forces.legend(title="level")
    return rows


def _population(axes: Any) -> list[Row]:
    people, good, stops, points = cohort(200), 0, [], []
    for person in people:
        with tempfile.TemporaryDirectory() as folder:
            run = trial(person, BRISK, folder)
            good += sound(run)
            stops += [run.summary["stop_reason"]] * (run.summary["status"] != "completed")
            metrics = run.summary["metrics"]
            points.append((metrics["peak_force_n"], 1e3 * metrics["max_boundary_excess_m"]))
    for k, protocol in enumerate(PROTOCOLS):
        axes.scatter(*np.transpose(points[k::7]), s=12, label=protocol)
    axes.set(title="200 random patients", xlabel="peak force, N", ylabel="excess, mm")
    axes.legend()
    with tempfile.TemporaryDirectory() as folder:
        change = 100 * max(step_sensitivity(person, BRISK, folder) for person in people[:14])
    stopped = ", ".join(f"{stops.count(reason)} {reason}" for reason in sorted(set(stops)))
    what = "Halving the step: largest change in 14 of them, %"
    return [
        Row("Random patients with no NaN or blow-up", f"{good}", "all 200", good == 200),
        Row("Safety stops among them", stopped or "none"),
        Row(what, f"{change:.2f}", "under 2", change < 2),
    ]


def _cost() -> list[Row]:
    arm = Arm(Patient(protocol="AT", ashworth=2, synergy=0.4, tremor=0.3))
    arm.perform([0, 60], {"elbow": [0.2, 2.2]})
    arm.wear(Electrodes())
    pose, still = arm.pose({"elbow": 1.0}), arm.pose()
    began = time.process_time()
    for k in range(60000):
        arm.step(pose, still, k * 0.001)
    step = (time.process_time() - began) / 60000
    began = time.process_time()
    simulate(Arm(), MoveFreely(), 120, sensors=[Electrodes()])
    factor = 120 / (time.process_time() - began)
    return [
        Row("One step of an impaired arm with EMG, µs", f"{1e6 * step:.1f}", data="timing"),
        Row("Free movement with no robot, times real time", f"{factor:.0f}", data="timing"),
    ]


def main() -> None:
    """Measure, plot and publish."""
    figure = Figure(figsize=(15, 4.5), layout="constrained")
    distances, forces, cloud = figure.subplots(1, 3)
    with tempfile.TemporaryDirectory() as folder:
        rows = _mishaps(folder, distances, forces) + _population(cloud) + _cost()
    figure.savefig(path := picture("patient_loop"), dpi=90)
    publish(
        "patient.loop",
        "Synthetic patients in closed loop",
        "`arm-region` with its default preset. The mishaps strike the healthy man 3 s into the "
        "usual trial. The random patients take the seven protocols in turn and go up and down "
        "the arc in 8 s. The step's effect is on peak force, perceived torque, tracking error, "
        "EMG amplitude, and the excess as a share of the radius.",
        rows,
        [path],
    )


if __name__ == "__main__":
    main()
