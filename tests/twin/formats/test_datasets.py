import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from robots import InputError
from twin.formats import read_channels, read_manifest, read_trajectory

TRIAL = "time [s],emg.biceps [mV]\n0,1\n0.5,2\n"
MANIFEST = "file,person,label\ntrials/a.csv,José,weak\ntrials/b.csv,P2,strong\n"


@pytest.fixture
def manifest(tmp_path):
    (tmp_path / "trials").mkdir()
    for name in "ab":
        (tmp_path / f"trials/{name}.csv").write_text(TRIAL)

    def read(content, **options):
        path = tmp_path / "manifest.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_manifest(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        MANIFEST,
        MANIFEST.encode("cp1252"),
        MANIFEST.replace(",", "\t").encode("utf-16"),
        "Study 4, spring\n\n" + MANIFEST.replace(",", ";").replace("\n", ";\r\n;;\r\n"),
        MANIFEST.replace("file,person,label", "File , PERSON , Label"),
        MANIFEST.replace("trials/a", "Trials\\A"),
    ],
)
def test_a_manifest_however_it_was_saved(manifest, tmp_path, content):
    trials = manifest(content, labelled=True)
    assert [(t.file, t.person, t.label) for t in trials] == [
        (tmp_path / "trials/a.csv", "José", "weak"),
        (tmp_path / "trials/b.csv", "P2", "strong"),
    ]
    channel = trials[0].channels()["emg.biceps"]
    assert (channel.unit, channel.rate, list(channel.values)) == ("V", 2, [1e-3, 2e-3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MANIFEST.replace("person", "subject"), "line 1: no column 'person'"),
        (MANIFEST.replace("weak", ""), "line 2: the label is empty"),
        (MANIFEST.replace("b.csv", "bb.csv"), "did you mean 'b.csv'"),
        (MANIFEST.replace("b.csv", "../trials/a.csv"), "is also on line 2"),
        (MANIFEST.replace("weak", "weak, tired"), "line 2: 4 cells"),
        ("file,person,label\n", "lists no trials"),
    ],
)
def test_bad_manifests(manifest, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        manifest(content, labelled=True)


def test_one_person_in_two_letter_cases_stays_one(manifest):
    trials = manifest("file,person\ntrials/a.csv,p1\ntrials/b.csv,P1\n")
    assert [(t.person, t.label) for t in trials] == [("p1", None), ("p1", None)]


def test_columns_supply_what_a_file_lacks(manifest, tmp_path):
    (tmp_path / "raw.txt").write_text("1\t2\n3\t4\n")
    with pytest.raises(InputError, match=r"manifest.csv, line 2: .*rate_hz"):
        manifest("file,person\nraw.txt,A\n")[0].channels()
    (trial,) = manifest("file,person,unit,rate_hz,kind\nraw.txt,A,counts,200,emg\n")
    assert {n: c.rate for n, c in trial.channels().items()} == {
        "emg.column_1": 200,
        "emg.column_2": 200,
    }


def test_a_run_folder_gives_its_channels_without_the_truth(bring, tmp_path):
    (tmp_path / "emg.csv").write_text(TRIAL)
    (tmp_path / "truth.csv").write_text(TRIAL.replace("emg.", "activation."))
    run = bring([tmp_path / "emg.csv", tmp_path / "truth.csv"])
    assert "activation.biceps" in run
    (channel,) = read_channels(run.folder).values()
    assert (channel.name, list(channel.times)) == ("emg.biceps", [0, 0.5])


TAUGHT = (
    "Drinking\nTime [s];Elbow [°];ANGLE.SHOULDER [deg];cycle\n2;10,5;0;1\n2,5;20;45;1\n3;9;90;1\n"
)


def test_a_taught_trajectory(tmp_path):
    (tmp_path / "t.csv").write_text(TAUGHT, encoding="cp1252")
    times, angles = read_trajectory(tmp_path / "t.csv", ["shoulder", "elbow"])
    assert list(times) == [0, 0.5, 1]
    assert_allclose(np.degrees(angles), [[0, 10.5], [45, 20], [90, 9]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Elbow [°]", "Elbow", "'angle.elbow [deg]'"),
        (";20;", ";;", "angle.elbow has no value at 2.5 s"),
        (";9;", ";;", "angle.elbow lacks samples"),
        ("2,5;", "2;", "time does not advance after 2 s"),
    ],
)
def test_bad_trajectories(tmp_path, old, new, message):
    (tmp_path / "t.csv").write_text(TAUGHT.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=re.escape(message)):
        read_trajectory(tmp_path / "t.csv", ["shoulder", "elbow"])
