"""Stops that unload the limb, judged by the plant's true force."""

from itertools import count

import numpy as np
import pytest

from robots import InputError, Mode
from twin.rigs.rig import build_rig
from twin.safety.supervisor import State
from twin.scenario.load import load_scenario
from twin.sim.plant import SimPlant

LIMITS = {"arm-region": 80, "exo-bilateral": 120, "ankle-triggered": 300}


def time_over(result, limit):
    return np.diff(result.truth["time"])[result.truth["force"][1:] > limit].sum()


def drifting(mode, joint, speed):
    def values(task, seen):
        goal = task.start + np.eye(len(task.start))[joint] * speed * seen.time
        if mode is Mode.POSITION:
            return goal
        spring = task.model.setting("hold_stiffness") * (goal - seen.position)
        damper = task.model.setting("hold_damping") * seen.velocity
        return task.model.at(seen.position).gravity + spring - damper

    return values


@pytest.mark.parametrize(
    ("name", "mode", "joint", "speed", "backend"),
    [
        ("exo-bilateral", Mode.POSITION, 0, -0.03, "sim"),
        ("exo-bilateral", Mode.POSITION, 2, 0.03, "sim"),
        ("exo-bilateral", Mode.POSITION, 3, 0.03, "hw"),
        ("ankle-triggered", Mode.POSITION, 0, -0.008, "sim"),
        ("ankle-triggered", Mode.POSITION, 1, 0.008, "hw"),
        ("arm-region", Mode.POSITION, 0, 0.1, "sim"),
        ("arm-region", Mode.TORQUE, 3, -0.3, "sim"),
    ],
)
def test_a_drift_is_relieved_without_dropping_the_limb(name, mode, joint, speed, backend, run, law):
    controller = law(mode, drifting(mode, joint, speed))
    result = run(
        name, {"patient": "flaccid", "duration": 5, "controller.type": controller}, backend
    )
    force, limit = result.truth["force"], LIMITS[name]
    peak = force.argmax()
    assert result["safety.state"][-1] == State.YIELD
    assert 0.5 * limit < force[peak] < 1.1 * limit
    assert time_over(result, limit) < 1
    assert force[-1] < 0.45 * limit
    assert result.truth["height"][peak] - result.truth["height"][peak:].min() < 0.03
    assert result.summary["duration_s"] < 6
    if name == "exo-bilateral":
        slide = np.abs(result[f"position.j{joint + 1}"] - result[f"position.j{joint + 1}"][0])
        assert slide[-1] < 0.35 * slide.max()


@pytest.mark.parametrize(
    ("name", "level", "frozen", "backend"),
    [
        ("arm-region", 1.0, False, "sim"),
        ("arm-region", 1.0, True, "sim"),
        ("arm-region", 1.0, True, "hw"),
        ("ankle-triggered", 1.0, True, "sim"),
        ("exo-bilateral", 0.6, False, "sim"),
        ("exo-bilateral", 0.6, True, "hw"),
    ],
)
def test_a_spasm_stays_within_the_bounds(name, level, frozen, backend, run):
    faults = [{"kind": "spasm", "at": 0.6, "size": level, "duration": 0.9}]
    faults += [{"kind": "frozen_sensor", "target": "wrench", "at": 0.3}] * frozen
    result = run(name, {"patient": "spastic", "duration": 2, "faults": faults}, backend)
    limit = LIMITS[name]
    assert result["safety.state"][-1] == State.YIELD
    assert 0.5 * limit < result.truth["force"].max() < 1.5 * limit
    assert time_over(result, limit) < 0.5
    assert result.truth["force"][-1] < 0.5 * limit
    # Without the sensor, the motors tell the report the force.
    assert result["safety.force"].max() == pytest.approx(result.truth["force"].max(), rel=0.2)


def test_against_the_brakes_the_metrics_tell_the_truth_that_no_sensor_saw(run):
    faults = [{"kind": "frozen_sensor", "target": "wrench", "at": 0.1}]
    faults += [{"kind": "emergency_stop", "at": 0.2}, {"kind": "spasm", "at": 0.25}]
    result = run("arm-region", {"duration": 1, "faults": faults, "safety.stop_time": 1})
    metrics = result.summary["metrics"]
    assert metrics["peak_force_n"] < 20
    assert metrics["true_peak_force_n"] == pytest.approx(result.truth["force"].max(), rel=0.01)
    assert metrics["time_over_force_limit_s"] == pytest.approx(time_over(result, 80), abs=0.02)
    assert metrics["time_over_force_limit_s"] > 0.5


def test_a_yield_that_raises_the_force_is_reversed(run, law, monkeypatch):
    sense = SimPlant.sense

    def backwards(plant):
        state = sense(plant)
        state.sensors["wrench"] = -state.sensors["wrench"]
        return state

    monkeypatch.setattr(SimPlant, "sense", backwards)
    controller = law(Mode.POSITION, drifting(Mode.POSITION, 0, 0.1))
    result = run("arm-region", {"duration": 3, "controller.type": controller})
    assert any("giving way raised the force" in event["detail"] for event in result.events)
    assert result.truth["force"].max() < 1.1 * 80
    assert result.truth["force"][-1] < 40


