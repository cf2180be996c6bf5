"""The three following modes in closed loop."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfiltfilt

from benchmarks.common import Row, publish
from human_models import PATIENTS, population
from robots.interface import Array
from twin.loop.runner import execute
from twin.recording.run import Run
from twin.scenario.load import load_scenario
from twin.therapies.following.metrics import ANGLES
from twin.therapies.following.plan import thesis_angles

PEOPLE = population(2, 813)
HEALTHY = population(2, 814, healthy=True)
_NONE = {"controller.predictor": "none"}
_STILL = 2.0  # deg
_ACTIVE = {"exercise.tasks": ["abduction", "flexion", "elbow"], "duration": 29.0}


@contextmanager
def recorded(scenario: str, *changes: Mapping[str, object]) -> Iterator[Run]:
    """Run a scenario into a folder that lasts as long as the context."""
    with tempfile.TemporaryDirectory() as folder:
        yield execute(load_scenario(scenario, *changes), Path(folder, "run"))


def mean_metrics(scenario: str, cases: list[dict], *changes: Mapping) -> dict[str, float]:
    """Return the metrics' means over the cases. A safety stop spoils them all."""
    found = []
    for case in cases:
        with recorded(scenario, case, *changes) as run:
            spoilt = np.nan if run.summary["stop_reason"] else 1.0
            found.append({k: spoilt * v for k, v in run.summary["metrics"].items()})
    return {name: float(np.mean([metrics[name] for metrics in found])) for name in found[0]}


def angles(run: Run, kind: str, start: float) -> Array:
    """Return the thesis's four angles from `start` s on, deg."""
    poses = np.column_stack([run[f"{kind}.{name}"] for name in ANGLES])
    return np.degrees(thesis_angles(poses))[round(start * run.streams["robot"].rate) :]


def guided_rows() -> Iterator[Row]:
    """Compare the predictor with following the measured angles."""
    for scenario in ("exo-bilateral", "exo-lead"):
        cases = [
            {"patient": person.but(side="right"), "therapist": therapist.model_dump(), "seed": n}
            for n, (person, therapist) in enumerate(zip(PEOPLE, HEALTHY, strict=True))
        ]
        ours, plain = (mean_metrics(scenario, cases, change) for change in ({}, _NONE))
        for metric, bar, published in (
            ("mae_deg", 50, "; published -50 %"),
            ("delay_s", 70, "; published -65 to -70 %"),
            ("true_mae_deg", None, ""),
            ("thesis_delay_s", None, ""),
            ("dimensionless_jerk", None, "published about +25 %"),
            ("chatter_pct", None, "over 1 counts as chattering"),
        ):
            change = 100 * (abs(ours[metric]) / plain[metric] - 1)
            yield Row(
                f"{scenario}: {metric}",
                f"{plain[metric]:.3g} to {ours[metric]:.3g} ({change:+.0f} %)",
                (f"-{bar} %" if bar else "") + published,
                change <= -bar if bar else None,
            )


def travel(changes: Mapping[str, object], start: float) -> float:
    """Return how far any angle of the robot moves in active mode from `start` s on, deg."""
    with recorded("exo-active", changes) as run:
        moved = float(np.ptp(angles(run, "robot_angle", start), axis=0).max())
        return np.inf if run.summary["stop_reason"] else moved


def tremor(changes: Mapping[str, object]) -> float:
    """Return the RMS of the arm's true angles between 3 and 8 Hz during a movement, deg."""
    case = {"patient": "tremor", "exercise.tasks": ["elbow"], "duration": 10.0}
    with recorded("exo-active", case, changes) as run:
        band = butter(3, (3, 8), "bandpass", fs=run.streams["robot"].rate, output="sos")
        shake = sosfiltfilt(band, angles(run, "true_angle", 2.0), axis=0)
        return np.inf if run.summary["stop_reason"] else float(np.sqrt((shake**2).mean()))


def active_rows() -> Iterator[Row]:
    """Try stability for every named patient, and then the force."""
    resting = {"patient.protocol": "PT", "duration": 10.0}
    stopping = {"patient.events": [{"time": 3.0, "kind": "strength_loss"}], "duration": 9.0}
    for what, changes, start in (
        ("drift of a resting arm in 10 s", resting, 0.0),
        ("travel from 1.5 s after a moving arm lets go", stopping, 4.5),
    ):
        found = {name: travel({"patient": name} | changes, start) for name in PATIENTS}
        worst = max(found, key=found.__getitem__)
        value, met = f"{found[worst]:.2f} ({worst})", found[worst] < _STILL
        yield Row(f"exo-active: {what}, worst patient, deg", value, f"under {_STILL:g}", met)
    published = travel(resting | {"controller.type": "exo-follow"}, 0.0)
    value = f"{published:.0f}" if np.isfinite(published) else "safety stop"
    yield Row("The thesis's law: drift of a resting arm in 10 s, deg", value)
    ours, rigid = tremor({}), tremor({"controller.type": "exo-guide"})
    reference = f"{rigid:.3f} in a robot that does not give way; at most 10 % more"
    yield Row("exo-active: tremor, deg RMS", f"{ours:.3f}", reference, ours <= 1.1 * rigid)

    cases = [{"patient": person, "seed": n} | _ACTIVE for n, person in enumerate(HEALTHY)]
    assisted = mean_metrics("exo-active", cases)
    for what, changes, reference in (
        ("the same gains", _NONE, "aim -40 %; published -60 %"),
        ("half the damping", _NONE | {"controller.damping": 1.25}, ""),
    ):
        plain = mean_metrics("exo-active", cases, changes)["moving_force_n"]
        change = 100 * (assisted["moving_force_n"] / plain - 1)
        yield Row(
            f"exo-active: moving_force_n, from force control with {what}",
            f"{plain:.2f} to {assisted['moving_force_n']:.2f} ({change:+.0f} %)",
            reference,
            change <= -40 if reference else None,
        )
    spread = assisted["rest_spread_deg"]
    yield Row("exo-active: rest_spread_deg", f"{spread:.2f}", "published 0.5", spread <= 0.5)
    yield Row("exo-active: exercise_error_deg", f"{assisted['exercise_error_deg']:.2f}")


def main() -> None:
    """Measure and publish."""
    publish(
        "exo.following",
        "Exoskeleton: following an arm in closed loop",
        "Bilateral and lead mode: two unseen synthetic people go through all six tasks, with "
        "`controller.predictor=none` and with the shipped model; the bands are calibrated from "
        "the held pose alone. Active mode: stability is tried on all six named patients, and "
        "force on two unseen healthy people in three single-joint tasks. The guards against drift "
        "and tremor were set on those same six. The force at the grip "
        "includes the share of the arm's weight that the robot carries there.",
        [*guided_rows(), *active_rows()],
    )


if __name__ == "__main__":
    main()
