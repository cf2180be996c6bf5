from contextlib import ExitStack

import pytest

from tests.hw.bench import Bench


@pytest.fixture
def make_bench():
    with ExitStack() as stack:
        yield lambda *faults, **options: stack.enter_context(Bench(faults, **options))


@pytest.fixture
def bench(make_bench):
    return make_bench()
