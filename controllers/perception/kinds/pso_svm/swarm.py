"""Particle swarm optimisation, with the constants of Clerc and Kennedy (2002)."""

from collections.abc import Callable

import numpy as np

from robots.interface import Array

_INERTIA, _PULL = 0.7298, 1.4962


def maximise(
    fitness: Callable[[Array], float],
    bounds: Array,
    particles: int,
    rounds: int,
    random: np.random.Generator,
) -> Array:
    """Return the best point (n,) found within `bounds` (n, 2). One particle starts mid-way."""
    low, high = bounds.T
    places = random.uniform(low, high, (particles, len(bounds)))
    places[0] = (low + high) / 2
    speeds = random.uniform(low - places, high - places) / 2
    bests, best_scores = places.copy(), np.full(particles, -np.inf)
    for _ in range(rounds):
        scores = np.array([fitness(place) for place in places])
        better = scores > best_scores
        bests[better], best_scores[better] = places[better], scores[better]
        own, social = _PULL * random.random((2, *places.shape))
        speeds = _INERTIA * speeds + own * (bests - places)
        speeds += social * (bests[best_scores.argmax()] - places)
        places = (places + speeds).clip(low, high)
    return bests[best_scores.argmax()]
