"""`twin check`."""

import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from twin.cli.batches import ClusterOption, JobsOption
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
def check(
    suite: Annotated[
        str | None,
        typer.Argument(
            metavar="SUITE",
            help="A TOML file, a folder of them, or a built-in scenario. Default: all built in.",
            show_default=False,
        ),
    ] = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JUnit XML.")] = None,
    update: Annotated[
        bool, typer.Option("--update", help="Store this run's metrics as the baselines.")
    ] = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run this check. May be repeated.")
    ] = None,
    settings: SetOption = None,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run closed-loop checks against limits and stored baselines."""
    from twin.batch import Batch
    from twin.checks import output
    from twin.checks.suite import find_suites
    from twin.checks.verdicts import run_suites

    suites, changes = find_suites(suite), overrides(settings)
    if junit is not None:
        output.check_junit_path(junit)
    with (
        redirect_stdout(sys.stderr),
        Batch(None, jobs, cluster) as batch,
        progress_bar("Checking") as bar,
    ):
        verdicts = run_suites(
            suites, batch, only=only or (), overrides=changes, update=update, progress=bar
        )
    if junit is not None:
        output.write_junit(verdicts, junit)
    failed = [verdict for verdict in verdicts if verdict.problems]
    if as_json:
        checks = [
            {
                "suite": verdict.suite,
                "name": verdict.name,
                "passed": not verdict.problems,
                "ending": verdict.ending,
                "problems": verdict.problems,
                "updated": verdict.updated,
                "metrics": [asdict(finding) for finding in verdict.findings],
            }
            for verdict in verdicts
        ]
        print_json({"passed": not failed, "checks": checks})
    else:
        print_table(output.HEADER, output.rows(verdicts))
        print()
        for verdict in failed:
            for problem in verdict.problems:
                print(f"FAIL {verdict.name}: {problem}")
        print(f"{len(verdicts) - len(failed)} passed, {len(failed)} failed")
        if update:
            kept = "; the failed checks keep theirs" if failed else ""
            print(f"Stored new baselines for {sum(v.updated for v in verdicts)}{kept}")
    if failed:
        raise typer.Exit(CHECK_FAILED)
