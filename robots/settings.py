"""Validated settings, and reading them from the TOML files that people write."""

import codecs
import math
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_core import ErrorDetails

from robots.errors import InputError, suggest
from robots.imports import import_named

T = TypeVar("T")

_MAX_FILE_BYTES = 16 * 2**20

_DEGREES = re.compile(r"(.+?)\s*(?:°|º|deg|degrees?)", re.IGNORECASE)


def _from_degrees(value: Any) -> Any:
    if isinstance(value, str) and (found := _DEGREES.fullmatch(value.strip())):
        try:
            return math.radians(float(found[1].replace("\u2212", "-")))
        except ValueError:
            raise ValueError('should be a number of degrees, such as "-12.5 deg"') from None
    if isinstance(value, str):
        # A quoted number would be taken for radians too.
        with suppress(ValueError):
            value = float(value)
    if isinstance(value, int | float) and abs(value) > math.pi + 0.01:
        raise ValueError(f'is too large for radians; for degrees write "{value:g} deg"')
    return value


Radians = Annotated[float, BeforeValidator(_from_degrees)]
"""An angle that a therapist measures: a number in rad, or a text such as "30 deg"."""


class Settings(BaseModel):
    """A frozen table of settings. The docstring under a field is its comment in `twin show`."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_flag_as_number(cls, value: Any, info: ValidationInfo) -> Any:
        # pydantic would read `kp = true` as 1.
        kinds = set(_leaves(cls.model_fields[str(info.field_name)].annotation))
        items = value if isinstance(value, list | tuple) else [value]
        if kinds & {int, float} and bool not in kinds and any(type(i) is bool for i in items):
            raise ValueError("should be a number, not true or false")
        return value

    @classmethod
    def parse(cls, table: Any, where: str = "") -> Self:
        """Validate a table, or raise `InputError` naming the setting and the remedy.

        Args:
            table: Keys and values, as read from TOML.
            where: The table's own dotted name, such as `controller`.
        """
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            problems = error.errors()
            # A misspelt key also shows as a missing one; the misspelling is the better hint.
            # Of a union's complaints, the deepest is about the form that the user meant.
            first = max(problems, key=lambda p: (p["type"] == "extra_forbidden", len(p["loc"])))
            message = _explain(cls, table, first, where)
            missing = [p["loc"] for p in problems if p["type"] == "missing"]
            others = [str(loc[-1]) for loc in missing if loc[:-1] == first["loc"][:-1]]
            if first["type"] == "missing":
                others.remove(str(first["loc"][-1]))
            if others and first["type"] != "extra_forbidden":
                message += f". Also missing beside it: {', '.join(others)}"
            raise InputError(message) from None


def _leaves(annotation: Any) -> Iterator[Any]:
    """Yield the plain types inside unions, containers and `Annotated`."""
    arguments = get_args(annotation)
    if not arguments and isinstance(annotation, type):
        yield annotation
    for argument in arguments:
        yield from _leaves(argument)


def _keys_at(model: type[BaseModel], path: list[str | int]) -> list[str]:
    """List the keys that the table at `path` accepts."""
    models = [model]
    for part in path:
        fields = [m.model_fields[str(part)] for m in models if part in m.model_fields]
        inner = [t for f in fields for t in _leaves(f.annotation) if issubclass(t, BaseModel)]
        models = inner or models
    return list(dict.fromkeys(key for m in models for key in m.model_fields))


def _explain(model: type[BaseModel], table: Any, problem: ErrorDetails, where: str) -> str:
    kind, value = problem["type"], problem["input"]
    path: list[str | int] = []
    for part in problem["loc"]:
        # pydantic also lists the union member it tried, which is not in the user's file.
        in_table = isinstance(table, Mapping) and part in table
        in_list = isinstance(table, list | tuple) and isinstance(part, int) and part < len(table)
        if in_table or in_list:
            table = table[part]
        elif kind != "missing" or part != problem["loc"][-1]:
            continue
        path.append(part)
    key = (where + "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in path)).lstrip(".")
    if kind == "extra_forbidden":
        return f"unknown setting '{key}'; {suggest(str(path[-1]), _keys_at(model, path[:-1]))}"
    if kind == "missing":
        return f"setting '{key}' is missing; add it"
    message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        message = "should be a table of settings"
    if kind in ("tuple_type", "list_type"):
        message = "should be a list, in square brackets"
    if isinstance(value, Mapping | BaseModel):
        return f"{key}: {message}" if key else message
    shown = repr(value)
    return f"{key} = {shown if len(shown) <= 80 else shown[:77] + '...'}: {message}"


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes` laid over it. Tables merge; anything else is replaced."""
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both_tables else value
    return merged


def read_toml(path: Path, newest_format: int) -> dict[str, Any]:
    """Read a TOML file saved as UTF-8, or as UTF-16 with a byte-order mark.

    Args:
        path: The file.
        newest_format: The highest `format` key that the caller understands. The key is optional,
            and is left in the table.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(raw) > _MAX_FILE_BYTES:
        raise InputError(f"{path} is over 16 MiB, too large for a settings file; check the path")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8 text; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}; {_remedy(text, error)}") from None
    check_format(table.get("format", 1), newest_format, path)
    return table


def _remedy(text: str, error: Exception) -> str:
    """Name a character that looks like a plain one, as in text pasted from a web page."""
    if place := re.search(r"at line (\d+), column (\d+)\)$", str(error)):
        culprit = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not culprit.isascii():
            return f"retype the {unicodedata.name(culprit, 'character').lower()} there in ASCII"
    return "correct that line"


def check_format(found: object, newest: int, source: Path) -> None:
    """Refuse a stored file whose format version this release does not know."""
    if type(found) is not int or found < 1:
        raise InputError(f"{source}: format = {found!r} is no format version; write {newest}")
    if found > newest:
        raise InputError(
            f"{source} has format {found}, and this release reads up to {newest}; "
            "upgrade rehab-twin"
        )


def import_class(name: str, base: type[T], key: str, folder: Path | None = None) -> type[T]:
    """Import a user's class.

    Args:
        name: `module:Class` or `path/to/file.py:Class`. It is looked for in `folder` and in the
            working folder, and a module also on Python's path.
        base: The class it must derive from.
        key: The setting that named it, for messages.
        folder: Where the file that named it lies.
    """
    folders = [Path()] if folder is None else [folder, Path()]
    return check_class(import_named(name, key, folders).value, base, key, name)


def check_class(found: object, base: type[T], key: str, name: str) -> type[T]:
    """Return what the setting `key` has named, or refuse it if it is no subclass of `base`."""
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{key} = '{name}': derive the class from {base.__name__}")
    return found
