"""Storing a run's scenario with the files that it names, so that the run opens anywhere."""

from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree

from controllers.perception.model import Model
from controllers.perception.storage import copy_model, named_models, shipped_models
from robots.description import builtin_robots
from robots.meshes import copy_with_meshes
from twin.scenario.schema import Scenario
from twin.scenario.write import to_toml

INPUTS = Path("inputs")


def store_scenario(scenario: Scenario, models: Iterable[Model], path: Path) -> None:
    """Write the scenario, and copy the user's own URDF and `models` into `inputs` beside it."""
    robot, controller, folder = scenario.robot, scenario.controller, path.parent
    if robot.urdf not in builtin_robots():
        copy = INPUTS / "robot" / robot.urdf_path.name
        _copy_urdf(robot.urdf_path, folder / copy)
        robot = robot.model_copy(update={"urdf": copy.as_posix()})
    own = {model.name for model in models} - set(shipped_models())
    for key in named_models(type(controller)):
        if (name := getattr(controller, key)) in own:
            copy = INPUTS / "models" / key
            copy_model(Path(name), folder / copy)
            controller = controller.model_copy(update={key: copy.as_posix()})
    stored = scenario.model_copy(update={"robot": robot, "controller": controller})
    path.write_text(to_toml(stored), encoding="utf-8")


def _copy_urdf(source: Path, copy: Path) -> None:
    """Copy a URDF with the meshes that it shows, wherever those lie."""
    parser = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
    copy_with_meshes(ElementTree.parse(source, parser).getroot(), source.resolve().parent, copy)
