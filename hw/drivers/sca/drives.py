"""The control cycle of all SCA actuators on one bus.

Each cycle polls every actuator, sends its set-point, and asks a few of them one thing more: a new
torque limit, their alarms, or whether they are still on.

An SCA answers on the identifier that it is asked on. A frame that is sent to it while its answer is
due collides with that answer, so set-points go before requests, and `_send` waits for the answer.

An SCA has no brake, so switching it off would drop the limb. A stop therefore holds the present
position under power, and that outlasts the host until somebody calls `let_go`.
"""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum, auto
from functools import partial

from hw.driver import JOINT_DELAY, Finding, JointDriver, Setup, check_round_trip
from hw.drivers.sca import protocol as p
from hw.drivers.sca.actuator import TURNAROUND, Actuator, Joint
from hw.drivers.sca.protocol import Code
from hw.links.round_trip import BusProbe
from robots import Cause, DeviceError, Mode, Settings

_MOST_EXTRAS = 3  # a cycle, which lets one bus carry seven actuators at 250 Hz
_CHECK_PERIOD = 0.025  # s
_CHECKS = (bytes([Code.ALARMS]), bytes([Code.ENABLED]))
_POLL = bytes([Code.READ_ALL])
_LIMIT_CHANGE = 0.02  # share by which a torque limit must change to be sent
_CONFIRM_TIME = 0.25  # s for which an actuator may answer nothing but polls
_ASTRAY_TIME = 0.1  # s
_ASTRAY_CURRENT, _ASTRAY_SPEED = 0.05, 0.25  # of the joint's largest
_SATURATED = 0.8  # of the current limit
_SET_POINTS = {code for _, code in p.MODES.values()}

_Order = tuple[Actuator, bytes]

_log = logging.getLogger(__name__)


class Options(Settings):
    """All SCA actuators on one bus."""

    bus: str
    """The bus that they are on."""


class _Goal(Enum):
    IDLE = auto()
    STARTING = auto()
    RUNNING = auto()
    HOLDING = auto()


