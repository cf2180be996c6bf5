"""What the loop and the live page's process say to each other, beside frames and requests."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from robots import Request
from twin.tuning.parameters import Parameter
from twin.viewer.frame import Frame

EFFORT = "patient.effort"


class Begin(NamedTuple):
    """The run starts, with the controller's signals and their units, and what may be changed."""

    signals: Mapping[str, str]
    sliders: Sequence[Parameter]


class Note(NamedTuple):
    """What became of a change or a save."""

    text: str


class End(NamedTuple):
    """The run is over. `stop` says why it was stopped, if it was."""

    stop: str


class Change(NamedTuple):
    """A slider was moved: the setting's dotted key, and its new value."""

    key: str
    value: float


class Save(NamedTuple):
    """The present settings are wanted as a scenario."""


ToPage = Begin | Frame | Note | End
ToLoop = Request | Change | Save
