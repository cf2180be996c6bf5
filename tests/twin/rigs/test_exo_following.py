"""Bilateral, lead and active exercise, and the supervisor in position mode, in closed loop."""

import json

import numpy as np
import pytest

from controllers import Controller
from human_models import PATIENTS
from robots import Command, InputError, Mode, Observation, Request
from twin.hardware.emulate import LockStep
from twin.loop.runner import build_controller, execute
from twin.loop.session import Session
from twin.rigs.rig import build_rig
from twin.safety.supervisor import State
from twin.safety.zones import KeepOut
from twin.scenario.load import load_scenario
from twin.therapies.following.armbands import calibrate

NONE = {"controller.predictor": "none"}
LIMP = {"patient": "flaccid", "patient.protocol": "PT"}
TURNING = [1, 4, 5, 6]


@pytest.fixture
def run(tmp_path_factory):
    def run(name, *changes, **options):
        return execute(load_scenario(name, *changes), tmp_path_factory.mktemp("run"), **options)

    return run


def joints(run, kind="position"):
    return np.degrees(np.column_stack([run[f"{kind}.j{j + 1}"] for j in TURNING]))


def operate(name, changes, requests):
    """Run with an operator's requests by cycle; return states, joint positions and forces."""
    rig, rows = build_rig(load_scenario(name, changes)), []
    with rig.simulate() as robot:
        session = Session(rig, robot, build_controller(rig))
        session.start()
        while not session.done:
            if len(rows) in requests:
                session.send(requests[len(rows)])
            session.step()
            supervisor = session.supervisor
            rows.append([supervisor.state, supervisor.monitor.force, *session.observation.position])
    rows = np.array(rows)
    return rows[:, 0], rows[:, 2:], rows[:, 1], supervisor


def heading_for(pose, torque_limit=None):
    class Heading(Controller):
        mode = Mode.POSITION

        def step(self, observation):
            return Command(Mode.POSITION, self.task.arm.joints(np.array(pose)), torque_limit)

    return Heading


@pytest.mark.parametrize(("name", "side"), [("exo-bilateral", "right"), ("exo-lead", "left")])
def test_prediction_halves_the_error_and_takes_away_most_of_the_delay(run, name, side):
    case = {"duration": 9, "patient.side": side, "seed": 3}
    plain, ours = (run(name, case, change) for change in (NONE, {}))
    before, after = plain.summary["metrics"], ours.summary["metrics"]
    assert ours.summary["status"] == "completed"
    assert before["delay_s"] == pytest.approx(0.215, abs=0.02)
    assert after["mae_deg"] < 0.5 * before["mae_deg"]
    assert abs(after["delay_s"]) < 0.3 * before["delay_s"]
    # Abduction takes the hand outwards, away from the other arm.
    outward = np.ptp(ours["tool.y"][[0, 500]]) * np.sign(ours["tool.y"][500])
    assert outward == pytest.approx(-0.53 if side == "right" else 0.53, abs=0.05)


def test_a_short_loss_of_an_armband_holds_the_robot_and_a_long_one_stops_it(run):
    lost = {"kind": "silent_sensor", "target": "imu_upper_arm"}
    faults = [lost | {"at": 2.6, "duration": 0.45}, lost | {"at": 7.2}]
    result = run("exo-bilateral", {"duration": 10, "faults": faults})
    position = joints(result)[:, 0]
    assert result.summary["stop_reason"] == "stale_sensor"
    assert np.ptp(position[305:335]) < 1
    assert position[590] == pytest.approx(60, abs=4)
    assert np.ptp(position[770:]) < 1


def test_a_hanging_leading_arm_does_not_make_the_shoulder_swing(run):
    changes = {"therapist.events": [{"time": 1.2, "kind": "strength_loss"}], "duration": 7}
    result = run("exo-lead", changes)
    assert result.summary["status"] == "completed"
    assert joints(result)[-1, 1] == pytest.approx(21, abs=3)
    assert np.abs(joints(result)[:, 0]).max() < 45


@pytest.mark.parametrize("patient", PATIENTS)
def test_in_active_mode_a_resting_arm_does_not_drift(run, patient):
    result = run("exo-active", {"patient": patient, "patient.protocol": "PT", "duration": 5})
    assert result.summary["status"] == "completed"
    assert np.ptp(joints(result), axis=0).max() < 1


