"""Mirror therapy: recognition on held-out segments, the closed loop, rest, and real envelopes."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

import twin
from benchmarks.common import Row, data_folder, publish, spread
from controllers.mirror.therapy import MirrorController
from controllers.perception import Example, Model, load_model
from controllers.perception.features import fit_scaling, scaled
from controllers.perception.kinds.nmf_elm.elm import elm, fit_elm
from controllers.perception.kinds.nmf_elm.nmf import factorise, synergy_features
from controllers.perception.results import NmfElmResult
from controllers.perception.storage import Signal
from human_models import Patient, population
from twin.learning.evaluate import score
from twin.learning.train import draft, fit_model
from twin.scenario.load import load_scenario
from twin.therapies.mirror.calibration import MirrorCalibration, free_trial

PEOPLE = population(4, seed=8105)
SPARSITY = draft("nmf-elm").settings.sparsity
GATE = MirrorController.Settings()


def example(trial, person: str, label: str) -> Example:
    emg = {name: values for name, values in trial.channels.items() if name.startswith("emg.")}
    return Example(emg, {name: trial.rates[name] for name in emg}, person, label)


def record(person: Patient, trials: int, seed: int) -> list[Example]:
    base = load_scenario("exo-mirror", {"patient": person}, {"seed": seed})
    takes = MirrorCalibration(MirrorCalibration.Settings(trials=trials)).takes(base)
    return [example(take.simulate(), person.name, take.label) for take in takes]


def without_turns(person: Patient, what: str, duration: float) -> Example:
    changes = {"exercise.movements": [what], "exercise.turn_time": 8, "duration": duration}
    return example(free_trial(load_scenario("exo-mirror", {"patient": person}, changes)), "", "")


def played(model: Model, trial: Example) -> list[str | None]:
    """Return what the controller's thresholds make of each segment that is found live."""
    _, results = trial.run(model, model.decoder().decode)
    answers = []
    for before, result in pairwise(map(NmfElmResult.unpack, results)):
        if result.segments > before.segments:
            sure = result.probabilities.max() >= GATE.min_confidence
            sure = sure and result.novelty <= GATE.max_novelty
            answers.append(model.classes[result.probabilities.argmax()] if sure else None)
    return answers


def gated(pairs: Sequence[tuple[Model, Example]]) -> str:
    answers = [(trial.label, set(played(model, trial)) - {None}) for model, trial in pairs]
    right = np.mean([given == {label} for label, given in answers])
    wrong = np.mean([bool(given - {label}) for label, given in answers])
    return f"{100 * right:.1f} / {100 * wrong:.1f} / {100 * (1 - right - wrong):.1f}"


def recognition() -> list[Row]:
    shipped, scores = load_model("exo-mirror"), {}
    own, general, strange = [], [], {"own": [], "shipped": []}
    for n, person in enumerate(PEOPLE):
        trials, later = record(person, 25, 1000 * n), record(person.on_day(2), 5, 1000 * n + 500)
        inputs = tuple(Signal(name=name, unit="V", rate_hz=1000) for name in trials[0].samples)
        blank = replace(draft("nmf-elm", {"validation": 0}), inputs=inputs)
        model, test = fit_model(blank, trials[:75]), trials[75:]
        result = score(model, test)
        found = {"own": result.scores, **result.baselines}
        unseen = score(shipped, later)
        found |= {"day": score(model, later).scores, "shipped": unseen.scores}
        found["shipped nmf"] = unseen.baselines["nmf-elm"]
        for name, value in found.items():
            scores.setdefault(name, []).append(100 * value["balanced_accuracy"])
        own += [(model, trial) for trial in test]
        general += [(shipped, trial) for trial in later]
        other = without_turns(person, "other", 80)
        strange["own"] += played(model, other)
        strange["shipped"] += played(shipped, other)

    def row(what: str, name: str, reference: str = "", bar: float | None = None) -> Row:
        values = scores[name]
        return Row(f"{what}, %", spread(values), reference, bar and np.mean(values) >= bar)

    return [
        row("Held-out segments, L1/2-NMF and TSVD-ELM", "own", "95 published; at least 95", 95),
        row("The same with PCA", "pca-elm", "90 published"),
        row("The same on the whole envelopes", "whole-elm", "66 published, on the raw signal"),
        row("Own model, with the electrodes put on anew", "day"),
        row("Shipped model (whole envelopes), on people it has not seen", "shipped"),
        row("The same with NMF", "shipped nmf"),
        Row("Own model: played right / wrong / not at all, %", gated(own)),
        Row("Shipped model: played right / wrong / not at all, %", gated(general)),
        *(
            Row(f"Other everyday movements that the {name} model plays", _share(answers))
            for name, answers in strange.items()
        ),
    ]


def _share(answers: Sequence[str | None]) -> str:
    return f"{sum(map(bool, answers))} of {len(answers)}"


