"""`twin collect`, `twin train` and `twin evaluate`."""

import sys
from contextlib import nullcontext, redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from twin.cli.commands.hardware import BackendOption, LabOption, YesOption, backend_of
from twin.cli.shared import (
    INTERRUPTED,
    STOPPED,
    JsonOption,
    PatientOption,
    PatientPageOption,
    SeedOption,
    SetOption,
    app,
    overrides,
    patient_view,
    print_json,
    print_table,
)
from twin.progress import progress_bar

KindArgument = Annotated[
    str,
    typer.Argument(
        metavar="KIND",
        help="pso-svm, lstm-kf, ms-lstm, intensity-dnn, nmf-elm or ar-svm. "
        "To train your own: file.py:Class.",
    ),
]
DataOption = Annotated[
    Path,
    typer.Option(
        metavar="MANIFEST",
        help="A CSV file of trials (file, person, maybe label), or 'DIR/{person}_{label}_*.txt'.",
    ),
]


@app.command()
def collect(
    kind: KindArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder.")],
    patient: PatientOption = None,
    people: Annotated[
        int | None, typer.Option(metavar="N", help="Record this many synthetic people.")
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE", help="Record on this scenario, not the kind's own."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Feeds all randomness.")] = 0,
    settings: SetOption = None,
    backend: BackendOption = "sim",
    lab: LabOption = None,
    yes: YesOption = False,
    as_json: JsonOption = False,
    view: Annotated[bool, typer.Option("--view", help="Serve the patient's page.")] = False,
    patient_page: PatientPageOption = None,
) -> None:
    """Record the calibration trials that a model kind learns from."""
    from robots import Cause, InputError
    from twin.learning.collect import collect as record

    if patient is not None and people is not None:
        raise InputError("--patient and --people both say who is recorded; leave one out")
    connect, real = backend_of(backend, lab, yes), backend == "hw"
    # A bar would draw over the prompts.
    bar = nullcontext(lambda _: None) if real else progress_bar(f"Recording for {kind}")
    with redirect_stdout(sys.stderr), patient_view(view, patient_page) as shown, bar as progress:
        if shown is not None:
            print(f"Patient's page: {shown.url}", flush=True)
        result = record(
            kind,
            out,
            people if patient is None else [patient],
            overrides(settings),
            seed=seed,
            scenario=scenario,
            connect=connect if real else None,
            prompt=lambda text: print(f"\n{text}\n", flush=True),
            progress=progress,
            patient_view=shown,
        )
    for stop in result.stops:
        print(
            "twin: {file} is left out, stopped by {stop_reason}: {stop_detail}".format(**stop),
            file=sys.stderr,
        )
    if as_json:
        print_json(asdict(result) | {"manifest": result.manifest.resolve()})
    elif result.trials:
        print(f"Recorded {result.trials} of {result.planned} trials. Next:")
        print(f"  twin train {kind} --data {result.manifest} --out MODEL")
    if result.stops:
        interrupted = result.stops[-1]["stop_reason"] == Cause.INTERRUPTED
        raise typer.Exit(INTERRUPTED if interrupted else STOPPED)


@app.command()
def train(
    kind: KindArgument,
    data: DataOption,
    out: Annotated[Path, typer.Option(metavar="MODEL", help="A new folder.")],
    base: Annotated[
        str | None,
        typer.Option("--from", metavar="MODEL", help="A model to adapt to these trials."),
    ] = None,
    seed: SeedOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Train a model, and score it on trials that it did not learn from."""
    from controllers.perception.model import find_kind
    from twin.learning.train import train as fit

    changes = overrides(settings, seed=seed)
    with redirect_stdout(sys.stderr), progress_bar(f"Training {kind}") as progress:
        model = fit(kind, data, out, changes, base=base, progress=progress)
    counts = {key: model.training[key] for key in ("trials", "held_out_trials")}
    if as_json:
        print_json({"model": out.resolve(), "kind": model.kind, **counts, **model.scores})
        return
    if model.scores:
        print("Scores on {held_out_trials} held-out trials of {trials}:".format(**counts))
        _print_scores(find_kind(model.kind).methods(model)[0], dict(model.scores))
    print(f"Model: {out.resolve()}")


@app.command()
def evaluate(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A model folder, or a shipped model's name.")
    ],
    data: DataOption,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new HTML file. Default: under runs/.")
    ] = None,
    kind: Annotated[
        str | None, typer.Option(metavar="FILE.py:CLASS", help="The model's kind, if your own.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Score a model beside its baselines, and write a report."""
    from controllers.perception import load_model
    from twin.learning.evaluate import evaluate as score
    from twin.learning.kinds import kind_name
    from twin.learning.report import report_evaluation
    from twin.outputs import fresh, output_folder, refuse_existing

    refuse_existing(out)
    with redirect_stdout(sys.stderr), progress_bar("Evaluating") as progress:
        result = score(load_model(model, kind_name(kind)) if kind else model, data, progress)
    with fresh(out) if out else output_folder(None, f"evaluation-{result.model.kind}") as place:
        page = report_evaluation(result, str(data), out or place / "report.html").resolve()
    if as_json:
        about = {"kind": result.model.kind, "warnings": result.warnings, "report": page}
        if result.model.classes:
            counts = result.confusion(next(iter(result.outcomes.values())))
            about |= {"classes": result.model.classes, "confusion": counts[:, :-1].tolist()}
        print_json(result.summary() | about)
    else:
        _print_scores(next(iter(result.outcomes)), result.summary())
        print(f"Report: {page}")


def _print_scores(name: str, summary: dict[str, Any]) -> None:
    others = summary.pop("baselines")
    rows = [[method, *scores.values()] for method, scores in {name: summary, **others}.items()]
    print_table(["method", *summary], rows)
