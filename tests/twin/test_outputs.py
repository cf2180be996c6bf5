from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from threading import Barrier
from types import SimpleNamespace

import pytest

from robots import DeviceError, InputError
from twin import outputs
from twin.loop.runner import execute
from twin.outputs import fresh
from twin.scenario.load import load_scenario


@pytest.mark.parametrize("folder", [False, True])
def test_claims_at_the_same_moment_all_differ_and_unused_ones_go(tmp_path, folder):
    together = Barrier(8, timeout=60)

    def claim(_):
        together.wait()
        with fresh(tmp_path / "a", folder=folder) as path:
            together.wait()
            return path.name

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(claim, range(8))) == ["a", *(f"a-{n}" for n in range(2, 9))]
    assert not any(tmp_path.iterdir())


def test_a_file_is_numbered_before_its_ending_and_the_first_is_kept(tmp_path):
    for text in "ab":
        with fresh(tmp_path / "new" / "page.html") as path:
            path.write_text(text)
    found = {path.name: path.read_text() for path in (tmp_path / "new").iterdir()}
    assert found == {"page.html": "a", "page-2.html": "b"}


def test_a_place_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot create"), fresh(tmp_path / "file" / "a"):
        pass


def test_a_run_that_starts_while_another_connects_gets_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(outputs, "datetime", SimpleNamespace(now=lambda: datetime(2026, 1, 1)))
    scenario, runs = load_scenario("arm-region", {"duration": 0.1}), []

    def connect(rig):
        runs.append(execute(scenario))
        return rig.simulate()

    runs.append(execute(scenario, connect=connect))
    assert runs[0].folder != runs[1].folder
    assert [run.summary["status"] for run in runs] == ["completed"] * 2


def test_a_refused_run_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def refuse(_):
        raise DeviceError("no drive answers")

    with pytest.raises(DeviceError):
        execute(load_scenario("arm-region"), connect=refuse)
    assert not any(Path().iterdir())
