"""The patient's page, with its own process, in headless Chromium."""

import http.client
import os
import signal
import socket
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from controllers.region import RegionController
from robots import InputError, Request
from twin.hardware.emulate import LockStep
from twin.learning.collect import collect
from twin.loop.runner import execute
from twin.rigs.display import Moment
from twin.rigs.rig import build_rig
from twin.scenario.load import builtin_scenarios, load_scenario
from twin.viewer.patient.messages import Status, Update
from twin.viewer.patient.view import PatientView

expect.set_options(timeout=240_000)  # ms


class Hasty(RegionController):
    def cue(self, clock):
        return clock + 30


@pytest.fixture(autouse=True)
def unpaced(monkeypatch):
    monkeypatch.setattr("twin.viewer.live.Pace.wait", lambda *_: None)
    monkeypatch.setattr("twin.viewer.patient.view._READING_TIME", 0)


@pytest.fixture(scope="module")
def served():
    with PatientView() as view:
        yield view


@pytest.fixture
def view(served, tab):
    tab.set_viewport_size({"width": 1280, "height": 720})
    tab.goto(served.url)
    return served


def scripted(monkeypatch, view, steps):
    """Call each step once its time in s has come, while the loop stands still."""

    def watch(session):
        PatientView.watch(view, session)
        if steps and session.observation.time >= min(steps):
            view._next_frame = 0.0  # so that the page does not take the wait for a dead loop
            steps.pop(min(steps))(session)

    monkeypatch.setattr(view, "watch", watch)


def says(tab, view, session, instruction):
    """Wait for an instruction, and keep the page fed meanwhile as a running loop would."""
    for _ in range(2000):
        view._next_frame = 0.0
        PatientView.watch(view, session)
        if tab.get_by_role("heading").inner_text() == instruction:
            return
        tab.wait_for_timeout(30)
    raise AssertionError(f"the page says {tab.inner_text('body')!r}, not {instruction!r}")


def test_a_run_on_hardware_is_shown_from_its_start_to_its_stop(view, tab, tmp_path, monkeypatch):
    changes = {"patient.protocol": "AT", "controller.type": Hasty, "safety.stop_time": 0.5}
    scenario = load_scenario("arm-region", changes)
    view.announce(scenario)
    expect(tab.get_by_role("heading")).to_have_text("Starting soon")

    def running(session):
        says(tab, view, session, "Straighten your elbow")  # by the controller's cue, not the clock
        hand, ring = (tab.locator(f"circle.{role}") for role in ("own", "target"))
        shown = [[float(c.get_attribute(a)) for a in ("cx", "cy")] for c in (hand, ring)]
        task = session.controller.task
        apart = task.path.position(session.cue) - session.supervisor.monitor.tool.position
        assert np.linalg.norm(np.diff(shown, axis=0)) == pytest.approx(
            1e3 * np.linalg.norm(apart), abs=3
        )
        assert tab.locator("a, button, input, select, textarea, form, [tabindex]").count() == 0
        session.send(Request.PAUSE)

    def paused(session):
        says(tab, view, session, "Paused")
        expect(tab.locator("svg")).to_have_count(0)
        session.send(Request.STOP)

    steps = {0.1: running, 0.2: paused, 0.3: lambda s: says(tab, view, s, "Stopped")}
    scripted(monkeypatch, view, steps)
    with LockStep() as bench:
        run = execute(scenario, tmp_path, connect=bench.connect, patient_view=view)
    assert not steps and run.summary["stop_reason"] == "operator"


