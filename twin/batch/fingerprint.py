"""Telling whether two runs must give the same outcome."""

import contextlib
import hashlib
import inspect
import json
import sys
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twin.batch.folder import PLAN

if TYPE_CHECKING:
    from twin.scenario.schema import Scenario

_PACKAGES = ("twin", "robots", "controllers", "human_models")


def controller_folder(scenario: "Scenario") -> Path | None:
    """Return the folder from which a user's controller was imported; None for a built-in one."""
    name, colon, _ = scenario.controller.type.partition(":")
    file = getattr(sys.modules.get(name), "__file__", None)
    if not colon or file is None or name.partition(".")[0] in _PACKAGES:
        return None
    path = Path(file).resolve()
    return path.parents[name.count(".") + (path.stem == "__init__")]


def fingerprint(scenario: "Scenario") -> str:
    """Digest all that decides a run: its settings, the files that they name, and the code."""
    table = scenario.model_dump(mode="json", exclude={"name", "notes", "tuning"})
    digest = hashlib.sha256(json.dumps(table, sort_keys=True).encode() + _own_code())
    files = [file for key in ("controller", "robot") for file in _named_files(table[key])]
    if (folder := controller_folder(scenario)) is not None:
        files += _user_code(scenario.controller_class, folder)
    for file in files:
        digest.update(file.read_bytes())
    return digest.hexdigest()[:24]


@cache
def _own_code() -> bytes:
    digest = hashlib.sha256(" ".join(map(version, ("pybullet", "pin", "numpy"))).encode())
    for package in _PACKAGES:
        spec = find_spec(package)
        for file in sorted(Path(str(spec and spec.origin)).parent.rglob("*")):
            if file.suffix in (".py", ".urdf", ".onnx", ".npz") or file.name == "model.json":
                digest.update(file.read_bytes())
    return digest.digest()


def _user_code(kind: type, folder: Path) -> list[Path]:
    """List the files of a controller's classes, and of the neighbours that their modules use."""
    modules = [inspect.getmodule(parent) for parent in kind.__mro__]
    modules += [inspect.getmodule(item) for item in vars(modules[0]).values()]
    files = {Path(file).resolve() for m in modules if (file := getattr(m, "__file__", None))}
    return sorted(file for file in files if file.is_relative_to(folder) and file.is_file())


def _named_files(value: Any) -> Iterator[Path]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _named_files(item)
    elif isinstance(value, str) and value:
        with contextlib.suppress(OSError, ValueError):
            path = Path(value)
            # A word such as a preset's name may also be the --out that is being filled.
            if (path / PLAN).exists():
                return
            found = sorted(path.iterdir()) if path.is_dir() else [path]
            yield from (file for file in found if file.is_file())
