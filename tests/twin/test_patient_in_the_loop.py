"""Mishaps and random patients under `arm-region`. The benchmark runs all 200."""

import numpy as np
import pytest

from benchmarks.patient.loop import BRISK, MISHAP, cohort, mishap, sound, step_sensitivity, trial

STRIKES = round(MISHAP * 250)


def test_the_wall_catches_a_sudden_loss_of_strength(tmp_path):
    run = mishap("AT+", "strength_loss", 1.0, tmp_path)
    biceps, wall = run["activation.biceps"], run["wall.force"]
    assert biceps[STRIKES + 100] < 0.05 * biceps[STRIKES - 10]
    assert wall[:STRIKES].max() == 0
    assert wall[-1] > 2
    assert run.summary["status"] == "completed"
    assert run.summary["metrics"]["max_boundary_excess_m"] < 0.015


def test_a_slight_spasm_is_contained_within_the_force_cap(tmp_path):
    run = mishap("PT", "spasm", 0.2, tmp_path)
    assert run.summary["status"] == "completed"
    assert 20 < run["wall.force"].max() <= 60
    assert run.summary["metrics"]["peak_force_n"] < 80


@pytest.mark.parametrize("protocol", ["PT", "AT"])
def test_a_violent_spasm_ends_in_a_safe_stop(protocol, tmp_path):
    run = mishap(protocol, "spasm", 1.0, tmp_path)
    assert run.summary["stop_reason"] in ("force_limit", "speed_limit")
    stopped = run["safety.state"] != run["safety.state"][STRIKES - 1]
    assert 0 < np.argmax(stopped[STRIKES:]) / 250 < 0.3
    assert run["true_palm.z"][-1] > run["true_palm.z"][STRIKES] - 0.02
    assert sound(run)


def test_random_patients_run_every_protocol(tmp_path):
    for patient in cohort(7):
        run = trial(patient, {**BRISK, "duration": 3}, tmp_path)
        assert run.summary["status"] == "completed", patient
        assert sound(run), patient


def test_halving_the_step_changes_little_for_an_impaired_patient(tmp_path):
    patient = next(p for p in cohort(50) if p.ashworth >= 2 and p.synergy).but(protocol="AT")
    assert step_sensitivity(patient, {**BRISK, "duration": 3}, tmp_path) < 0.02
