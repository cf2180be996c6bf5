"""`twin emulate` and `twin doctor`, and the options that put a run on hardware."""

import signal
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from twin.cli.shared import (
    STOPPED,
    JsonOption,
    PatientOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    app,
    load,
    print_json,
    print_table,
)

if TYPE_CHECKING:
    from hw.host.doctor import Diagnosis
    from robots import Robot
    from twin.rigs.rig import Rig

_EMULATOR_NAP = 1e-4  # s

BackendOption = Annotated[
    Literal["sim", "hw"], typer.Option(help="The simulator, or the devices of --lab.")
]
LabOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The lab file, for --backend hw.")
]
YesOption = Annotated[
    bool, typer.Option("--yes", help="Enable the hardware without asking, except before homing.")
]


def backend_of(backend: str, lab: Path | None, yes: bool) -> Callable[["Rig"], "Robot"]:
    """Return what gives a rig its robot, by `--backend`, `--lab` and `--yes`."""
    from twin.hardware.backend import choose_backend
    from twin.hardware.terminal import agree

    return choose_backend(backend, lab, agree if yes else None)


@app.command()
def emulate(
    scenario: ScenarioArgument,
    lab_out: Annotated[
        Path, typer.Option(metavar="FILE", help="The lab file to write once the rig is ready.")
    ],
    patient: PatientOption = None,
    seed: SeedOption = None,
    settings: SetOption = None,
    lock_step: Annotated[
        bool, typer.Option("--lock-step", help="Let time pass only as the host asks, for tests.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the lab file.")] = False,
) -> None:
    """Play a scenario's robot and patient as CAN, serial and network devices, until Ctrl-C."""
    from robots import InputError

    if sys.platform == "win32":
        raise InputError("the emulator needs pseudo-terminals; run it on Linux, macOS or WSL")
    from hw.host.realtime import PRIORITY, priority
    from twin.hardware.emulate import emulate as serve
    from twin.rigs.rig import build_rig

    if lab_out.exists() and not force:
        raise InputError(f"{lab_out} exists; choose another --lab-out, or replace it with --force")
    rig = build_rig(load(scenario, settings, patient=patient, seed=seed))
    rig.check()
    ended: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, lambda received, _: ended.append(received))
    # Real devices have processors of their own, and do not wait for this computer's programs.
    with nullcontext(False) if lock_step else priority(PRIORITY - 1) as urgent:

        def stop() -> bool:
            if urgent:  # At that priority a loop that never slept would starve its core.
                time.sleep(_EMULATOR_NAP)
            return bool(ended)

        serve(rig, lab_out, lock_step=lock_step, stop=stop, tell=partial(print, flush=True))


@app.command()
def doctor(
    lab: Annotated[Path, typer.Option(metavar="FILE", help="The lab file.")],
    rate: Annotated[float, typer.Option(metavar="HZ", help="The control rate to judge.")] = 250.0,
    duration: Annotated[
        float, typer.Option(metavar="S", help="How long to listen, and to watch for stalls.")
    ] = 1.0,
    limp: Annotated[
        bool,
        typer.Option("--switch-off", help="First switch off motors that hold for want of a brake."),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """List what answers in a lab, its live values, bus load and jitter. Only reads, unless told."""
    from hw.host.doctor import diagnose, switch_off
    from hw.lab import Lab
    from robots import InputError
    from twin.hardware.terminal import ask

    for flag, value, low, high in (("rate", rate, 10, 1000), ("duration", duration, 0.1, 86400)):
        if not low <= value <= high:
            raise InputError(f"--{flag} {value:g}: give a value from {low} to {high}")
    with redirect_stdout(sys.stderr):
        loaded = Lab.load(lab)
        done = switch_off(loaded, rate, ask) if limp else []
        found = diagnose(loaded, rate, duration)
        found.findings[:0] = done
    if as_json:
        print_json({"ok": found.ok, **asdict(found)})
    else:
        _print_diagnosis(found)
    if not found.ok:
        raise typer.Exit(STOPPED)


def _print_diagnosis(found: "Diagnosis") -> None:
    findings = [(f.subject, "ok" if f.ok else "PROBLEM", f.text) for f in found.findings]
    joints = [
        (name, joint["position"], joint["unit"], joint["torque"])
        for name, joint in found.joints.items()
    ]
    channels = [
        (sensor, name, row["mean"], row["sd"], row["unit"], f"{row['rate_hz']:.0f}")
        for sensor, rows in found.channels.items()
        for name, row in rows.items()
    ]
    for header, rows in (
        (("part", "", "says"), findings),
        (("joint", "position", "unit", "torque"), joints),
        (("sensor", "channel", "mean", "sd", "unit", "read at Hz"), channels),
    ):
        if rows:
            print_table(header, rows)
            print()
    print(
        "At {rate_hz:g} Hz this host wakes {late_p50_ms:.2f} ms late (median), {late_p99_ms:.2f} "
        "ms at the 99th percentile, and missed {deadline_misses} deadlines.\nIts longest stall in "
        "{duration_s:.1f} s was {longest_stall_ms:.1f} ms.".format(**found.jitter)
    )
