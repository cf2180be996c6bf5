"""The Stewart platform and the two ankle therapies in closed loop."""

import tempfile
from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pinocchio as pin

from benchmarks.ankle.recognition import calibration, fitted
from benchmarks.common import Row, publish
from controllers.ankle.motions import MOTIONS
from controllers.ankle.therapy import PathAdmittanceController, Phase
from human_models import PATIENTS, Patient
from robots import Mode
from twin.hardware.emulate import LockStep
from twin.loop.runner import build_controller, execute
from twin.loop.session import Session
from twin.recording.channels import starts
from twin.recording.run import Run
from twin.rigs.rig import build_rig
from twin.safety.supervisor import State
from twin.scenario.load import load_scenario

Runner = Callable[..., Run]

_LEGS = [f"leg{n}" for n in range(1, 7)]
_BRISK = {"duration": 24, "exercise.period": 4, "path.speed": 0.3}
_STIFF = PATIENTS["spastic"].but(ashworth=4, contracture=0.4, cocontraction=3, strength=1.5)
_DAMPINGS = (8, 20, 60, 500)
_EFFORTS = (0.075, 0.15, 0.25)


class TooLight(PathAdmittanceController):
    """Has less damping than the settings allow, to show what instability looks like."""

    def __init__(self, task: Any, settings: Any) -> None:
        super().__init__(task, settings.model_copy(update={"damping": 2.0}))


def _calibrate(patient: Patient, folder: Path) -> str:
    folder.mkdir()
    fitted(calibration(patient)).save(folder)
    return str(folder)


def _round_trip() -> Row:
    model = build_rig(load_scenario("ankle-triggered")).task.model
    random, errors = np.random.default_rng(0), []
    while len(errors) < 10000:
        point = model.home.position + random.uniform(-0.15, 0.15, 3)
        rotation = pin.exp3(random.uniform(-0.8, 0.8, 3))
        legs = model.solve(point, rotation, np.zeros(6))
        if legs is not None and model.dexterity(point, rotation) >= 0.05:
            tool = model.at(legs)
            errors.append(np.abs([tool.position - point, *(tool.rotation - rotation)]).max())
    worst = np.max(errors)
    what = "Forward after inverse kinematics, worst of 10,000 poses, m or rad"
    return Row(what, f"{worst:.1e}", "under 1e-9", worst < 1e-9)


def _plate() -> Row:
    rig = build_rig(load_scenario("ankle-triggered", _BRISK))
    with rig.simulate() as robot:
        session, worst = Session(rig, robot, build_controller(rig)), 0.0
        session.start()
        while not session.done:
            session.step()
            if session.cycles % 5 == 0:
                tool = rig.task.model.at(session.observation.position)
                real = robot.plant.world.assembly.locate("tool")
                for rim in rig.task.model.legs[::2, 3:6]:
                    miss = real.act(rim) - tool.position - tool.rotation @ rim
                    worst = max(worst, 1e3 * np.linalg.norm(miss))
    what = "Simulated plate against forward kinematics of the encoders, worst at its rim, mm"
    return Row(what, f"{worst:.3f}", "under 0.1", worst < 0.1)


def _statics() -> Row:
    rig = build_rig(
        load_scenario("ankle-triggered", {"exercise.motions": [], "patient": "flaccid"})
    )
    model, plant, random = rig.task.model, rig.plant(), np.random.default_rng(0)
    plant.drive(slice(None), Mode.POSITION, np.zeros(6), 600.0)
    for leg in range(6):
        plant.brake(leg, False)
    here, worst, largest = np.zeros(6), 0.0, 0.0
    for _ in range(8):
        point, rotation = rig.task.pivot.pose(random.uniform(-0.25, 0.25, 3))
        # Off the ankle's centre, so that the straps load all six axes.
        goal = model.inverse(point + random.uniform(-0.002, 0.002, 3), rotation)
        for legs in np.linspace(here, goal, 100):
            plant.drive(slice(None), Mode.POSITION, legs, 600.0)
            plant.advance(0.01)
        plant.advance(1.5)
        states, here = [plant.sense() for _ in range(100)], goal
        tool = model.at(states[0].position)
        wrench = np.mean([state.sensors["wrench"] for state in states], axis=0).reshape(2, 3)
        expected = tool.gravity - (wrench @ tool.rotation.T).ravel() @ tool.jacobian
        worst = max(worst, np.abs(states[0].torque - expected).max())
        largest = max(largest, np.abs(expected).max())
    plant.close()
    what = "Static leg forces against the Jacobian's, worst of 8 loaded poses, N"
    return Row(what, f"{worst:.2f} of up to {largest:.0f}", "within 1 %", worst < 0.01 * largest)


