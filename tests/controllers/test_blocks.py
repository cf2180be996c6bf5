"""The shared blocks, against closed forms and NumPy's pseudo-inverse."""

import numpy as np
import pytest
from numba import njit

from controllers import blocks

RANDOM = np.random.default_rng(0)
JACOBIAN = RANDOM.standard_normal((6, 7))
VECTOR = RANDOM.standard_normal(7)


@pytest.mark.parametrize(
    ("coefficient", "pole"),
    [
        ((0.01, 0.01 + 0.1), 1 / 1.1),
        ((0.01, 0.1), 0.9),
        ((blocks.exponential_gain(0.01, 0.1),), np.exp(-0.1)),
        ((blocks.exponential_gain(0.01, 0.0),), 0.0),
    ],
    ids=["backward Euler", "forward Euler", "exact", "unfiltered"],
)
def test_the_low_pass_has_the_step_response_of_its_pole(coefficient, pole):
    output = 0.0
    for _ in range(10):
        output = blocks.low_pass(output, 2.0, *coefficient)
    assert output == pytest.approx(2 * (1 - pole**10))


def test_the_rate_limit_cuts_only_large_steps():
    assert [blocks.rate_limit(x, 1.0, 0.5) for x in (-3.0, 1.2, 3.0)] == [0.5, 1.2, 1.5]


def test_admittance_moves_by_the_force_beyond_its_dead_band_in_python_and_in_a_kernel():
    forces = np.array([-5.0, -1.0, 0.5, 3.0])
    compiled = njit(lambda force: blocks.admittance(force, 2.0, 1.0))
    assert blocks.admittance(forces, 2.0, 1.0).tolist() == [-2, 0, 0, 1]
    assert [compiled(force) for force in forces] == [-2, 0, 0, 1]
    assert blocks.admittance(0.5, 2.0) == 0.25


def test_damped_least_squares_minimises_the_weighted_cost():
    weights = np.arange(1.0, 8.0)
    stacked = np.vstack([JACOBIAN, np.diag(np.sqrt(0.3 / weights))])
    expected = np.linalg.lstsq(stacked, np.append(VECTOR[:6], np.zeros(7)))[0]
    found = blocks.damped_least_squares(JACOBIAN, VECTOR[:6], 0.3, weights)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("rows", [[0, 1, 2, 3, 4, 5], [0, 1], [0, 1, 1]])
def test_the_null_space_projection_is_the_pseudo_inverses_also_in_a_singular_pose(rows):
    jacobian = JACOBIAN[rows]
    expected = VECTOR - np.linalg.pinv(jacobian) @ jacobian @ VECTOR
    assert blocks.project_to_null_space(jacobian, VECTOR) == pytest.approx(expected, abs=1e-6)
