"""Both therapies in closed loop, from calibration to report."""

import numpy as np
import pytest

import twin
from controllers.ankle.motions import MOTIONS, direction
from controllers.ankle.therapy import PathAdmittanceController, Phase
from human_models import PATIENTS, population
from robots.pivot import ANGLES
from twin.hardware.emulate import LockStep
from twin.learning.collect import collect
from twin.learning.train import train
from twin.recording.metrics import CHATTER_PCT

BRISK = {"duration": 19, "exercise.period": 3, "exercise.attempt": 0.7, "path.speed": 0.45}
STIFF = PATIENTS["spastic"].but(ashworth=4, contracture=0.4, cocontraction=3, strength=1.5)


def early(result, channel):
    """A channel's mean over the first part of the way out, once the speed has built up."""
    return result[channel][result["motion.phase"] == Phase.OUT][50:150].mean()


def test_a_new_person_calibrates_and_gets_every_motion_that_they_attempt(run, tmp_path):
    person = population(1, seed=77, healthy=True)[0].but(side="left")
    manifest = collect("ar-svm", tmp_path / "data", [person]).manifest
    assert train("ar-svm", manifest, tmp_path / "model").scores["balanced_accuracy"] > 0.9
    result = run("triggered", BRISK | {"patient": person, "controller.model": f"{tmp_path}/model"})
    metrics = result.summary["metrics"]
    assert (metrics["recognised_pct"], metrics["unasked_starts_count"]) == (100, 0)
    assert 0.1 < metrics["start_delay_s"] < 0.4
    assert metrics["leg_error_mm"] < metrics["max_leg_error_mm"] < 1
    foot = np.column_stack([result[f"true_angle.{name}"] for name in ANGLES])
    for number, (motion, amplitude) in enumerate(
        zip(MOTIONS, (0.22, 0.4, 0.3, 0.17, 0.25, 0.25), strict=True), 1
    ):
        reached = (foot[result["motion.played"] == number] @ direction(motion)).max()
        assert reached == pytest.approx(amplitude, abs=0.02), motion
    assert np.abs(foot[-1]).max() < 0.01


@pytest.mark.parametrize("settings", [{"exercise.motions": []}, {"patient": "flaccid"}])
def test_a_foot_that_does_not_try_is_not_moved(settings, run):
    result = run("active", settings | {"duration": 4})
    assert not result["motion.played"].any()
    assert np.abs(result["angle.dorsiflexion"]).max() < 0.001


def test_the_fuzzy_rules_lower_the_leg_error(run):
    settings = {"duration": 2.5, "path.speed": 0.3, "controller.feedforward": 0}
    fuzzy, plain = (
        run("triggered", settings | {"controller.fuzzy": on}).summary["metrics"]["leg_error_mm"]
        for on in (True, False)
    )
    assert fuzzy < 0.8 * plain


@pytest.mark.parametrize("axes", [6, 3])
def test_more_force_gives_more_speed_and_more_activity_more_damping(axes, run):
    settings = {"duration": 2, "layout.load_cell_axes": axes}
    gentle, firm = (run("active", settings | {"exercise.effort": e}) for e in (0.08, 0.25))
    for channel in ("path.torque", "path.speed", "activity.level", "path.damping"):
        assert early(firm, channel) > 1.15 * early(gentle, channel) > 0, channel
    # The plate itself, and not just its target, obeys B (s' - s_d') = T.
    out = np.flatnonzero(firm["motion.phase"] == Phase.OUT)[50:150]
    speed = np.gradient(firm["angle.dorsiflexion"], 0.004)[out].mean()
    law = 0.08 + firm["path.torque"][out] / firm["path.damping"][out]
    assert speed == pytest.approx(law.mean(), rel=0.03)
    assert firm.summary["metrics"]["max_foot_off_path_deg"] < 1


def test_the_triggered_speed_does_not_depend_on_force(run):
    result = run("triggered", {"duration": 2, "exercise.effort": 0.25})
    assert early(result, "path.torque") > 3
    assert early(result, "path.speed") == pytest.approx(0.15)


@pytest.mark.parametrize(("damping", "stable"), [(2, False), (8, True), (500, True)])
def test_a_stiff_ankle_rings_only_below_the_allowed_damping(damping, stable, run):
    class Forced(PathAdmittanceController):
        def __init__(self, task, settings):
            changes = {"damping": damping, "damping_gain": 0, "plantar_factor": 1}
            super().__init__(task, settings.model_copy(update=changes))
            self._trigger.start = lambda: 1

    result = run("active", {"controller.type": Forced, "patient": STIFF, "duration": 2.5})
    ringing = np.diff(result["path.speed"], 2).std()
    calm = ringing < 0.002 and result.summary["metrics"]["chatter_pct"] < CHATTER_PCT
    assert (result.summary["status"] == "completed" and calm) == stable


def test_a_foot_that_stalls_the_plate_is_taken_home(run):
    result = run("active", {"patient": "spastic", "exercise.attempt": 0.6, "duration": 7})
    assert 0.01 < result["path.angle"].max() < 0.2
    assert (result["motion.phase"][-1], result["path.angle"][-1]) == (Phase.WAIT, 0)


def test_hardware_moves_as_the_simulation_does_and_its_report_shows_the_therapy(run):
    with LockStep() as bench:
        real = run("active", {"duration": 2}, connect=bench.connect)
        assert bench.devices.lab()["devices"]["board"]["url"].startswith("socket://")
        assert bench.devices.lab()["sensors"]["wrench"]["device"] == "board"
    simulated = run("active", {"duration": 2})
    assert real.summary["metrics"]["recognised_pct"] == 100
    assert real["angle.dorsiflexion"][-1] == pytest.approx(
        simulated["angle.dorsiflexion"][-1], rel=0.25
    )
    page = twin.write_report(real).read_text()
    for title in ("Motions", "activity level", "Damping", "force", "Speed", "Leg errors"):
        assert title in page


def test_the_decoder_tells_real_gestures_apart(data):
    from benchmarks.ankle.recognition import fitted, myo_trials
    from twin.learning.evaluate import score

    file = data / "myo-gestures" / "s01.npz"
    model = fitted(myo_trials(file, "training0"), {"window": 0.26, "step": 0.1, "mains": 0})
    assert score(model, myo_trials(file, "test0")).scores["balanced_accuracy"] > 0.9
