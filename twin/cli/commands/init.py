"""`twin init`."""

import os
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from twin.cli.shared import JsonOption, app, print_json


@app.command()
def init(
    urdf: Annotated[Path, typer.Argument(metavar="URDF", help="A URDF or xacro file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    tool: Annotated[
        str | None,
        typer.Option(metavar="LINK", help="Holds the hand. Default: the longest chain's end."),
    ] = None,
    arguments: Annotated[
        list[str] | None,
        typer.Option("--arg", metavar="NAME=VALUE", help="A xacro argument. May be repeated."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a robot file and a scenario that runs, for a URDF."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from robots import InputError
    from twin.onboarding.project import initialise

    values = {}
    for text in arguments or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--arg {text}: write NAME=VALUE")
        values[name.removesuffix(":")] = value  # ROS writes NAME:=VALUE
    project = initialise(urdf, out, tool, values)
    if as_json:
        print_json(asdict(project))
        return
    print(f"Joints, up to the tool '{project.tool}': {', '.join(project.joints)}")
    for note in project.notes:
        print(f"- {note}")
    print(f"Assumed in {project.robot}: {', '.join(project.assumed)}")
    print(f"The scenario extends {project.extends}, and completed in simulation. Next:")
    print(f"  twin run {shlex.quote(str(project.scenario))}")
