"""Random numbers from independent streams, so that wearing a sensor changes nothing else."""

import math

import numpy as np

from human_models.kernel.state import State, kernel

_U = np.uint64


@kernel
def _bits(s: State, stream: int) -> np.uint64:
    """Return 64 random bits by SplitMix64 (Steele, Lea and Flood 2014)."""
    s.random[stream] += _U(0x9E3779B97F4A7C15)
    z = s.random[stream]
    z = (z ^ (z >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> _U(27))) * _U(0x94D049BB133111EB)
    return z ^ (z >> _U(31))


@kernel
def uniform(s: State, stream: int) -> float:
    """Draw from [0, 1)."""
    return np.int64(_bits(s, stream) >> _U(11)) * 2.0**-53


@kernel
def normal(s: State, stream: int) -> float:
    """Draw a bell-shaped number of unit variance: a sum of four uniform ones, within 3.5."""
    z, low = _bits(s, stream), _U(0xFFFF)
    total = (z & low) + (z >> _U(16) & low) + (z >> _U(32) & low) + (z >> _U(48))
    return (np.int64(total) - 131070) * (math.sqrt(3.0) / 65536)


@kernel
def drift(s: State, stream: int, value: float, rate: float) -> float:
    """Step a first-order Gauss-Markov process of unit variance. `rate` is dt / T."""
    return (1.0 - rate) * value + math.sqrt(rate * (2.0 - rate)) * normal(s, stream)
