"""Importing what a user names as `module:Name` or `path/to/file.py:Name`."""

import ast
import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from robots.errors import InputError, suggest

PACKAGES = ("twin", "robots", "controllers", "human_models", "hw")
FORMS = "module:Name or file.py:Name"

_PRIVATE = "_own_"  # begins the name of a package that stands for a folder
_HOME = Path(__file__).resolve().parents[1]

_imported: dict[str, Path] = {}  # the top-level modules that were imported here, and from where
_contents: dict[Path, bytes | None] = {}  # their files, as they were then
# By identity, and kept when a module of the same name takes the place of theirs.
_behind: dict[int, tuple[Any, list[Path]]] = {}


class Found(NamedTuple):
    """A class or function, and the folder from which its name leads to it; None if installed."""

    value: Any
    folder: Path | None


def import_named(name: str, key: str, folders: Sequence[Path]) -> Found:
    """Import a class or a function. A file that was edited since the last time is read again.

    Args:
        name: `module:Name` or `path/to/file.py:Name`.
        key: The setting that named it, for messages.
        folders: Where to look, in order. A module may also be on Python's path.
    """
    where, _, member = name.rpartition(":")
    if not where or not member:
        raise InputError(f"{key} = '{name}': write {FORMS}")
    is_file = where.endswith(".py")
    folder, file = locate(name, folders) or (None, None)
    if is_file and file is None:
        places = " or ".join(dict.fromkeys(str(place.resolve()) for place in folders))
        raise InputError(f"{key} = '{name}': there is no {where} in {places}; correct the path")
    top = where.partition(".")[0]
    ours = not is_file and top in PACKAGES
    try:
        if ours or folder is None or file is None:
            module = importlib.import_module(where)
        else:
            module = _import_file(file, _package_root(file) if is_file else folder)
    except (Exception, SystemExit) as error:
        if ours and folder and file and not file.is_relative_to(_HOME / top):
            raise InputError(
                f"{key} = '{name}': your '{top}' has the name of a package of rehab-twin, which "
                f"shadows it; write {file.relative_to(folder).as_posix()}:{member}"
            ) from None
        raise InputError(
            f"{key} = '{name}': importing '{where}' failed ({type(error).__name__}: {error}); "
            + _remedy(error, file)
        ) from None
    if not hasattr(module, member):
        defined = [n for n, v in vars(module).items() if callable(v) and not n.startswith("_")]
        raise InputError(f"{key} = '{name}': no such class or function; {suggest(member, defined)}")
    found = getattr(module, member)
    _behind[id(found)] = (found, _code_files(module))
    return Found(found, None if ours else folder or folder_of(module))


def locate(name: str, folders: Sequence[Path]) -> tuple[Path, Path] | None:
    """Return the first of the folders from which a name leads to a file, and that file."""
    where = name.rpartition(":")[0]
    for folder in map(Path.resolve, folders):
        if where.endswith(".py"):
            file: Path | None = folder / Path(where).expanduser()
        else:
            file = _module_file(folder, where.split("."))
        if file is not None and file.is_file():
            return folder, file.resolve() if where.endswith(".py") else file
    return None


def folder_of(module: ModuleType | None) -> Path | None:
    """Return the folder from which a user's module is imported; None for an installed one."""
    root = _root(module)
    return None if root is None or _is_library(root) else root


def files_behind(found: Any) -> list[Path]:
    """List the user's files on which a class or function that was named depends."""
    if id(found) in _behind:
        files = _behind[id(found)][1]
    else:
        files = _code_files(sys.modules.get(getattr(found, "__module__", "")))
    return [file for file in files if file.is_file()]


def _code_files(module: ModuleType | None) -> list[Path]:
    """List a user's module's file, and those of the user's that it imports, however indirectly."""
    root = _root(module)
    if module is None or root is None:
        return []
    if _is_library(root):
        top = root / module.__name__.partition(".")[0]
        return sorted(top.rglob("*.py")) or [Path(str(module.__file__))]
    files = [Path(str(module.__file__))]
    for file in files:
        files += [new for new in dict.fromkeys(_imports(file, root)) if new not in files]
    return files


def _root(module: ModuleType | None) -> Path | None:
    file = getattr(module, "__file__", None)
    if module is None or file is None or module.__name__.partition(".")[0] in PACKAGES:
        return None
    path = Path(file).absolute()
    depth = module.__name__.count(".") + (path.stem == "__init__")
    return path.parents[depth - module.__name__.startswith(_PRIVATE)]


def _is_library(folder: Path) -> bool:
    return folder.name in ("site-packages", "dist-packages") or folder == Path(ast.__file__).parent


