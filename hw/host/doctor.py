"""Looking at a lab without changing it, and switching off the motors that a run leaves on."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

import numpy as np

from hw.clock import Clock
from hw.driver import Finding, JointDriver, SensorDriver
from hw.host.devices import Devices, attempt, lacking_safeguards
from hw.host.pacer import Pacer
from hw.lab import Lab
from robots import DeviceError, InputError


@dataclass
class Diagnosis:
    """What `twin doctor` found.

    Attributes:
        findings: What each bus and device says.
        joints: Each answering joint's `position` in its `unit` (rad or m), and `torque` (N m or N).
        channels: Each sensor's channels as the device gives them, with `unit`, `mean`, `sd` and
            `rate_hz`.
        jitter: How late the host wakes for its cycles. Each key ends in its unit.
    """

    findings: list[Finding]
    joints: dict[str, dict[str, float | str]] = field(default_factory=dict)
    channels: dict[str, dict[str, dict[str, float | str]]] = field(default_factory=dict)
    jitter: dict[str, float] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether nothing was found that would keep a run from starting."""
        return all(finding.ok for finding in self.findings)


@contextmanager
def _devices(lab: Lab, rate: float, clock: Clock | None) -> Iterator[tuple[Devices, Clock]]:
    with (
        closing(clock or lab.clock()) as clock,
        closing(Devices(lab, clock, rate, frozenset())) as devices,
    ):
        yield devices, clock


def switch_off(
    lab: Lab, rate: float, confirm: Callable[[str, str], bool], clock: Clock | None = None
) -> list[Finding]:
    """Switch off the motors that hold under power for want of a brake, if the operator agrees."""
    names = [name for name, joint in lab.joints.items() if not joint.brake]
    if not names:
        return []
    text = f"With no brake, {', '.join(names)} will go limp, and the robot may fall."
    if not confirm(text, "Is nobody strapped in, and is the robot supported?"):
        raise InputError("not confirmed; nothing was switched off")
    findings = []
    with _devices(lab, rate, clock) as (devices, _):
        devices.open()
        for driver in devices.movers:
            try:
                findings += [Finding(name, "switched off") for name in driver.let_go()]
            except DeviceError as error:
                findings.append(Finding(driver.setup.name, str(error), False))
    switched = {finding.subject for finding in findings}
    left = "left as it was, and may still be powered"
    return findings + [Finding(name, left) for name in names if name not in switched]


def diagnose(lab: Lab, rate: float, duration: float, clock: Clock | None = None) -> Diagnosis:
    """Open every device, listen for `duration` s, and time an idle loop at `rate` Hz."""
    with _devices(lab, rate, clock) as (devices, clock):
        result = Diagnosis(devices.open())
        heard = [bus.bits_heard for bus in devices.buses]
        elapsed = _listen(devices, clock, rate, duration, result)
        for bus, before in zip(devices.buses, heard, strict=True):
            fits, arithmetic = bus.budget()
            traffic = (bus.bits_heard - before) / elapsed / bus.settings.bitrate
            result.findings.append(Finding(bus.name, f"load in torque mode: {arithmetic}", fits))
            if bus.adapter is not None:
                result.findings.append(Finding(bus.name, f"traffic heard now: {traffic:.1%}"))
        _read_sensors(devices, elapsed, result)
        for driver in devices.opened:
            if isinstance(driver, JointDriver):
                attempt(driver, driver.peek)
                _read_joints(driver, result)
        result.findings += [Finding(str(f.cause), f.detail, False) for f in devices.faults()]
    return result


def _listen(
    devices: Devices, clock: Clock, rate: float, duration: float, result: Diagnosis
) -> float:
    """Run an idle loop that reads the sensors and the buses, and return how long it ran."""
    sensing = [driver for driver in devices.opened if isinstance(driver, SensorDriver)]
    for driver in sensing:
        attempt(driver, driver.peek)
        for feed in driver.feeds.values():
            feed.blocks.clear()
    pacer, lateness = Pacer(clock, rate), []
    while pacer.time < duration:
        pacer.wait()
        lateness.append(pacer.lateness * 1e3)
        for bus in devices.buses:
            bus.poll()
        for driver in sensing:
            attempt(driver, driver.peek)
    p50, p99 = np.percentile(lateness, [50, 99]).tolist()
    result.jitter = {
        "rate_hz": rate,
        "late_p50_ms": p50,
        "late_p99_ms": p99,
        "deadline_misses": pacer.misses,
    }
    return pacer.time


def _read_sensors(devices: Devices, elapsed: float, result: Diagnosis) -> None:
    for name, feed in devices.feeds.items():
        if not feed.blocks:
            result.findings.append(Finding(name, f"no samples in {elapsed:.1f} s", False))
            continue
        samples = np.concatenate(feed.blocks)
        result.channels[name] = {
            channel: {
                "unit": unit,
                "mean": float(values.mean()),
                "sd": float(values.std()),
                "rate_hz": len(values) / elapsed,
            }
            for channel, unit, values in zip(
                feed.spec.channels, feed.spec.units, samples.T, strict=True
            )
        }


def _read_joints(driver: JointDriver, result: Diagnosis) -> None:
    for name, part, acknowledged in lacking_safeguards(driver):
        text = f"has no {part}, which is {'' if acknowledged else 'not '}acknowledged"
        result.findings.append(Finding(name, text, acknowledged))
    for name, motor in driver.motors.items():
        joint = driver.setup.joints[name]
        if motor.stamp is not None:
            result.joints[name] = {
                "position": motor.position / joint.scale + joint.offset,
                "torque": motor.torque * joint.scale + 0.0,  # never -0
                "unit": "m" if joint.lead else "rad",
            }
