"""The supervisor on the platform, in velocity mode and with a foot strapped in."""

import numpy as np
import pytest

from controllers import Controller
from robots import Command, Mode, Request
from robots.pivot import ANGLES
from twin.hardware.emulate import LockStep
from twin.loop.runner import build_controller
from twin.loop.session import Session
from twin.recording.metrics import CHATTER_PCT
from twin.rigs.rig import build_rig
from twin.safety.supervisor import State
from twin.scenario.load import load_scenario

QUICK = {"duration": 4, "safety.stop_time": 0.5}


def legs(result):
    return np.column_stack([result[f"position.leg{n}"] for n in range(1, 7)])


def operated(settings, requests):
    """Run with an operator's requests, by cycle: the session, and each cycle's pose and force."""
    rig = build_rig(load_scenario("ankle-triggered", QUICK | settings))
    pivot, rows = rig.task.pivot, []
    with rig.simulate() as robot:
        session = Session(rig, robot, build_controller(rig))
        session.start()
        while not session.done:
            if len(rows) in requests:
                session.send(requests[len(rows)])
            session.step()
            tool = session.supervisor.monitor.tool
            shift = np.linalg.norm(pivot.shift(tool.position, tool.rotation))
            rows.append([pivot.angles(tool.rotation)[0], shift, session.supervisor.monitor.force])
    return session, *np.array(rows).T


@pytest.mark.parametrize(
    ("settings", "unit"),
    [
        ({"safety.max_moment": 15}, "N m at"),
        ({"safety.max_force": 120, "patient.side": "left"}, "N at"),
        ({"safety.max_force": 120, "layout.load_cell_axes": 3}, "N at"),
    ],
)
def test_a_spasm_is_yielded_to_within_the_patients_range(settings, unit, run):
    spasm = {
        "patient.events": [{"time": 0.3, "kind": "spasm", "level": 0.6, "duration": 0.7}],
        "exercise.motions": [],
        "layout.ranges": {"plantarflexion": 0.45},
    }
    result = run("triggered", QUICK | spasm | settings)
    unlimited = {"safety.max_force": 500, "safety.max_moment": 100, "duration": 1}
    rigid = run("triggered", spasm | unlimited | {"controller.type": "ankle-still"})
    assert result.summary["stop_reason"] == "force_limit"
    assert unit in result.summary["stop_detail"]
    assert result["safety.state"][-1] == State.YIELD
    assert -0.45 < result["angle.dorsiflexion"].min() < -0.1
    assert result["safety.force"].max() < 0.8 * rigid["safety.force"].max()
    assert result.summary["metrics"]["chatter_pct"] < CHATTER_PCT
    assert [event["cause"] for event in result.events[1:]] == ["force_limit"]


def test_a_lost_electrode_holds_the_foot_where_it_is(run):
    fault = {"kind": "electrode_off", "target": "emg.soleus", "at": 1.8}
    result = run("active", QUICK | {"faults": [fault]})
    held = result["angle.dorsiflexion"][result["safety.state"] == State.HOLD]
    assert result.summary["stop_reason"] == "sensor_fault"
    assert held[0] > 0.05
    assert np.ptp(held) < 0.005


@pytest.mark.parametrize(
    ("twist", "detail"),
    [([0, 0, 0, 0, 0, 0.5], "adduction is at"), ([0, 0, 0.02, 0, 0, 0], "off the ankle's centre")],
)
def test_a_controller_that_would_wrench_the_ankle_is_stopped(twist, detail, run):
    class Runaway(Controller):
        mode = Mode.VELOCITY

        def step(self, observation):
            tool, wanted = self.task.model.at(observation.position), np.array(twist, dtype=float)
            wanted[:3] += np.cross(wanted[3:], tool.position - self.task.pivot.point)
            return Command(Mode.VELOCITY, np.linalg.solve(tool.jacobian, wanted))

    result = run("triggered", QUICK | {"controller.type": Runaway, "layout.max_shift": 0.003})
    assert result.summary["stop_reason"] == "position_limit"
    assert detail in result.summary["stop_detail"]
    assert max(np.abs(result[f"angle.{name}"]).max() for name in ANGLES) < np.radians(26)
    assert result.summary["metrics"]["leg_error_mm"] > 0.5


def test_a_release_turns_the_foot_home_about_the_ankle():
    settings = {"exercise.motions": ["plantarflexion"], "path.speed": 0.5, "safety.release_time": 2}
    session, angle, shift, _ = operated(settings, {600: Request.RELEASE})
    assert session.supervisor.state is State.RELEASE
    assert angle[600] < -0.35
    assert abs(angle[-1]) < 0.005
    assert shift.max() < 0.0005


def test_a_pause_in_mid_motion_resumes_without_a_jump():
    session, angle, shift, _ = operated(
        {"duration": 3.5}, {450: Request.PAUSE, 550: Request.RESUME}
    )
    assert session.supervisor.fault is None
    assert np.ptp(angle[460:550]) < 0.002
    assert np.abs(np.diff(angle)).max() * 250 < 0.35
    assert shift.max() < 0.0005
    assert angle.max() == pytest.approx(0.22, abs=0.005)


@pytest.mark.parametrize("backend", ["sim", "hw"])
def test_a_fault_in_one_leg_brakes_all_six(backend, run):
    settings = QUICK | {"faults": [{"kind": "drive_fault", "target": "leg3", "at": 1.6}]}
    with LockStep() as bench:
        result = run(
            "triggered", settings, **({"connect": bench.connect} if backend == "hw" else {})
        )
        assert backend == "sim" or "POWERED" not in bench.devices.describe()
    position = legs(result)
    assert (result.summary["stop_reason"], result["safety.state"][-1]) == (
        "drive_fault",
        State.BRAKE,
    )
    assert np.abs(position[400] - position[350]).min() > 0.001
    assert np.abs(position[400:] - position[400]).max() < 0.001
