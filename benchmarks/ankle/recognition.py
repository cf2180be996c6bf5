"""The ankle decoder: attempts of synthetic people, a relaxed foot, and real gestures."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Row, data_folder, publish
from controllers.ankle.motions import MOTIONS
from controllers.ankle.therapy import TriggeredController
from controllers.ankle.trigger import Trigger
from controllers.perception import Example, Model, load_model
from controllers.perception.results import ArSvmResult
from controllers.perception.storage import Signal
from human_models import Patient, Push, Relax, Trial, population, simulate
from robots.pivot import ANGLES
from twin.learning.evaluate import score
from twin.learning.train import draft, fit_model
from twin.loop.runner import execute
from twin.recording.channels import starts
from twin.scenario.load import load_scenario
from twin.setups.seated_ankle import SITES, wired_ankle
from twin.therapies.ankle.calibration import AnkleCalibration

PEOPLE = population(9, seed=9009, healthy=True)
"""Nobody's settings were chosen on these, and the shipped model has not seen them."""

_TRIALS = 50
_FEW_TRIALS = 10
_REST, _ATTEMPT = 0.5, 1.0  # s
_EFFORTS = (0.075, 0.225)  # half to one and a half times the scenario's
_CHANNELS = tuple(f"emg.{site}" for site in SITES)
_SETTINGS = TriggeredController.Settings()

# The paper's table III: by motion, three people's weights of the four muscles.
_TABLE_III = np.reshape(
    [
        [176, 701, 82, 41, 252, 638, 43, 67, 159, 751, 57, 33],
        [173, 83, 441, 303, 271, 133, 107, 489, 123, 153, 350, 374],
        [526, 192, 253, 29, 493, 326, 132, 49, 516, 101, 352, 31],
        [178, 640, 106, 76, 369, 104, 106, 421, 115, 615, 161, 109],
        [106, 67, 316, 511, 95, 193, 488, 224, 65, 63, 147, 725],
        [293, 234, 255, 218, 172, 122, 408, 298, 236, 268, 212, 284],
    ],
    (6, 3, 4),
)


def as_example(trial: Trial, label: str | None = None) -> Example:
    """Keep a trial's EMG."""
    return Example({c: trial[c] for c in _CHANNELS}, dict.fromkeys(_CHANNELS, 1000.0), label=label)


def calibration(person: Patient) -> list[Example]:
    """Record what `twin collect ar-svm` would."""
    base = load_scenario("ankle-triggered", {"patient": person})
    takes = AnkleCalibration(AnkleCalibration.Settings()).takes(base)
    return [as_example(take.simulate(), take.label) for take in takes]


def fitted(examples: list[Example], settings: Mapping[str, Any] | None = None) -> Model:
    """Train as `twin train ar-svm` does, without the score that it holds trials out for."""
    rates = examples[0].rates
    inputs = tuple(Signal(name=name, unit="V", rate_hz=rate) for name, rate in rates.items())
    model = draft("ar-svm", {"validation": 0, **(settings or {})})
    return fit_model(replace(model, inputs=inputs), examples)


def attempts(person: Patient, count: int) -> list[Example]:
    """Record new attempts of every motion from rest, each with an effort of its own."""
    random, trials = np.random.default_rng([person.individual, person.electrodes.day]), []
    for motion in MOTIONS * count:
        limb = wired_ankle(person, int(random.integers(1000, 2**31)))
        plan = {_REST: Push(motion, random.uniform(*_EFFORTS) * person.effort)}
        trials.append(as_example(simulate(limb, plan, _REST + _ATTEMPT, clamp={}), motion))
    return trials


def first_start(
    model: Model,
    example: Example,
    method: str | None = None,
    settings: TriggeredController.Settings = _SETTINGS,
) -> tuple[str | None, float]:
    """Return the motion that the controller's trigger would start first, and when, s."""
    decoder = model.decoder(method)
    trigger = Trigger(model, settings.confidence, settings.confirm_time)
    for time, new in example.steps(model):
        values = decoder.decode(new)
        trigger.update(None if values is None else ArSvmResult.unpack(values).probabilities)
        if number := trigger.start():
            return MOTIONS[number - 1], time
    return None, np.nan


def accuracy(model: Model, trials: Iterable[Example], method: str | None = None) -> float:
    """Return the share of attempts, %, whose first start is the right one and not too early."""
    starts = [(trial.label, *first_start(model, trial, method)) for trial in trials]
    return 100 * float(np.mean([started == label and at > _REST for label, started, at in starts]))