class Sca(JointDriver):
    """The actuators on one bus."""

    Options = Options
    Joint = Joint
    modes = frozenset(Mode)
    reports_torque = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._bus = bus = setup.bus(setup.options.bus)
        self._all = [
            Actuator(name, joint, self.motors[name], bus, self.clock)
            for name, joint in setup.joints.items()
        ]
        for each in self._all:
            bus.claim(f"joints.{each.name}", (), {each.joint.address: partial(self._take, each)})
        count, extras = len(self._all), min(len(self._all), _MOST_EXTRAS)
        bus.reserve([1, 5] * count + [5] * extras, [8] * count + [3] * extras)
        self._goal, self._mode = _Goal.IDLE, Mode.TORQUE
        self._holds: dict[Actuator, float] = {}
        self._confirmed: dict[Actuator, float] = {}
        self._polled = 0.0
        self._powered = False
        self._missed = self._turn = 0
        self._probe: BusProbe[Actuator] = BusProbe(p.PINGS, setup.rate)
        self._ping_due = False

    def open(self) -> list[Finding]:
        note = (
            "these actuators have no brake, so they hold their position under power after a run; "
            "`twin doctor --switch-off` ends that"
        )
        findings = [finding for each in self._all for finding in each.identify()]
        quickest = min((each.quickest for each in self._all), default=0.0)
        return [*findings, Finding(self.setup.name, note), *check_round_trip(self.setup, quickest)]

    def recover(self) -> list[Finding]:
        for each in self._all:  # A stop that did not get through before.
            for chore in list(each.chores):
                each.ask(chore)
            each.chores.clear()
        self._goal = _Goal.IDLE  # They go on holding. `prepare` clears their alarms.
        findings = self.open()
        return super().recover() + findings

    def prepare(self, mode: Mode) -> None:
        self._goal, self._mode = _Goal.IDLE, mode
        for each in self._all:
            each.prepare()
        self._probe.reset()

    def enable(self) -> None:
        self._goal, self._powered = _Goal.STARTING, True
        for each in self._all:
            each.chores.append(bytes([Code.SET_MODE, p.MODES[self._mode][0]]))
            each.idle, each.sent, each.astray = False, None, 0
            self._confirmed[each] = self.clock.now()

    @property
    def enabled(self) -> bool:
        return self._goal is _Goal.RUNNING

    def request(self) -> None:
        self._bus.poll()  # Late answers belong to the cycle before.
        polled = [each for each in self._all if each.identified]
        self._await_answers(polled)
        self._missed += sum(each.asked is not None for each in polled)
        if self._goal in (_Goal.STARTING, _Goal.RUNNING):
            self._probe.begin_cycle([each for each in polled if each.motor.stamp != self._polled])
            # Every other cycle is left for its limits and checks.
            self._ping_due = self._probe.node is not None and not self._ping_due
        self._polled = self.clock.now()
        self._send([(each, _POLL) for each in polled])

    def _await_answers(self, actuators: Sequence[Actuator]) -> None:
        """Wait until none of these can be about to answer."""
        until = max((each.asked_at for each in actuators), default=-math.inf) + TURNAROUND
        late = self.delay > 0  # An answer may then be to an older request.

        def answered() -> bool:
            return not late and all(each.asked is None for each in actuators)

        if not answered() and self.clock.now() < until:
            self._bus.wait(answered, until)

    def _send(self, orders: Sequence[_Order]) -> None:
        """Send each actuator at most a set-point and then one request."""
        self._await_answers([each for each, _ in orders])
        self._bus.send([(each.joint.address, data) for each, data in orders])
        for each, data in orders:
            if data[0] not in _SET_POINTS:
                each.expect(data)

    def collect(self, until: float) -> None:
        self._bus.wait(lambda: all(each.asked is None for each in self._all), until)
        moving = self._goal in (_Goal.STARTING, _Goal.RUNNING)
        self.limit_delay(self._probe.round_trip.delay if moving else 0.0, *JOINT_DELAY)
        if self._goal is _Goal.STARTING and not any(each.chores for each in self._all):
            self._goal = _Goal.RUNNING
        elif self._goal is _Goal.HOLDING:
            self._send([*self._hold_orders(), *self._extras(len(self._all))])

    def write(self, targets: Sequence[float], torque_limits: Sequence[float]) -> None:
        if self._goal not in (_Goal.STARTING, _Goal.RUNNING):
            return
        orders = []
        for each, target, limit in zip(self._all, targets, torque_limits, strict=True):
            if self._goal is _Goal.RUNNING:
                self._supervise(each)
            each.target = each.share(self._mode, target)
            if self._mode is not Mode.TORQUE:  # There the target itself is limited.
                each.wanted_limit = each.share(Mode.TORQUE, limit)
            orders.append((each, each.set_point(self._mode, each.target)))
        if self._goal is _Goal.STARTING:
            # A new mode goes first, and its set-point follows as soon as it is confirmed.
            self._send(self._extras(len(self._all)))
            self._send(orders)
        else:
            self._send([*orders, *self._extras(_MOST_EXTRAS)])

    def halt(self) -> None:
        if self._goal not in (_Goal.STARTING, _Goal.RUNNING):
            return
        switch = self._mode is not Mode.POSITION or self._goal is _Goal.STARTING
        self._goal, self._holds = _Goal.HOLDING, {}
        for each in self._all:
            each.chores.clear()
            if switch:
                each.sent = None
                each.chores.append(bytes([Code.SET_MODE, p.MODES[Mode.POSITION][0]]))
            # The exercise may have left it too little torque to carry the limb.
            each.chores.append(p.iq24(Code.SET_CURRENT_LIMIT, each.top_current))
            each.wanted_limit = each.top_current
        self._send([*self._hold_orders(), *((each, each.chores[0]) for each in self._all)])

    @property
    def halted(self) -> bool:
        holding = self._goal is _Goal.HOLDING and not any(each.chores for each in self._all)
        return holding or self._goal is _Goal.IDLE

    def unconfirmed(self) -> list[str]:
        return [] if self.halted else [each.name for each in self._all if each.chores]

    def let_go(self) -> list[str]:
        for each in self._all:
            if each.identified:
                each.switch_off()
        return [each.name for each in self._all if each.identified]

    def losses(self) -> int:
        return self._missed

    def close(self) -> None:
        if self._powered:
            _log.warning(
                "WARNING: %s: still powered, for want of a brake. Free the patient, support the "
                "robot, and run `twin doctor --switch-off`.",
                ", ".join(self.motors),
            )
        for each in self._all:
            if each.idle:
                with suppress(DeviceError):
                    each.switch_off()

    def _hold_orders(self) -> list[_Order]:
        """Keep each actuator where it was first seen in position mode: never at an old reading."""
        for each in self._all:
            switching = each.chores and each.chores[0][0] == Code.SET_MODE
            if not switching and each.motor.stamp == self._polled:
                self._holds.setdefault(each, each.measured[Mode.POSITION])
        return [(each, each.set_point(Mode.POSITION, at)) for each, at in self._holds.items()]

    def _extras(self, most: int) -> list[_Order]:
        """Give the actuators that answer their polls one more request, taking turns."""
        orders: dict[Actuator, bytes] = {}
        lately = self._polled - 1.5 / self.setup.rate
        if self._ping_due and self._probe.node and self._goal is not _Goal.HOLDING:
            orders[self._probe.node] = self._probe.round_trip.ask()
        for _ in self._all:
            if len(orders) == most:
                break
            self._turn = (self._turn + 1) % len(self._all)
            each = self._all[self._turn]
            # A stop is repeated even unanswered: only the way back may be broken.
            urgent = self._goal is _Goal.HOLDING and each.chores
            answers = each.asked is None or (each.motor.stamp or 0.0) > lately
            if each not in orders and (answers or urgent) and (request := self._extra(each)):
                orders[each] = request
        return list(orders.items())

    def _extra(self, each: Actuator) -> bytes | None:
        if each.chores:
            return each.chores[0]
        new_limit = abs(each.wanted_limit - each.limit) > _LIMIT_CHANGE * each.wanted_limit
        # However slow the loop, checks and limits both get their turn.
        period = max(_CHECK_PERIOD, 1.5 * new_limit * len(self._all) / self.setup.rate)
        if self.clock.now() - each.checked > period:
            each.checked, each.checks = self.clock.now(), each.checks + 1
            return _CHECKS[each.checks % 2]
        return p.iq24(Code.SET_CURRENT_LIMIT, each.wanted_limit) if new_limit else None

    def _supervise(self, each: Actuator) -> None:
        """Notice an actuator that answers its polls and no longer obeys."""
        joint, mode = self.setup.joints[each.name], self._mode
        if self.clock.now() - self._confirmed[each] > max(_CONFIRM_TIME, 10 / self.setup.rate):
            self.report(Cause.DRIVE_FAULT, f"{each.label} confirms neither limits nor its state")
        if mode is Mode.TORQUE:
            window, spare = _ASTRAY_CURRENT * each.top_current, True
        else:
            allowed = _ASTRAY_SPEED * joint.max_speed
            if mode is Mode.POSITION:
                allowed = joint.following_error or 0.1 * (joint.upper - joint.lower)
            window = abs(each.share(mode, allowed * joint.scale))
            spare = abs(each.measured[Mode.TORQUE]) < _SATURATED * each.limit
        astray = spare and abs(each.target - each.measured[mode]) > window
        each.astray = each.astray + 1 if astray else 0
        if each.astray > _ASTRAY_TIME * self.setup.rate:
            self.report(Cause.DRIVE_FAULT, f"{each.label} does not follow its {mode} set-points")

    def _take(self, each: Actuator, data: bytes) -> None:
        request = each.take(data, self._polled)
        if request is None or request == _POLL or self._goal is _Goal.IDLE:
            return
        if request in p.PINGS:
            self._probe.answer(each, request)
            return
        code, answer = Code(request[0]), data[1:]
        self._confirmed[each] = self.clock.now()
        if each.chores and each.chores[0] == request:
            each.chores.popleft()
        if code is Code.ALARMS:
            if any(answer):
                self.report(Cause.DRIVE_FAULT, f"{each.label} reports {p.alarm_text(answer)}")
        elif answer != b"\x01":
            what = "has switched off" if code is Code.ENABLED else f"refuses {code.name}"
            self.report(Cause.DRIVE_FAULT, f"{each.label} {what}")
        elif code is Code.SET_CURRENT_LIMIT:
            each.limit = p.signed(request[1:], 24)
