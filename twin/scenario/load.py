"""Reading a scenario: its file, those it extends, and overrides, laid over one another."""

import logging
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, overload

from controllers import Controller
from controllers.perception.storage import locate_models
from controllers.registry import find_controller
from human_models import PATIENTS, Patient, load_patient
from robots.description import locate_urdf, read_description
from robots.errors import InputError, suggest
from robots.settings import check_format, merge, read_toml
from twin.rigs.therapy import THERAPIES, find_exercise, find_setup, find_therapy, schema_of
from twin.scenario.migrate import as_recorded
from twin.scenario.schema import FORMAT, Scenario, StoredController

_log = logging.getLogger(__name__)

_FINDERS = {"layout": find_setup, "exercise": find_exercise}

# These describe the session, not the person, so they outlast a change of patient.
_SESSION_KEYS = ("protocol", "effort", "events", "side")

_S = TypeVar("_S", bound=Scenario)
_Layer = tuple[dict[str, Any], Path]  # settings, and the folder that their paths start from


def builtin_scenarios() -> dict[str, Path]:
    """Return each built-in scenario's file, by name."""
    return {
        path.stem: path
        for path in sorted(THERAPIES.glob("*/scenarios/*.toml"), key=lambda p: p.name)
    }


@overload
def load_scenario(
    source: _S, *overrides: Mapping[str, Any] | None, folder: Path | None = None
) -> _S: ...
@overload
def load_scenario(
    source: str | Path, *overrides: Mapping[str, Any] | None, folder: Path | None = None
) -> Scenario: ...
def load_scenario(
    source: str | Path | Scenario, *overrides: Mapping[str, Any] | None, folder: Path | None = None
) -> Scenario:
    """Read and validate a scenario.

    Args:
        source: A built-in name, a TOML file, or a scenario to start from.
        overrides: Dotted keys and their values, applied in order. `patient` may be a name, a
            file or a `Patient`, and `controller.type` may be a class.
        folder: Where the paths in both start, if not in the working folder.
    """
    here = folder or Path()
    if isinstance(source, Scenario):
        table = source.model_dump(mode="json", exclude_none=True)
        layers = [(table, here)]
        kind: type[Controller] | None = source.controller_class
        parts = {"layout": source.setup_class, "exercise": source.exercise_class}
        parts = {key: part for key, part in parts.items() if table[key]["type"]}
    else:
        layers, kind = list(_layers(source, here, ())), None
        parts = {}
    written = len(layers)
    layers += [(_nest(changes), here) for changes in overrides if changes]

    table = {}
    for number, (layer, home) in enumerate(layers):
        if "extends" in layer:
            raise InputError("'extends' cannot be overridden; write it in the scenario's file")
        layer = _with_patient(table, layer, home, in_file=number < written)
        layer = _with_robot(table, layer, home)
        layer, kind = _with_controller(table, layer, home, kind)
        _choose_parts(table, layer, home, parts)
        table = merge(table, _with_files(layer, home))
    if kind is None:
        raise InputError(f'{source}: controller.type is missing; add it, or extends = "arm-region"')
    scenario = _validate(table, kind.Settings, parts)
    scenario._controller_class = kind
    return scenario


def read_stored(path: Path) -> Scenario:
    """Read the scenario of a recorded run, without importing its controller."""
    table = merge(read_toml(path, FORMAT), _nest(as_recorded(path)))
    if isinstance(table.get("robot"), dict):
        table["robot"] = locate_urdf(table["robot"], path.parent)
    parts: dict[str, Any] = {}
    _choose_parts({}, table, path.parent, parts)
    return _validate(table, StoredController, parts)


def parse_value(text: str) -> Any:
    """Read a command-line value as TOML, or else as plain text."""
    try:
        table = tomllib.loads(f"value = {text}")
    except tomllib.TOMLDecodeError:
        return text.strip()
    is_plain = isinstance(table["value"], bool | int | float | str | list | dict)
    # "left # right" is a note, not a value with a comment.
    commented = "#" in text and "#" not in repr(table["value"])
    return table["value"] if is_plain and len(table) == 1 and not commented else text


