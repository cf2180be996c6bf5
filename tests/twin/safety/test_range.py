"""The person's own range of motion: stated, fitted to, and enforced."""

import numpy as np
import pytest

from robots import InputError, Mode
from twin.rigs.rig import build_rig
from twin.scenario.load import builtin_scenarios, load_scenario

ELBOW = 3


def rig(name, settings):
    built = build_rig(load_scenario(name, settings))
    built.check()
    return built


@pytest.mark.parametrize(
    ("settings", "degrees"),
    [
        ({}, (0, 145)),
        ({"patient.contracture": 0.6}, (44, 145)),
        ({"patient.contracture": 0.6, "safety.stretch": "0 deg"}, (54, 145)),
        ({"patient.ashworth": 4}, (21.5, 145)),
        ({"patient.range.elbow": ["30°", "120 deg"], "patient.contracture": 0.6}, (20, 130)),
        ({"patient.range.elbow": [-0.1, np.pi / 2], "safety.stretch": 0}, (0, 90)),
    ],
)
def test_the_allowed_range_is_the_persons_own_with_the_stretch(settings, degrees):
    assert np.degrees(rig("arm-region", settings).task.limb_range["elbow"]) == pytest.approx(
        degrees
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"patient.range.elbow": [30, 120]}, 'for degrees write "30 deg"'),
        ({"patient.range.elbow": ["0", "120"]}, 'for degrees write "120 deg"'),
        ({"patient.range.elbow": [2, 1]}, "lowest angle first"),
        ({"patient.range.elbow": ["x deg", 1]}, "number of degrees"),
        ({"patient.range.elbow": [-2, -1]}, "check its signs"),
        ({"patient.range.elbw": [0, 1]}, "did you mean 'elbow'"),
        ({"safety.stretch": 10}, '"10 deg"'),
    ],
)
def test_a_wrong_range_is_explained(settings, message):
    with pytest.raises(InputError, match=message):
        rig("arm-region", settings)


@pytest.mark.parametrize("name", [n for n in builtin_scenarios() if not n.startswith("ankle")])
def test_a_built_in_exercise_is_narrowed_with_a_warning(name, caplog):
    built = rig(name, {"patient.contracture": 0.8, "patient.side": "left"})
    poses = np.degrees(
        [built.exercise.limb_pose(t) for t in np.arange(0, built.scenario.duration, 0.2)]
    )
    if name == "exo-mirror":
        poses = np.degrees(
            np.vstack([built.task.arm.pose(m.points) for m in built.task.movements.values()])
        )
    # The ends of docs/patients.md, with 10 degrees of stretch.
    assert (poses >= [-50, -40, -34, 62, -39]).all()
    assert (poses <= [116, 58, 85, 145, 80]).all()
    assert np.ptp(poses[:, ELBOW]) > 19
    assert "narrowed to the patient's range" in caplog.text


def test_an_ankles_motions_are_narrowed_one_by_one():
    task = rig("ankle-active", {"patient.range.inversion": [-0.05, 0.2], "safety.stretch": 0}).task
    assert [task.amplitudes[m] for m in ("eversion", "inversion", "adduction")] == pytest.approx(
        [0.04, 0.19, 0.25]
    )


def test_nothing_is_narrowed_for_a_healthy_range(caplog):
    assert [rig(name, {}).exercise.narrowing for name in builtin_scenarios()] == [""] * 12
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "path", "setting"),
    [
        ("arm-region", {"path.points": [[0.45, -0.22, 0.02], [0.45, -0.1, 0.18]]}, "path.points"),
        (
            "exo-intensity",
            {"movement.times": [0, 2, 4], "movement.angles": {"elbow": [1.2, 0.3, 1.2]}},
            "movement",
        ),
        ("exo-mirror", {"exercise.way_points": {"x": [[1, 0.2, 0, 0.3, 0]]}}, "way_points.x"),
    ],
)
def test_a_path_given_point_by_point_is_refused(name, path, setting):
    rig(name, path)
    with pytest.raises(InputError, match=rf"{setting}.* elbow to 1\d\.\d deg .* 44\.0 to 145"):
        rig(name, path | {"patient.contracture": 0.6})


