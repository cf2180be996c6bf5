import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import twin
from controllers.movement import STEP
from robots import Decoded, InputError, Observation, Reading
from twin.hardware.emulate import LockStep
from twin.loop.runner import build_controller, execute
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario
from twin.therapies.intensity.calibration import IntensityCalibration

OWN_ROBOT = Path(__file__).parents[3] / "examples" / "own_robot" / "scenario.toml"
QUICK = {"movement.rest_time": 1.0, "robot.rate": 100.0}
SURE = {"moderate": [1.0, 0, 0], "strong": [0, 1.0, 0], "weak": [0, 0, 1.0]}


def rig_of(settings):
    rig = build_rig(load_scenario("exo-intensity", settings))
    rig.check()
    return rig


def signals(settings, seconds, says, beats=lambda time: 70):
    """Step the controller on a robot that obeys, and return its signals."""
    rig = rig_of(QUICK | {"movement.rest_time": 8.0} | settings)
    controller, position, rows, phase = build_controller(rig), rig.task.start, [], 0.0
    cuffs = dict.fromkeys(("wrench", "wrench_upper_arm"), Reading(np.zeros((1, 6)), 0.0))
    for tick in range(100 * seconds):
        time = tick / 100
        phase += beats(time) / 6000
        sensors = cuffs | {"pulse": Reading(np.array([[np.sin(2 * np.pi * phase)]]), 0.0)}
        seen = Observation(time, position, 0 * position, 0 * position, 0.0, sensors)
        if says(time):
            seen.decoded = {"intensity": Decoded(np.array(SURE[says(time)]), 0.0, 1 + tick // 50)}
        position = controller.step(seen).values
        rows.append(controller.telemetry())
    return dict(zip(controller.signals, np.array(rows, dtype=float).T, strict=True))


def test_the_class_changes_every_five_seconds_and_speed_follows_without_a_corner():
    found = signals({"movement.cycles": 1}, 24, lambda time: "weak")
    assert np.flatnonzero(np.diff(found["intensity.level"])) / 100 == pytest.approx([13], abs=0.03)
    speed = found["replay.speed"]
    assert (speed[1200], speed[1800]) == pytest.approx((1, 0.65), abs=0.005)
    assert np.abs(np.diff(speed)).max() * 100 < 0.3
    assert np.abs(np.diff(speed, 2)).max() * 100**2 < 1.5
    assert found["replay.assistance"][[700, 1200, 1800]] == pytest.approx([1, 0.6, 1], abs=0.01)
    assert (found["phase.cycle"][-1], found["phase.moving"][-1]) == (1, 0)


@pytest.mark.parametrize(
    ("settings", "beats"),
    [({}, 105), ({"controller.max_heart_rate": 80}, 90), ({}, 0)],
    ids=["rise", "rate", "pulse lost"],
)
def test_the_heart_overrules_a_strong_class(settings, beats):
    found = signals(settings, 27, lambda time: "strong", lambda time: 70 if time < 14 else beats)
    assert found["replay.speed"][1500] > 1.15
    assert (found["intensity.decoded"][-1], found["intensity.level"][-1]) == (2, 0)
    assert found["replay.speed"][-1] < 0.7


def test_a_decoder_that_falls_silent_means_weak_at_once():
    level = signals({}, 15, lambda time: "strong" * (time < 14))["intensity.level"]
    assert (level[1399], level[1401]) == (2, 0)


def test_an_arm_that_goes_limp_under_little_assistance_is_caught_and_slowed(tmp_path):
    events = [{"time": 7.5, "kind": "strength_loss"}]
    run = twin.run(
        "exo-intensity", QUICK | {"patient.events": events, "duration": 19}, out=tmp_path
    )
    assert run.summary["status"] == "completed"
    assert (run["intensity.level"][650], run["intensity.level"][-1]) == (2, 0)
    assert 0.05 < run["deviation.shoulder"].max() < 0.25
    assert run["support.share"][400:700].mean() < 0.35 < 0.9 < run["support.share"][900:].mean()
    assert run.summary["metrics"]["chatter_pct"] < 1
    # The patient is shown the robot's pace, which is a second off the exercise's clock by now.
    assert abs(run["phase.time"][-1] - run["clock.exercise"][-1]) > 0.5
    assert run["intent.elbow"][-100:] == pytest.approx(run["robot_angle.elbow"][-100:], abs=0.1)


def test_after_a_pause_the_movement_gathers_speed_from_rest(tmp_path):
    pause = {"faults": [{"kind": "pause_button", "at": 4.3, "duration": 0.7}], "duration": 5.5}
    run = twin.run("exo-intensity", QUICK | pause, patient="flaccid", out=tmp_path)
    speeds = np.abs(run["velocity.j7"])
    assert speeds[500:525].max() < 0.3 * speeds[425]
    assert speeds[550:].max() > 0.4 * speeds[425]


def test_a_demonstration_is_replayed_and_outlives_its_file(tmp_path):
    teach = {"controller.type": "exo-teach", "controller.support": 0, "duration": 8}
    shown = twin.run("exo-intensity", QUICK | teach, out=tmp_path / "shown")
    highest = shown["robot_angle.elbow"].max()
    assert highest > 1.6
    replay = {"movement.file": tmp_path / "shown", "patient.protocol": "PT", "duration": 10}
    run = twin.run("exo-intensity", QUICK | replay, out=tmp_path / "again")
    assert run["robot_angle.elbow"].max() == pytest.approx(highest, abs=0.05)
    shutil.rmtree(tmp_path / "shown")
    assert "Heart rate" in twin.write_report(run).read_text(encoding="utf-8")


@pytest.mark.parametrize(("patient", "mass"), [("flaccid", 1), ("flaccid", 0.7), ("spastic", 1)])
def test_teaching_holds_a_resting_arm_where_it_is(tmp_path, patient, mass):
    resting = {"patient.protocol": "PT", "patient.limb_mass_scale": mass}
    settings = QUICK | resting | {"controller.type": "exo-teach", "duration": 4}
    run = twin.run("exo-intensity", settings, patient=patient, out=tmp_path)
    assert max(np.ptp(run[f"robot_angle.{n}"]) for n in ("shoulder_flexion", "elbow")) < 0.02


def from_file(tmp_path, text):
    (tmp_path / "taught.csv").write_text(text)
    return rig_of({"movement.file": str(tmp_path / "taught.csv")})


@pytest.mark.parametrize("column", ["angle.elbow", "position.j7"])
def test_a_jerky_file_becomes_a_smooth_cycle_within_the_limits(tmp_path, caplog, column):
    times = np.arange(0, 6, 0.01)
    angles = np.interp(times, [2, 2.3, 3], [30, 100, 70]) + np.sin(40 * times)
    lines = (f"{t:.2f},{angle:.2f}" for t, angle in zip(times, angles, strict=True))
    task = from_file(tmp_path, f"time [s],{column} [deg]\n" + "\n".join(lines)).task
    points = task.movement.points
    assert points[[0, -1]] == pytest.approx(np.array([task.start] * 2), abs=1e-4)
    assert np.degrees([points[:, 6].min(), points[:, 6].max()]) == pytest.approx([30, 95], abs=5)
    assert np.ptp(np.delete(points, 6, axis=1), axis=0).max() < 1e-9
    assert np.abs(np.diff(points[:, 6])).max() / STEP < 1.5
    assert "too fast for the safety limits" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time [s],angle.elbw [deg]\n0,10\n1,50\n2,10", "did you mean 'elbow'"),
        ("time [s],angle.elbow [rad]\n0,10\n1,50\n2,10", "degrees marked as rad"),
        ("time [s],angle.elbow [deg]\n0,10\n1,150\n2,10", "outside the robot's range"),
        ("time [s],angle.elbow [deg]\n0,10\n1,10\n2,10", "nothing moves"),
        ("time [s],angle.elbow [deg]\n0,10\n500,50\n1000,10", "lasts over 300 s"),
        ("time [s],emg.biceps [V]\n0,1\n1,2\n2,1", "holds no angles"),
        ("time [s],angle.pronation [deg],angle.elbow [deg]\n0,0,9\n2,45,\n4,0,9", "elbow"),
    ],
)
def test_a_bad_movement_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        from_file(tmp_path, text)


