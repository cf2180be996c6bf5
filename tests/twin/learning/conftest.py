"""Small data sets with a known answer, written as a lab's CSV files."""

import numpy as np
import pytest

from twin.learning.train import train

RATE = 500.0
LEVELS = {"rest": (1, 1), "flex": (8, 2), "extend": (2, 8)}


def write_trial(path, seed, levels=(1, 1), seconds=2.0, rate=RATE, torque=False):
    """Write two channels of noise at these levels, or at changing ones that give a torque."""
    random, time = np.random.default_rng(seed), np.arange(round(seconds * rate)) / rate
    columns = {"time [s]": time}
    if torque:
        levels = [
            4 + 3.5 * np.sin(time * random.uniform(1, 3) + random.uniform(0, 6)) for _ in "ab"
        ]
        columns["torque.elbow [N m]"] = np.abs(levels[0] - levels[1])
    for name, level in zip(("biceps", "triceps"), levels, strict=True):
        columns[f"emg.{name} [uV]"] = 20 * level * random.standard_normal(len(time))
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.8g", ",", header=",".join(columns), comments="")


def write_set(folder, seed, levels=LEVELS, trials=3, person="ann", **options):
    """Write trials of each label, and return their manifest."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = ["file,person,label"]
    for n, label in enumerate(list(levels) * trials):
        write_trial(folder / f"{n}.csv", [seed, n], levels[label], **options)
        lines.append(f"{n}.csv,{person},{label}")
    (folder / "manifest.csv").write_text("\n".join(lines))
    return folder / "manifest.csv"


@pytest.fixture(scope="session")
def make_set():
    return write_set


@pytest.fixture(scope="session")
def gestures(tmp_path_factory):
    """A folder with the data sets `train` and `test`, and a `model` of the first."""
    folder = tmp_path_factory.mktemp("gestures")
    write_set(folder / "test", 2)
    train("pso-svm", write_set(folder / "train", 1), folder / "model")
    return folder


@pytest.fixture(scope="session")
def torques(tmp_path_factory):
    """The same for a torque that is no linear function of the EMG."""
    folder, options = tmp_path_factory.mktemp("torques"), {"seconds": 20, "torque": True}
    write_set(folder / "test", 4, trials=1, **options)
    settings = {"updates": 200, "hidden": 16, "window": 1, "learning_rate": 0.02}
    train(
        "lstm-kf", write_set(folder / "train", 3, trials=2, **options), folder / "model", settings
    )
    return folder
