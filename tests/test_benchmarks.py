"""The benchmarks' machinery. What they measure is too slow for here."""

import importlib
import inspect
import pkgutil
import subprocess
from types import SimpleNamespace

import pytest

import benchmarks
from benchmarks import __main__ as suite
from benchmarks import store
from benchmarks.common import Row, data_folder, picture, publish


def test_every_benchmark_imports_is_listed_and_publishes_under_its_own_name():
    found = []
    for info in pkgutil.walk_packages(benchmarks.__path__, "benchmarks."):
        module, name = importlib.import_module(info.name), info.name.partition(".")[2]
        if hasattr(module, "main") and module is not suite:
            found.append(name)
            source = inspect.getsource(module)
            assert f'"{name}"' in source or f'"{name}.' in source
    assert sorted(found) == sorted(suite.BENCHMARKS)


def test_wall_clock_benchmarks_come_first_and_last_and_halves_of_names_choose():
    order = suite.choose([])
    assert (order[0], *order[-3:]) == ("speed", "tuning", "hardware", "arm.aan_timing")
    assert suite.choose(["mirror", "ankle"]) == ["exo.mirror", "ankle.control", "ankle.recognition"]
    with pytest.raises(SystemExit, match="did you mean 'speed'"):
        suite.choose(["sped"])


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Two stand-in benchmarks. Each run adds 1 to their figures."""
    state = SimpleNamespace(broken=False, figure=100, page=tmp_path / "docs" / "results.md")

    def run(command, **_):
        if command[-1] == "benchmarks.a.real":
            if state.broken:
                return SimpleNamespace(returncode=1)
            if data_folder("a.real"):
                publish("a.real.part", "Real", "How.", [Row("people", str(state.figure))])
        else:
            picture("plot").write_bytes(b"png")
            rows = [Row("x | y", str(state.figure), "under 1", False)]
            publish("b", "Plain", "How.", rows, [picture("plot")])
        return SimpleNamespace(returncode=0)

    def main(*arguments):
        state.figure += 1
        return suite.main(arguments)

    monkeypatch.setenv("TWIN_DATA", str(tmp_path))
    monkeypatch.setattr(store, "OUT", tmp_path / "out")
    monkeypatch.setattr(subprocess, "run", run)
    for name, value in {"ROOT": tmp_path, "BENCHMARKS": ("a.real", "b"), "_LAST": ()}.items():
        monkeypatch.setattr(suite, name, value)
    state.main = main
    return state


def test_the_page_waits_for_all_and_then_shows_misses_and_pictures(bench):
    assert bench.main("b") == 0
    assert not bench.page.exists()
    assert bench.main("a") == 0
    text = bench.page.read_text()
    assert "- Plain: x | y" in text and "| x \\| y | 101 | under 1 | **missed** |" in text
    assert "incomplete" not in text
    assert (bench.page.parent / "images/results/plot.png").read_bytes() == b"png"
    bench.page.unlink()
    assert bench.main("--page-only") == 0
    assert bench.page.read_text() == text


def test_a_failure_is_shown_and_costs_no_other_benchmark(bench, capsys):
    bench.main()
    bench.broken = True
    assert bench.main() == 1
    text = bench.page.read_text()
    assert "`a.real` **failed**" in text and "102" in text and "| 101 |" not in text
    assert "FAILED" in capsys.readouterr().out
    bench.broken = False
    assert bench.main("a") == 0
    assert "failed" not in bench.page.read_text()


def test_real_figures_are_neither_stale_nor_silently_gone_without_the_data(bench, monkeypatch):
    bench.main()
    with monkeypatch.context() as patch:
        patch.delenv("TWIN_DATA")
        assert bench.main() == 0
    text = bench.page.read_text()
    assert "`a.real` ran without `TWIN_DATA`" in text and "| people |" not in text
    bench.main("a")
    assert "incomplete" not in bench.page.read_text()
