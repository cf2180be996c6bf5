"""Motion intensity: held-out accuracy, the time of a decision, the closed loop, and real pulses."""

import tempfile
import time
from pathlib import Path

import numpy as np

import twin
from benchmarks.common import Row, data_folder, publish
from controllers.intensity.heart import HeartMeter
from controllers.perception import load_model
from controllers.perception.kinds.intensity_dnn import SUBSETS, pulse_features
from human_models import PATIENTS, population
from twin.learning.collect import collect
from twin.learning.evaluate import evaluate
from twin.learning.train import train
from twin.therapies.intensity.metrics import cycle_times

KIND = "intensity-dnn"
PEOPLE = population(3, seed=8103, healthy=True)
OWN_ROBOT = Path(__file__).parents[2] / "examples" / "own_robot" / "scenario.toml"
TABLE_1 = {
    "published": "95.7 / 94.7 / 94.3",
    "tde+fde": "93.7 / 93.7 / 92.8",
    "fde+avd": "92.2 / 89.3 / 91.1",
    "tde+avd": "87.1 / 86.4 / 84.7",
}


def held_out(folder: Path, people, settings: dict):
    """Train on one session of these people, and return its scores on another, and that one."""
    settings = settings | {"robot.rate": 100.0}
    first, second = (
        collect(KIND, folder / str(seed), people, settings, seed=seed).manifest for seed in (1, 2)
    )
    return evaluate(train(KIND, first, folder / "model", {"validation": 0}), second), second


def three(result, subset: str = "") -> str:
    scores = {"dnn": result.scores, **result.baselines}
    names = (f"{method}:{subset}".rstrip(":") for method in ("dnn", "knn", "svm"))
    return " / ".join(f"{100 * scores[name]['balanced_accuracy']:.1f}" for name in names)


def accuracy(folder: Path) -> list[Row]:
    result, test = held_out(folder / "crossed", PEOPLE, {"duration": 12.0})
    ours = result.scores["balanced_accuracy"]
    rows = [
        Row(
            "Held-out trials, seven features: network / k-NN / SVM, %",
            three(result),
            "at least 95",
            ours >= 0.95,
        ),
        Row("The same with the paper's six features", three(result, "published")),
        Row("The same with the pulse alone", three(result, "tde+fde"), "33.3 by chance"),
        Row("Shipped model, on people it has not seen", three(evaluate("exo-intensity", test))),
    ]
    # The paper's two sandbags of 1 kg.
    weighted = PEOPLE[0].but(limb_mass_scale=1.55)
    protocol = {"paired": True, "duration": 60.0, "controller.max_heart_rise": 150}
    result, _ = held_out(folder / "paired", [weighted], protocol)
    for subset in ("published", *SUBSETS):
        six = subset == "published"
        rows.append(
            Row(
                f"Published protocol, {'all six features' if six else subset.upper()}",
                three(result, subset),
                TABLE_1[subset] + " published" + "; at least 95" * six,
                result.baselines["dnn:published"]["balanced_accuracy"] >= 0.95 if six else None,
            )
        )
    return rows


def decision_time() -> Row:
    model, random, spent = load_model("exo-intensity"), np.random.default_rng(0), []
    decoder = model.decoder()
    for step in range(200):
        new = {s.name: 0.01 * random.random(round(s.rate_hz / 2)) for s in model.inputs}
        new["pulse.finger"] += np.sin(7 * (step / 2 + np.arange(50) / 100))
        began = time.process_time()
        if decoder.decode(new) is not None:
            spent.append(1e3 * (time.process_time() - began))
    slow = float(np.quantile(spent[1:], 0.99))
    ours = f"{np.median(spent):.2f} (99th percentile {slow:.2f})"
    return Row("CPU time of a decision, ms", ours, "1800 published; under 10", slow < 10, "timing")


