import json
import shutil
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twin
from controllers import Controller
from controllers.perception.feed import Feed
from controllers.perception.model import load_model
from robots import Command, InputError, Mode, Request
from twin.analysis.replay import replay
from twin.analysis.replay.report import verdict
from twin.loop import runner
from twin.loop.runner import execute
from twin.recording.run import Run, create_run
from twin.scenario.load import load_scenario


class Listener(Controller):
    """Depends on every part of every observation so far, and fails when told to."""

    class Settings(Controller.Settings):
        fail_at: float = 9.0

    memory = 0.0

    def step(self, seen):
        if seen.time >= self.settings.fail_at:
            raise RuntimeError("worn out")
        heard = sum(1e3 * r.samples.sum() + len(r.samples) + r.age for r in seen.sensors.values())
        self.memory += heard + seen.time + seen.age + seen.torque.sum()
        spring = 100 * (self.task.start - seen.position) - 5 * seen.velocity
        torque = self.task.model.at(seen.position).gravity + spring + 0.01 * np.sin(self.memory)
        return Command(Mode.TORQUE, torque, np.full(7, 80 + np.cos(self.memory)))


class Still(Controller):
    mode = Mode.POSITION

    def step(self, seen):
        return Command(Mode.POSITION, self.task.start)


class Counter(Still):
    """Shows in its command how many of a decoder's results have arrived."""

    def __init__(self, task, settings):
        super().__init__(task, settings)
        self.feeds = {"motion": Feed(load_model("ankle-motion", "ar-svm"))}

    def step(self, seen):
        arrived = seen.decoded["motion"].number if seen.decoded else 0
        return Command(Mode.POSITION, self.task.start + 1e-7 * arrived)


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    return twin.run("arm-region", {"duration": 1.0}, out=tmp_path_factory.mktemp("replay") / "run")


def test_own_controller_is_reproduced_exactly(region):
    summary = replay(region).summary()
    assert (summary["identical"], summary["cycles"]) == (True, 250)


def test_every_observation_returns_through_a_pause_and_a_failure(tmp_path):
    def connect(rig):
        robot = rig.simulate()
        read, buttons = robot.read, {50: (Request.PAUSE,), 90: (Request.RESUME,)}

        def read_with_buttons():
            seen = read()
            seen.requests = buttons.get(round(seen.time * 250), ())
            return seen

        robot.read = read_with_buttons
        return robot

    changes = {"controller.type": Listener, "controller.fail_at": 0.6, "safety.stop_time": 0.5}
    run = execute(load_scenario("arm-region", changes), tmp_path / "run", connect=connect)
    assert [event["kind"] for event in run.events] == ["run", "pause", "run", "hold"]
    same = replay(run).summary()
    assert (same["identical"], same["cycles"]) == (True, 151)
    assert "worn out" in same["controller_fault"]
    sooner = replay(run, overrides={"controller.fail_at": 0.4}).summary()
    assert (sooner["differing_cycles"], sooner["first_difference_s"]) == (1, pytest.approx(0.56))


def test_a_decoders_late_results_come_as_late_again(tmp_path, monkeypatch):
    late = {"motion": np.arange(1000) // 100 % 2}
    monkeypatch.setattr(runner, "Perception", partial(runner.Perception, overdue=late))
    run = twin.run("ankle-triggered", {"duration": 1.5}, controller=Counter, out=tmp_path / "run")
    assert run["overdue.motion"].any()
    assert replay(run).summary()["identical"]
    del run.streams["robot"].units["overdue.motion"]
    assert not replay(run).summary()["identical"]


def test_a_changed_gain_differs_by_what_the_law_says(region):
    result = replay(region, "arm-region", {"controller.kv0": 12})
    velocity = region.streams["robot"].read(*(f"velocity.j{j}" for j in range(1, 8)))
    assert_allclose((result.replayed - result.recorded)[:, :7], -2 * velocity, atol=1e-12)
    summary = result.summary()
    assert summary["differing_cycles"] == velocity.any(axis=1).sum() > 200
    assert summary["joints"][1]["max_difference"] == pytest.approx(2 * abs(velocity[:, 1]).max())


def test_what_cannot_be_replayed(region, tmp_path):
    with pytest.raises(InputError, match="recorded at 250 Hz"):
        replay(region, overrides={"robot.rate": 500})
    with pytest.raises(InputError, match="same mode"):
        replay(region, overrides={"controller.type": Still})
    create_run(tmp_path / "imported", kind="import")
    with pytest.raises(InputError, match="no scenario and no commands"):
        replay(Run(tmp_path / "imported"))


def test_command_fails_when_a_run_no_longer_reproduces(region, cli, tmp_path):
    scenario = shutil.copytree(region.folder, tmp_path / "run") / "scenario.toml"
    scenario.write_text(scenario.read_text().replace("kv0 = 10.0", "kv0 = 11.0"))
    done = cli("replay", "run", "--json")
    assert (done.returncode, json.loads(done.stdout)["identical"]) == (1, False)
    assert "commands differ" in (tmp_path / "run/replay.html").read_text(encoding="utf-8")


def test_a_difference_that_the_plots_cannot_show_is_named():
    summary = {"identical": False, "cycles": 9, "differing_cycles": 2, "spans_s": [[0, 1]]}
    summary |= {"other_models": [], "controller_fault": None}
    for largest, named in ((0.0, True), (0.1, False)):
        text = verdict(summary | {"joints": [{"max_difference": largest}]})
        assert ("torque limits alone" in text) == named
