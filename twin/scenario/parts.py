"""The classes and functions that a scenario names, found layer by layer."""

import inspect
import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from controllers import Controller
from controllers.perception import Decoder
from controllers.perception.own_kinds import add_kind
from controllers.perception.storage import locate_models
from controllers.registry import BUILTIN
from robots.errors import InputError, suggest
from robots.imports import FORMS, folder_of, import_named, locate
from robots.settings import check_class
from twin.rigs.exercise import Exercise
from twin.rigs.setup import Setup
from twin.rigs.therapy import SETUPS, find_therapy, usual_class
from twin.scenario.schema import Scenario
from twin.scenario.tuning import Weights

_log = logging.getLogger(__name__)

_BASES: dict[str, type] = {
    "controller.type": Controller,
    "layout.type": Setup,
    "exercise.type": Exercise,
    "decoders": Decoder,
}
_BUILTIN: dict[str, Mapping[str, str]] = {"controller.type": BUILTIN, "layout.type": SETUPS}
_TABLES = ("controller", "layout", "exercise")
_LISTS = ("metrics", "decoders")


class Parts:
    """Follows the layers of a scenario, and drops the settings that a change of class outdates.

    What cannot be imported is an error only if no later layer names something else in its place.
    """

    def __init__(self, start: Scenario | None = None) -> None:
        """Begin with what `start` has found, which need not be importable."""
        self._starting = start is not None
        self._found: dict[str, Any] = dict(start.code) if start else {}
        self._sources: dict[str, str] = dict(start.sources) if start else {}

    def follow(self, table: dict[str, Any], layer: dict[str, Any], folder: Path) -> dict[str, Any]:
        """Find what `layer` names from `folder`, and return it ready to be laid over `table`."""
        layer = dict(layer)
        recorded = layer.pop("sources", {})
        if not isinstance(recorded, Mapping):
            raise InputError(f"sources = {recorded!r}: should be a table; leave it out")
        before = {key: self._class(table, key) for key in _TABLES}
        for key in _LISTS:
            if key in layer:
                items = layer[key] if isinstance(layer[key], list | tuple) else [layer[key]]
                layer[key] = [self._find(key, item, folder, recorded) for item in items]
        for key in _TABLES:
            own = layer.get(key, {})
            own = dict(own) if isinstance(own, Mapping) else {"type": own}
            if "type" in own and (own["type"] != "" or key == "controller"):
                own["type"] = self._find(f"{key}.type", own["type"], folder, recorded)
            if own:
                layer[key] = own
        self._starting = False
        self._drop_outdated(table, layer, before)
        return self._with_preset_and_models(table, layer, folder)

    def finish(self, table: dict[str, Any]) -> dict[str, Any]:
        """Return the classes and functions in force by their names, and note their folders."""
        named = [(f"{key}.type", table.get(key, {}).get("type")) for key in _TABLES]
        named += [(key, name) for key in _LISTS for name in table.get(key, ())]
        code = {name: self._found[name] for _, name in named if name}
        for key, name in named:
            if isinstance(code.get(name), InputError):
                raise code[name]
            if name and key in _BASES:
                check_class(code[name], _BASES[key], key, name)
            elif name:
                _check_metric(code[name], name)
            if lacking := sorted(getattr(code.get(name), "__abstractmethods__", ())):
                raise InputError(f"{key} = '{name}': define {', '.join(lacking)}")
            if key == "decoders":
                add_kind(code[name])
        table["sources"] = {name: self._sources[name] for name in code if name in self._sources}
        return code

    def _find(self, key: str, item: Any, folder: Path, recorded: Mapping[str, Any]) -> str:
        """Note a class or function, given as itself or by name, and return its name."""
        if self._starting and item in self._found:
            return str(item)
        home = None
        if getattr(item, "__name__", "") == "<lambda>":
            raise InputError(f"{key}: a lambda has no name to be recorded by; define it with def")
        if callable(item):
            name = f"{item.__module__}:{getattr(item, '__qualname__', type(item).__name__)}"
            self._found[name] = item
            home = folder_of(inspect.getmodule(item))
        else:
            name = str(item)
            known = _BUILTIN.get(key, {})
            if ":" not in name and name not in known:
                remedy = f"; {suggest(name, known)}" if known else ""
                built_in = "built in, nor " if known else ""
                raise InputError(f"{key} = '{name}' is not {built_in}of the form {FORMS}{remedy}")
            folders = self._folders(name, folder, recorded)
            try:
                self._found[name], home = import_named(known.get(name, name), key, folders)
            except InputError as error:
                # A class that was given as itself may have no name to be imported by.
                if name not in self._found or locate(name, folders):
                    self._found[name] = error
        if home is not None:
            self._sources[name] = str(home)
        return name

    def _folders(self, name: str, folder: Path, recorded: Mapping[str, Any]) -> list[Path]:
        """Return where to look: beside the file, where it says, and in the working folder."""
        folders = [folder]
        if name in recorded:
            folders.append(folder / str(recorded[name]))
            there = locate(name, folders)
            here = locate(name, [Path()])
            beside = locate(name, [folder])
            if there and here and not beside and there[1].read_bytes() != here[1].read_bytes():
                _log.warning(
                    "'%s' is taken from %s, and not from the working folder; to use that one, "
                    "name it with --set",
                    name,
                    there[0],
                )
        if name in recorded or not name.rpartition(":")[0].endswith(".py"):
            folders.append(Path())
        if name in self._sources:
            folders.append(Path(self._sources[name]))
        return folders

    def _class(self, table: Mapping[str, Any], key: str, rig: Any = None) -> Any:
        """Return the class of a table: the one named, the therapy's, or None if it is unknown."""
        if name := table.get(key, {}).get("type"):
            return found if isinstance(found := self._found[name], type) else None
        rig = rig or table.get("rig")
        if key == "controller" or not rig:
            return None
        return usual_class(find_therapy(rig), key)

    def _drop_outdated(
        self, table: dict[str, Any], layer: dict[str, Any], before: Mapping[str, Any]
    ) -> None:
        after = dict(before)
        for key in _TABLES:
            if "type" not in layer.get(key, {}):
                continue
            old = before[key]
            new = after[key] = self._class(layer, key, layer.get("rig") or table.get("rig"))
            old_name = table.get(key, {}).get("type", "")
            new_name = layer[key]["type"]
            if old is None or new is None:  # then the same class may only have been moved
                same = not old_name or old_name.rpartition(":")[2] == new_name.rpartition(":")[2]
            else:
                same = old_name == new_name or new is old
                same = same or (key != "controller" and issubclass(new, old))
            if not same:
                table.pop(key, None)
            if not same and key == "exercise" and old and old.__module__.startswith("twin."):
                table.pop("notes", None)  # They describe the old exercise,
                for term in Weights.model_fields:  # and these name its metrics.
                    table.get("tuning", {}).pop(term, None)
        if None not in (after["layout"], after["exercise"]):
            for name in _tables_of(before) - _tables_of(after):
                table.pop(name, None)

    def _with_preset_and_models(
        self, table: dict[str, Any], layer: dict[str, Any], folder: Path
    ) -> dict[str, Any]:
        own = layer.get("controller", {})
        kind = self._class(layer if "type" in own else table, "controller")
        if kind is None or not issubclass(kind, Controller):
            return layer
        if "preset" in own:
            for name in kind.Settings.presets.get(str(own["preset"]), {}):
                table.get("controller", {}).pop(name, None)
        return layer | {"controller": locate_models(kind.Settings, own, folder)}


def _tables_of(classes: Mapping[str, Any]) -> set[str]:
    """Return the scenario's keys under a setup and an exercise."""
    schemas = [getattr(classes[key], "Tables", Scenario) for key in ("layout", "exercise")]
    return {name for schema in schemas for name in schema.model_fields} - set(_TABLES)


def _check_metric(function: Callable[..., Any], name: str) -> None:
    try:
        inspect.signature(function).bind(None)
    except (TypeError, ValueError):
        raise InputError(f"metrics = '{name}': should be a function of one Run") from None