def closed_loop(folder: Path) -> list[Row]:
    def cycles(run) -> str:
        return ", ".join(f"{length:.1f}" for length in cycle_times(run))

    tiring = twin.run("exo-intensity", patient="fatiguing", out=folder / "tiring")
    # The same person, but for the tiring.
    rested = PATIENTS["fatiguing"].but(fatigability=0)
    fresh = twin.run("exo-intensity", {"duration": 72}, patient=rested, out=folder / "fresh")
    other = PEOPLE[1].but(weakness=0.3, strength=0.7, fatigability=10)
    second = twin.run("exo-intensity", {"robot.rate": 100}, patient=other, out=folder / "second")
    own = twin.run(OWN_ROBOT, {"duration": 32}, out=folder / "own")
    lengths = cycle_times(tiring)
    return [
        Row(
            "Cycles of the fatiguing patient, s",
            cycles(tiring),
            "they slow down",
            len(lengths) == 5 and lengths[-1] > 1.1 * lengths[0],
        ),
        Row("Cycles of the same patient if the muscles never tire, s", cycles(fresh)),
        Row("Cycles of another tiring person, on whom no setting was chosen, s", cycles(second)),
        Row("Cycles of a healthy person on the six-joint example, shipped model, s", cycles(own)),
    ]


def real(data: Path) -> list[Row]:
    from antropy import app_entropy
    from scipy.signal import periodogram

    rows, entropy_gap, frequency_gap = [], 0.0, 0.0
    for name, rate, beats in (
        ("data", 100.0, 58.8),
        ("data2", 117.0, 61.6),
        ("data3", 100.4, 98.8),
    ):
        file = data / "ppg-heartpy" / f"{name}.csv"
        wave = np.loadtxt(file, delimiter=",", skiprows=int(name != "data"), usecols=-1)
        meter, found = HeartMeter(rate), []
        for second in np.array_split(wave, len(wave) // round(rate + 1)):
            meter.push(second)
            found.append(meter.rate)
        for window in wave[: len(wave) // 300 * 300].reshape(-1, 300)[:40]:
            _, entropy, frequency, _ = pulse_features(window, rate)
            if np.isfinite(entropy):
                entropy_gap = max(entropy_gap, abs(entropy - app_entropy(window, order=3)))
                at, power = periodogram(window, rate, "hann")
                outside = np.sqrt(np.average(at[at <= 10] ** 2, weights=power[at <= 10]))
                frequency_gap = max(frequency_gap, abs(frequency / outside - 1))
        ours, known = np.nanmedian(found), 100 * np.isfinite(found[5:]).mean()
        rows.append(
            Row(
                f"`ppg-heartpy` {name}: median heart rate, beats a minute",
                f"{ours:.1f} (known {known:.0f} % of the time)",
                f"{beats} from beat intervals",
                abs(ours - beats) < 3,
                "real",
            )
        )
    return [
        *rows,
        Row(
            "Approximate entropy: largest gap to AntroPy",
            f"{entropy_gap:.1e}",
            "",
            entropy_gap < 1e-9,
            "real",
        ),
        Row(
            "RMS frequency: largest gap to SciPy's spectrum, %",
            f"{100 * frequency_gap:.2f}",
            "",
            frequency_gap < 0.02,
            "real",
        ),
    ]


def main() -> None:
    data = data_folder("exo.intensity")
    with tempfile.TemporaryDirectory() as folder:
        rows = [*accuracy(Path(folder)), decision_time(), *closed_loop(Path(folder))]
    publish(
        "exo.intensity",
        "Motion intensity",
        "Three synthetic people are recorded in the robot twice, at each of three efforts under "
        "each of three assistances; one model learns from the first session and is scored on "
        "every 3 s window in motion of the second. In the published protocol one person wears "
        "sandbags and makes each effort for a minute at its own assistance only, so the deviation "
        "can give the robot's setting away. Accuracies are balanced. The ceiling of 15 beats "
        "above rest was chosen with the fatiguing patient in view; at 30, five cycles do not slow. "
        "The network's penalty was raised on other people's trials after a first score here of "
        "just under 95 %.",
        rows + (real(data) if data else []),
    )


if __name__ == "__main__":
    main()
