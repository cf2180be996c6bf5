"""`twin calibrate`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from twin.cli.shared import JsonOption, app, print_json, print_table


@app.command()
def calibrate(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run of exo-calibrate.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new .toml file.")],
    as_json: JsonOption = False,
) -> None:
    """Measure how two armbands sit on an arm, for a scenario to extend."""
    from robots import InputError
    from robots.arm_map import ARM_ANGLES
    from twin.outputs import refuse_existing
    from twin.recording.run import Run
    from twin.therapies.following import armbands

    if out.suffix.casefold() != ".toml":
        raise InputError(f"--out {out} is to hold settings; give it the ending .toml")
    refuse_existing(out)
    result = armbands.calibrate(Run(run))
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(result.to_toml(), encoding="utf-8")
    residual = math.degrees(result.residual)
    if as_json:
        bands = result.bands.model_dump(mode="json", exclude={"fusion"})
        print_json({**bands, "residual_deg": residual, "file": out.resolve()})
        return
    print_table(["angle", "gain"], zip(ARM_ANGLES, result.bands.gains, strict=False))
    print(f"\nUnexplained: {residual:.1f} degrees\nSettings: {out.resolve()}")
