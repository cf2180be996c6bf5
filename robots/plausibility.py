"""Readings that arrive on time and still cannot be true. The same checks serve both backends."""

import numpy as np

from robots.interface import Array, Cause, Fault, Observation, RobotSpec

FROZEN_TIME = 0.1
"""A force sensor or electrode whose reading does not change at all for this long is dead, s."""
EMG_RAIL = 0.009
"""Surface EMG does not stay beyond this, V. An amplifier with a floating input does."""

_JUMP = 2.0  # times the way that a joint can go at its largest speed
_FRESH = 0.02  # s; what is older is stale, which is another cause


class Plausibility:
    """Watches for a jumping encoder, a frozen force sensor, and an electrode that is off."""

    def __init__(self, spec: RobotSpec, electrodes: bool = True) -> None:
        """Without `electrodes`, EMG is left to a controller that judges it by itself."""
        self._spec = spec
        self._reach = (_JUMP * spec.max_speed).tolist()
        self._before: Observation | None = None
        self._forces = {
            s.name: (b"", 0) for s in spec.sensors if all(unit in ("N", "N m") for unit in s.units)
        }
        self._window = max(2, round(FROZEN_TIME * spec.rate))
        self._emg = [
            s
            for s in spec.sensors
            if electrodes and s.channels[0].startswith("emg.") and set(s.units) == {"V"}
        ]
        self._blocks: dict[str, list[Array]] = {s.name: [] for s in self._emg}

    def check(self, observation: Observation) -> Fault | None:
        """Take each cycle's observation in turn, and return what is wrong with it."""
        return self._jump(observation) or self._frozen(observation) or self._electrode(observation)

    def _jump(self, now: Observation) -> Fault | None:
        before, self._before = self._before, now
        if before is None:
            return None
        elapsed = max(now.time - before.time, 1 / self._spec.rate) + before.age
        for i, step in enumerate((now.position - before.position).tolist()):
            if abs(step) > self._reach[i] * elapsed:
                return Fault(
                    Cause.ENCODER_FAULT,
                    f"the encoder of {self._spec.joints[i]} jumped by {abs(step):.3g} "
                    f"{'m' if self._spec.prismatic[i] else 'rad'} in {elapsed * 1e3:.0f} ms",
                )
        return None

    def _frozen(self, now: Observation) -> Fault | None:
        for name, (last, repeats) in self._forces.items():
            reading = now.sensors[name]
            if reading.age > _FRESH or not len(reading.samples):
                continue
            value = reading.samples[-1].tobytes()
            repeats = repeats + 1 if value == last else 0
            self._forces[name] = (value, repeats)
            if repeats >= self._window:
                return Fault(
                    Cause.SENSOR_FAULT, f"{name} has been frozen for {FROZEN_TIME} s", name
                )
        return None

    def _electrode(self, now: Observation) -> Fault | None:
        for sensor in self._emg:
            blocks = self._blocks[sensor.name]
            blocks.append(now.sensors[sensor.name].samples)
            if len(blocks) < self._window:
                continue
            samples = np.concatenate(blocks)
            blocks.clear()
            if len(samples) < 0.5 * FROZEN_TIME * (sensor.rate or 0) or not len(samples):
                continue
            channels = np.ascontiguousarray(samples.T)
            lows, highs = channels.min(axis=1).tolist(), channels.max(axis=1).tolist()
            for i, (low, high) in enumerate(zip(lows, highs, strict=True)):
                flat, quiet = low == high, low > -EMG_RAIL and high < EMG_RAIL
                if flat or (not quiet and (np.abs(channels[i]) >= EMG_RAIL).mean() > 0.5):
                    how = "flat" if flat else "at its amplifier's limit"
                    detail = f"{sensor.channels[i]} is {how}: an electrode is off"
                    return Fault(Cause.SENSOR_FAULT, detail, sensor.name)
        return None
