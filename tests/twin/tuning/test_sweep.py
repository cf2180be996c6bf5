import csv
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from robots import InputError
from tests.twin.batch.stand_ins import batch_here
from twin.batch import Outcome
from twin.batch.folder import JOURNAL
from twin.tuning.sweep.grid import parse_grid, run_sweep
from twin.tuning.sweep.report import mark

# Its third run waits for a file, so that Ctrl-C always finds the sweep unfinished.
WAITING = """
import time
from pathlib import Path

from controllers.region import RegionController

print("imported")


class Waiting(RegionController):
    def __init__(self, task, settings):
        super().__init__(task, settings)
        print("constructed")
        while settings.kv0 > 50 and not Path("go").exists():
            time.sleep(0.05)
"""


def test_an_interrupted_sweep_resumes_and_marks_its_stops(cli, tmp_path):
    (tmp_path / "waiting.py").write_text(WAITING)
    line = (
        "sweep arm-region --grid controller.kv0=10,90 --grid patient=flaccid,weak --duration 1 "
        "--set controller.type=waiting:Waiting --set safety.stop_time=0.5 --jobs 1 --json "
        "--metric peak_force_n --out out"
    )
    arguments = line.split()
    journal = tmp_path / "out" / JOURNAL
    command = [sys.executable, "-m", "twin", *arguments]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as first:
        while first.poll() is None and not (
            journal.exists() and journal.read_text().count("\n") > 1
        ):
            time.sleep(0.05)
        first.send_signal(signal.SIGINT)
        message = first.communicate(timeout=120)[1]
    assert first.returncode == 130, message
    assert "repeat the command" in message and "Traceback" not in message

    (tmp_path / "go").touch()
    second = cli(*arguments)
    assert second.returncode == 0, second.stderr
    result = json.loads(second.stdout)
    assert (result["runs_made"], result["runs_reused"]) == (2, 2)
    with Path(result["table"]).open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(r["controller.kv0"], r["patient"], r["stop_reason"], r["chatter"]) for r in rows] == [
        ("10", "flaccid", "", "false"),
        ("10", "weak", "", "false"),
        ("90", "flaccid", "oscillation", "true"),
        ("90", "weak", "oscillation", "true"),
    ]
    assert [float(row["peak_force_n"]) for row in rows] == [
        run["metrics"]["peak_force_n"] for run in result["runs"]
    ]
    assert (tmp_path / "out" / "heatmap.png").read_bytes().startswith(b"\x89PNG")
    assert "2 completed, 2 oscillation" in (tmp_path / "out" / "report.html").read_text()


def test_a_cell_is_marked_by_the_worst_of_its_runs():
    quiet = Outcome("completed", metrics={"chatter_pct": 0.5})
    noisy = Outcome("completed", metrics={"chatter_pct": 1.5})
    runs = [quiet, noisy, Outcome("stopped", "force_limit"), Outcome("failed")]
    assert [mark(runs[:n]) for n in (1, 2, 3, 4)] == ["", "chatter", "stopped", "not run"]


def test_a_swept_patient_or_preset_keeps_the_fixed_settings(tmp_path):
    grid = parse_grid(["patient=weak,tremor", "controller.preset=default,published"])
    fixed = {"patient.mass": 91.0, "controller.kv0": 7.0}
    with batch_here(lambda job: Outcome("completed")) as batch:
        run_sweep("arm-region", fixed, grid, batch, out=tmp_path / "out")
    texts = [job.scenario for job in batch.workers.jobs]
    assert len(set(texts)) == 4
    assert all("\nmass = 91.0" in text and "\nkv0 = 7.0" in text for text in texts)


def test_values_may_hold_commas():
    grid = parse_grid(["layout.elbow=[0.4,0.1,0], [0.5,0.1,0]", 'notes = "a,b",AT+,1e3'])
    assert grid == {"layout.elbow": [[0.4, 0.1, 0], [0.5, 0.1, 0]], "notes": ["a,b", "AT+", 1000.0]}


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["controller.kp"], "KEY=A,B,C"),
        (["controller.kp=1,,2"], "KEY=A,B,C"),
        (["controller.kp=1,1.0"], "twice"),
        (["seed=1", "seed=2"], "twice"),
        (["controller.kpp=1,2"], "did you mean 'kp'"),
        (["controller.kp=1,-2"], "greater than 0"),
        (["duration=1,2"], "both fixed"),
    ],
)
def test_a_bad_grid_starts_nothing(tmp_path, texts, message):
    with batch_here() as batch, pytest.raises(InputError, match=message):
        run_sweep("arm-region", {"duration": 1}, parse_grid(texts), batch, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_refused_sweep_leaves_its_folder_to_the_corrected_one(tmp_path):
    batch = batch_here(lambda job: Outcome("refused", detail="out of reach"))
    with batch, pytest.raises(InputError, match="out of reach"):
        run_sweep("arm-region", {"duration": 1}, {"seed": [1, 2]}, batch, out=tmp_path)
    with batch_here(lambda job: Outcome("completed")) as batch:
        run_sweep("arm-region", {"duration": 2}, {"seed": [1, 2]}, batch, out=tmp_path)
    assert batch.made == 2


def test_an_unknown_metric_is_refused_after_the_first_run(tmp_path):
    batch = batch_here(lambda job: Outcome("completed", metrics={"peak_force_n": 1.0}))
    with batch, pytest.raises(InputError, match="did you mean 'peak_force_n'"):
        run_sweep("arm-region", {}, {"seed": [1, 2]}, batch, out=tmp_path, metrics=["peak_force"])
    assert batch.made == 1
