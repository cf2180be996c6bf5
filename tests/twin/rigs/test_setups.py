"""Exercises on other setups and robots than their usual ones."""

from pathlib import Path

import numpy as np
import pytest

import twin
from robots import InputError
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario

ELBOW = {"robot": str(Path(twin.__file__).parents[1] / "examples/elbow_robot/robot.toml")}
BRISK = {"exercise.tasks": ["elbow"], "exercise.move_time": 1.5}


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("exo-intensity", {"movement.rest_time": 1, "patient": "flaccid", "patient.side": "left"}),
        ("exo-bilateral", BRISK),
        ("exo-active", BRISK),
        (
            "arm-region",
            {
                "layout.type": "seated_exoskeleton",
                "controller.kv0": 1,
                "path.speed": 0.2,
                "path.move_time": 4,
                "controller.kp": 3e5,
            },
        ),
    ],
)
def test_an_elbow_exoskeleton_works_with_the_upper_arm_raised(name, settings, tmp_path):
    start = {"layout.start": [0.8, 0.3, 0.1, 0.3, 0], "duration": 3.5}
    run = twin.run(name, ELBOW | settings | start, out=tmp_path)
    assert run.summary["status"] == "completed"
    assert np.ptp(run["true_angle.elbow"]) > 0.25
    assert run["true_angle.elbow"] == pytest.approx(run["position.elbow"], abs=0.15)
    assert run["true_angle.shoulder_flexion"] == pytest.approx(0.8, abs=0.15)
    assert run["true_angle.shoulder_abduction"] == pytest.approx(0.3, abs=0.15)


def test_a_joint_that_the_robot_lacks_is_named(caplog):
    build_rig(load_scenario("exo-intensity", ELBOW)).check()
    assert "no joint for shoulder_flexion" in caplog.text
    own = {"movement.times": [0, 2, 4], "movement.angles": {"shoulder_flexion": [0.5, 1, 0.5]}}
    with pytest.raises(InputError, match="changes shoulder_flexion, for which the robot has no"):
        build_rig(load_scenario("exo-intensity", ELBOW | own)).check()


def test_a_setup_that_cannot_carry_the_exercise_is_refused():
    with pytest.raises(InputError, match="needs a setup of kind SeatedAnkle"):
        load_scenario("ankle-active", {"layout.type": "supine_arm"})
    with pytest.raises(InputError, match="did you mean 'seated_arm'"):
        load_scenario("arm-region", {"layout.type": "seated-arm"})


def test_another_setup_drops_the_old_ones_layout_and_the_usual_one_keeps_it():
    moved = load_scenario("arm-region", {"layout.elbow": [0.5, 0.1, -0.08]})
    assert load_scenario(moved, {"layout.type": "supine_arm"}).layout.elbow[0] == 0.5
    assert not hasattr(load_scenario(moved, {"layout.type": "seated_arm"}).layout, "elbow")
