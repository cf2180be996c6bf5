"""What the loop costs beside PyBullet alone, its memory, and how soon the command answers."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import myosuite_arm
from benchmarks.common import Row, publish
from human_models import Arm
from twin.checks.suite import builtin_suites
from twin.loop.runner import execute
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario
from twin.sim.engine import pybullet

SECONDS = 12.0  # simulated for each timing
REPEATS = 7


def loop_time(scenario):
    """Return the wall time per simulated second of the whole loop, recording included."""
    with tempfile.TemporaryDirectory() as folder:
        summary = execute(scenario, Path(folder)).summary
    if summary["status"] != "completed":
        raise RuntimeError(f"{scenario.name} stopped: {summary['stop_detail']}")
    return 1 / summary["realtime_factor"]


def engine_time(scenario):
    """Return the wall time per simulated second of reading joints, writing torques and stepping."""
    plant = build_rig(scenario).plant()
    client, bodies = (
        plant.world.engine.id,
        [(*body, [0.01] * len(body[1])) for body in plant.world.bodies],
    )
    # Nothing holds the bodies up here, and lying on their end stops would load the solver.
    pybullet.setGravity(0, 0, 0, client)
    for joint in range(len(plant.spec.joints)):
        plant.brake(joint, False)
    pushes = [[(b, j, [sign * t for t in torques]) for b, j, torques in bodies] for sign in (1, -1)]
    steps = round(SECONDS / scenario.physics.step / 4)
    rest = [(b, j, [s[0] for s in pybullet.getJointStates(b, j, client)]) for b, j, _ in bodies]
    read, push = pybullet.getJointStates, pybullet.setJointMotorControlArray
    mode, elapsed = pybullet.TORQUE_CONTROL, 0.0
    for _ in range(steps // 250):
        for body, joints, positions in rest:
            plant.world.engine.place(body, joints, positions)
        began = time.perf_counter()
        for step in range(250):
            for body, joints, own in pushes[step % 2]:
                read(body, joints, client)
                push(body, joints, mode, own, own, own, own, own, client)  # as the plant does
            pybullet.stepSimulation(client)
        elapsed += time.perf_counter() - began
    plant.close()
    return elapsed / (steps // 250 * 250 * scenario.physics.step)


def command(*arguments):
    """Run `twin`, and return its wall time in s and its peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "twin", *arguments], cwd=folder, stdout=subprocess.DEVNULL
        )
        peak = 0
        while process.poll() is None:
            peak = max(peak, _peak_memory(process.pid))
            time.sleep(0.005)
        if process.returncode:
            raise RuntimeError(f"twin {' '.join(arguments)} exited with {process.returncode}")
        return time.perf_counter() - began, peak / 1024


def _peak_memory(pid):
    # Not from wait4, whose figure starts at the size of the process that forked.
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) for line in lines if line.startswith("VmHWM")), 0)


def scenario_rows():
    # Scenarios that only measure or calibrate a rig have no checks, and are not timed.
    names = list(builtin_suites())
    scenarios = {name: load_scenario(name, {"duration": SECONDS}) for name in names}
    times = {name: [] for name in names}
    for _ in range(REPEATS):  # in rounds, so that a slow spell of the machine hits all alike
        for name, scenario in scenarios.items():
            times[name].append((loop_time(scenario), engine_time(scenario)))
    for name, pairs in times.items():
        loop, engine = map(min, zip(*pairs, strict=True))
        slowest = 1 / max(pairs)[0]
        bar = 2.5 if name == "arm-region" else None
        yield Row(
            name,
            f"{1 / loop:.1f} times real time (slowest run {slowest:.1f}); "
            f"{loop / engine:.2f} times PyBullet alone "
            f"({1e3 * loop:.0f} and {1e3 * engine:.0f} ms a simulated second)",
            "10 times real time" + (f"; {bar} times PyBullet" if bar else ""),
            1 / loop >= 10 and (bar is None or loop / engine <= bar),
            "timing",
        )


def myosuite_row():
    """Time it in the Python that `MYOSUITE_PYTHON` names: it needs older libraries than we do."""
    what = f"MyoSuite's `{myosuite_arm.NAME}`"
    python = os.environ.get("MYOSUITE_PYTHON", sys.executable)
    output = subprocess.check_output([python, "-I", myosuite_arm.__file__], text=True)
    found = json.loads(output.splitlines()[-1])
    if found is None:
        return Row(what, "not installed; see `MYOSUITE_PYTHON` above", data="timing")
    ours = f"{max(found['factors']):.1f} times real time (slowest run {min(found['factors']):.1f})"
    arm = Arm()
    note = (
        f"another job: version {found['version']} moves an arm of {found['joints']} joints and "
        f"{found['muscles']} muscles on wrapping tendons in steps of {1e3 * found['step']:g} ms, "
        f"on random actions at {found['rate']:g} Hz, with no robot, EMG, controller, supervisor or "
        f"recording. Our arm has {len(arm.joints)} joints and {len(arm.muscles)} muscles with "
        "fitted moment arms, in steps of 1 ms"
    )
    return Row(what, ours, note, data="timing")


def command_rows():
    for arguments, bar in ((["--help"], 0.5), (["run", "arm-region", "--duration", "1"], 3.0)):
        took = statistics.median(command(*arguments)[0] for _ in range(5))
        what = f"`twin {' '.join(arguments)}`"
        yield Row(what, f"{took:.2f} s", f"under {bar:g} s", took < bar, "timing")
    short, long = (command("run", "arm-region", "--duration", s)[1] for s in ("60", "600"))
    yield Row(
        "Peak memory of a 60 s and a 600 s run, report included",
        f"{short:.0f} and {long:.0f} MB",
        "within 5 %",
        long < 1.05 * short,
        "timing",
    )


def main():
    publish(
        "speed",
        "Speed",
        f"Best of {REPEATS} runs of {SECONDS:g} simulated seconds on one core, by the wall clock, "
        "since other tenants of a virtual machine only ever add time. Commands are the median of "
        "five, with warm caches. "
        "The loop includes patient, sensors, controller, decoders, supervisor and recording. "
        "PyBullet alone reads the joints, writes torques and steps the same world, gears and "
        "closed chains included, in turn with the loop. MyoSuite is timed in the same run if it is "
        "installed in this Python, or in the one that `MYOSUITE_PYTHON` names.",
        [*scenario_rows(), myosuite_row(), *command_rows()],
    )


if __name__ == "__main__":
    main()
