"""The pages, in headless Chromium."""

import re
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
from playwright.sync_api import expect

import twin
from twin.analysis.replay import replay
from twin.scenario.load import load_scenario

PATIENCE = 240_000  # ms; drawing in software on a busy machine is slow
expect.set_options(timeout=PATIENCE)


@contextmanager
def serving(folder, *arguments):
    """Start `twin`, and yield it with the address that it announces."""
    command = [sys.executable, "-m", "twin", *map(str, arguments), "--view"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=folder, **pipes) as process:
        try:
            line = process.stdout.readline()
            assert "http://127.0.0.1:" in line, line + process.stdout.read()
            yield process, re.search(r"http://\S+", line)[0]
        finally:
            process.kill()


def test_a_simulation_is_steered_from_the_page_and_still_replays(tab, tmp_path):
    arguments = ("run", "arm-region", "--duration=3000", "--set=patient.protocol=RT", "--out=run")
    with serving(tmp_path, *arguments) as (process, url):
        family = psutil.Process(process.pid).children()
        listening = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert [c.laddr.ip for c in listening] == ["127.0.0.1"] * 2  # with the patient's page

        tab.goto(url)
        expect(tab.get_by_text(re.compile("Running, "))).to_be_visible()
        expect(tab.locator(".uplot")).to_have_count(3)
        for slider, note in ((1, "controller.kv0 = 9"), (-1, "patient.effort = 0.9")):
            tab.get_by_role("slider").nth(slider).press("ArrowLeft")
            expect(tab.get_by_text(re.compile(note))).to_be_visible()
        tab.get_by_role("button", name="Save as scenario").click()
        expect(tab.get_by_text(re.compile("Saved .*saved.toml"))).to_be_visible()
        for button, status in (("Pause", "Paused, "), ("Resume", "Running, ")):
            tab.get_by_role("button", name=button).click()
            expect(tab.get_by_text(re.compile(status))).to_be_visible()
        tab.screenshot(path=tmp_path / "live.png")
        tab.get_by_role("button", name="Stop").click()
        assert process.wait(PATIENCE / 1000) == 3
        expect(tab.get_by_text("the operator stopped the run")).to_be_visible()

    run = twin.Run(tmp_path / "run")
    kinds = [event["kind"] for event in run.events if event["kind"] != "change"]
    assert kinds == ["run", "pause", "run", "hold"]
    assert run.summary["realtime_factor"] <= 1.05
    saved = load_scenario(tmp_path / "run" / "saved.toml")
    assert saved.controller.kv0 == run["gain.kv"][-1] != 10
    assert saved.patient.effort < 1
    assert replay(run).summary()["identical"]
    assert not replay(run, overrides={"controller.kv0": 10}).summary()["identical"]


def test_a_recording_plays_back(tab, tmp_path):
    twin.run("arm-region", {"duration": 1.5, "controller.kv0": 60}, out=tmp_path / "run")
    with serving(tmp_path, "report", "run") as (process, url):
        tab.goto(url)
        tab.get_by_role("checkbox").first.uncheck()
        tab.get_by_role("slider").press("End")
        expect(tab.get_by_text("keeps oscillating")).to_be_visible()
        tab.screenshot(path=tmp_path / "playback.png")
        tab.get_by_role("slider").press("Home")
        expect(tab.get_by_text("Running, 0.0 s")).to_be_visible()
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE / 1000) == 0
