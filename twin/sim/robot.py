"""The simulated `Robot`: a plant behind the delay and the encoders of real hardware."""

from collections import deque

import numpy as np

from robots import Command, Mode, Observation, Reading, Robot
from robots.interface import Array
from twin.sim.plant import SimPlant

_ALL = slice(None)


class SimRobot(Robot):
    """Each `read` after `enable` lets one control cycle of simulated time pass."""

    def __init__(self, plant: SimPlant, delay: float, encoder_resolution: Array) -> None:
        """Take the command delay in s, and the joint motion per encoder count (n,)."""
        self.plant = plant
        self.spec = plant.spec
        self._period = 1 / self.spec.rate
        self._whole_cycles = int(delay / self._period + 1e-6)
        self._part_cycle = max(0.0, delay - self._whole_cycles * self._period)
        self._resolution = encoder_resolution
        self._rate = np.array(self.spec.rate)  # a 0-d array multiplies faster than a float does
        self._in_transit: deque[tuple[int, Command]] = deque()
        self._previous: Array | None = None
        self._arrivals = {sensor.name: 0.0 for sensor in self.spec.sensors}
        self._cycle = 0
        self._started = self._halted = False

    def read(self) -> Observation:
        """Advance one cycle and return what the sensors measure."""
        if self._started:
            self._advance()
        state, time = self.plant.sense(), self._cycle * self._period
        position = np.rint(state.position / self._resolution) * self._resolution
        previous = position if self._previous is None else self._previous
        self._previous = position
        sensors = {}
        for name, samples in state.sensors.items():
            if len(samples):
                self._arrivals[name] = time
            sensors[name] = Reading(samples, time - self._arrivals[name])
        velocity = (position - previous) * self._rate
        return Observation(time, position, velocity, state.torque, 0.0, sensors)

    def enable(self, command: Command) -> None:
        """Apply `command` at once, and open the brakes."""
        if not self._halted:
            self._apply(command)
            for joint in range(len(self.spec.joints)):
                self.plant.brake(joint, False)
        self._started = True

    def write(self, command: Command) -> None:
        """Send a command, which takes effect after the delay."""
        if not self._halted:
            self._in_transit.append((self._cycle + self._whole_cycles, command))

    def halt(self) -> None:
        """Close the brakes and switch the motors off."""
        if not self._halted:
            self._halted = True
            self._in_transit.clear()
            for joint in range(len(self.spec.joints)):
                self.plant.brake(joint, True)
            self.plant.drive(_ALL, Mode.TORQUE, 0.0, 0.0)

    def cue(self, time: float) -> None:
        """Show the patient the exercise's clock, in s."""
        self.plant.cue(time)

    def close(self) -> None:
        """Free the world."""
        self.halt()
        self.plant.close()

    def _advance(self) -> None:
        if self._part_cycle > 1e-9:
            self.plant.advance(self._part_cycle)
        while self._in_transit and self._in_transit[0][0] <= self._cycle:
            self._apply(self._in_transit.popleft()[1])
        self.plant.advance(self._period - self._part_cycle)
        self._cycle += 1

    def _apply(self, command: Command) -> None:
        limit = self.spec.max_torque if command.torque_limit is None else command.torque_limit
        self.plant.drive(_ALL, command.mode, command.values, limit)
