import pytest

from twin.formats.importing import import_files
from twin.formats.source import Options
from twin.recording.run import Run


@pytest.fixture
def bring(tmp_path):
    """Import a path, or text or bytes saved under a name that tells nothing. Return the run."""
    count = iter(range(1000))

    def run(content, **flags):
        folder = tmp_path / f"import{next(count)}"
        if isinstance(content, str | bytes):
            folder.mkdir()
            path = folder / "trial.dat"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            content = path
        paths = content if isinstance(content, list) else [content]
        import_files(paths, folder / "run", Options(**flags))
        return Run(folder / "run")

    return run
