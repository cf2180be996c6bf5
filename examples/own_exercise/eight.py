"""An exercise of your own, with its own metric: wiping a table in a figure of eight."""

import numpy as np
from pydantic import Field

import twin
from controllers import Path


class FigureOfEight(twin.PathExercise):
    class Settings(twin.PathExercise.Settings):
        """A figure of eight around the hand's resting place."""

        width: float = Field(default=0.2, gt=0)
        """From left to right, m."""
        depth: float = Field(default=0.08, gt=0)
        """From front to back, m."""
        period: float = Field(default=8.0, gt=0)
        """Time for one figure, s."""

    def path(self):
        size = self.settings
        share = np.linspace(0, 1, 801)
        angle = 2 * np.pi * share - np.sin(2 * np.pi * share)  # starts and ends at rest
        forward = size.depth / 2 * np.sin(2 * angle)
        sideways = size.width / 2 * np.sin(angle)
        offsets = np.column_stack([forward, sideways, np.zeros_like(angle)])
        return Path(self.resting_place + offsets, size.period)


def wiping_error_mm(run):
    """Return the RMS distance between the hand and its target, in the plane of the table."""
    errors = [run[f"tool.{axis}"] - run[f"target.{axis}"] for axis in "xy"]
    return 1000 * np.sqrt(np.mean(np.hypot(*errors) ** 2))
