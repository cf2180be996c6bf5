"""`arm-aan` in closed loop on synthetic people: live accuracy, torque, NMPT, loss of strength."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.arm.aan_real import write_manifest
from benchmarks.common import Row, publish, spread
from controllers.aan.protocol_selector import Fallback
from controllers.protocols import PROTOCOLS, STAGES
from human_models import Patient, population
from twin.learning.collect import collect
from twin.learning.evaluate import evaluate
from twin.learning.train import train
from twin.loop.runner import execute
from twin.scenario.load import load_scenario
from twin.therapies.region.assistance import assistance_index, tally

PEOPLE, SEED = 10, 7200  # a population that neither the shipped models nor any tuning has seen
BAR = 85.0
PUBLISHED_LIVE = {"passive": 73.47, "active": 61.61, "resistive": 68.07}
PUBLISHED_NMPT = dict(zip(PROTOCOLS, (0.95, 0.95, 0.70, 0.65, 0.57, 0.98, 1.08), strict=True))
# The published arc at twice its speed, which halves the time that all this takes.
PATH = {"path.move_time": 10.0, "path.speed": 0.2, "path.rest_time": 1.0}
CYCLE = 22.0  # s
LOSS_AT = 43.0  # s; on the way down and past the upright, where a forearm that lets go falls


@dataclass(frozen=True)
class Person:
    """One person's results.

    Attributes:
        live: Share of the moving time in which each protocol was the one in force, %.
        nmpt: By protocol.
        stops: How many runs the supervisor ended.
        scores: `twin evaluate` on the live runs, for each of five models.
    """

    live: dict[str, float]
    nmpt: dict[str, float]
    stops: int
    scores: dict[str, dict[str, Any]]


def measure(patient: Patient, seed: int, folder: Path) -> Person:
    """Calibrate on one day, and train in closed loop on another."""
    data = collect("pso-svm", folder / "data", [patient], PATH | {"trials": 1}, seed=seed).manifest
    once = {"validation": 0}
    train("pso-svm", data, folder / "svm", once, base="arm-protocol")
    train("lstm-kf", data, folder / "lstm", once | {"updates": 150}, base="arm-torque")
    train("pso-svm", data, folder / "emg", once | {"inputs": ["emg.*", "angle.*"], "windows": 700})
    own = {"controller.classifier": folder / "svm", "controller.estimator": folder / "lstm"}
    runs = {}
    for n, protocol in enumerate(PROTOCOLS):
        later = patient.on_day(1).but(protocol=protocol)
        trial = {"patient": later, "duration": CYCLE, "seed": 100 * seed + n}
        runs[protocol] = (
            later,
            execute(load_scenario("arm-aan", trial, PATH, own), folder / protocol),
        )
    live = write_manifest(folder / "live.csv", [(p, patient.name, p) for p in PROTOCOLS])
    models = {"svm": folder / "svm", "emg": folder / "emg", "lstm": folder / "lstm"}
    models |= {"general svm": "arm-protocol", "general lstm": "arm-torque"}
    summaries = {protocol: run.summary for protocol, (_, run) in runs.items()}
    return Person(
        {protocol: s["metrics"]["live_accuracy_pct"] for protocol, s in summaries.items()},
        assistance_index(tally(list(runs.values()))),
        sum(s["status"] != "completed" for s in summaries.values()),
        {name: evaluate(model, live).summary() for name, model in models.items()},
    )


def accuracy_rows(people: list[Person]) -> list[Row]:
    """Return the live accuracy of each stage, and the classifiers' on single windows."""
    rows = []
    for stage, protocols in STAGES.items():
        live = [np.mean([person.live[p] for p in protocols]) for person in people]
        reference = f"{PUBLISHED_LIVE[stage]} published; at least {BAR:g}"
        rows.append(Row(f"Live, {stage}, %", spread(live), reference, np.mean(live) >= BAR))
    for model, title, others in (
        ("svm", "own model", ("all seven", "lda")),
        ("emg", "own model on EMG and angle alone", ()),
        ("general svm", "general model, unseen people", ("all seven", "lda")),
    ):
        scores = [p.scores[model]["baselines"] | {"all seven": p.scores[model]} for p in people]
        for method in (*STAGES, *others):
            name = "LDA on all seven" if method == "lda" else method
            values = [100 * score[method]["balanced_accuracy"] for score in scores]
            rows.append(Row(f"Single windows, {title}, {name}, %", spread(values)))
    stops = sum(person.stops for person in people)
    return [
        *rows,
        Row(
            "Runs that were stopped",
            f"{stops} of {len(people) * len(PROTOCOLS)}",
            "none",
            not stops,
        ),
    ]