def _imports(file: Path, root: Path) -> Iterator[Path]:
    """Yield the files beside `file` or under `root` that its import statements name."""
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        level = getattr(node, "level", 0)
        stem = getattr(node, "module", None) or ""
        for folder in file.parents[level - 1 : level] if level else (root, file.parent):
            for alias in node.names:
                parts = f"{stem}.{alias.name}".strip(".").split(".")
                for end in range(1, len(parts) + 1) if level or parts[0] not in PACKAGES else ():
                    if found := _module_file(folder, parts[:end]):
                        yield found


def _module_file(folder: Path, parts: Sequence[str]) -> Path | None:
    path = folder.joinpath(*parts)
    return next((f for f in (path / "__init__.py", Path(f"{path}.py")) if f.is_file()), None)


def _package_root(file: Path) -> Path:
    folder = file.parent
    while (folder / "__init__.py").is_file() and folder != folder.parent:
        folder = folder.parent
    return folder


def _import_file(file: Path, root: Path) -> ModuleType:
    """Import under the name that its neighbours would use, so that they share its classes."""
    parts = file.relative_to(root).with_suffix("").parts
    parts = parts[:-1] if parts[-1] == "__init__" else parts
    folders = list(dict.fromkeys((root, file.parent)))
    _forget_outdated(folders)
    plain = file.parent.name not in PACKAGES and "." not in "".join(parts)
    plain = plain and _is_free(parts[0], root)
    with _importing_from(folders):
        module = importlib.import_module(".".join(parts)) if plain else _import_privately(file)
    if module.__name__.partition(".")[0] in _imported:
        _contents.update({path: _read(path) for path in _code_files(module)})
    return module


def _is_free(top: str, root: Path) -> bool:
    """Whether no module has this name, other than the one in `root`."""
    spec = sys.modules[top].__spec__ if top in sys.modules else importlib.util.find_spec(top)
    return top not in sys.modules if spec is None else root in _parents(spec)


def _parents(spec: ModuleSpec) -> list[Path]:
    places = spec.submodule_search_locations or [spec.origin or ""]
    return [Path(place).parent.resolve() for place in places if Path(place).is_absolute()]


def _import_privately(file: Path) -> ModuleType:
    """Import a file whose name is taken, in a package that stands for its folder."""
    package = _PRIVATE + hashlib.sha256(bytes(file.parent)).hexdigest()[:8]
    if package not in sys.modules:
        folder = ModuleSpec(package, None, is_package=True)
        folder.submodule_search_locations = [str(file.parent)]
        sys.modules[package] = importlib.util.module_from_spec(folder)
        _imported[package] = file.parent
    if "." not in file.stem:
        return importlib.import_module(f"{package}.{file.stem}".removesuffix(".__init__"))
    name = f"{package}.{file.stem.replace('.', '_')}"
    if name not in sys.modules:
        spec: Any = importlib.util.spec_from_file_location(name, file)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _forget_outdated(folders: Sequence[Path]) -> None:
    """Drop what was imported here, if a file has changed or `folders` has one of the same name."""
    edited = any(_read(file) != content for file, content in _contents.items())
    clash = any(
        home not in folders and (_module_file(folder, [top]) or (folder / top).is_dir())
        for top, home in _imported.items()
        for folder in folders
    )
    if edited or clash:
        for name in [name for name in sys.modules if name.partition(".")[0] in _imported]:
            del sys.modules[name]
        _imported.clear()
        _contents.clear()


@contextmanager
def _importing_from(folders: Sequence[Path]) -> Iterator[None]:
    before = set(sys.modules)
    entries = [str(folder) for folder in folders]
    # Cached bytecode would hide an edit of equal length within the same second.
    caching = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    sys.path[:0] = entries
    importlib.invalidate_caches()
    try:
        yield
    finally:
        for name in set(sys.modules) - before - set(PACKAGES):
            module = sys.modules[name]
            spec = None if "." in name else getattr(module, "__spec__", None)
            for home in set(_parents(spec) if spec else ()) & set(folders):
                _imported[name] = home
                _contents.update({path: _read(path) for path in _code_files(module)})
        sys.dont_write_bytecode = caching
        for entry in entries:
            sys.path.remove(entry)


def _read(file: Path) -> bytes | None:
    try:
        return file.read_bytes()
    except OSError:
        return None


def _remedy(error: BaseException, file: Path | None) -> str:
    top = str(getattr(error, "name", "")).partition(".")[0]
    if file and isinstance(error, ImportError) and top in set(PACKAGES) & set(file.parts[-3:]):
        return (
            f"'{top}' is a package of rehab-twin, which shadows your folder of that name, so "
            "import your other files as `from .name import ...`"
        )
    if file:
        return f"correct {file}"
    return f"write {FORMS}, with the module beside the file that names it or in the working folder"
