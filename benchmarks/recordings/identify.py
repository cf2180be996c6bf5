"""`twin identify` and `twin replay` against emulated rigs whose parameters the host is not told."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import TWIN, Row, publish
from twin.scenario.load import load_scenario

RIGS = 3
SHARES = {
    "robot.coulomb_friction": ("Dry friction of each joint", 0.1),
    "robot.viscous_friction": ("Viscous friction of each joint", 0.1),
    "robot.payload": ("Tool load", 0.1),
    "patient.limb_mass_scale": ("Limb mass", 0.1),
    "robot.rotor_inertia": ("Rotor inertia of each joint", None),
    "patient.elbow_stiffness": ("Elbow stiffness", None),
}
"""Each setting's name in the table, and the bar for its relative error."""


def altered(seed: int) -> dict[str, Any]:
    """Draw a rig that differs from the built-in one."""
    random, robot = np.random.default_rng(seed), load_scenario("arm-identify").robot
    changes: dict[str, Any] = {
        f"robot.{key}": (np.array(getattr(robot, key)) * random.uniform(low, high, 7)).tolist()
        for key, low, high in (
            ("coulomb_friction", 0.5, 2.0),
            ("viscous_friction", 0.5, 2.0),
            ("rotor_inertia", 0.8, 1.4),
        )
    }
    return changes | {
        "robot.payload": random.uniform(0.2, 0.8),
        "robot.delay": random.uniform(0.008, 0.014),
        "patient.limb_mass_scale": 1 + (-1) ** seed * random.uniform(0.15, 0.3),
        "patient.elbow_stiffness": random.uniform(0.5, 2.0),
    }


def twin(folder: Path, *arguments: str) -> dict[str, Any]:
    """Run a command and return its result. Exit code 1 is a result too."""
    command = [*TWIN, *arguments, "--json"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode > 1 or not done.stdout:
        raise RuntimeError(f"twin {' '.join(arguments)} failed:\n{done.stderr}")
    return json.loads(done.stdout)


@contextmanager
def emulator(folder: Path, scenario: str, changes: dict[str, Any]) -> Iterator[list[str]]:
    """Serve an altered rig in another process, and yield the flags that run on it."""
    lab = folder / f"{scenario}-lab.toml"
    command = [*TWIN, "emulate", scenario, "--lock-step", "--lab-out", str(lab), "--seed", "7"]
    command += [f"--set={key}={json.dumps(value)}" for key, value in changes.items()]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            while not lab.exists():
                if process.poll() is not None:
                    raise RuntimeError("the emulator did not start")
                time.sleep(0.1)
            yield ["--backend", "hw", "--lab", str(lab), "--yes"]
        finally:
            process.terminate()


def trial(folder: Path, truth: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Record both movements. Return the fit, and the replay of each run."""
    for scenario, duration in (("arm-identify", "60"), ("arm-region", "30")):
        with emulator(folder, scenario, truth) as flags:
            twin(folder, "run", scenario, *flags, "--duration", duration, "--out", scenario)
    fit = twin(folder, "identify", "arm-identify", "--check", "arm-region", "--out", "fit.toml")
    return fit, [twin(folder, "replay", run) for run in ("arm-identify", "arm-region")]


def main() -> None:
    """Measure and publish."""
    found: dict[str, list[tuple[float, float, float]]] = {}
    cuts: dict[str, list[float]] = {"robot": [], "limb": []}
    replays = []
    for seed in range(RIGS):
        truth = altered(seed)
        with tempfile.TemporaryDirectory() as folder:
            fit, replayed = trial(Path(folder), truth)
        replays += replayed
        for key, values in truth.items():
            fitted = [p for p in fit["parameters"] if p["key"] == key]
            found.setdefault(key, []).extend(
                (p["value"], p["uncertainty"] or 0.0, value)
                for p, value in zip(fitted, np.ravel(values), strict=True)
            )
        for error in fit["torque_errors"]:
            if not error["fitted"]:
                cuts[error["part"]].append(error["before_nm"] / error["after_nm"])
    with tempfile.TemporaryDirectory() as folder:
        twin(Path(folder), "run", "arm-region", "--out", "run")
        simulated = [twin(Path(folder), "replay", "run")]

    rows = []
    for key, (name, bar) in SHARES.items():
        worst = max(abs(value / true - 1) for value, _, true in found[key])
        reference, met = (f"at most {bar:.0%}", worst <= bar) if bar else ("", None)
        rows.append(Row(f"{name}: largest error", f"{worst:.1%}", reference, met))
    rate = load_scenario("arm-identify").robot.rate
    late = rate * max(abs(value - true) for value, _, true in found["robot.delay"])
    rows.append(Row("Delay: largest error", f"{late:.2f} cycles", "at most 1", late <= 1))
    inside = [abs(value - true) <= half for group in found.values() for value, half, true in group]
    rows.append(Row("True values inside their 95 % interval", f"{sum(inside)} of {len(inside)}"))
    for part, name in (("robot", "Joint"), ("limb", "Elbow")):
        least = min(cuts[part])
        what = f"{name} torque error on another movement, before over after: least"
        rows.append(Row(what, f"{least:.1f} times", "at least 3", least >= 3))
    for backend, results in (("emulated hardware", replays), ("simulation", simulated)):
        differing, cycles = (sum(r[k] for r in results) for k in ("differing_cycles", "cycles"))
        what = f"Replayed commands that differ, {backend}"
        rows.append(Row(what, f"{differing} of {cycles}", "0", differing == 0))
    publish(
        "recordings.identify",
        "Fitting the twin, and replay",
        f"{RIGS} rigs with random friction, inertia, load, delay and limb are served by `twin "
        "emulate --lock-step`. The host, which knows only the built-in values, runs `arm-identify` "
        "(60 s) for the fit and `arm-region` (30 s) for the check. The emulator has the same form "
        "of friction and the same arm model as the fit, so a real rig will fit less well.",
        rows,
    )


if __name__ == "__main__":
    main()