@pytest.mark.parametrize(
    ("name", "axis"), [("arm-region", 1), ("exo-bilateral", 1), ("ankle-triggered", 0)]
)
def test_a_yield_does_not_follow_a_sensor_that_lost_its_zero(name, axis, run, law, monkeypatch):
    sense = SimPlant.sense
    cycles = count()
    offset = -1.2 * LIMITS[name] * np.eye(6)[axis]

    def shifted(plant):
        state = sense(plant)
        state.sensors["wrench"] = state.sensors["wrench"] + offset * (next(cycles) > 80)
        return state

    monkeypatch.setattr(SimPlant, "sense", shifted)
    controller = law(Mode.POSITION, drifting(Mode.POSITION, 0, 0))
    result = run(name, {"patient": "flaccid", "duration": 1, "controller.type": controller})
    assert any("sensors' zero" in event["detail"] for event in result.events)
    assert result.truth["force"].max() < 0.5 * LIMITS[name]
    assert result.summary["metrics"]["limb_drop_mm"] < 30
    assert result.summary["metrics"]["stopping_distance_mm"] < 50
    assert result.summary["duration_s"] < 3


@pytest.mark.parametrize("axes", [6, 3])
def test_the_ankles_limit_is_on_the_torque_about_the_ankle(axes, run):
    push = {"exercise.motions": ["plantarflexion"], "exercise.first": 0.2, "exercise.effort": 0.3}
    still = {"controller.type": "ankle-still", "layout.load_cell_axes": axes, "duration": 1.5}
    result = run("ankle-triggered", push | still)
    assert "N m at the ankle" in result.summary["stop_detail"]
    stop = np.argmax(result["safety.state"] == State.YIELD)
    assert -result["true_torque.dorsiflexion"][stop] == pytest.approx(30, rel=0.15)


def test_the_brakes_wait_at_the_end_of_the_exercise_until_the_limb_is_unloaded(run):
    spasm = {"kind": "spasm", "at": 0.2, "size": 0.35, "duration": 1}
    result = run("exo-bilateral", {"duration": 0.9, "faults": [spasm]})
    assert result.summary["status"] == "completed"
    assert result["safety.force"][89] > 70
    assert result.truth["force"][-1] < 60


@pytest.mark.parametrize("guards", [{}, {"link4": 0.08}])
def test_the_tool_is_guarded_whatever_the_robots_file_lists(guards):
    scenario = load_scenario("arm-region", {"path.points": [[0.45, -0.1, 0.1], [0.65, 0.3, 0.05]]})
    bare = scenario.model_copy(
        update={"robot": scenario.robot.model_copy(update={"guards": guards})}
    )
    with pytest.raises(InputError, match="'tool' is in the zone around the trunk"):
        build_rig(bare).check()


def stops(result):
    """The first cause, and each kind of stop in turn."""
    kinds = [event["kind"] for event in result.events if event["kind"] not in ("run", "fault")]
    return result.summary["stop_reason"], kinds


# tests/hw/test_stops.py holds every fault on the arm. These add a spasm, and the other rigs.
@pytest.mark.parametrize(
    ("name", "kind", "target", "expected"),
    [
        ("exo-calibrate", "unplugged", "band_forearm", ("sensor_fault", ["hold", "yield"])),
        ("exo-calibrate", "saturated_sensor", "wrench", ("sensor_fault", ["hold", "yield"])),
        ("ankle-triggered", "silent_sensor", "wrench", ("stale_sensor", ["hold", "yield"])),
        ("ankle-triggered", "emergency_stop", None, ("emergency_stop", ["brake"])),
    ],
)
def test_a_fault_and_a_spasm_end_alike_on_both_backends(name, kind, target, expected, run):
    faults = [{"kind": kind, "target": target, "at": 0.2}]
    faults += [{"kind": "spasm", "at": 0.4, "size": 0.8, "duration": 0.3}]
    sim, hw = (run(name, {"duration": 1, "faults": faults}, backend) for backend in ("sim", "hw"))
    assert stops(sim) == stops(hw) == expected
    assert hw.truth["force"].max() == pytest.approx(sim.truth["force"].max(), rel=0.2)


@pytest.mark.parametrize("backend", ["sim", "hw"])
def test_a_spasm_that_flings_a_holding_robot_is_not_braked_against(backend, run):
    # At the table the limb turns the light wrist too fast before the force reaches its limit.
    faults = [
        {"kind": "frozen_sensor", "at": 0.3, "target": "wrench"},
        {"kind": "spasm", "at": 0.9, "size": 1.0, "duration": 0.7},
    ]
    result = run("arm-reach", {"duration": 2, "faults": faults, "safety.stop_time": 1}, backend)
    assert result["safety.state"][-1] == State.YIELD
    assert result.truth["force"].max() < 1.5 * 80
    assert time_over(result, 80) < 0.5