@pytest.mark.parametrize("mass", [0.65, 0.8, 1.25])
def test_active_mode_does_not_move_a_limp_arm_of_another_weight(run, mass):
    limp = {"patient": "flaccid", "patient.protocol": "PT", "patient.limb_mass_scale": mass}
    result = run("exo-active", limp | {"duration": 8})
    assert result.summary["status"] == "completed"
    assert np.ptp(joints(result), axis=0).max() < 1


def test_an_arm_raised_past_the_vertical_does_not_make_the_shoulder_swing():
    law = build_controller(build_rig(load_scenario("exo-lead", {"controller.predictor": "none"})))
    law._aim(law.task.start_pose[:4], 0.0)
    targets = []
    for flexion in (172, 183):
        law._aim(np.radians([flexion, 3, 0, 5]), 10.0)
        targets.append(law._to)
    assert targets[1] == pytest.approx(targets[0], abs=0.01)


def test_in_active_mode_the_robot_moves_with_the_arm_and_stops_with_it(run):
    events = [{"time": 3.0, "kind": "strength_loss"}]
    position = joints(run("exo-active", {"patient.events": events, "duration": 7}))
    assert position[:, 0].max() > 20
    assert np.ptp(position[450:], axis=0).max() < 2


def test_active_mode_is_calm_with_the_arm_straight_out_to_the_side(run):
    start = {"layout.start": [np.pi / 2, 0.4, 0, 0.09, 0], "exercise.tasks": ["abduction"]}
    result = run("exo-active", start, {"duration": 6})
    assert result.summary["status"] == "completed"
    assert joints(result)[:, 0].max() > 75
    assert np.abs(result["push.elevation"]).max() < 15


def test_misalignment_shows_as_cuff_force(run):
    peaks = [
        run("exo-calibrate", LIMP, {"duration": 0.5, "layout.misalignment": [x, 0, 0]})
        for x in (0.0, 0.015)
    ]
    # At 0.45 s, before the robot unloads the arm.
    aligned, shifted = (abs(peak["force.upper_arm_z"][45]) for peak in peaks)
    assert aligned < 12
    assert shifted - aligned == pytest.approx(0.015 * 3000, rel=0.5)


def test_the_cuffs_carry_the_weight_that_the_task_states(run):
    result = run("exo-calibrate", LIMP, {"duration": 1})
    rig = build_rig(load_scenario("exo-calibrate", LIMP))
    torque = rig.task.arm_gravity(rig.task.start)[4]
    for sensor in rig.task.spec.sensors[:2]:
        frame = rig.setup.sensor_frame(sensor.name, rig.task.start)
        wrench = np.array([result[channel][-1] for channel in sensor.channels]).reshape(2, 3)
        torque += (wrench @ frame.rotation.T).ravel() @ frame.jacobian[:, 4]
    assert torque == pytest.approx(-1.5, abs=0.5)  # what is left is the shoulder's tissue


def test_a_spasm_is_given_way_to_without_dropping_the_arm():
    spasm = {"patient.events": [{"time": 0.6, "kind": "spasm", "level": 0.5, "duration": 2}]}
    changes = LIMP | spasm | {"safety.stop_time": 0.5, "safety.max_force": 65}
    state, position, force, supervisor = operate("exo-calibrate", changes, {})
    _, _, rigid, _ = operate(
        "exo-calibrate",
        changes | {"duration": 1.5, "safety.max_force": 500, "safety.max_moment": 100},
        {},
    )
    assert supervisor.fault.cause == "force_limit"
    assert state[-1] == State.YIELD
    assert force.max() < 0.9 * rigid.max()
    assert position[-1, 6] > 1.5
    # Once the spasm is over, the limp arm's weight moves nothing.
    assert position[-1, 4] > 0.3
    assert np.ptp(position[-40:], axis=0).max() < 0.01
    # The slides gave way to the load through the bones, and are back.
    assert np.abs(position[-1] - position[0])[[0, 2, 3]].max() < 0.005


def test_a_step_towards_the_head_is_slowed_and_ends_short_of_it():
    changes = LIMP | {"duration": 3, "controller.type": heading_for([1.9, -0.3, 1.0, 2.05, 0])}
    state, position, _, _ = operate("exo-calibrate", changes, {})
    rig = build_rig(load_scenario("exo-calibrate"))
    gaps = [KeepOut(rig.task.model, rig.zones).measure(q) for q in position[::10]]
    assert (state == State.RUN).all()
    assert 0.01 < min(gaps) < 0.05


