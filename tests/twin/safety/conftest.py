from itertools import count

import numpy as np
import pytest

from controllers import Controller
from robots import Command
from twin.hardware.emulate import LockStep
from twin.loop.runner import execute
from twin.scenario.load import load_scenario
from twin.sim.plant import SimPlant


@pytest.fixture
def law():
    """Make a controller of a mode from a function of the task and the observation."""

    def make(mode, values):
        class Law(Controller):
            def step(self, observation):
                return Command(mode, values(self.task, observation))

        Law.mode = mode
        return Law

    return make


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run on either backend. `truth` holds the plant's own time, forces, angles and height."""
    numbers = count()
    rows, clock = [], [0.0]
    advance = SimPlant.advance

    def tapped(plant, duration):
        advance(plant, duration)
        clock[0] += duration
        cuffs = plant.world.cuffs
        force = np.linalg.norm(cuffs["wrench"][:, :3], axis=1).max()
        angles = plant.world._limb_position
        rows.append([clock[0], force, cuffs["limb_position"][0, 2], *np.degrees(angles)])

    monkeypatch.setattr(SimPlant, "advance", tapped)

    def go(name, settings, backend="sim"):
        rows.clear()
        scenario = load_scenario(name, {"safety.stop_time": 0.5}, settings)
        with LockStep() as bench:
            hardware = {"connect": bench.connect} if backend == "hw" else {}
            result = execute(scenario, tmp_path / str(next(numbers)), **hardware)
        table = np.array(rows)
        result.truth = dict(zip(("time", "force", "height"), table.T, strict=False))
        result.truth["angles"] = table[:, 3:]
        return result

    return go
