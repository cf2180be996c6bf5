import math

import pytest

from controllers.perception import Feed, load_model
from robots import InputError


@pytest.mark.parametrize("key", ["latency", "timeout"])
@pytest.mark.parametrize("value", [-0.1, math.nan, math.inf])
def test_a_time_that_would_never_pass_is_refused(key, value):
    with pytest.raises(InputError, match=key):
        Feed(load_model("arm-torque"), **{key: value})
