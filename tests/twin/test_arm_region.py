"""Whole trials of `arm-region`."""

import numpy as np
import pytest

import twin
from human_models import PROTOCOLS
from twin.recording.metrics import CHATTER_PCT

RADII = dict(zip(PROTOCOLS, [0.02, 0.04, 0.10, 0.12, 0.14, 0.06, 0.08], strict=True))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_default_preset_holds_the_region_for_a_whole_trial(protocol, tmp_path):
    run = twin.run("arm-region", {"patient.protocol": protocol}, out=tmp_path)
    metrics, bar = run.summary["metrics"], 0.025 if protocol.startswith("RT") else 0.015
    assert (run.summary["status"], run.summary["duration_s"]) == ("completed", 60)
    assert set(run["region.radius"]) == {RADII[protocol]}
    assert metrics["max_boundary_excess_m"] <= bar
    assert metrics["max_palm_excess_m"] <= bar
    assert metrics["peak_force_n"] < 80
    assert metrics["chatter_pct"] < CHATTER_PCT
    assert np.ptp(run["true_angle.elbow"]) > 1.2

    up, down = slice(2000, 19000), slice(32000, 49000)
    biceps, triceps = run["emg.biceps"], run["emg.triceps"]
    assert len(biceps) == pytest.approx(60000, abs=4)
    if protocol.startswith("PT"):
        assert max(np.abs(biceps).max(), np.abs(triceps).max()) < 200e-6
    if protocol.startswith("RT"):
        assert rms(triceps[up]) > 2 * rms(triceps[down])
        assert rms(biceps[down]) > 2 * rms(biceps[up])
        assert (
            run["torque.elbow"][500:4750].mean() > 2 > -2 > run["torque.elbow"][8000:12250].mean()
        )


def test_the_published_gains_let_a_limp_arm_sag(tmp_path):
    run = twin.run("arm-region", {"controller.preset": "published", "duration": 12}, out=tmp_path)
    assert run.summary["metrics"]["max_boundary_excess_m"] > 0.04


@pytest.mark.parametrize("protocol", ["PT", "AT", "RT"])
def test_halving_the_physics_step_changes_little(protocol, tmp_path):
    settings = {"patient.protocol": protocol, "duration": 6}
    whole, half = (
        twin.run("arm-region", settings | {"physics.step": step}, out=tmp_path / str(step))
        for step in (0.001, 0.0005)
    )
    assert not np.array_equal(whole["tool.z"], half["tool.z"])
    for name, value in whole.summary["metrics"].items():
        scale = RADII[protocol] if "excess" in name else value
        assert abs(half.summary["metrics"][name] - value) <= 0.02 * scale, name


def test_a_left_arm_mirrors_a_right_one(tmp_path):
    right, left = (
        twin.run("arm-region", {"patient.side": side, "duration": 4}, out=tmp_path / side)
        for side in ("right", "left")
    )
    assert left["target.y"] == pytest.approx(-right["target.y"])
    assert left["torque.elbow"].mean() == pytest.approx(right["torque.elbow"].mean(), rel=0.05)
    assert right["torque.elbow"].mean() > 1


def test_any_path_in_three_dimensions_is_followed(tmp_path):
    points = [[0.45, -0.16, 0.05], [0.38, -0.1, 0.14], [0.45, 0.0, 0.25], [0.52, 0.05, 0.3]]
    settings = {"path.points": points, "path.move_time": 7, "duration": 8}
    run = twin.run("arm-region", settings, out=tmp_path)
    assert run.summary["status"] == "completed"
    assert run.summary["metrics"]["max_boundary_excess_m"] < 0.015
    palm = [run[f"true_palm.{axis}"][-1] for axis in "xyz"]
    assert np.linalg.norm(np.subtract(palm, points[-1])) < 0.035


def test_the_radius_follows_a_change_of_protocol(tmp_path):
    change = {"time": 1, "kind": "protocol", "protocol": "PT+"}
    run = twin.run("arm-region", {"patient.events": [change], "duration": 2.5}, out=tmp_path)
    assert run["region.radius"][[249, 374, -1]] == pytest.approx([0.02, 0.03, 0.04])