def parse_assignments(assignments: Iterable[str] | None) -> dict[str, Any]:
    """Turn the `KEY=VALUE` texts of `--set` into overrides."""
    overrides = {}
    for text in assignments or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {text}: write KEY=VALUE, as in --set controller.kp=6000")
        overrides[key.strip()] = parse_value(value)
    return overrides


def _validate(
    table: dict[str, Any], settings: type[Controller.Settings], parts: Mapping[str, Any]
) -> Scenario:
    check_format(table.get("format", FORMAT), FORMAT, Path("the scenario"))
    therapy = find_therapy(table.get("rig"))
    setup = parts.get("layout") or find_setup(therapy.setup)
    exercise = parts.get("exercise") or find_exercise(therapy.exercise)
    controller = settings.parse(table.get("controller", {}), "controller")
    scenario = schema_of(setup, exercise).parse(table | {"controller": controller})
    scenario._setup_class = setup
    scenario._exercise_class = exercise
    return scenario


def _choose_parts(
    table: dict[str, Any], layer: dict[str, Any], folder: Path, parts: dict[str, Any]
) -> None:
    """Find a setup or an exercise that the layer names, and drop the old one's settings."""
    for key, find in _FINDERS.items():
        own = layer.get(key)
        name = own.get("type") if isinstance(own, Mapping) else None
        if name is None or (key in parts and name == table.get(key, {}).get("type", name)):
            continue
        found = find(str(name), folder) if name else None
        if table.get("rig") and (found or parts.get(key)):
            therapy = find_therapy(table["rig"])
            usual = find(therapy.setup if key == "layout" else therapy.exercise, None)
            if (found or usual) is not (parts.get(key) or usual):
                table.pop(key, None)
        parts[key] = found


def _layers(source: str | Path, folder: Path, chain: tuple[Path, ...]) -> Iterator[_Layer]:
    builtin = builtin_scenarios()
    path = builtin.get(source) if isinstance(source, str) else None
    if path is None:
        path = folder / source
        if not path.exists() and not path.suffix:
            remedy = suggest(str(source), builtin)
            raise InputError(f"scenario '{source}' is not built in, nor a file; {remedy}")
    if path.resolve() in chain:
        raise InputError(f"{path} extends itself; remove the 'extends' that closes the circle")
    table = read_toml(path, FORMAT)
    parents = table.pop("extends", [])
    parents = [parents] if isinstance(parents, str) else parents
    if not (isinstance(parents, list) and all(isinstance(parent, str) for parent in parents)):
        raise InputError(f"{path}: extends = {parents!r}; give a name, a file, or a list of them")
    if not chain and not parents and "rig" not in table:
        raise InputError(
            f"{path} has no 'extends' and no 'rig'; begin it with extends = \"arm-region\""
        )
    for parent in parents:
        yield from _layers(parent, path.parent, (*chain, path.resolve()))
    if not chain:
        table.setdefault("name", path.stem)
    yield table, path.parent.resolve()