def torque_rows(people: list[Person]) -> list[Row]:
    """Return the error of LSTM-KF and its baselines, and NMPT."""
    rows = []
    for model, title in (("lstm", "own model"), ("general lstm", "general model")):
        scores = [p.scores[model]["baselines"] | {"lstm-kf": p.scores[model]} for p in people]
        mae, r2 = (
            {m: np.mean([s[m][key] for s in scores]) for m in scores[0]} for key in ("mae", "r2")
        )
        for method, name in (("lstm-kf", "LSTM-KF"), ("lstm", "LSTM alone"), ("ridge", "ridge")):
            ours = f"{mae[method]:.3f} (R² {r2[method]:.3f})"
            judged = ("0.389 published, no unit; below ridge", mae[method] < mae["ridge"])
            rows.append(Row(f"MAE, {title}, {name}, N m", ours, *judged * (method == "lstm-kf")))
    means = {p: np.mean([person.nmpt[p] for person in people]) for p in PROTOCOLS}
    for protocol, published in PUBLISHED_NMPT.items():
        values = [person.nmpt[protocol] for person in people]
        rows.append(Row(f"NMPT, {protocol}", spread(values, 2), f"{published:.2f} published"))
    follows = 1 > means["AT-"] > means["AT"] > means["AT+"] and means["RT"] > means["RT-"]
    order = " > ".join(sorted(means, key=means.__getitem__, reverse=True))
    return [*rows, Row("Order of NMPT", order, "passive > AT- > AT > AT+, and RT > RT-", follows)]


def loss_rows(folder: Path) -> list[Row]:
    """Return how soon and how far down a hand is caught that suddenly stops resisting."""
    events = [{"time": LOSS_AT, "kind": "strength_loss"}]
    trial = {"patient.protocol": "RT", "patient.events": events, "duration": LOSS_AT + 6}
    settings = {"arm-aan": {}, "fixed": {"controller.classifier": "none"}}
    runs = {
        name: execute(load_scenario("arm-aan", trial, changes), folder / name)
        for name, changes in settings.items()
    }
    run = runs["arm-aan"]
    after = run["clock.exercise"] >= LOSS_AT
    noticed = run["clock.exercise"][run["class.caution"] == Fallback.STRENGTH_LOST] - LOSS_AT
    delay = noticed[0] if len(noticed) else np.inf
    sag = {name: -1e3 * (r["tool.z"] - r["target.z"])[after].min() for name, r in runs.items()}
    force = [run["safety.force"][part].max() for part in (after, ~after)]
    return [
        Row("Loss of strength in RT: noticed after, s", f"{delay:.2f}"),
        Row(
            "Loss of strength in RT: hand below the path, mm",
            f"{sag['arm-aan']:.0f}",
            f"{sag['fixed']:.0f} with the prescribed radius",
            sag["arm-aan"] < sag["fixed"],
        ),
        Row(
            "Loss of strength in RT: peak force after, N",
            f"{force[0]:.0f}",
            f"{force[1]:.0f} before",
        ),
    ]


def main() -> None:
    """Measure and publish."""
    people = []
    for seed, patient in enumerate(population(PEOPLE, SEED, healthy=True)):
        with tempfile.TemporaryDirectory() as scratch:
            people.append(measure(patient, seed, Path(scratch)))
        print(patient.name, {p: round(share) for p, share in people[-1].live.items()}, flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        loss = loss_rows(Path(scratch))
    publish(
        "arm.aan",
        "Assist as needed, in closed loop",
        f"{PEOPLE} unimpaired synthetic people act out the seven protocols, as the paper's "
        "volunteers did, on the published arc at twice its speed. Each gives one 22 s trial of "
        "each protocol, to which the shipped models are adapted, and trains on another day with "
        "the electrodes put on anew. Live accuracy is the share of the moving time in which the "
        "right protocol is in force within the prescribed stage; the wait for a first verdict "
        "is included. Besides EMG and the elbow's angle, the active stage's classifier reads the "
        "hand's lag and the resistive stage's the wall's force, which the published ones do not. "
        "It follows a 5 s average of the windows, so the published figures compare best with the "
        "rows of single windows. With one trial a protocol none is held out, so no swarm runs: "
        "adapted models keep the shipped C and sigma, and the one on EMG and angle alone is "
        "untuned. NMPT rests on the controller knowing the robot's friction exactly. "
        "The other figures come from those same live runs. Mean and range over "
        "people. The loss of strength is the average man's, with the shipped models.",
        [*accuracy_rows(people), *torque_rows(people), *loss],
    )


if __name__ == "__main__":
    main()
