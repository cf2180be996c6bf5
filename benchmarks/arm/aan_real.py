"""PSO-SVM and LSTM-KF on real recordings, through manifests and the `twin` commands."""

import csv
import io
import json
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Row, data_folder, publish, spread
from twin.cli.commands import learning  # noqa: F401 - adds the commands
from twin.cli.shared import app

LDA_MEAN = 97.0  # %
RIDGE_R2 = (0.93, 0.90, 0.69, 0.84, 0.94, -0.76, 0.04, -2.86, 0.83)
MYO_RATE, SHIMMER_RATE = 200.0, 655.36  # Hz
SHIMMER_VOLTS = 2.42 / 65535 / 12  # a count
USED = 120.0  # s at the end of each run; before that the rig is being set up


def twin(*arguments: object) -> dict[str, Any]:
    """Run a command in this process, which saves loading the libraries each time."""
    with redirect_stdout(io.StringIO()) as printed:
        app([*map(str, arguments), "--json"], standalone_mode=False)
    return json.loads(printed.getvalue())


def write_table(path: Path, titles: Sequence[str], times: np.ndarray, values: np.ndarray) -> None:
    """Write one CSV file of samples, as `twin export` would."""
    path.parent.mkdir(exist_ok=True)
    header = ",".join(["time [s]", *titles])
    np.savetxt(path, np.column_stack([times, values]), "%.10g", ",", header=header, comments="")


def write_manifest(path: Path, rows: Iterable[Sequence[str]]) -> Path:
    """Write a manifest from rows of file, person and label."""
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([("file", "person", "label"), *rows])
    return path


def myo_person(source: Path, folder: Path) -> dict[str, Any]:
    """Train on one person's first round, and return the scores on the other two."""
    rounds: dict[bool, list[tuple[str, str, str]]] = {True: [], False: []}
    with np.load(source) as trials:
        for key, counts in trials.items():
            titles = [f"emg.forearm_{n} [counts]" for n in range(1, 9)]
            write_table(folder / f"{key}.csv", titles, np.arange(len(counts)) / MYO_RATE, counts)
            rounds[key.startswith("training")].append((f"{key}.csv", source.stem, key[-6:]))
    model, test = folder / "model", write_manifest(folder / "test.csv", rounds[False])
    training = write_manifest(folder / "train.csv", rounds[True])
    twin("train", "pso-svm", "--data", training, "--out", model)
    return twin("evaluate", model, "--data", test, "--out", folder / "report.html")


def convert_shimmer(source: Path, folder: Path) -> None:
    """Write a run's last two minutes. Its two clocks are aligned at their last samples."""
    with np.load(source) as run:
        emg = run["emg_counts"][-round(USED * SHIMMER_RATE) :] * SHIMMER_VOLTS
        times = (run["load_time_ms"] - run["load_time_ms"][-1]) / 1e3 + USED
        load = run["load_counts"][times >= 0]
    titles = ["emg.biceps [V]", "emg.triceps [V]"]
    write_table(folder / "emg.csv", titles, np.arange(len(emg)) / SHIMMER_RATE, emg)
    write_table(folder / "load.csv", ["torque.elbow [counts]"], times[times >= 0], load)


def shimmer_run(held: str, runs: Sequence[str], folder: Path) -> dict[str, Any]:
    """Train on all other runs, and return the scores on this one."""
    rows = {name: (name, "unknown", "") for name in runs}
    test = write_manifest(folder / f"test-{held}.csv", [rows.pop(held)])
    training = write_manifest(folder / f"train-{held}.csv", rows.values())
    model = folder / f"model-{held}"
    twin("train", "lstm-kf", "--data", training, "--out", model)
    return twin("evaluate", model, "--data", test, "--out", folder / f"{held}.html")


def gestures(data: Path, scratch: Path) -> None:
    """Publish PSO-SVM on `myo-gestures`."""
    sources = sorted((data / "myo-gestures").glob("s*.npz"))
    scores = [myo_person(source, scratch / source.stem) for source in sources]
    svm = 100 * np.array([s["balanced_accuracy"] for s in scores])
    lda = 100 * np.array([s["baselines"]["lda"]["balanced_accuracy"] for s in scores])
    reference = "97.0 (88.5 to 99.8), LDA on Hudgins' features"
    rows = [
        Row(
            "PSO-SVM, balanced accuracy, %", spread(svm), reference, svm.mean() >= LDA_MEAN, "real"
        ),
        Row("The pipeline's own LDA, on its filtered EMG, %", spread(lda), data="real"),
        Row("Kappa of PSO-SVM", f"{np.mean([s['kappa'] for s in scores]):.3f}", data="real"),
    ]
    publish(
        "arm.aan_real.gestures",
        "PSO-SVM on real gestures",
        f"Myo armband data of Cote-Allard et al. (2019): {len(sources)} people, 7 gestures. Each "
        "person's model is trained by `twin train` with default settings on the first round, and "
        "scored by `twin evaluate` on single 260 ms windows of the other two. Mean and range.",
        rows,
    )


def torque(data: Path, scratch: Path) -> None:
    """Publish LSTM-KF on `elbow-force-shimmer`."""
    sources = sorted((data / "elbow-force-shimmer").glob("run*.npz"))
    runs = [source.stem for source in sources]
    for source in sources:
        convert_shimmer(source, scratch / source.stem)
    scores = [shimmer_run(name, runs, scratch) for name in runs]
    table = np.array(
        [[s["r2"], s["baselines"]["lstm"]["r2"], s["baselines"]["ridge"]["r2"]] for s in scores]
    )

    def cells(values: np.ndarray) -> str:
        return "{:.2f} (LSTM alone {:.2f}, our ridge {:.2f})".format(*values)

    middle, bar = np.median(table, axis=0), float(np.median(RIDGE_R2))
    rows = [Row("LSTM-KF, median R²", cells(middle), f"{bar:.2f}, ridge", middle[0] >= bar, "real")]
    rows += [
        Row(f"R² with {name} held out", cells(values), f"{ridge:.2f}", data="real")
        for name, values, ridge in zip(runs, table, RIDGE_R2, strict=True)
    ]
    publish(
        "arm.aan_real.torque",
        "LSTM-KF on real elbow force",
        "Biceps and triceps EMG with an uncalibrated load cell, from the ElbowExo project: the "
        "last 120 s of nine runs. Each run is scored by a model that `twin train` fitted, with "
        "default settings, to the other eight. Runs 6 to 9 are weak efforts.",
        rows,
    )


def main() -> None:
    """Measure and publish."""
    if (data := data_folder("arm.aan_real")) is not None:
        with tempfile.TemporaryDirectory() as scratch:
            gestures(data, Path(scratch))
            torque(data, Path(scratch))


if __name__ == "__main__":
    main()
