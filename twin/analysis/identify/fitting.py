"""Fitting the twin to runs, and the scenario fragment that holds the result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal

import numpy as np

from robots import InputError, Mode
from robots.interface import Array
from twin.analysis.identify import delay, limb, robot
from twin.analysis.identify.estimation import Equations, Estimate
from twin.analysis.recorded import robot_stream
from twin.recording.recorder import joint_channels
from twin.recording.run import SCENARIO, Run
from twin.rigs.rig import Rig, build_rig
from twin.scenario.load import read_stored
from twin.scenario.schema import FORMAT
from twin.scenario.write import toml_value
from twin.setups.supine_arm import SupineArm

Part = Literal["robot", "limb"]

_BODY = ("sex", "height", "mass", "side", "individual")


@dataclass(frozen=True, eq=False)
class Overlay:
    """Smoothed torques of one run at k times in s, each (k, axes): recorded, and the twin's.

    Attributes:
        part: `robot` for its joints, or `limb` for the patient's elbow.
        fitted: Whether the run took part in the fit.
        axes: Each one's unit by its name: N m, or N for a joint that slides.
    """

    run: Run
    part: Part
    fitted: bool
    axes: Mapping[str, str]
    times: Array
    measured: Array
    before: Array
    after: Array

    def errors(self) -> tuple[float, float]:
        """Return the RMS error before and after the fit, N m, over the axes that turn."""
        turns = [unit == "N m" for unit in self.axes.values()]
        if not any(turns):
            return np.nan, np.nan
        before, after = ((twin - self.measured)[:, turns] for twin in (self.before, self.after))
        return float(np.sqrt(np.mean(before**2))), float(np.sqrt(np.mean(after**2)))


@dataclass(frozen=True, eq=False)
class Identification:
    """Every setting's estimate, and how well the twin then predicts each run."""

    estimates: list[Estimate]
    overlays: list[Overlay]

    def summary(self) -> dict[str, Any]:
        """Return the result as `twin identify --json` prints it."""
        return {
            "parameters": [
                {
                    "key": e.unknown.key,
                    "joint": e.unknown.joint,
                    "unit": e.unknown.unit,
                    "before": e.unknown.before,
                    "value": e.value,
                    "uncertainty": e.uncertainty,
                    "determined": not e.reason,
                    "reason": e.reason or None,
                }
                for e in self.estimates
            ],
            "torque_errors": [
                {"run": o.run.folder, "part": o.part, "fitted": o.fitted}
                | dict(zip(("before_nm", "after_nm"), o.errors(), strict=True))
                for o in self.overlays
            ],
        }

    def to_toml(self) -> str:
        """Return a scenario fragment. A setting that is wholly undetermined is only a comment."""
        lines = [
            "# Written by twin identify. A scenario loads it with",
            '#   extends = ["arm-region", "this-file.toml"]',
            "# Uncertainties are 95 % intervals.",
            f"format = {FORMAT}",
        ]
        ordered = sorted(self.estimates, key=lambda e: not e.unknown.key.startswith("robot."))
        for table, inside in groupby(ordered, lambda e: e.unknown.key.partition(".")[0]):
            lines += ["", f"[{table}]"]
            for key, group in groupby(inside, lambda e: e.unknown.key):
                lines += self._setting(key, list(group))
        return "\n".join(lines) + "\n"

    def _setting(self, key: str, estimates: list[Estimate]) -> list[str]:
        name, lines = key.partition(".")[2], []
        for e in estimates:
            what = name if e.unknown.joint is None else f"{name} of {toml_value(e.unknown.joint)}"
            found = f"{e.value:g} +/- {e.uncertainty or 0:.2g} {e.unknown.unit}".strip()
            reason = " ".join(e.reason.split()).replace("±", "+/-")
            lines.append(f"# {what}: " + (f"unchanged; {reason}" if reason else found))
        values = [e.value for e in estimates]
        if key == "robot.payload":
            # The physics multiplies the payload by mass_scale, along with the links.
            (scale,) = (e.value for e in self.estimates if e.unknown.key == "physics.mass_scale")
            values = [float(f"{values[0] / scale:.4g}")]
        if not all(e.reason for e in estimates):
            lines.append(
                f"{name} = {toml_value(values if estimates[0].unknown.joint else values[0])}"
            )
        return lines