def _nest(overrides: Mapping[str, Any]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for dotted, value in overrides.items():
        if dotted in ("patient", "robot") and not isinstance(value, Mapping):
            value = {"base": value}
        # A channel's name has a dot of its own.
        depth = 2 if dotted.startswith("safety.ranges.") else -1
        for key in reversed(dotted.split(".", depth)):
            value = {key: value}
        table = merge(table, value)
    return table


def _split_base(layer: dict[str, Any], key: str) -> tuple[Any, dict[str, Any]]:
    """Return what a table starts from, if it says, and the rest of it."""
    own = layer.get(key, {})
    own = dict(own) if isinstance(own, Mapping) else {"base": own}
    base = own.pop("base", None)
    if not isinstance(base, str | Path | Patient | None):
        raise InputError(f"{key} = {base!r}: give a name, a file, or a table of settings")
    return base, own


def _with_patient(
    table: dict[str, Any], layer: dict[str, Any], folder: Path, *, in_file: bool
) -> dict[str, Any]:
    """Replace the person, if the layer names one. What that person's file states is kept."""
    base, own = _split_base(layer, "patient")
    if base is None:
        return layer | {"patient": own}
    before = table.pop("patient", {})
    person = base
    if not isinstance(person, Patient):
        is_file = person not in PATIENTS and (folder / person).exists()
        person = load_patient(folder / person if is_file else person)
        _compare_sessions(person, str(base), before, own, in_file=in_file)
    kept = {k: before[k] for k in _SESSION_KEYS if k in before and k not in person.model_fields_set}
    if before.get("range") and person.range is None:
        # It is a limit, which the default of a healthy range must not lift.
        kept["range"] = before["range"]
        if not isinstance(base, Patient) and base not in PATIENTS:
            _log.warning("%s states no range; the scenario's patient.range is used", base)
    # Left out, so that a later patient file is not said to contradict a mere default.
    unset = {"side", "protocol"} - person.model_fields_set
    stated = person.model_dump(mode="json", exclude_none=True, exclude=unset)
    return layer | {"patient": merge(stated | kept, own)}


def _compare_sessions(
    person: Patient, file: str, before: dict[str, Any], own: dict[str, Any], *, in_file: bool
) -> None:
    """Tell the user where a patient file and the scenario both name the side or the protocol."""
    for key in person.model_fields_set & {"side", "protocol"} & (before.keys() | own.keys()):
        theirs = getattr(person, key)
        ours = getattr(Patient.parse({key: (before | own)[key]}, "patient"), key)
        if ours == theirs or (key in own and not in_file):
            continue
        clash = f'{file} says {key} = "{theirs}", and the scenario says "{ours}"'
        if key == "side" and key in own:
            raise InputError(f"{clash}; remove the one that is wrong")
        _log.warning('%s; "%s" is used', clash, ours if key in own else theirs)


def _with_robot(table: dict[str, Any], layer: dict[str, Any], folder: Path) -> dict[str, Any]:
    base, own = _split_base(layer, "robot")
    own = locate_urdf(own, folder)
    if base is not None:
        table.pop("robot", None)
        own = merge(read_description(str(base), folder), own)
    return layer | {"robot": own}


def _with_files(layer: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make the `file` of a table independent of the folder that it was written in."""
    return layer | {
        key: {**table, "file": str(folder / table["file"])}
        for key, table in layer.items()
        if key != "controller"
        and isinstance(table, Mapping)
        and isinstance(table.get("file"), str | Path)
    }


def _with_controller(
    table: dict[str, Any], layer: dict[str, Any], folder: Path, kind: type[Controller] | None
) -> tuple[dict[str, Any], type[Controller] | None]:
    """Drop inherited settings that a change of controller or of preset outdates."""
    own = layer.get("controller", {})
    own = dict(own) if isinstance(own, Mapping) else {"type": own}
    inherited = table.get("controller", {})
    named = own.get("type")
    found: type[Controller] | None
    if isinstance(named, type) and issubclass(named, Controller):
        found, own["type"] = named, f"{named.__module__}:{named.__qualname__}"
    elif named is None or (kind is not None and named == inherited.get("type", named)):
        found = kind
    else:
        found = find_controller(str(named), folder)
    if kind is not None and found is not kind:
        inherited = {}
    if found is not None and "preset" in own:
        outdated = found.Settings.presets.get(str(own["preset"]), {})
        inherited = {key: value for key, value in inherited.items() if key not in outdated}
    if found is not None:
        own = locate_models(found.Settings, own, folder)
    table["controller"] = inherited
    return layer | {"controller": own}, found