def test_no_setting_of_the_robot_gives_a_label_away():
    calibration = IntensityCalibration(IntensityCalibration.Settings())
    takes = list(calibration.takes(load_scenario("exo-intensity")))
    assert len({(take.label, take.scenario.controller.fixed) for take in takes}) == len(takes) == 9


def test_the_shipped_model_runs_on_the_example_robot_from_any_folder(cli):
    arguments = ("--set", "movement.rest_time=1", "--duration", 7, "--json")
    summary = json.loads(cli("run", OWN_ROBOT, *arguments).stdout)
    assert summary["status"] == "completed"
    assert summary["metrics"]["strong_pct"] > 0
    assert summary["metrics"]["mae_deg"] < 1


@pytest.mark.parametrize("source", ["exo-intensity", OWN_ROBOT], ids=["ntuh-ii", "own robot"])
def test_on_emulated_devices(tmp_path, source):
    settings = {"movement.rest_time": 1, "controller.decision_time": 3, "duration": 5}
    with LockStep() as bench:
        run = execute(load_scenario(source, settings), tmp_path, connect=bench.connect)
    assert (run.summary["status"], run.summary["backend"]) == ("completed", "hw")
    assert run.summary["metrics"]["mae_deg"] < 1.5
    assert np.ptp(run["robot_angle.elbow"]) > 0.5
    assert run["intensity.level"][-1] == 2
