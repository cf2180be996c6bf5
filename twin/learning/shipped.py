"""Rebuilding the shipped models from seeds: `python -m twin.learning.shipped [NAME...]`."""

import shutil
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from controllers.perception.storage import SHIPPED
from robots.errors import InputError, TwinError, suggest
from twin.learning.calibration import Recipe, calibrations, find_calibration
from twin.learning.collect import collect
from twin.learning.train import train
from twin.progress import progress_bar


def recipes() -> dict[str, Recipe]:
    """Return how each shipped model is built, by its name."""
    found = (find_calibration(kind).shipped for kind in calibrations())
    return {name: recipe for shipped in found for name, recipe in shipped.items()}


def rebuild(names: Sequence[str] = (), folder: Path = SHIPPED) -> None:
    """Build the named models, or else all, and replace each in `folder` once it is complete."""
    known = recipes()
    for name in names:
        if name not in known:
            raise InputError(f"'{name}' is no shipped model; {suggest(name, known)}")
    manifests: dict[str, Path] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in names or known:
            recipe = known[name]
            data = repr((calibrations()[recipe.kind], recipe.people, recipe.seed, recipe.collect))
            if data not in manifests:
                with progress_bar(f"{name}: collecting") as progress:
                    manifests[data] = collect(
                        recipe.kind,
                        Path(scratch, f"data-{name}"),
                        recipe.people,
                        recipe.collect,
                        seed=recipe.seed,
                        progress=progress,
                    ).manifest
            built = Path(scratch, name)
            with progress_bar(f"{name}: training") as progress:
                model = train(recipe.kind, manifests[data], built, recipe.train, progress=progress)
            origin = {"about": recipe.about, "source": "synthetic people", "seed": recipe.seed}
            replace(model, training=origin | dict(model.training)).save(built)
            shutil.rmtree(folder / name, ignore_errors=True)
            shutil.copytree(built, folder / name)
            scores = {k: round(v, 4) for k, v in model.scores.items() if isinstance(v, float)}
            print(f"{name}: held out {scores}")


if __name__ == "__main__":
    try:
        rebuild(sys.argv[1:])
    except TwinError as error:
        sys.exit(f"twin: {error}")
