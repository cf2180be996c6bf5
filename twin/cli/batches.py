"""What the commands that make many runs share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli.shared import INTERRUPTED

if TYPE_CHECKING:
    from twin.batch import Batch

JobsOption = Annotated[
    int | None, typer.Option(metavar="N", help="Processes to use. Default: one for each core.")
]
ClusterOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
]
FolderOption = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="A new folder, or the one of an interrupted try. Default: one under runs/.",
    ),
]
ResumeOption = Annotated[
    bool, typer.Option("--resume", help="Reuse the runs in --out although the command has changed.")
]


@contextmanager
def resumable(jobs: int | None, cluster: str | None) -> Iterator["Batch"]:
    """Yield a batch, and answer Ctrl-C with how to go on."""
    from twin.batch import Batch

    try:
        # Whatever a user's controller prints on import must stay out of the result.
        with redirect_stdout(sys.stderr), Batch(None, jobs, cluster) as batch:
            yield batch
    except KeyboardInterrupt:
        print("twin: interrupted; repeat the command to resume", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
