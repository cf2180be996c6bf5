"""`twin import` and `twin export`."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from twin.cli.shared import JsonOption, app, print_json, print_table, progress_bar


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


@app.command("import")
def import_(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="The files of one recording, or their folder."),
    ],
    out: Annotated[Path, _option("RUN", "A new folder.")],
    rate: Annotated[float | None, _option("HZ", "The rate of a table without times.")] = None,
    unit: Annotated[
        list[str] | None,
        _option("[CHANNEL=]UNIT", "The unit of these channels, or of all that state none."),
    ] = None,
    kind: Annotated[
        list[str] | None,
        _option("[CHANNEL=]KIND", "The kind, such as emg, of these channels or of all."),
    ] = None,
    rename: Annotated[
        list[str] | None, _option("CHANNEL=NAME", "A new name, such as emg.biceps.")
    ] = None,
    skip: Annotated[list[str] | None, _option("CHANNEL", "Channels to leave out.")] = None,
    time: Annotated[str | None, _option("COLUMN", "The time column of a plain table.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The code page, such as cp1251.")] = None,
    decimal: Annotated[str | None, _option(".|,", "The decimal mark, where in doubt.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Turn lab recordings into a run folder.

    Reads CSV and TSV, Delsys Trigno, BTS, Noraxon, OpenBCI, OpenSignals, Vicon CSV, OpenSim, C3D,
    EDF, XDF and Parquet, told apart by their content, of up to 4 GiB each. CHANNEL is a label in
    the file or a channel's name, and may hold * and ?. Flags that take one may be repeated.
    """
    from twin.formats.importing import import_files
    from twin.formats.source import Options

    with progress_bar("Importing") as progress:
        options = Options(
            rate=rate,
            unit=unit or (),
            kind=kind or (),
            rename=rename or (),
            skip=skip or (),
            time=time,
            encoding=encoding,
            decimal=decimal,
            progress=progress,
        )
        summary = import_files(files, out, options)
    if as_json:
        print_json({"run": out.resolve(), **summary})
    else:
        print_table(
            ["channel", "unit", "rate [Hz]", "samples", "label in the file"],
            [
                (c["name"], c["unit"], f"{c['rate_hz']:.10g}", c["samples"], c["label"])
                for c in summary["channels"]
            ],
        )
        print(f"\nImported into {out}. `twin report` on it checks the signals.")
    _warn(summary["warnings"])


@app.command()
def export(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    out: Annotated[Path, _option("DIR", "A new folder.")],
    form: Annotated[
        str, typer.Option("--format", metavar="csv|parquet|mot|edf", help="The files' format.")
    ] = "csv",
    as_json: JsonOption = False,
) -> None:
    """Write a run's streams as files for other tools."""
    from twin.formats.writers import export_run
    from twin.recording.run import Run

    with progress_bar("Exporting") as progress:
        result = export_run(Run(run), form, out, progress)
    if as_json:
        print_json(result | {"files": [file.resolve() for file in result["files"]]})
    else:
        print(*result["files"], sep="\n")
    _warn(result["warnings"])
