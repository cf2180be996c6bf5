"""Import rules for a whole data set, and people and labels from file names."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from robots import InputError
from twin.formats import read_manifest
from twin.formats.source import Options
from twin.formats.survey import make_manifests
from twin.learning.examples import choose_signals, load_examples
from twin.learning.train import draft

LEVELS = {"mar": (0.2, 0.05), "pie": (0.05, 0.2)}  # mV


def write_export(path, label, names, seed, rate_stated):
    random = np.random.default_rng(seed)
    knee = 30 + 20 * np.sin(np.arange(1500) / 200 + random.uniform(0, 6))
    table = np.column_stack([random.normal(0, LEVELS[label], (1500, 2)), knee])
    lines = ["File Name: trial.log"]
    for number, (name, unit) in enumerate(zip(names, ("mV", "mV", "deg"), strict=True), 1):
        lines.append(
            f"Channel {number}: '{name}', 1500 values, engineering units: {unit}, no filters."
        )
    if rate_stated:
        lines[-1] = lines[-1][:-1] + ", extrapolated from 50 to 1000 samples per second."
    np.savetxt(path, table, "%.4f", "\t", header="\n".join([*lines, ""]), comments="")


def test_from_biometrics_exports_to_scores_in_three_commands(cli, tmp_path):
    (tmp_path / "exports").mkdir()
    for person in range(1, 5):
        names = ("RF", "BF", "FX") if person % 2 else ("Recto Femoral", "BF", "Flexo-Extension")
        for n, label in enumerate(LEVELS):
            path = tmp_path / f"exports/{person}N{label}.txt"
            write_export(path, label, names, [person, n], rate_stated=person % 2)
    before = {path: path.read_bytes() for path in (tmp_path / "exports").iterdir()}
    rules = ["--rate", 1000, "--rename", "Recto Femoral=rf", "--rename", "Flexo*=fx"]
    pattern = "exports/{person}{label:mar|pie}.txt"
    listed = cli("manifest", pattern, *rules, "--hold-out", "4N", "--out", "study", "--json")
    assert (listed.returncode, listed.stderr) == (0, "")
    found = json.loads(listed.stdout)
    assert (found["labels"], found["held_out_trials"]) == ({"mar": 4, "pie": 4}, 2)
    assert cli("train", "pso-svm", "--data", "study", "--out", "model").returncode == 0
    scores = json.loads(cli("evaluate", "model", "--data", "study/test.csv", "--json").stdout)
    assert scores["balanced_accuracy"] > 0.9
    assert not scores["warnings"]  # no trial was trained on
    inputs = json.loads((tmp_path / "model/model.json").read_text())["inputs"]
    assert {s["name"]: s["unit"] for s in inputs} == {
        "emg.rf": "V",
        "emg.bf": "V",
        "angle.fx": "rad",
    }
    assert before == {path: path.read_bytes() for path in (tmp_path / "exports").iterdir()}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def fill(*names, text="a,b,c\n1,90,5\n2,180,6\n"):
        for name in names:
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(text, encoding="utf-8")

    return fill


@pytest.mark.parametrize(
    ("pattern", "name", "person", "label"),
    [
        ("{person}_{label}_*.csv", "P1_rest_2_b.csv", "P1", "rest"),
        ("{person}_{label}.csv", "P1_wrist_flex.CSV", "P1", "wrist_flex"),
        ("{person}/{label}?.csv", "José/grip2.csv", "José", "grip"),
        ("sub-{person}/sub-{person}_{day}_{label}.csv", "sub-7/sub-7_d1_sit.csv", "7", "sit"),
        ("{person}{label:???}.csv", "11Amar.csv", "11A", "mar"),
        ("ann/{label} (*).csv", "ann/rest (1).csv", "ann", "rest"),
    ],
)
def test_a_pattern_gives_person_and_label(folder, pattern, name, person, label):
    folder(name)
    (trial,) = read_manifest(pattern, labelled=True)
    assert (trial.file, trial.person, trial.label) == (Path(name), person, label)


def test_files_that_do_not_fit_the_pattern_are_named(folder, caplog):
    folder("d/P1_rest.csv", "d/P2-rest.csv", "d/.P3_rest.csv")
    assert len(read_manifest("d/{person}_{label}.csv")) == 1
    assert caplog.messages == [
        "left out of d, as they do not fit '{person}_{label}.csv': P2-rest.csv"
    ]


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("d", "such as 'd/{person}_{label}_*.txt'"),
        ("e/{person}_{label}.csv", "there is no folder e"),
        ("d/{person}{label}.csv", "nothing parts two fields"),
        ("d/{person}_{label}.txt", "it has P1_rest.csv"),
        ("d/{person}_*.csv", "has no {label}"),
    ],
)
def test_bad_patterns(folder, pattern, message):
    folder("d/P1_rest.csv")
    with pytest.raises(InputError, match=re.escape(message)):
        read_manifest(pattern, labelled=True)


def shapes(trial):
    return {name: (c.unit, c.rate, c.values[0]) for name, c in trial.channels().items()}


RULES = "# --rate 200 --unit mV\n# --unit b=deg\n# --kind emg\n# --skip c\n# --rename 'b=knee'\n"
KNEE = ("rad", 200, np.pi / 2)


@pytest.mark.parametrize("form", ["csv", "semicolons", "xlsx"])
def test_rules_once_for_all_trials_and_more_for_one(folder, form):
    folder("1.csv", "2.csv")
    text = RULES + "file,person,Rate Hz,unit,rename\n1.csv,7,,,\n2.csv,7,100,V,a=x\n"
    if form == "xlsx":
        book = openpyxl.Workbook()
        for line in text.splitlines():
            book.active.append([int(c) if c.isdigit() else c for c in line.split(",")])
        book.save("manifest")
    else:
        folder("manifest", text=text.replace(",", ";") if form == "semicolons" else text)
    first, second = read_manifest("manifest")
    assert (first.person, shapes(first)) == ("7", {"emg.a": ("V", 200, 1e-3), "angle.knee": KNEE})
    assert shapes(second) == {"emg.x": ("V", 100, 1), "angle.knee": ("rad", 100, np.pi / 2)}


def test_written_rules_are_read_back_as_they_were_given(folder):
    folder("d/p_x.csv", text="it's, a;b;c\n1,5;2;3\n2,5;3;4\n")
    rules = {"unit": ["N m"], "rename": ["it's, a=force.a"], "skip": ["c"], "kind": ["b=load"]}
    options = Options(rate=1259.259, decimal=",", encoding="cp1252", **rules)
    make_manifests([Path("d/{person}_{label}.csv")], Path("out"), options)
    (trial,) = read_manifest("out")
    assert trial.options == options


def test_rules_rename_and_skip_in_run_folders_too(folder, bring):
    run = bring("t [s],a [V],b [deg],c [N]\n0,1,90,5\n0.005,2,0,6\n")
    folder(
        "m.csv",
        text=f"# --unit a=mV --skip force.c --rename angle.b=knee\nfile,person\n{run.folder},p",
    )
    assert shapes(read_manifest("m.csv")[0]) == {"voltage.a": ("V", 200, 1), "angle.knee": KNEE}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("# --renam a=b", "line 1: --renam is no flag of `twin import`; did you mean 'rename'?"),
        ("# --skip", "--skip has no value"),
        ("# --rate fast", "--rate is 'fast'"),
    ],
)
def test_bad_rules(folder, line, message):
    folder("1.csv")
    folder("m.csv", text=f"{line}\nfile,person\n1.csv,p\n")
    with pytest.raises(InputError, match=re.escape(message)):
        read_manifest("m.csv")


def test_a_rule_or_a_column_that_has_no_effect_is_pointed_out(folder, caplog):
    folder("1.csv")
    folder("m.csv", text=RULES + "# --skip dd\nfile,person,label,Units\n1.csv,p,x,uV\n")
    trials = read_manifest("m.csv")
    load_examples(choose_signals(draft("pso-svm"), trials[0]), trials)
    assert "the column 'units' is not used" in caplog.text
    assert "no channel of any trial matches 'dd'" in caplog.text


@pytest.mark.parametrize(
    ("flags", "hold_out", "message"),
    [
        ({"skip": ["dd"]}, [], "no channel of any trial matches 'dd'"),
        ({}, ["r"], "no person or file matches 'r'"),
        ({}, ["*"], "leaves no trial to train on"),
    ],
)
def test_a_refused_manifest_leaves_nothing(folder, flags, hold_out, message):
    folder("d/p_x.csv", "d/q_x.csv")
    options = Options(rate=1, unit=["V"], **flags)
    with pytest.raises(InputError, match=message):
        make_manifests([Path("d/{person}_{label}.csv")], Path("out"), options, hold_out)
    assert not Path("out").exists()


def test_trials_with_other_channels_are_pointed_out(folder):
    folder("d/p_x.csv")
    folder("d/q_x.csv", text="a,b\n1,2\n3,4\n")
    result = make_manifests(
        [Path("d/{person}_{label}.csv")], Path("o"), Options(rate=1, unit=["V"])
    )
    assert result["warnings"][0].endswith("voltage.c is not in q_x.csv")


def test_a_model_that_reads_a_muscle_as_a_voltage_still_finds_it(folder):
    folder("d/p_x.csv", text="t [s],biceps [V]\n0,1\n1,2\n")
    trials = read_manifest("d/{person}_{label}.csv")
    model = choose_signals(draft("pso-svm", {"inputs": ["voltage.*"]}), trials[0])
    assert list(load_examples(model, trials)[0].samples["voltage.biceps"]) == [1, 2]


def test_labels_that_a_pattern_would_merge_are_pointed_out(tmp_path, caplog):
    for name in ("elbow_flexion_1", "elbow_extension_1", "rest_trial1", "rest_trial2"):
        (tmp_path / f"p_{name}.csv").touch()
    read_manifest(tmp_path / "{person}_{label}_*.csv")
    assert [message.partition(";")[0] for message in caplog.messages] == [
        "elbow_extension, elbow_flexion all get the label 'elbow'"
    ]