def identify(
    runs: Sequence[Run],
    checks: Sequence[Run] = (),
    progress: Callable[[float], None] = lambda _: None,
) -> Identification:
    """Fit the first run's scenario to `runs`, and try the result on `checks` too.

    Only what sensors measured is read, never a simulation's truth.
    """
    every = [*runs, *checks]
    rigs = _lay_out(every)
    rig, patient = rigs[0], rigs[0].scenario.patient
    same = [all(getattr(r.scenario.patient, k) == getattr(patient, k) for k in _BODY) for r in rigs]
    arms, elbows = {}, {}
    for index, (run, own) in enumerate(zip(every, rigs, strict=True)):
        progress(index / len(every))
        arms[index] = robot.equations(own, run, rig)
        if not len(arms[index].times):
            raise InputError(f"{run.folder} is too short or never moved; leave it out")
        person = own.scenario.patient
        protocols = {person.protocol, *(event.protocol or "PT" for event in person.events)}
        sensed = "angle.elbow" in run and "emg" in run.streams
        if isinstance(own.setup, SupineArm) and protocols == {"PT"} and same[index] and sensed:
            elbows[index] = limb.equations(own.setup.arm, patient, run)

    used = range(len(runs))
    of_robot = robot.fit(rig, [arms[index] for index in used])
    relaxed = [elbows[index] for index in used if index in elbows]
    reason = ""
    if not all(same[: len(runs)]):
        reason = "the runs are of different people"
    elif not relaxed:
        reason = "no run has a passive patient (protocol PT) on the arm rig"
        reason += ", with sensors.electrodes and the elbow in sensors.angles"
    of_limb = limb.fit(patient, relaxed, reason)
    spec = rig.task.spec
    joints = dict(zip(spec.joints, joint_channels(spec, "", Mode.TORQUE).values(), strict=True))
    parts: list[tuple[Part, dict[str, str], dict[int, Equations], list[Estimate]]] = [
        ("robot", joints, arms, of_robot),
        ("limb", {"elbow": "N m"}, elbows, of_limb),
    ]
    overlays = [
        Overlay(every[i], part, i in used, axes, e.times, e.measured, e.before, e.after(estimates))
        for part, axes, found, estimates in parts
        for i, e in found.items()
        if len(e.times)
    ]
    return Identification([*of_robot, delay.fit(rig, runs), *of_limb], overlays)


def _lay_out(runs: Sequence[Run]) -> list[Rig]:
    """Build each run's rig, refusing runs that are not of one robot with a force sensor."""
    rigs: list[Rig] = []
    folders = [run.folder.resolve() for run in runs]
    for run in runs:
        robot_stream(run, "identify")
        if folders.count(run.folder.resolve()) > 1:
            raise InputError(f"{run.folder} is named twice; name each run once")
        rigs.append(build_rig(read_stored(run.folder / SCENARIO)))
        first, own = rigs[0].scenario.robot, rigs[-1].scenario.robot
        for key in ("name", "tool", "rate"):
            if getattr(own, key) != getattr(first, key):
                raise InputError(
                    f"robot.{key} is {getattr(own, key)!r} in {run.folder} and "
                    f"{getattr(first, key)!r} in {runs[0].folder}; identify one robot at a time"
                )
        if own.urdf_path.read_bytes() != first.urdf_path.read_bytes():
            raise InputError(
                f"robot.urdf differs between {run.folder} and {runs[0].folder}; identify one "
                "robot at a time"
            )
        if own.loops:
            raise InputError(
                f"the robot of {run.folder} is a closed chain, which the fit does not model; set "
                "its friction, inertia and delay by hand under [robot]"
            )
        if rigs[-1].estimated or not robot.force_sensors(rigs[-1]):
            raise InputError(
                f"the robot of {run.folder} has no force sensor at a cuff, so its torques cannot "
                "be told from the patient's; use runs of a robot that has one"
            )
    return rigs