def _live(person: Patient, model: Model) -> tuple[float, list[float]]:
    """Play each motion once in closed loop: the share that is right, %, and the delays, s.

    EMG has begun when its power over 10 ms is nine times that at rest, and the robot has started
    when its plate has turned by 0.05 degrees.
    """
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder))
        brisk = {"duration": 30, "exercise.period": 5, "path.speed": 0.25}
        settings = {"patient": person, "controller.model": folder, "seed": 500, **brisk}
        run = execute(load_scenario("ankle-triggered", settings), Path(folder, "run"))
        power = sum(np.diff(run[channel], prepend=0) ** 2 for channel in _CHANNELS)
        power = np.convolve(power, np.ones(10) / 10)
        turn = np.degrees(np.linalg.norm([run[f"angle.{name}"] for name in ANGLES], axis=0))
        delays = []
        for time, _ in starts(run, "motion.played"):
            cue = 1 + 5 * int((time - 1) // 5)
            loud = power[1000 * cue :] > 9 * power[1000 * cue - 500 : 1000 * cue].mean()
            moving = turn[round(250 * time) :] > 0.05
            delays.append(time + moving.argmax() / 250 - cue - loud.argmax() / 1000)
        return run.summary["metrics"]["recognised_pct"], delays


def _relaxed_in_the_loop() -> Row:
    with tempfile.TemporaryDirectory() as folder:
        scenario = load_scenario("ankle-triggered", {"exercise.motions": [], "duration": 300})
        summary = execute(scenario, Path(folder)).summary
    unasked = summary["metrics"]["unasked_starts_count"]
    quiet = unasked == 0 and summary["status"] == "completed"
    return Row(
        "Starts in 5 min relaxed, in closed loop, shipped model", str(unasked), "none", quiet
    )


def _spread(values: list[float]) -> str:
    return f"{np.mean(values):.1f} ± {np.std(values, ddof=1):.1f} (lowest {min(values):.1f})"


def _synthetic_rows() -> list[Row]:
    shipped = load_model(_SETTINGS.model)
    found: defaultdict[str, list[float]] = defaultdict(list)
    weights, delays, restless = [], [], 0
    for person in PEOPLE:
        model, trials = fitted(calibration(person)), attempts(person, _TRIALS)
        few = trials[: _FEW_TRIALS * len(MOTIONS)]
        found["own"].append(accuracy(model, trials))
        found["published"].append(accuracy(model, trials, "published"))
        found["lda"].append(accuracy(model, few, "lda"))
        found["shipped"].append(accuracy(shipped, few))
        found["day"].append(accuracy(model, attempts(person.on_day(1), _FEW_TRIALS)))
        right, own_delays = _live(person, model)
        found["live"].append(right)
        delays += own_delays
        weights.append(model.weights["muscle_weights"][[model.classes.index(m) for m in MOTIONS]])
        relaxed = as_example(simulate(wired_ankle(person, 999), Relax(), 300, clamp={}, rate=1))
        restless += first_start(model, relaxed)[0] is not None
    ours, theirs = np.std(weights, 0, ddof=1).mean(), _TABLE_III.std(1, ddof=1).mean() / 1000
    few_note = f"{_FEW_TRIALS} attempts a motion, %"
    return [
        Row(
            "Right motion started, default features, %",
            _spread(found["own"]),
            "at least 95; published 94.71 ± 2.83 on people",
            np.mean(found["own"]) >= 95,
        ),
        Row("The same with AR coefficients alone (published), %", _spread(found["published"])),
        Row(f"The same with LDA, {few_note}", _spread(found["lda"])),
        Row("In closed loop on the platform, one attempt a motion, %", _spread(found["live"])),
        Row(
            "From EMG onset to the plate's start, ms",
            f"{1e3 * np.median(delays):.0f} (longest {1e3 * max(delays):.0f})",
            "about 50 published, from the decision to the start",
        ),
        Row(f"Electrodes put on anew, no new calibration, {few_note}", _spread(found["day"])),
        Row(f"Shipped model, no calibration, {few_note}", _spread(found["shipped"])),
        Row(
            "People whose relaxed foot starts anything in 5 min",
            f"{restless} of {len(PEOPLE)}",
            "none",
            restless == 0,
        ),
        _relaxed_in_the_loop(),
        Row(
            "Muscle weights: SD between people, mean over motions and muscles",
            f"{ours:.3f}",
            f"{theirs:.3f} in the paper's table III",
            ours >= theirs,
        ),
    ]


def myo_trials(file: Path, *sessions: str) -> list[Example]:
    """Read one person's real gestures."""
    with np.load(file) as arrays:
        blocks = {key: arrays[key].astype(float) for key in arrays if key.startswith(sessions)}
    rates = {f"emg.{n}": 200.0 for n in range(8)}
    return [
        Example(dict(zip(rates, block.T, strict=True)), rates, file.stem, key.split("_")[-1])
        for key, block in blocks.items()
    ]


def _real_rows(folder: Path) -> list[Row]:
    found: dict[str, list[float]] = {"ar-svm": [], "published": [], "lda": []}
    for file in sorted((folder / "myo-gestures").glob("s*.npz")):
        model = fitted(myo_trials(file, "training0"), {"window": 0.26, "step": 0.1, "mains": 0})
        result = score(model, myo_trials(file, "test0", "test1"))
        for method, scores in {"ar-svm": result.scores, **result.baselines}.items():
            found[method].append(100 * scores["balanced_accuracy"])
    names = {"ar-svm": "default features", "published": "AR alone", "lda": "LDA on our features"}
    baseline = {"ar-svm": "97.0 (lowest 88.5) by LDA on Hudgins' features"}
    return [
        Row(f"Myo gestures, {names[m]}, %", _spread(values), baseline.get(m, ""), None, "real")
        for m, values in found.items()
    ]


def main() -> None:
    """Measure and publish."""
    folder = data_folder("ankle.recognition")
    publish(
        "ankle.recognition",
        "Ankle: recognising the motion",
        "Nine healthy synthetic people each calibrate for 15 s a motion, then make 50 new attempts "
        "of each motion from rest against a still plate, with efforts from 7.5 to 22.5 % of their "
        "strength. An attempt is right if the first motion that the controller's trigger starts "
        "within 1 s is the one attempted. Mean ± SD over people. The real recordings are seven "
        "hand gestures of 18 people (Côté-Allard et al. 2019), not ankles: balanced accuracy of "
        "260 ms windows, trained on each person's first session and scored on their other two.",
        _synthetic_rows() + (_real_rows(folder) if folder else []),
    )


if __name__ == "__main__":
    main()
