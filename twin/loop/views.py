"""What the loop asks of a page that shows a run."""

from pathlib import Path
from typing import Protocol

from twin.loop.session import Session
from twin.rigs.rig import Rig
from twin.sim.plant import SimPlant


class View(Protocol):
    """A live page."""

    def attach(self, session: Session, rig: Rig, plant: SimPlant | None, folder: Path) -> None:
        """Take the run that is about to start. Without a `plant` it is on hardware."""

    def watch(self, session: Session) -> None:
        """See one cycle, without delaying the next."""


class PatientPage(View, Protocol):
    """A live page that also tells the patient how the run ended."""

    def detach(self, completed: bool) -> None:
        """Be told that the robot is at rest, and whether the exercise ran to its end."""
