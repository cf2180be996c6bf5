"""Running a controller again on what a run observed."""

from twin.analysis.replay.comparison import replay

__all__ = ["replay"]
