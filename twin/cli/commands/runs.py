"""`twin run` and `twin report`."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from twin.cli.commands.hardware import BackendOption, LabOption, YesOption, backend_of
from twin.cli.shared import (
    INTERRUPTED,
    STOPPED,
    DurationOption,
    JsonOption,
    PatientOption,
    PatientPageOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    app,
    load,
    patient_view,
    print_json,
    print_table,
)
from twin.progress import progress_bar


@app.command()
def run(
    scenario: ScenarioArgument,
    backend: BackendOption = "sim",
    lab: LabOption = None,
    yes: YesOption = False,
    patient: PatientOption = None,
    duration: DurationOption = None,
    seed: SeedOption = None,
    settings: SetOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder. Default: one under runs/.")
    ] = None,
    view: Annotated[
        bool, typer.Option("--view", help="Serve the operator's and the patient's live pages.")
    ] = False,
    as_json: JsonOption = False,
    patient_page: PatientPageOption = None,
) -> None:
    """Run a scenario, record it and write its report."""
    # The loop's matrices are tiny, and idle BLAS threads spin on the core that a tick needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with _loading():
        from robots import Cause, Robot
        from twin.api import write_report
        from twin.hardware.terminal import has_terminal, progress_line
        from twin.loop.runner import execute
        from twin.rigs.rig import Rig

    # Whatever a user's controller prints must stay out of the result.
    with redirect_stdout(sys.stderr):
        resolved = load(scenario, settings, patient=patient, duration=duration, seed=seed)
        connect, bar = backend_of(backend, lab, yes), []
        with ExitStack() as stack:
            live = None
            shown = stack.enter_context(patient_view(view, patient_page))
            if view:
                from twin.viewer.live import LiveView

                live = stack.enter_context(LiveView(resolved, backend))
                print(f"Live page: {live.url}", file=sys.stderr, flush=True)
            if shown is not None:
                print(f"Patient's page: {shown.url}", file=sys.stderr, flush=True)
                shown.announce(resolved)

            def connected(rig: Rig) -> Robot:
                # The bar comes second, or it would draw over the questions to the operator.
                robot = connect(rig)
                kind = progress_line if backend == "hw" else progress_bar
                bar.append(stack.enter_context(kind(resolved.name)))
                return robot

            resume = None
            # --yes and --json are for scripts, which must not wait for an answer.
            if backend == "hw" and has_terminal() and not (yes or as_json):
                from twin.hardware.resume import offer_resume

                resume = partial(offer_resume, patience=resolved.safety.max_pause)
            result = execute(
                resolved,
                out,
                connect=connected,
                progress=lambda done: bar[0](done),
                view=live,
                patient_view=shown,
                resume=resume,
            )
    summary, reason = result.summary, result.summary["stop_reason"]
    if reason:
        print(f"twin: stopped by {reason}: {summary['stop_detail']}", file=sys.stderr)
    try:
        with _loading():
            page: Path | str = write_report(result).resolve()
    except OSError as error:
        if not reason:
            raise
        page = f"not written ({error})"
    if as_json:
        print_json(summary)
        print(f"Report: {page}", file=sys.stderr)
    else:
        print(
            f"{resolved.name} {summary['status']}: {summary['duration_s']:.1f} s on "
            f"{summary['backend']}, at {summary['realtime_factor']:.1f} times real time"
        )
        print_table(["metric", "value"], summary["metrics"].items())
        print(f"Report: {page}")
    if reason:
        raise typer.Exit(INTERRUPTED if reason == Cause.INTERRUPTED else STOPPED)


@app.command()
def report(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN", help="Run folders.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new HTML file. Default: in or beside RUN."),
    ] = None,
    view: Annotated[
        bool, typer.Option("--view", help="Play one run back in a page instead.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Write the report of one run, or of several side by side."""
    if view:
        _play(runs, out, as_json)
        return
    from twin.api import write_report

    page = write_report(*runs, out=out).resolve()
    if as_json:
        print_json({"report": page})
    else:
        print(f"Report: {page}")


@contextmanager
def _loading() -> Iterator[None]:
    """Spare the garbage collector the many objects that libraries create and never free."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _play(runs: list[Path], out: Path | None, as_json: bool) -> None:
    from robots.errors import InputError, import_extra
    from twin.recording.run import Run

    if len(runs) > 1 or out:
        raise InputError("--view plays one run and writes nothing; name one run, without --out")
    run = Run(runs[0])
    import_extra("viser", "view")
    from twin.viewer.playback import play

    def announce(url: str) -> None:
        if as_json:
            print_json({"url": url})
        else:
            print(f"Playback: {url} (Ctrl-C ends it)")
        sys.stdout.flush()

    play(run, announce)