def _pid_rows(run: Runner) -> list[Row]:
    variants = {
        "fuzzy PID": {},
        "plain PID": {"controller.fuzzy": False},
        "fuzzy PID without feedforward": {"controller.feedforward": 0},
        "plain PID without feedforward": {"controller.feedforward": 0, "controller.fuzzy": False},
        "plain PID without feedforward, at the rules' highest gains": {
            "controller.feedforward": 0,
            "controller.fuzzy": False,
            "controller.kp": 24,
            "controller.ki": 60,
            "controller.kd": 0.045,
        },
    }
    rows = []
    for name, settings in variants.items():
        found = run("ankle-triggered", _BRISK | settings).summary["metrics"]
        ours = f"{found['leg_error_mm']:.3f} (worst {found['max_leg_error_mm']:.2f})"
        bar = ("under 1, as published", found["leg_error_mm"] < 1) if not settings else ()
        rows.append(Row(f"Leg error while moving at 0.3 rad/s, {name}, mm", ours, *bar))
    return rows


def _effort_rows(run: Runner, folder: Path) -> list[Row]:
    """Push each motion at three efforts, and average over the first part of the way."""
    own = {"controller.model": _calibrate(PATIENTS["healthy"], folder / "healthy")}
    channels = ("path.torque", "path.speed", "activity.level", "path.damping")
    found = np.zeros((len(_EFFORTS), len(MOTIONS), len(channels)))
    for e, effort in enumerate(_EFFORTS):
        for m, motion in enumerate(MOTIONS):
            settings = {"exercise.effort": effort, "exercise.motions": [motion], "duration": 2.2}
            result = run("ankle-active", settings | own)
            going = (result["motion.phase"] == Phase.OUT) & (result["motion.played"] == m + 1)
            early = np.flatnonzero(going)[50:150]
            found[e, m] = [
                result[name][early].mean() if len(early) else np.nan for name in channels
            ]
    rising = (np.diff(found, axis=0) > 0).all(axis=0)

    def row(what: str, first: int, scale: float = 1.0) -> Row:
        pairs = found[:, 0, first : first + 2] * [1, scale]
        held = int(rising[:, first : first + 2].all(axis=1).sum())
        ours = "; ".join(f"{a:.1f} gives {b:.1f}" for a, b in pairs) + f"; rises in {held} of 6"
        return Row(what, ours, "rises in all motions", held == len(MOTIONS))

    return [
        row("Torque, N m, and speed, °/s, in dorsiflexion at three efforts", 0, 180 / np.pi),
        row("Activity level and damping, N m s/rad, likewise", 2),
    ]


def _session_rows(run: Runner) -> list[Row]:
    rows, levels = [], []
    for name in ("ankle-triggered", "ankle-active"):
        result = run(name, {})
        found = result.summary["metrics"]
        levels.append(found["muscle_activity_level"])
        rows.append(
            Row(
                f"{name}: leg error, mm; attempts answered rightly, %",
                f"{found['leg_error_mm']:.3f}; {found['recognised_pct']:.0f}",
                "under 1",
                found["leg_error_mm"] < 1,
            )
        )
    rise = f"{100 * (levels[1] / levels[0] - 1):.0f}"
    what = "Rise of the activity level from triggered to active, which follows from the pushes, %"
    rows.append(Row(what, rise, "25 to 50 in people"))
    spastic = run("ankle-active", {"patient": "spastic"}).summary["metrics"]
    for patient, metrics in (("healthy", found), ("spastic", spastic)):
        foot, plate = metrics["max_foot_off_path_deg"], metrics["max_plate_off_path_deg"]
        what = f"ankle-active, {patient}: foot's worst distance from its path, °"
        rows.append(Row(what, f"{foot:.2f} (the plate's {plate:.2f})", "under 1", foot < 1))
    return rows


