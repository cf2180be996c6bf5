import json
import math
import sys
import tomllib

import pytest
from typer.testing import CliRunner

import twin
import twin.cli.commands.tuning
from human_models import PATIENTS
from robots import InputError
from tests.twin.batch.stand_ins import Here, batch_here
from twin.batch import Outcome, runner
from twin.cli.shared import app
from twin.scenario.load import load_scenario
from twin.tuning.objective import parse_weights
from twin.tuning.parameters import find_parameters
from twin.tuning.tune.cases import draw_cases, stressed
from twin.tuning.tune.report import front
from twin.tuning.tune.stages import TUNED, tune

EDGE = 1e6  # the kp at which the formula below chatters, with doubled delay


def formula(job):
    """A plant whose answer is known, for the search's logic: stiffer contains better and jerks."""
    table = tomllib.loads(job.scenario)
    kp, delay = table["controller"]["kp"], table["robot"].get("delay", 0.004)
    metrics = {
        "max_boundary_excess_m": kp**-0.25,
        "mean_perceived_torque_nm": 1.0,
        "peak_force_n": 5.0,
        "rms_jerk_m_s3": kp**0.25,
        "chatter_pct": 5.0 * (kp * delay / 0.008 > EDGE),
    }
    return Outcome("completed", metrics=metrics)


def tuned(folder, simulate=formula, trials=8, settings=None):
    scenario = load_scenario("arm-region", {"controller.kp": 6000}, settings)
    parameters = find_parameters(scenario, ["kp"])
    with batch_here(simulate) as batch:
        result = tune(
            "arm-region", scenario, parameters, batch, trials=trials, people=2, out=folder
        )
    return result, batch


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run `twin tune` on the real simulation, in this process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "Processes", lambda count: Here())
    return lambda text: CliRunner().invoke(app, ["tune", *text.split()], catch_exceptions=False)


def test_tuning_halves_the_published_excess_and_twin_run_confirms_it(command, tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "ours.py").write_text(
        "from controllers.region import RegionController\nclass Ours(RegionController): ...\n"
    )
    (tmp_path / "lab" / "s.toml").write_text(
        'extends = "arm-region"\nsafety.stop_time = 0.5\n'
        '[controller]\ntype = "ours:Ours"\npreset = "published"\n'
    )
    done = command("lab/s.toml --param kp --trials 3 --people 1 --duration 1.2 --json")
    assert done.exit_code == 0, done.output
    result, metric = json.loads(done.stdout), "max_boundary_excess_m"
    assert result["before"]["settings"] == {"controller.kp": 6000}
    assert result["after"]["metrics"][metric] < result["before"]["metrics"][metric] / 2
    assert [
        result[name]["stops"] + result[name]["chattering"] for name in ("after", "stressed")
    ] == [0, 0]
    assert result["margins"][0]["safe_factor"] > 1

    del sys.modules["ours"]
    case = load_scenario(result["scenario"], {"controller.kp": 6000})
    (unseen,) = draw_cases(case, 1, (), {})[1]
    run = twin.run(
        result["scenario"], {"seed": unseen.scenario.seed}, patient=unseen.scenario.patient
    )
    assert run.summary["metrics"][metric] == result["after"]["metrics"][metric]
    del sys.modules["ours"]


def test_nothing_feasible_exits_1_and_writes_no_scenario(command, tmp_path):
    done = command(
        "arm-region --param controller.kv0=90:120 --trials 2 --people 1 --duration 1 "
        "--set safety.stop_time=0.5 --out out"
    )
    assert done.exit_code == 1
    assert "nothing feasible" in done.stderr and "oscillation" in done.stderr
    assert not (tmp_path / "out" / TUNED).exists()
    assert "No scenario was written" in (tmp_path / "out" / "report.html").read_text()


def test_the_search_stops_short_of_chatter_prunes_and_finds_the_margin(tmp_path):
    result, _ = tuned(tmp_path, trials=16)
    kp = result.winner.settings["controller.kp"]
    assert EDGE / 3 < kp <= EDGE
    for trial in result.search.trials:
        assert (trial.state == "infeasible") == (trial.settings["controller.kp"] > EDGE)
    assert any(trial.state == "pruned" for trial in result.search.trials)
    (margin,) = result.margins
    assert margin.safe_factor * kp <= 2 * EDGE < margin.limit_factor * kp
    assert load_scenario(tmp_path / TUNED).controller.kp == kp
    assert result.columns["published"].settings == {"controller.preset": "published"}