def test_every_therapy_fits_the_screen(view, tab, tmp_path):
    for n, name in enumerate(builtin_scenarios()):
        scenario = load_scenario(name, {"patient.side": ("right", "left")[n % 2]})
        view.announce(scenario)
        expect(tab.get_by_role("heading")).to_have_text("Starting soon")
        moment = Moment(11.5, scenario.duration - 11.5, build_rig(scenario).task.start, {})
        boxes = None
        while not boxes:
            view._send(Update(Status.RUNNING, moment))
            boxes = tab.evaluate("""() => document.querySelector("svg") && Object.fromEntries(
                ["h1", "main", "#left", "footer"].map((name) => {
                    const node = document.querySelector(name), box = node.getBoundingClientRect();
                    return [name, [box.height, box.bottom, node.scrollWidth - node.clientWidth]];
                }))""")
        assert boxes["h1"][0] > 72 and boxes["main"][0] > 400 and boxes["#left"][0] > 60, name
        assert all(bottom <= 720 and excess <= 0 for _, bottom, excess in boxes.values()), name


def test_collect_prompts_counts_its_trials_and_records_the_same(view, tab, tmp_path, monkeypatch):
    settings, prompts = {"motions": ["eversion"], "trials": 1, "duration": 0.5}, []

    def announce(*arguments, **options):
        PatientView.announce(view, *arguments, **options)
        expect(tab.locator("#hint")).to_have_text(arguments[1])
        prompts.append(" ".join(tab.inner_text("#count").split()))
        instruction = "Roll your sole outwards" if prompts[1:] else "Relax your foot"
        steps[0.1] = lambda session: says(tab, view, session, instruction)

    steps = {}
    scripted(monkeypatch, view, steps)
    monkeypatch.setattr(view, "announce", announce)
    collect("ar-svm", tmp_path / "shown", None, settings, patient_view=view)
    expect(tab.get_by_role("heading")).to_have_text("Finished")
    assert prompts == ["2 trials left", "1 trial left"] and not steps
    collect("ar-svm", tmp_path / "alone", None, settings)
    for trial in (tmp_path / "alone").glob("*/emg.arrows"):
        twin = tmp_path / "shown" / trial.parent.name / trial.name
        assert twin.read_bytes() == trial.read_bytes()
    assert len(list((tmp_path / "shown").glob("*/emg.arrows"))) == 2


def test_a_silent_loop_or_server_is_said_and_a_frozen_page_holds_nothing_up(view, tab, tmp_path):
    scenario = load_scenario("arm-region", {"duration": 0.2})
    view.announce(scenario)
    view._send(Update(Status.RUNNING, Moment(1.0, 1.0, np.zeros(7), {})))
    expect(tab.get_by_role("heading")).to_have_text("No connection")
    view.announce(scenario)
    expect(tab.get_by_role("heading")).to_have_text("Starting soon")
    os.kill(view._process.pid, signal.SIGSTOP)
    try:
        for _ in range(3000):
            view._send(Update(Status.RUNNING, Moment(1.0, 1.0, np.zeros(7), {})))
        assert 0 < view._page.backlog < 1000
        assert execute(scenario, tmp_path, patient_view=view).summary["status"] == "completed"
        expect(tab.get_by_role("heading")).to_have_text("No connection")
    finally:
        os.kill(view._process.pid, signal.SIGCONT)
    view._page.flush(60)
    expect(tab.get_by_role("heading")).to_have_text("Finished")


def test_the_page_only_gives_and_only_to_those_who_know_its_address(served):
    url = urlsplit(served.url)

    def status(path, method="GET", **headers):
        with closing(http.client.HTTPConnection(url.hostname, url.port, timeout=60)) as client:
            client.request(method, path, headers=headers)
            return client.getresponse().status

    assert url.hostname == "127.0.0.1" and status(url.path) == 200
    assert [status(path) for path in ("/", "/events", url.path + "view.py")] == [403, 403, 404]
    assert status(url.path, "POST") == 501
    assert status(url.path, Host="other.example") == 403


def test_an_address_that_will_not_do_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for address in ("", "http://127.0.0.1:80", "70000", "-1", str(taken.getsockname()[1])):
            with pytest.raises(InputError, match="--patient-page"):
                PatientView(address)
