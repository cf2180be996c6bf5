"""`twin train` and `twin evaluate`, and the model folder."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from sklearn import metrics
from typer.testing import CliRunner

import twin.cli.commands.learning  # noqa: F401 - adds the commands
from controllers.perception import Example, load_model
from controllers.perception.networks import Network, restore, seeded_torch
from robots import InputError
from twin.cli.shared import app
from twin.learning.evaluate import evaluate
from twin.learning.examples import choose_signals, load_examples, read_trials
from twin.learning.report import report_evaluation
from twin.learning.train import draft, split, train

SWAPPED = {"rest": (1, 1), "flex": (3, 6), "extend": (12, 20)}


def test_the_commands_train_score_and_report(cli, gestures, tmp_path):
    done = cli(
        "train", "pso-svm", "--data", gestures / "train/manifest.csv", "--out", "m", "--json"
    )
    assert json.loads(done.stdout)["held_out_trials"] == 3
    for name in ("model.json", "weights.npz"):  # the same data and seed give the same model
        assert (tmp_path / "m" / name).read_bytes() == (gestures / "model" / name).read_bytes()

    done = cli("evaluate", "m", "--data", gestures / "test/manifest.csv", "--json")
    result = json.loads(done.stdout)
    assert result["balanced_accuracy"] > 0.95 < result["baselines"]["lda"]["balanced_accuracy"]
    assert (result["warnings"], result["classes"]) == ([], ["extend", "flex", "rest"])
    assert "Confusion" in (tmp_path / result["report"]).read_text()


def test_scores_are_scikit_learns(gestures, torques, make_set, tmp_path):
    result = evaluate(gestures / "model", make_set(tmp_path, 5, SWAPPED | {"flex": (4, 1.5)}))
    own = result.outcomes["pso-svm"]
    pair = np.concatenate([o.true for o in own]), np.concatenate([o.given for o in own])
    assert result.scores["balanced_accuracy"] == pytest.approx(
        metrics.balanced_accuracy_score(*pair)
    )
    assert result.scores["kappa"] == pytest.approx(metrics.cohen_kappa_score(*pair))

    result = evaluate(torques / "model", torques / "test")
    own = result.outcomes["lstm-kf"]
    pair = np.concatenate([o.true for o in own]), np.concatenate([o.given for o in own])
    expected = {"r2": metrics.r2_score(*pair), "mae": metrics.mean_absolute_error(*pair)}
    assert result.scores == pytest.approx(expected)
    assert result.scores["r2"] > 0.6 > 0.3 > result.baselines["ridge"]["r2"]
    assert (
        "Estimated against true" in report_evaluation(result, "x", tmp_path / "r.html").read_text()
    )


def test_torch_and_onnx_runtime_agree(torques):
    model = load_model(torques / "model")
    frames = np.random.default_rng(0).standard_normal((5, 20, 2)).astype(np.float32)
    with seeded_torch(0) as torch:
        from controllers.perception.kinds.lstm_kf.network import TorqueNetwork

        network = TorqueNetwork(2, 1, model.settings).eval()
        restore(network, model.weights, "network")
        expected = network(torch.tensor(frames)).detach().numpy()
    assert np.ptp(expected) > 0.1
    np.testing.assert_allclose(Network(model.weights["network"])(frames)[0], expected, atol=1e-5)


@pytest.mark.parametrize("fixture", ["gestures", "torques"])
def test_no_result_depends_on_a_later_sample(fixture, request):
    folder = request.getfixturevalue(fixture)
    model = load_model(folder / "model")
    whole = load_examples(model, read_trials(folder / "test", model.kind)[:1])[0]
    cut = replace(whole, samples={name: values[:750] for name, values in whole.samples.items()})
    times, results = model.decoder().predict(cut)
    assert times[-1] == pytest.approx(1.5)
    np.testing.assert_array_equal(model.decoder().predict(whole)[1][: len(times)], results)


def test_training_data_is_recognised_under_another_name(gestures, tmp_path, caplog):
    shutil.copy(gestures / "train/1.csv", tmp_path / "new.csv")
    shutil.copy(gestures / "test/0.csv", tmp_path / "other.csv")
    (tmp_path / "manifest.csv").write_text("file,person,label\nnew.csv,bo,FLEX\nother.csv,bo,rest")
    (warning,) = evaluate(gestures / "model", tmp_path).warnings
    assert "1 of 2 trials, such as new.csv, are this model's training data" in warning
    assert warning in caplog.text


def test_adapting_fits_a_new_person_and_keeps_classes_they_left_out(gestures, make_set, tmp_path):
    few = make_set(tmp_path / "few", 6, {k: SWAPPED[k] for k in ("flex", "extend")}, trials=1)
    test = make_set(tmp_path / "test", 7, SWAPPED)
    model = train("pso-svm", few, tmp_path / "own", base=gestures / "model")
    assert evaluate(gestures / "model", test).scores["balanced_accuracy"] < 0.7
    assert evaluate(model, test).scores["balanced_accuracy"] > 0.9
    assert model.training["adapted_from"]["digest"] == load_model(gestures / "model").digest
    assert evaluate(model, gestures / "train").warnings
    with pytest.raises(InputError, match="window cannot change"):
        train("pso-svm", few, tmp_path / "x", {"window": 1}, base=gestures / "model")
    with pytest.raises(InputError, match="is a pso-svm model"):
        train("lstm-kf", few, tmp_path / "x", base=gestures / "model")


def test_the_report_of_an_adapted_model_does_not_call_its_baselines_equal(gestures, tmp_path):
    model = load_model(gestures / "model")
    adapted = replace(model, training={"adapted_from": {"name": "general"}})
    for each, claims in ((model, True), (adapted, False)):
        page = report_evaluation(evaluate(each, gestures / "test"), "test", tmp_path / "a.html")
        assert ("same trials" in page.read_text("utf-8")) == claims


def test_train_prints_the_models_own_scores_under_its_own_method(monkeypatch):
    scores = {"kappa": 0.91, "baselines": {"nmf-elm": {"kappa": 0.55}}}
    counts = {"trials": 8, "held_out_trials": 2}
    model = replace(draft("nmf-elm", {"method": "whole-elm"}), scores=scores, training=counts)
    monkeypatch.setattr("twin.learning.train.train", lambda *_, **__: model)
    done = CliRunner().invoke(app, ["train", "nmf-elm", "--data", "x", "--out", "y"])
    assert "whole-elm 0.91 nmf-elm 0.55" in " ".join(done.stdout.split())


def test_an_adapted_network_starts_from_its_base(torques, tmp_path):
    model = train("lstm-kf", torques / "test", tmp_path, {"updates": 3}, base=torques / "model")
    assert model.scores["r2"] > 0.5


def test_the_published_presets_train(gestures, torques, tmp_path):
    model = train("pso-svm", gestures / "train", tmp_path / "a", {"preset": "published"})
    assert (model.settings.activity, model.settings.logarithm) == (0.7, False)
    assert model.scores["balanced_accuracy"] > 0.9
    settings = {"preset": "published", "epochs": 1, "hidden": 4, "step": 1}
    model = train("lstm-kf", torques / "test", tmp_path / "b", settings)
    assert model.settings.window * model.settings.frame_rate == 200
    assert np.isfinite(model.scores["r2"])


def test_the_split_keeps_trials_copies_and_people_whole():
    examples = [Example({}, {}, f"p{n // 6}", "abc"[n % 3]) for n in range(24)]
    examples.append(Example({}, {}, "p0", "rare"))
    model = replace(draft("pso-svm"), classes=("a", "b", "c", "rare"))
    held = split(model, examples, [str(n % 12 if n < 24 else n) for n in range(25)])
    assert held[:12] == held[12:24]
    assert sorted(e.label for e, out in zip(examples, held, strict=True) if out) == list("aabbcc")
    model = replace(model, settings=draft("pso-svm", {"split": "person"}).settings)
    held = split(model, examples[:24], list(map(str, range(24))))
    assert (len({e.person for e, out in zip(examples, held, strict=False) if out}), sum(held)) == (
        1,
        6,
    )


def test_channels_with_clocks_of_their_own_are_aligned(tmp_path):
    (tmp_path / "trial").mkdir()
    time = np.delete(np.arange(3000) / 1000, np.s_[1500:1520])
    slow = 0.5 + np.cumsum(np.random.default_rng(0).uniform(0.07, 0.13, 24))
    for title, times in (("emg.a [V]", time), ("torque.b [N m]", slow)):
        table, header = np.column_stack([times, times]), f"time [s],{title}"
        np.savetxt(
            tmp_path / f"trial/{title[0]}.csv", table, "%.6f", ",", header=header, comments=""
        )
    (tmp_path / "manifest.csv").write_text("file,person\ntrial,ann")
    (trial,) = read_trials(tmp_path, "lstm-kf")
    (example,) = load_examples(choose_signals(draft("lstm-kf"), trial), [trial])
    for name, values in example.samples.items():  # each sample holds its own time
        assert (
            np.nanmax(np.abs(values - slow[0] - np.arange(len(values)) / example.rates[name]))
            < 1e-3
        )
    assert np.isnan(example.samples["emg.a"]).sum() == 20


@pytest.mark.parametrize(
    ("kind", "settings", "options", "message"),
    [
        ("pso-smv", {}, {}, "did you mean 'pso-svm'"),
        ("pso-svm", {"windwo": 1}, {}, "did you mean 'window'"),
        ("pso-svm", {"inputs": "emg.bicep"}, {}, "did you mean 'emg.biceps'"),
        ("pso-svm", {"split": "person"}, {}, "needs two people"),
        ("pso-svm", {}, {"levels": {"rest": (1, 1)}}, "every trial is a 'rest'"),
        ("pso-svm", {}, {"seconds": 0.2}, "whole window"),
        ("pso-svm", {}, {"rate": 50}, "too few for raw EMG"),
        ("lstm-kf", {}, {}, "no channel matches targets"),
        ("lstm-kf", {}, {"torque": True, "seconds": 1}, "no whole window"),
    ],
)
def test_bad_training_input_is_refused_and_leaves_nothing(
    kind, settings, options, message, make_set, tmp_path
):
    with pytest.raises(InputError, match=message):
        train(kind, make_set(tmp_path, 0, trials=2, **options), tmp_path / "model", settings)
    assert not (tmp_path / "model").exists()


def test_nothing_is_overwritten(gestures):
    with pytest.raises(InputError, match="not an empty folder"):
        train("pso-svm", gestures / "test", gestures / "model")
    assert load_model(gestures / "model").training["trials"] == 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": 1000}, "emg.biceps at 500 Hz, and this trial 1000 Hz"),
        ({"levels": {"flexx": (1, 1)}}, "did you mean 'flex'"),
        ({"seconds": 0.1}, "no result in any trial"),
    ],
)
def test_data_that_does_not_fit_the_model_is_refused(
    options, message, gestures, make_set, tmp_path
):
    with pytest.raises(InputError, match=message):
        evaluate(gestures / "model", make_set(tmp_path, 0, trials=1, **options))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("weights.npz", lambda b: b[:-9], "weights.npz is damaged"),
        ("model.json", lambda b: b[:50], "model.json is damaged"),
        ("model.json", lambda b: b"[]", "model.json is damaged"),
        ("model.json", lambda b: b.replace(b'"format": 1', b'"format": 2'), "upgrade rehab-twin"),
        ("model.json", lambda b: b.replace(b'"pso-svm"', b'"os:system"'), "is no model kind"),
        ("model.json", lambda b: b.replace(b'"weights.npz"', b'"../weights.npz"'), "files"),
    ],
)
def test_a_damaged_model_is_refused(name, damage, message, gestures, tmp_path):
    folder = shutil.copytree(gestures / "model", tmp_path / "model")
    (folder / name).write_bytes(damage((folder / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        load_model(folder)
