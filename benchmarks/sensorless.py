"""The force limit without a force sensor: the estimate's error, and what a spasm then does."""

import tempfile
from pathlib import Path

import numpy as np

import twin
from benchmarks.common import Row, publish

ELBOW = Path(__file__).parents[1] / "tests/twin/safety/elbow/elbow.toml"
FAST = {"path.move_time": 4, "path.speed": 0.45, "path.rest_time": 0.5}
ROBOTS = {
    "xMate": ("arm-region", FAST | {"patient.protocol": "RT"}),
    "NTUH-II": ("exo-intensity", {"controller.fixed": "weak"}),
    "platform": ("ankle-active", {"controller.type": "ankle-still"}),
    "one-joint elbow": (ELBOW, {}),
}
SPASMS = {"xMate": 1.0, "NTUH-II": 0.5, "one-joint elbow": 0.5}
ONSETS = (1.0, 2.0)  # s


def simulate(robot, settings, folder):
    scenario, own = ROBOTS[robot]
    out = Path(tempfile.mkdtemp(dir=folder))
    return twin.run(scenario, own | {"safety.stop_time": 0.5} | settings, out=out)


def error(robot, mass_scale, folder):
    settings = {"sensors.force": False, "physics.mass_scale": mass_scale, "duration": 9}
    run = simulate(robot, settings, folder)
    landmark = "sole" if robot == "platform" else "palm"
    errors = [run[f"force.{axis}"] - run[f"true_force.{landmark}_{axis}"] for axis in "xyz"]
    sizes = np.linalg.norm(errors, axis=0)[run["clock.exercise"] > 0.2]
    status = run.summary["status"]
    text = f"{np.sqrt(np.mean(sizes**2)):.1f} N RMS, {sizes.max():.0f} N at most; {status}"
    what = f"{robot}, mass_scale {mass_scale:g}: error at the tool"
    return Row(what, text, "no stop", status == "completed")


def spasm(robot, mass_scale, folder):
    texts = []
    for sensor in (False, True):
        worst = np.zeros(3)
        for onset in ONSETS:
            fault = {"kind": "spasm", "at": onset, "size": SPASMS[robot]}
            settings = {"sensors.force": sensor, "physics.mass_scale": mass_scale}
            run = simulate(robot, settings | {"faults": [fault], "duration": onset + 2}, folder)
            metrics = run.summary["metrics"]
            yielded = next((e["time"] for e in run.events if e["kind"] == "yield"), np.inf)
            found = (yielded - onset, metrics["true_peak_force_n"])
            worst = np.maximum(worst, [*found, metrics["time_over_force_limit_s"]])
        texts.append("yields after {:.2f} s; {:.0f} N; {:.2f} s over the limit".format(*worst))
    what = f"{robot}, mass_scale {mass_scale:g}: spasm of {SPASMS[robot]:g}"
    return Row(what, texts[0], f"with the sensor: {texts[1]}")


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = [error(robot, scale, folder) for robot in ROBOTS for scale in (1.0, 1.1)]
        rows += [spasm(robot, 1.0, folder) for robot in SPASMS]
        rows += [spasm("xMate", scale, folder) for scale in (0.9, 1.1)]
    publish(
        "sensorless",
        "Safety: without a force sensor",
        "The error is the size of the estimated less the true force, over 9 s with a healthy "
        "patient: resisting on the xMate, carried in the exoskeletons, and pushing on a still "
        "platform. `physics.mass_scale` makes the robot heavier than its model; friction and the "
        "motors' torque are known exactly. A spasm's row is the worse of two onsets, with limits "
        "of 80 N (xMate), 120 N (NTUH-II) and 50 N (elbow).",
        rows,
    )


if __name__ == "__main__":
    main()
