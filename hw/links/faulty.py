"""A CAN adapter that fails when the scenario's `[[faults]]` say so."""

from collections.abc import Sequence

from hw.links.adapters import Adapter, Frame
from robots.injection import Schedule


class FaultyAdapter(Adapter):
    """Adds the faults that lie in the host's own CAN stack, where no emulator can put them."""

    def __init__(self, adapter: Adapter, schedule: Schedule) -> None:
        self._adapter = adapter
        self._schedule = schedule

    def send(self, frames: Sequence[Frame]) -> bool:
        if self._schedule.active("full_send_queue"):
            self._adapter.unsent += len(frames)
            sent = False
        else:
            sent = self._adapter.send(frames)
        self.unsent = self._adapter.unsent
        return sent

    def receive(self, timeout: float) -> list[Frame]:
        if self._schedule.active("receive_error"):
            raise OSError("injected receive error")
        frames = self._adapter.receive(timeout)
        self.damaged = self._adapter.damaged
        return frames

    def close(self) -> None:
        self._adapter.close()