def test_weights_move_the_winner(tmp_path):
    result, _ = tuned(tmp_path, trials=4, settings=parse_weights(["smoothness=20"]))
    tried = [trial.settings["controller.kp"] for trial in result.search.trials]
    assert result.winner.settings["controller.kp"] == min(tried)


def test_an_interrupted_tuning_repeats_no_run_and_ends_the_same(tmp_path):
    keys = []

    def interrupted(job):
        if len(keys) == 17:
            raise KeyboardInterrupt
        keys.append(job.key)
        return formula(job)

    with pytest.raises(KeyboardInterrupt):
        tuned(tmp_path / "cut", interrupted, trials=10)
    resumed, second = tuned(tmp_path / "cut", trials=10)
    whole, third = tuned(tmp_path / "whole", trials=10)
    assert second.reused >= 12 and second.reused + second.made == third.made
    assert (resumed.folder / "trials.csv").read_text() == (whole.folder / "trials.csv").read_text()


def test_a_winner_that_fails_an_unseen_patient_is_not_handed_out(tmp_path):
    def fragile(job):
        return (
            Outcome("stopped", "force_limit") if "person-1001-1" in job.scenario else formula(job)
        )

    result, _ = tuned(tmp_path, fragile, trials=2)
    assert result.status == "rejected" and "force_limit: person-1001-1" in result.problem
    assert not (tmp_path / TUNED).exists()


def test_a_trial_that_fails_at_full_length_gives_way_to_the_next(tmp_path):
    def late(job):
        stiff = tomllib.loads(job.scenario)["controller"]["kp"] > 6000
        return Outcome("stopped", "keep_out") if stiff and job.duration > 30 else formula(job)

    result, _ = tuned(tmp_path, late, trials=4)
    assert result.status == "tuned" and result.winner.settings == {"controller.kp": 6000}


def test_unseen_cases_share_nothing_with_the_search_and_stress_is_real():
    scenario = load_scenario("arm-region", {"patient.protocol": "RT"})
    seen, unseen = draw_cases(scenario, 2, (), {"patient.tremor": 0.3})
    cases = [case.scenario for case in (*seen, *unseen)]
    assert len({s.seed for s in cases}) == len({s.patient.mass for s in cases}) == 4
    assert {(s.patient.protocol, s.patient.tremor) for s in cases} == {("RT", 0.3)}
    harder = [(c.scenario.robot.delay, c.scenario.physics.mass_scale) for c in stressed(unseen)]
    assert harder == [(0.008, 1.2), (0.008, 0.8)]

    seen, unseen = draw_cases(scenario, 1, [PATIENTS["spastic"]], {})
    assert [case.name for case in (*seen, *unseen)] == ["spastic", "spastic", "person-1001-0"]
    assert seen[0].scenario.seed != unseen[0].scenario.seed


def test_the_front_holds_the_points_that_nothing_beats():
    points = [(3, 1), (1, 5), (2, 6), (2, 2), (4, 1), (0, math.nan)]
    assert front(points) == [(1, 5), (2, 2), (3, 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("controller.kq=1:2", "unknown setting"),
        ("kp=5:1", "lower one first"),
        ("kp=1:inf", "finite"),
        ("kp=0:10", "greater than 0"),
        ("kp=1,2", "LOW:HIGH"),
        ("controller.wall_lead", "LOW:HIGH"),
        ("controller.scale_kp=0:1", "no single number"),
        ("safety.max_force=50:200", "condition of the test"),
    ],
)
def test_bad_parameters_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        find_parameters(load_scenario("arm-region"), [text])


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"tuning.tracking": ""}, "which metric"), ({"tuning.force": "peak_force"}, "peak_force_n")],
)
def test_an_objective_without_its_metric_is_refused(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        tuned(tmp_path, settings=settings)


def test_the_margin_counts_chatter_that_only_a_whole_run_meets(tmp_path):
    def late(job):
        stiff = tomllib.loads(job.scenario)["controller"]["kp"] > 20000
        return Outcome("stopped", "oscillation") if stiff and job.duration > 30 else formula(job)

    (margin,) = tuned(tmp_path, late, trials=1)[0].margins
    assert (margin.safe_factor, margin.limit_factor, margin.limit) == (3, 4, "oscillation")