def _ringing(run: Run) -> float:
    """Return the highest RMS over 0.5 s of what the path's speed holds above about 6 Hz, °/s."""
    speed = np.degrees(np.nan_to_num(run["path.speed"]))
    fast = speed - np.convolve(speed, np.hanning(41) / np.hanning(41).sum(), "same")
    return float(np.sqrt(np.convolve(fast**2, np.ones(125) / 125, "valid").max()))


def _stability_rows(run: Runner, folder: Path) -> list[Row]:
    base = {
        "patient": _STIFF,
        "controller.model": _calibrate(_STIFF, folder / "stiff"),
        "controller.damping_gain": 0,
        "controller.plantar_factor": 1,
        "exercise.motions": list(MOTIONS[:3]),
        "exercise.period": 8,
        "exercise.attempt": 1.5,
        "duration": 24,
    }
    runs = [run("ankle-active", base | {"controller.damping": b}) for b in _DAMPINGS]
    light = run("ankle-active", {"controller.type": TooLight} | base)
    ringing = [_ringing(each) for each in runs]
    calm = [
        e.summary["status"] == "completed" and len(starts(e, "motion.played")) > 1 for e in runs
    ]
    off = max(each.summary["metrics"]["max_foot_off_path_deg"] for each in runs)
    return [
        Row(
            f"Stiff ankle: ringing of the speed at damping {_DAMPINGS} N m s/rad, °/s RMS",
            ", ".join(f"{value:.1f}" for value in ringing) + f"; {sum(calm)} of 4 completed",
            "no stop, and under 2",
            all(calm) and max(ringing) < 2,
        ),
        Row(
            "The same at damping 2, which the settings refuse",
            f"{_ringing(light):.1f}; {light.summary['stop_reason'] or 'completed'}",
        ),
        Row(
            "Stiff ankle: foot's worst distance from its path, in the straps, °",
            f"{off:.2f}",
            "under 1",
            off < 1,
        ),
    ]


def _hardware_rows(run: Runner) -> list[Row]:
    rows = []
    for name in ("ankle-triggered", "ankle-active"):
        with LockStep() as bench:
            summary = run(name, {"duration": 6}, connect=bench.connect).summary
        error, right = (summary["metrics"][key] for key in ("leg_error_mm", "recognised_pct"))
        good = summary["status"] == "completed" and error < 1 and right == 100
        ours = f"{summary['status']}, {error:.3f}"
        rows.append(Row(f"{name} on emulated CAN and TCP: leg error, mm", ours, "under 1", good))
    for kind in ("drive_fault", "silent_drive"):
        faults = [{"kind": kind, "target": "leg3", "at": 2}]
        with LockStep() as bench:
            result = run(
                "ankle-triggered", {"duration": 3, "faults": faults}, connect=bench.connect
            )
            # Every run ends unpowered, so the fault itself must have closed the brakes.
            braked = result["safety.state"][-1] == State.BRAKE
            braked &= "POWERED" not in bench.devices.describe()
            final = bench.devices.state.position
        at = np.searchsorted(result.streams["robot"].read("time")[:, 0], 2.0)
        way = 1e3 * np.abs(final - [result[f"position.{leg}"][at] for leg in _LEGS]).max()
        what = f"{kind} in one leg in mid-motion: furthest that any leg then travels, mm"
        rows.append(Row(what, f"{way:.1f}", "all six braked", braked))
    return rows


def main() -> None:
    """Measure and publish."""
    with tempfile.TemporaryDirectory() as name:
        folder, numbers = Path(name), count()

        def run(scenario: str, settings: Mapping[str, Any], **options: Any) -> Run:
            out = folder / str(next(numbers))
            return execute(load_scenario(scenario, settings), out, **options)

        rows = [_round_trip(), _plate(), _statics(), *_pid_rows(run), *_session_rows(run)]
        rows += [*_effort_rows(run, folder), *_stability_rows(run, folder), *_hardware_rows(run)]
    publish(
        "ankle.control",
        "Ankle: the platform and its control",
        "A synthetic foot is strapped to the plate throughout, and EMG starts every motion. The "
        "patient is the healthy one with the shipped model, or at the three efforts with one "
        "calibrated on him. The stiff ankle has "
        "Ashworth grade 4, a contracture, three times the usual co-contraction and 1.5 times the "
        "strength, and a model calibrated on it.",
        rows,
    )


if __name__ == "__main__":
    main()
