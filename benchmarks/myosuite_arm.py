"""Times MyoSuite's arm, and prints JSON. It imports nothing of ours, so any Python can run it."""

import json
import time
from importlib.metadata import version
from importlib.util import find_spec

NAME = "myoArmReachRandom-v0"
ROUNDS = 7
EPISODES = 3  # in a round
STEPS = 100  # in an episode


def measure():
    from myosuite.utils import gym

    env = gym.make(NAME).unwrapped
    env.action_space.seed(0)
    rounds = []
    for _ in range(ROUNDS):
        elapsed = 0.0
        for episode in range(EPISODES):
            env.reset(seed=episode)
            actions = [env.action_space.sample() for _ in range(STEPS)]
            began = time.perf_counter()
            for action in actions:
                env.step(action)
            elapsed += time.perf_counter() - began
        rounds.append(EPISODES * STEPS * env.dt / elapsed)
    return {
        "version": version("myosuite"),
        "factors": rounds,
        "muscles": env.action_space.shape[0],
        "joints": env.model.nv,
        "step": env.model.opt.timestep,
        "rate": 1 / env.dt,
    }


if __name__ == "__main__":
    print(json.dumps(measure() if find_spec("myosuite") else None))
