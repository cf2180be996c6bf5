"""Gymnasium environments on the twin's own loop and supervisor. Importing this registers them."""

import gymnasium

from twin.envs.command import CommandEnv
from twin.envs.gains import GainsEnv

__all__ = ["CommandEnv", "GainsEnv"]

gymnasium.register("RehabTwin/Command-v0", entry_point="twin.envs:CommandEnv")
gymnasium.register("RehabTwin/Gains-v0", entry_point="twin.envs:GainsEnv")
