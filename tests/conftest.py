import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would the commands that tests interrupt.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which is not part of the project."""
    if not os.environ.get("TWIN_DATA"):
        pytest.skip("TWIN_DATA does not name the folder of real recordings")
    return Path(os.environ["TWIN_DATA"])


@pytest.fixture
def cli(tmp_path):
    """Run `twin` as a user would, in the test's own folder."""

    def run(*arguments, timeout=600):
        command = [sys.executable, "-m", "twin", *map(str, arguments)]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, timeout=timeout, check=False
        )

    return run
