"""Output folders that are filled whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from twin.recording.run import new_folder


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
