"""The fit sees a run's nominal scenario and its sensors, and never the rig that produced them."""

import json
import tomllib

import numpy as np
import pytest

import twin
from robots import InputError
from twin.analysis.identify.estimation import Equations, Unknown, estimate
from twin.analysis.identify.fitting import Overlay, identify
from twin.analysis.identify.robot import equations
from twin.loop.runner import execute
from twin.recording.run import Run
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario

ALTERED = {
    "robot.coulomb_friction": [1.4, 1.1, 0.9, 0.35, 0.35, 0.3, 0.12],
    "robot.viscous_friction": [2.5, 1.0, 1.8, 1.5, 0.5, 0.2, 0.45],
    "robot.rotor_inertia": [1.5, 1.0, 0.8, 0.5, 0.2, 0.12, 0.19],
    "robot.payload": 0.6,
    "robot.delay": 0.012,
    "physics.mass_scale": 1.03,
    "patient.limb_mass_scale": 1.25,
    "patient.elbow_stiffness": 1.6,
}


def record(folder, name, duration, told=None, hidden=None):
    hidden = load_scenario(name, told, ALTERED, hidden, {"seed": 5})
    scenario = load_scenario(name, told, {"duration": duration})
    execute(scenario, folder, connect=lambda _: build_rig(hidden).simulate())
    (folder / "truth.arrows").unlink()
    return Run(folder)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("identify")
    return record(folder / "fit", "arm-identify", 18), record(folder / "other", "arm-region", 3)


def reasons(result):
    return {(e.unknown.key, e.unknown.joint): e.reason for e in result.estimates}


def test_the_excitation_is_gentle(runs):
    run = runs[0]
    assert run.summary["status"] == "completed"
    assert run.summary["metrics"]["peak_force_n"] < 20
    assert not run["safety.limited"].any()
    assert max(abs(run[f"velocity.j{j}"]).max() for j in range(1, 8)) < 0.9


def test_a_scenario_loads_the_altered_rig_from_the_fitted_file(runs, cli, tmp_path):
    done = cli("identify", runs[0].folder, "--check", runs[1].folder, "--out", "a.toml", "--json")
    assert all(parameter["determined"] for parameter in json.loads(done.stdout)["parameters"])
    assert (tmp_path / "a.html").read_text(encoding="utf-8").count("data:image/png") == 4
    (tmp_path / "mine.toml").write_text('extends = ["arm-region", "a.toml"]')
    fitted = load_scenario(tmp_path / "mine.toml")
    for key, truth in ALTERED.items():
        table, name = key.split(".")
        tolerance = {"mass_scale": 0.005, "elbow_stiffness": 0.2}.get(name, 0.1)
        assert getattr(getattr(fitted, table), name) == pytest.approx(truth, rel=tolerance), key
    errors = []
    for scenario in (load_scenario("arm-region"), fitted):
        found = equations(build_rig(scenario), runs[1])
        errors.append(np.sqrt(np.mean((found.measured - found.before) ** 2)))
    assert errors[1] < errors[0] / 3
    reported = json.loads(done.stdout)["torque_errors"][1]
    assert [reported["before_nm"], reported["after_nm"]] == pytest.approx(errors, abs=0.005)
    assert cli("identify", runs[0].folder, "--out", "a.toml").returncode == 2


def test_what_a_short_slow_run_cannot_determine_is_left_unchanged(runs):
    result = identify([runs[1]])
    assert "does not move both ways" in reasons(result)["robot.coulomb_friction", "j2"]
    assert reasons(result)["patient.limb_mass_scale", None]
    assert all(e.value == e.unknown.before for e in result.estimates if e.reason)
    written = tomllib.loads(result.to_toml())
    assert (written["patient"], written["robot"]["delay"]) == ({}, 0.012)
    assert "coulomb_friction" not in written["robot"]


def test_a_patient_who_works_is_not_taken_for_passive_tissue(tmp_path):
    run = record(tmp_path / "run", "arm-identify", 6, hidden={"patient.protocol": "AT+"})
    assert "EMG shows working muscles" in reasons(identify([run]))["patient.limb_mass_scale", None]


def test_the_newtons_of_a_sliding_joint_stay_out_of_the_error_in_newton_metres():
    axes, zero, off = {"slide": "N", "turn": "N m"}, np.zeros((3, 2)), np.tile([40.0, 2.0], (3, 1))
    assert Overlay(None, "robot", True, axes, np.arange(3), zero, off, off / 2).errors() == (2, 1)


def test_runs_are_of_one_robot_by_the_content_of_their_urdf(tmp_path):
    urdf, text = tmp_path / "ours.urdf", load_scenario("arm-region").robot.urdf_path.read_text()
    made = []
    for n, content in enumerate((text, text, text.replace('<mass value="', '<mass value="1', 1))):
        urdf.write_text(content)
        settings = {"duration": 0.1, "robot.urdf": str(urdf)}
        made.append(twin.run("arm-region", settings, out=tmp_path / str(n)))
    with pytest.raises(InputError, match="too short"):
        identify(made[:2])
    with pytest.raises(InputError, match=r"robot\.urdf differs"):
        identify(made[1:])


def test_runs_must_belong_together(runs, tmp_path):
    with pytest.raises(InputError, match="named twice"):
        identify([runs[1]], [runs[1]])
    faster = twin.run("arm-region", {"duration": 0.1, "robot.rate": 500}, out=tmp_path / "a")
    with pytest.raises(InputError, match="one robot at a time"):
        identify([runs[1], faster])
    with pytest.raises(InputError, match="too short"):
        identify([faster])
    other = twin.run("arm-region", {"duration": 0.5, "patient.mass": 90}, out=tmp_path / "b")
    assert (
        "different people" in reasons(identify([runs[1], other]))["patient.limb_mass_scale", None]
    )


def test_intervals_hold_the_truth_in_correlated_noise_and_twins_are_refused():
    """The first unknown is excited; the other two act alike and cannot be told apart."""
    unknowns = [Unknown(name, None, "", 1.0, 0.1) for name in "abc"]
    time = np.arange(1500) * 0.04
    slopes = np.column_stack([np.sin(time), np.sin(2 * time), np.sin(2 * time)])[:, None]
    hits, random = 0, np.random.default_rng(0)
    for _ in range(200):
        noise = np.convolve(random.normal(0, 0.05, 1519), np.ones(20), "valid")[:, None]
        run = Equations(time, slopes @ [1, 1, 0] + noise, 0 * noise, slopes, noise < np.inf)
        first, *twins = estimate(unknowns, [], 0.0, [run], {})
        hits += abs(first.value - 2) <= first.uncertainty
        assert all(e.reason and e.value == 1 for e in twins)
    assert 180 <= hits < 200
