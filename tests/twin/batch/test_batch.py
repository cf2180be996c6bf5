import socket
import sys

import pytest

from robots import InputError
from tests.twin.batch.stand_ins import batch_here
from twin.batch import Batch, Outcome, workers
from twin.batch.fingerprint import fingerprint
from twin.batch.folder import JOURNAL, open_folder, put
from twin.scenario.load import load_scenario

TROUBLE = """
import os
from pathlib import Path

from controllers.region import RegionController


class Trouble(RegionController):
    class Settings(RegionController.Settings):
        act: str = "fine"

    def step(self, observation):
        command, act = super().step(observation), self.settings.act
        if act == "die" or (act == "die once" and not Path("died").exists()):
            Path("died").touch()
            os._exit(9)
        while act == "hang":
            pass
        if act == "diverge":
            command.values[:] = float("inf")
        return command
"""


def short(**settings):
    return load_scenario("arm-region", {"duration": 0.4, "safety.stop_time": 0.5}, settings)


@pytest.fixture
def trouble(tmp_path, monkeypatch):
    """Scenarios with a user's controller, whose module is not in the working folder."""
    lab = tmp_path / "lab"
    lab.mkdir()
    (lab / "trouble.py").write_text(TROUBLE)
    (lab / "s.toml").write_text(
        'extends = "arm-region"\nduration = 0.2\ncontroller.type = "trouble:Trouble"\n'
    )
    monkeypatch.chdir(tmp_path)
    yield lambda act: load_scenario(lab / "s.toml", {"controller.act": act})
    sys.modules.pop("trouble", None)


def test_serial_parallel_and_dask_give_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    scenarios = [short(seed=n, patient=name) for n in (1, 2) for name in ("weak", "tremor")]
    with batch_here() as batch:
        serial = batch.run(scenarios)
    with Batch(jobs=2) as batch:
        parallel = batch.run(scenarios[::-1])[::-1]
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, Batch(cluster=cluster.scheduler_address) as batch:
        assert batch.workers.count == 2
        remote = batch.run(scenarios)
    assert len({outcome.metric("peak_force_n") for outcome in serial}) == 4
    assert serial == parallel == remote


def test_deaths_divergence_and_a_hang_cost_only_their_own_run(trouble, tmp_path, monkeypatch):
    with Batch(tmp_path, jobs=1) as batch:
        (dead,) = batch.run([trouble("die")])
        (tmp_path / "died").unlink()
        once, diverged, fine = batch.run([trouble(act) for act in ("die once", "diverge", "fine")])
        monkeypatch.setattr(workers, "_PATIENCE", 0.5)
        monkeypatch.setattr(workers, "_SLOWEST", 0.0)
        (hung,) = batch.run([trouble("hang")])
    assert (dead.status, hung.status) == ("failed", "failed")
    assert "died" in dead.detail and "not over" in hung.detail
    assert (tmp_path / "died").exists()
    assert once.safe and once.metric("peak_force_n") == fine.metric("peak_force_n")
    assert diverged.stop_reason == "non_finite"
    # A failure may have been the machine's fault, so it is not remembered.
    assert len((tmp_path / JOURNAL).read_text().splitlines()) == 3


def test_a_journal_cut_short_loses_only_its_last_run(tmp_path):
    def simulate(job):
        return Outcome("completed", metrics={"length_s": job.duration, "none": float("nan")})

    scenarios = [short(duration=n) for n in (3, 2, 1)]
    with batch_here(simulate, tmp_path) as batch:
        batch.run([*scenarios, scenarios[0]])
    assert batch.made == 3
    (tmp_path / JOURNAL).write_bytes((tmp_path / JOURNAL).read_bytes()[:-20])
    for made in (1, 0):
        with batch_here(simulate, tmp_path) as batch:
            outcomes = batch.run(scenarios)
        assert (batch.made, batch.reused) == (made, 3 - made)
        assert [outcome.metric("length_s") for outcome in outcomes] == [3, 2, 1]


def test_editing_a_controller_or_a_file_it_names_outdates_its_runs(trouble, tmp_path):
    (tmp_path / "table.csv").write_text("1")
    scenario = trouble("table.csv")
    keys = [fingerprint(scenario)]
    assert fingerprint(load_scenario(scenario, {"tuning.weights.force": 9})) == keys[0]
    for file in (tmp_path / "table.csv", tmp_path / "lab" / "trouble.py"):
        file.write_text(file.read_text() + "\n# edited")
        keys.append(fingerprint(scenario))
    assert len(set(keys)) == 3


def test_an_output_folder_that_is_named_like_a_setting_does_not_outdate_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = short(**{"controller.preset": "published"})
    before = fingerprint(scenario)
    open_folder(tmp_path / "published", "sweep", "x", [1], False)
    assert fingerprint(scenario) == before


def test_a_folder_is_taken_again_only_for_the_same_work(tmp_path):
    out = tmp_path / "out"
    assert open_folder(out, "sweep", "x", [1], False) == open_folder(out, "sweep", "x", [1], False)
    with pytest.raises(InputError, match="--resume"):
        open_folder(out, "sweep", "x", [2], False)
    with pytest.raises(InputError, match="holds no twin tune"):
        open_folder(out, "tune", "x", [1], True)
    with pytest.raises(InputError, match="not an empty folder"):
        open_folder(tmp_path, "sweep", "x", [1], True)
    assert open_folder(out, "sweep", "x", [2], True) == out


def test_a_result_that_was_edited_is_kept(tmp_path):
    for content in (b"edited", b"fresh", b"fresh"):
        put(tmp_path / "tuned.toml", content)
    kept = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert kept == {"tuned.toml": b"fresh", "tuned.old.toml": b"edited"}


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_TIME", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            Batch(cluster=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
