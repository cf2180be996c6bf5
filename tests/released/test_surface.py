"""The names, arguments and flags that programs may rely on."""

import importlib
import inspect
import pkgutil
from pathlib import Path

import typer

from controllers.registry import BUILTIN
from human_models import PATIENTS
from robots.model import RobotModel, ToolState
from twin import Run
from twin.cli import app, commands
from twin.scenario.load import builtin_scenarios

MODULES = (
    *("twin", "twin.envs", "twin.formats", "robots", "human_models", "hw"),
    *("controllers", "controllers.aan", "controllers.perception", "controllers.region"),
)
INTERNAL = ("attach", "manner", "whim")  # how a limb talks to its sensors and intentions
# Of these classes, only the members named here are public.
CHOSEN = {
    "twin.Exercise": "Settings __init__ needs derived_units settings check instruct limb_pose "
    "narrow derive trace",
    "twin.PathExercise": "path radius resting_place",
    "twin.Setup": "Settings __init__ zones derived_units start_at check check_poses derive "
    "misalignments",
    **{
        f"twin.{name}": ""
        for name in ("SupineArm", "SeatedArm", "SeatedExoskeleton", "SeatedAnkle")
    },
}
LISTED = set(Path(__file__).with_name("surface.txt").read_text().splitlines())


def members(name, value):
    yield name
    if inspect.isfunction(value):
        for place, argument in enumerate(inspect.signature(value).parameters.values()):
            if argument.name not in ("self", "cls"):
                where = "" if argument.kind is argument.KEYWORD_ONLY else f" at {place}"
                yield f"{name}({argument.name}){where}"
    elif inspect.isclass(value):
        fields = getattr(value, "model_fields", {})
        yield from (f"{name}.{key}" for key in fields)
        for key, inner in vars(value).items():
            if key in INTERNAL or (name in CHOSEN and key not in CHOSEN[name].split()):
                continue
            if inspect.isclass(inner) and inner.__name__ != key:
                yield f"{name}.{key}"  # only names a class
            elif key == "__init__" or not key.startswith(("_", "model_")):
                yield from members(f"{name}.{key}", getattr(inner, "__func__", inner))


def surface():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield from members(f"{module.__name__}.{name}", getattr(module, name))
    yield from members("robots.model.ToolState", ToolState)
    yield from members("robots.model.RobotModel.at", RobotModel.at)
    yield from members("twin.Run.__getitem__", Run.__getitem__)
    yield from members("twin.Run.__contains__", Run.__contains__)
    run = Run(next(Path(__file__).parent.glob("format-1/**/robot.arrows")).parent)
    yield from (f"twin.Run.{name}" for name in vars(run))
    for name in ("name", "rate", "units", "read", "blocks"):
        member = getattr(run.streams["robot"], name)
        yield from members(f"twin.Run.streams[].{name}", getattr(member, "__func__", member))
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}")
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"twin {name} {flag}" for option in command.params for flag in option.opts)
    yield from (f"scenario {name}" for name in builtin_scenarios())
    yield from (f"controller {name}" for name in BUILTIN)
    yield from (f"patient {name}" for name in PATIENTS)


def test_nothing_that_was_released_is_gone():
    assert sorted(LISTED - set(surface())) == []


def test_whatever_is_new_was_listed_on_purpose():
    assert sorted(set(surface()) - LISTED) == []
