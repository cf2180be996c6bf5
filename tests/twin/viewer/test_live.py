"""The loop's side of the live page, with the page's process but no browser."""

import os
import signal
from unittest.mock import Mock

import numpy as np
import pytest

from robots import Request
from twin.analysis.replay import replay
from twin.hardware.emulate import LockStep
from twin.loop.runner import execute
from twin.scenario.load import builtin_scenarios, load_scenario
from twin.tuning.parameters import Parameter, find_parameters
from twin.viewer.live import LiveView
from twin.viewer.messages import Begin, Change, Save


@pytest.fixture(autouse=True)
def unpaced(monkeypatch):
    monkeypatch.setattr("twin.viewer.live.time.sleep", lambda _: None)


class Page:
    """Stands in for the page's end of the pipe."""

    def __init__(self, *messages):
        self.messages = list(messages)

    def recv(self):
        if not self.messages:
            raise EOFError
        return self.messages.pop(0)


def sending(view, at, *messages):
    watch, page = view.watch, Page(*messages)

    def watch_and_send(session):
        if session.observation.time >= at:
            view._listen(page)
        watch(session)

    view.watch = watch_and_send


@pytest.mark.parametrize("fate", [signal.SIGSTOP, signal.SIGKILL])
def test_a_frozen_or_dead_page_changes_nothing(fate, tmp_path):
    scenario = load_scenario("arm-region", {"duration": 8})  # enough to fill the pipe
    with LiveView(scenario, "sim") as view:
        os.kill(view._process.pid, fate)
        watched = execute(scenario, tmp_path / "watched", view=view)
        os.kill(view._process.pid, signal.SIGKILL)
    assert np.array_equal(watched["tool.z"], execute(scenario, tmp_path / "alone")["tool.z"])


def test_the_patient_works_as_hard_as_the_slider_says(tmp_path):
    scenario = load_scenario("arm-region", {"duration": 5, "patient.protocol": "RT"})
    with LiveView(scenario, "sim") as view:
        sending(view, 3, Change("patient.effort", 0.4), Change("safety.max_force", 500))
        run = execute(scenario, tmp_path, view=view)
    force = run["safety.force"]
    assert force[1100:].mean() < 0.7 * force[600:750].mean()
    assert [e["changes"] for e in run.events if e["kind"] == "change"] == [{"patient.effort": 0.4}]


def test_on_hardware_the_page_can_stop_but_not_retune(tmp_path):
    scenario = load_scenario("arm-region", {"duration": 5, "safety.stop_time": 0.5})
    with LiveView(scenario, "hw") as view, LockStep() as bench:
        messages = [Change("controller.kv0", 3), Save(), Request.STOP]
        sending(view, 0.3, *messages, Request.RESUME)
        run = execute(scenario, tmp_path, connect=bench.connect, view=view)
    assert [event["kind"] for event in run.events] == ["run", "hold"]
    assert set(run["gain.kv"]) == {10}
    assert not list(tmp_path.glob("saved*"))


@pytest.mark.parametrize("name", ["ankle-active", "exo-bilateral"])
def test_a_run_replays_after_every_slider_has_moved(name, tmp_path):
    scenario = load_scenario(name, {"duration": 1.5})
    moves = [Change(p.key, p.rounded(p.at(0.4))) for p in find_parameters(scenario)]
    with LiveView(scenario, "sim") as view:
        sending(view, 0.5, *moves, Change("patient.effort", 2.0), Save())
        run = execute(scenario, tmp_path, view=view)
    assert sum(event["kind"] == "change" for event in run.events) == len(moves) + 1
    assert replay(run).summary()["identical"]
    saved = find_parameters(load_scenario(tmp_path / "saved.toml"))
    assert [(p.key, p.start) for p in saved] == moves


@pytest.mark.parametrize("name", builtin_scenarios())
def test_every_scenario_can_be_drawn(name, tmp_path):
    from twin.viewer.page import Page
    from twin.viewer.playback import Reel

    reel = Reel(execute(load_scenario(name, {"duration": 0.3}), tmp_path))
    page = Page(reel.rig, "sim")
    page.add_plots(reel.signals)
    page.show([reel.frame(index) for index in range(len(reel.times))])
    assert len(page._plots["force"].data[0]) == len(reel.times) > 5
    assert len({tuple(link.position) for link in page._stage._links.values()}) > 12
    page.close()


def test_a_slider_shows_a_gain_that_is_outside_its_usual_range():
    from twin.viewer.desk import _Desk

    page = Mock()
    sliders = [Parameter("controller.kv0", 1, 40, 60.0), Parameter("controller.k", 0, 4e-4, 1e-4)]
    _Desk(page, Mock(), Begin({}, sliders))
    shown = [call.args for call in page.gui.add_slider.call_args_list]
    assert [(low, high, at) for _, low, high, _, at in shown] == [(1, 60, 60), (0, 4e-4, 1e-4)]