def closed_loop() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        turns = twin.run("exo-mirror", patient="flaccid", out=Path(folder, "turns")).summary
        resting = {"exercise.movements": ["rest"], "duration": 300}
        rest = twin.run("exo-mirror", resting, patient=PEOPLE[0], out=Path(folder, "rest"))
        moved = np.degrees(np.ptp(rest["robot_angle.elbow"][100:]))
    counts, rested = turns["metrics"], rest.summary
    starts = int(rested["metrics"]["played_count"])
    shipped = load_model("exo-mirror")
    segments = sum(len(played(shipped, without_turns(p, "rest", 300))) for p in PEOPLE[1:])
    right = counts["played_count"] - counts["wrong_count"]
    return [
        Row(
            "`exo-mirror`, flaccid patient: movements played right / wrong",
            f"{right:.0f} of {counts['asked_count']:.0f} / {counts['wrong_count']:.0f}",
        ),
        Row(
            "Movements of the robot in five minutes of rest",
            f"{starts} (the elbow's range is {moved:.2f} deg)",
            "none",
            starts == 0 and rested["duration_s"] >= 300,
        ),
        Row(
            "Segments in five minutes of rest, three more people",
            str(segments),
            "none",
            not segments,
        ),
    ]


def explained(envelopes: np.ndarray, fitted: np.ndarray) -> float:
    return 1 - ((envelopes - fitted) ** 2).sum() / ((envelopes - envelopes.mean()) ** 2).sum()


def gait_fit(file: Path, person: str, sparsity: float) -> tuple[float, float]:
    """Return our R2 and the reference's, with as many synergies as the reference has."""
    with np.load(file) as data:
        envelopes, rank = data[f"{person}_V"], data[f"{person}_M"].shape[1]
        reference = float(data[f"{person}_R2"].item())
    starts = np.random.default_rng(0).uniform(0.05, 1, (10, len(envelopes), rank))
    fits = (np.matmul(*factorise(envelopes, start, sparsity, 400)) for start in starts)
    return max(explained(envelopes, fit) for fit in fits), reference


def real(data: Path) -> list[Row]:
    from scipy.io import loadmat

    file, rows = data / "gait-synergies" / "syns.npz", []
    with np.load(file) as arrays:
        people = [name.removesuffix("_V") for name in arrays if name.endswith("_V")]
    for sparsity in (SPARSITY, 0.0):
        ours, reference = np.array([gait_fit(file, person, sparsity) for person in people]).T
        worst = (reference - ours).max()
        rows.append(
            Row(
                f"`gait-synergies`, {len(people)} people, sparsity {sparsity:g}: mean R2",
                f"{ours.mean():.3f} (at worst {worst:.3f} below)",
                f"{reference.mean():.3f}; within 0.02",
                worst <= 0.02,
                "real",
            )
        )
    table = loadmat(next((data / "shoulder-envelopes").glob("*.mat")), simplify_cells=True)
    sides = (table["individual_data"][f"subject_data_{side}"] for side in "RL")
    return [*rows, shoulders(np.array([list(person) for side in sides for person in side]))]


def shoulders(envelopes: np.ndarray) -> Row:
    """Recognise four movements from (people, 4, points, muscles), leaving one person out."""
    people, count = envelopes.shape[:2]
    shapes = envelopes.reshape(people * count, 40, -1, envelopes.shape[-1]).mean(axis=2)
    shapes, labels = shapes.swapaxes(1, 2), np.tile(np.arange(count), people)
    sizes = np.sqrt((shapes**2).mean(axis=(1, 2), keepdims=True))
    hits = []
    for person in range(people):
        test = np.arange(len(labels)) // count == person
        even = shapes / (shapes / sizes)[~test].mean(axis=(0, 2))[:, None]
        rows = np.array([synergy_features(shape, 2, SPARSITY) for shape in even])
        rows = scaled(rows, fit_scaling(rows[~test], "z"), "z")
        weights = fit_elm(rows[~test], np.eye(count)[labels[~test]], "elm", 20, 0)
        hits.append(elm(rows[test], weights, "elm").argmax(axis=1) == labels[test])
    return Row(
        f"`shoulder-envelopes`, four movements, each of {people} people held out, %",
        f"{100 * np.mean(hits):.1f}",
        "67.5 by LDA on mean amplitudes; 25 by chance",
        data="real",
    )


def main() -> None:
    data = data_folder("exo.mirror")
    publish(
        "exo.mirror",
        "Mirror therapy",
        "Four synthetic people each give 25 segments of five movements: 15 to train their own "
        "model, and 10 to test it. Segments are found by the live code, and one that is not found "
        "counts as wrong. Figures are means, with the range over people. Settings were chosen on "
        "three other people. The played shares apply the controller's thresholds. A walking fit is "
        "the best of ten random starts; of five, one person's is 0.021 below the reference.",
        [*recognition(), *closed_loop(), *(real(data) if data else [])],
    )


if __name__ == "__main__":
    main()
