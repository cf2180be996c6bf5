"""A user's own path."""

import numpy as np
import pytest

from controllers import Path
from robots import InputError


@pytest.mark.parametrize(
    ("points", "period", "message"),
    [
        ([[0, 0], [1, 1]], 1, r"shape \(2, 2\)"),
        ([[0, 0, 0]], 1, r"shape \(1, 3\)"),
        ([[0, 0, 0], [1, np.nan, 0]], 1, "finite"),
        ([[0, 0, 0], [1, 0, 0]], np.inf, "period is inf"),
    ],
)
def test_a_malformed_path_is_refused(points, period, message):
    with pytest.raises(InputError, match=message):
        Path(points, period)