def test_a_stop_does_not_leap_to_a_target_that_weak_drives_had_not_reached():
    weak = np.array([2000, 1.1, 800, 300, 100, 50, 100, 15])
    changes = LIMP | {"duration": 4, "controller.type": heading_for([1.57, 1.2, 0, 0.1, 0], weak)}
    _, position, _, _ = operate("exo-calibrate", changes, {200: Request.STOP})
    assert position[200, 1] < 0.5
    assert np.abs(position[200:, 1] - position[200, 1]).max() < 0.03


def test_after_a_pause_the_robot_rejoins_gently_and_a_release_returns_it():
    requests = {300: Request.PAUSE, 400: Request.RESUME, 650: Request.RELEASE}
    state, position, _, _ = operate("exo-bilateral", {"safety.stop_time": 0.5}, requests)
    assert np.ptp(position[350:400, 1]) < 0.015
    assert np.abs(np.diff(position[400:650, 1])).max() < 0.012
    assert position[650, 1] == pytest.approx(np.radians(60), abs=0.08)
    assert state[-1] == State.RELEASE
    assert position[-1] == pytest.approx(position[0], abs=0.01)


def test_calibration_finds_the_skin_s_gains_and_its_file_loads(run, cli, tmp_path):
    quick = {"exercise.tasks": ["greeting", "flexion"], "duration": 16, "patient.side": "left"}
    recording = run("exo-calibrate", quick)
    result = cli("calibrate", recording.folder, "--out", "bands.toml", "--json")
    assert json.loads(result.stdout)["gains"] == pytest.approx([0.97, 0.97, 0.8, 0.84], abs=0.07)
    (tmp_path / "mine.toml").write_text('extends = ["exo-bilateral", "bands.toml"]')
    assert run(tmp_path / "mine.toml", NONE, {"duration": 1.5}).summary["status"] == "completed"
    with pytest.raises(InputError, match="moved by only"):
        calibrate(run("exo-calibrate", {"duration": 1.8}))
    with pytest.raises(InputError, match="wore no armbands"):
        calibrate(run("exo-lead", NONE, {"duration": 0.1}))


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("exo-active", {"sensors.on": "other_arm"}, "follows the arm in the robot"),
        ("exo-lead", {"sensors.armbands": "none"}, "needs armbands"),
        ("exo-lead", {"controller.predictor": "ridg"}, "controller.predictor"),
    ],
)
def test_an_unfit_scenario_is_refused(run, name, changes, message):
    with pytest.raises(InputError, match=message):
        run(name, changes)


def test_active_mode_on_emulated_devices(run):
    case = {"duration": 3.5, "exercise.move_time": 2.0}
    with LockStep() as bench:
        wired = run("exo-active", case, connect=bench.connect)
    assert (wired.summary["backend"], wired.summary["stop_detail"]) == ("hw", None)
    assert joints(wired)[-1, 0] > 40


@pytest.mark.parametrize("name", ["exo-bilateral", "exo-active"])
def test_the_controller_itself_keeps_to_the_patient_s_range(run, name):
    exercise = {"exercise.tasks": ["elbow"], "exercise.move_time": 1.5, "duration": 5}
    done = run(name, NONE, exercise, {"safety.upper": [9.0] * 6 + [1.12, 9.0]})
    assert done.summary["status"] == "completed"
    assert done["wanted.j7"].max() == pytest.approx(0.98 * 1.12)
    assert not done["safety.limited"].any()


def test_a_robot_that_starts_at_the_end_of_its_range_can_stand_still_there(run):
    straight = {"layout.start": [1.5708, 0, 0, 0.02, 0], "controller.scale": 0, "duration": 2}
    assert run("exo-bilateral", NONE, straight)["wanted.j7"] == pytest.approx(0.02)


def test_after_a_blink_of_the_bands_the_command_does_not_leap_back(monkeypatch):
    rig = build_rig(load_scenario("exo-bilateral", NONE))
    controller, start, commands = build_controller(rig), rig.task.start, []
    for tick in range(104):
        angles = np.append(rig.task.start_pose[:4], np.zeros(4))
        angles[3] += 0.002 * tick
        monkeypatch.setattr(controller, "sense", lambda _, a=None if tick == 101 else angles: a)
        seen = Observation(tick / 100, start, 0 * start, 0 * start, 0.0, {})
        commands.append(controller.step(seen).values)
    assert np.abs(commands[100] - start).max() > 0.15
    assert np.abs(np.array(commands[101:]) - start).max() < 0.01
