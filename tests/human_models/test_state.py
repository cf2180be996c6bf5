"""The record that the kernel works on."""

import numpy as np

from human_models.kernel.state import STATE


def test_no_field_is_hidden_by_an_attribute_of_numpys_records():
    assert [name for name in STATE.names if hasattr(np.record, name)] == []
