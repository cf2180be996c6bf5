"""What the loop tells the process of the patient's page."""

from enum import StrEnum
from typing import NamedTuple

from twin.rigs.display import Moment


class Status(StrEnum):
    """How the run stands, as far as the patient needs to know."""

    WAITING = "waiting"
    STARTING = "starting"
    RUNNING = "running"
    PAUSED = "paused"
    RELEASING = "releasing"
    STOPPED = "stopped"
    RESTING = "resting"
    FINISHED = "finished"
    LOST = "lost"


class Trial(NamedTuple):
    """A run that is about to be prepared.

    Attributes:
        scenario: Its scenario as TOML, so that the page imports none of the user's code.
        prompt: What to read before it starts.
        hint: Replaces the exercise's own hints.
        free: Whether the person chooses the movement, so that there is no target.
        left: In `twin collect`, the trials that are left, with this one.
    """

    scenario: str
    prompt: str = ""
    hint: str = ""
    free: bool = False
    left: int | None = None


class Update(NamedTuple):
    """The run's status. While it runs or is paused, also where it stands."""

    status: Status
    moment: Moment | None = None