@pytest.mark.parametrize(
    ("name", "settings", "backend"),
    [
        ("arm-region", {"patient": "flaccid", "patient.protocol": "AT+", "duration": 2}, "sim"),
        ("arm-region", {"duration": 0.7}, "hw"),
        ("exo-active", {"exercise.tasks": ["elbow"], "exercise.move_time": 1.5}, "sim"),
    ],
)
def test_a_contracture_is_kept_in_closed_loop(name, settings, backend, run):
    result = run(name, {"duration": 7} | settings | {"patient.contracture": 0.6}, backend)
    assert result.summary["status"] == "completed"
    assert 43 < result.truth["angles"][:, ELBOW].min() < 54


def step(joint, size):
    return lambda task, _: task.start + size * np.eye(len(task.start))[joint]


def full_torque(task, observation):
    return task.model.at(observation.position).gravity + 200 * np.eye(7)[1]


def evert(task, observation):
    return task.model.inverse(*task.pivot.pose(np.array([0, -min(observation.time, 0.6), 0])))


@pytest.mark.parametrize(
    ("name", "mode", "values", "joint", "end", "backend"),
    [
        ("arm-region", Mode.TORQUE, full_torque, "elbow", 44, "sim"),
        (
            "arm-region",
            Mode.POSITION,
            lambda t, o: t.start - np.eye(7)[5] * o.time / 3,
            "elbow",
            44,
            "sim",
        ),
        ("exo-bilateral", Mode.POSITION, step(6, -3), "elbow", 44, "hw"),
        ("exo-bilateral", Mode.POSITION, step(1, 3), "shoulder_abduction", 66, "sim"),
        ("exo-bilateral", Mode.POSITION, step(7, -3), "pronation", -53, "sim"),
        ("ankle-triggered", Mode.POSITION, evert, "inversion", -18, "sim"),
    ],
)
def test_a_buggy_controller_is_stopped_near_the_end(
    name, mode, values, joint, end, backend, run, law
):
    settings = {"patient": "flaccid", "patient.contracture": 0.6, "duration": 3}
    result = run(name, settings | {"controller.type": law(mode, values)}, backend)
    assert result.summary["stop_reason"] == "position_limit"
    assert f"patient's {joint}" in result.summary["stop_detail"]
    joints = build_rig(load_scenario(name)).limb.range.joints
    angles = result.truth["angles"][:, joints.index(joint)]
    assert (angles.max() if end == 66 else angles.min()) == pytest.approx(end, abs=5)


def test_the_estimate_follows_a_limp_arm_that_sags_and_sits_askew(run):
    settings = {"duration": 4, "layout.misalignment": [0, 0.02, -0.02], "exercise.move_time": 1.5}
    result = run("exo-bilateral", settings)
    names = ("shoulder_flexion", "shoulder_abduction", "shoulder_rotation", "elbow")

    def error(kind):
        return max(np.abs(result[f"{kind}.{n}"] - result[f"true_angle.{n}"]).max() for n in names)

    assert np.degrees(error("robot_angle")) > 5
    assert np.degrees(error("limb_angle")) < 2


def test_the_metrics_give_the_true_excess_and_tissue_torque(run):
    # Declared wider than it is: the tissue resists from 54 degrees, with 15 N m/rad^2.
    settings = {"patient.contracture": 0.6, "patient.range.elbow": [0, 2.5], "duration": 1}
    result = run("arm-region", settings)
    short = np.radians(54) - result["true_angle.elbow"].min()
    assert result.summary["metrics"]["peak_tissue_torque_nm"] == pytest.approx(15 * short**2, 0.01)
    spasm = {"faults": [{"kind": "spasm", "at": 0.1, "duration": 0.7}], "duration": 1}
    result = run("arm-region", spasm | {"patient.range.elbow": ["0 deg", "60 deg"]})
    most = np.degrees(result["true_angle.elbow"].max())
    assert result.summary["metrics"]["max_range_excess_deg"] == pytest.approx(most - 70)


def test_a_scenarios_range_outlasts_a_patient_who_states_none(tmp_path, caplog):
    scenario = tmp_path / "s.toml"
    scenario.write_text('extends = "arm-region"\n[patient.range]\nelbow = [0.5, 2]')
    person = tmp_path / "p.toml"
    person.write_text('side = "left"\nprotocol = "AT"')
    assert load_scenario(scenario, {"patient": person}).patient.range.elbow == (0.5, 2)
    # Nothing is said of the side and the protocol, which the scenario left to their defaults.
    assert caplog.messages == [f"{person} states no range; the scenario's patient.range is used"]
    person.write_text("range.elbow = [1, 2]")
    assert load_scenario(scenario, {"patient": person}).patient.range.elbow == (1, 2)
