from itertools import count

import pytest

from twin.loop.runner import execute
from twin.scenario.load import load_scenario


@pytest.fixture
def run(tmp_path):
    """Run `ankle-NAME` with settings, each time in a new folder."""
    numbers = count()

    def run(name, settings, **options):
        scenario = load_scenario(f"ankle-{name}", settings)
        return execute(scenario, tmp_path / str(next(numbers)), **options)

    return run
