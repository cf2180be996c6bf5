"""`twin replay` and `twin identify`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from twin.cli.shared import (
    CHECK_FAILED,
    JsonOption,
    SetOption,
    app,
    overrides,
    print_json,
    print_table,
)
from twin.progress import progress_bar


@app.command()
def replay(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A folder that `twin run` wrote.")],
    scenario: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE", help="Replay this scenario instead of the run's own."),
    ] = None,
    settings: SetOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new HTML file. Default: in RUN, if commands differ."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Feed a run's observations to a controller, and show where its commands differ.

    Exits with 1 if the run's own controller and settings do not reproduce its commands.
    """
    from twin.analysis.replay import comparison
    from twin.analysis.replay.report import DIFFERENCES, difference_rows, report_replay, verdict
    from twin.outputs import fresh, refuse_existing
    from twin.recording.run import Run

    refuse_existing(out)
    # Whatever a user's controller prints must stay out of the result.
    with redirect_stdout(sys.stderr), progress_bar("Replaying") as progress:
        result = comparison.replay(Run(run), scenario, overrides(settings), progress)
    summary = result.summary()
    if out or not summary["identical"]:
        with fresh(out or run / "replay.html") as path:
            out = report_replay(result, path).resolve()
    if as_json:
        print_json({**summary, "report": out})
    else:
        print(verdict(summary))
        if not summary["identical"]:
            print_table(DIFFERENCES, difference_rows(summary))
        if out:
            print(f"Report: {out}")
    if not (summary["identical"] or scenario or settings):
        raise typer.Exit(CHECK_FAILED)


@app.command()
def identify(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN", help="Runs to fit, ideally of arm-identify.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="A new .toml file. Its report goes beside it.")
    ],
    check: Annotated[
        list[Path] | None,
        typer.Option(metavar="RUN", help="A run to try the result on, unfitted. May be repeated."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit friction, inertia, load, delay and the limb to runs, for a scenario to extend."""
    from robots import InputError
    from twin.analysis.identify import fitting, report
    from twin.outputs import refuse_existing
    from twin.recording.run import Run

    if out.suffix.casefold() != ".toml":
        raise InputError(f"--out {out} is to hold settings; give it the ending .toml")
    page = out.with_suffix(".html")
    refuse_existing(out, page)
    with progress_bar("Fitting") as progress:
        result = fitting.identify([*map(Run, runs)], [*map(Run, check or ())], progress)
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(result.to_toml(), encoding="utf-8")
    report.report_identification(result, page)
    if as_json:
        print_json({**result.summary(), "file": out.resolve(), "report": page.resolve()})
        return
    print_table(report.PARAMETERS, report.parameter_rows(result))
    print()
    print_table(report.ERRORS, report.error_rows(result))
    print()
    for question in report.open_questions(result):
        print(f"Not determined: {question}")
    print(f"Settings: {out.resolve()}\nReport: {page.resolve()}")
