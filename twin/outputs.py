"""Where results go. Nothing is overwritten, not even by two commands that start together."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from robots.errors import InputError
from twin.recording.run import new_folder

RUNS = Path("runs")


def refuse_existing(*paths: Path | None) -> None:
    """Refuse files that the user named for results, if they exist."""
    for path in paths:
        if path is not None and path.exists():
            raise InputError(f"{path} exists; choose another --out")


def safe_name(name: str) -> str:
    """Return a name, such as a scenario's, that any file system takes."""
    return "".join(c if c.isalnum() or c in "-_" else "-" for c in name)[:60].strip("-") or "run"


def output_folder(out: Path | None, name: str) -> AbstractContextManager[Path]:
    """Give `out`, if it is new or empty, or else a fresh folder under `runs/`."""
    if out is None:
        return fresh(RUNS / f"{safe_name(name)}-{datetime.now():%Y%m%d-%H%M%S}", folder=True)
    if out.exists():
        new_folder(out)
    return nullcontext(out)


@contextmanager
def fresh(path: Path, *, folder: bool = False) -> Iterator[Path]:
    """Create and yield the first free one of `NAME`, `NAME-2`, ..., as an empty file or folder.

    Creating it is the test of whether it is free, so no two processes get the same. If it is
    still empty at the end it is taken back, with the folders that were made for it.
    """
    made = [parent for parent in path.parents if not parent.exists()]
    claimed = _claim(path, folder)
    try:
        yield claimed
    finally:
        with suppress(OSError):  # A folder that holds something refuses to go.
            if folder:
                claimed.rmdir()
            elif not claimed.stat().st_size:
                claimed.unlink()
            for parent in made:
                parent.rmdir()


@contextmanager
def filling(folder: Path) -> Iterator[None]:
    """Create an empty folder, and take back the files written in it if the work fails."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    new_folder(folder)
    try:
        yield
    except BaseException:
        for file in folder.iterdir():
            file.unlink()
        for path in created:
            if not any(path.iterdir()):
                path.rmdir()
        raise


def _claim(path: Path, folder: bool) -> Path:
    names = (path.with_stem(f"{path.stem}-{n}") for n in count(2))
    candidate = path
    try:
        while True:
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                (Path.mkdir if folder else Path.touch)(candidate, exist_ok=False)
            except FileExistsError:
                candidate = next(names)
            except FileNotFoundError:
                # Another process may just have taken its parent folder back.
                if path.parent.exists():
                    raise
            else:
                return candidate
    except OSError as error:
        raise InputError(
            f"cannot create {candidate}: {error.strerror}; choose another --out"
        ) from None
