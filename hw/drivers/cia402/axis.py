"""One CiA 402 drive: its units, and everything that is done to it outside the control cycle."""

import math
import struct
from collections.abc import Callable, Sequence

from hw.clock import Clock
from hw.driver import Finding, Motor
from hw.drivers.cia402 import protocol as p
from hw.drivers.cia402.protocol import Control, Entry, State
from hw.drivers.cia402.sdo import Sdo
from hw.drivers.cia402.settings import Joint, Options
from hw.links.can_bus import CanBus
from robots import DeviceError, Mode

_RPM = 60 / math.tau
_RESET_SLIP = 1.0  # motor rad by which a fault's reset may change the position


class Axis:
    """A drive and its joint.

    Attributes:
        status: The newest statusword.
        brake_closing: How long the drive was told that its brake takes to close, s.
        brake_opening: And to open, s.
    """

    def __init__(self, name: str, joint: Joint, motor: Motor, bus: CanBus, clock: Clock) -> None:
        self.name = name
        self.joint = joint
        self.motor = motor
        self.node = joint.node
        self.label = f"{name} (node {joint.node})"
        self.sdo = Sdo(self.label, joint.node, bus, clock)
        self.status = 0
        self.brake_closing = self.brake_opening = 0.0
        self.identified = False
        self._clock = clock

    @property
    def state(self) -> State:
        """The power stage's state, by the newest statusword."""
        return p.STATES[self.status & 0x7F]

    @property
    def powered(self) -> bool:
        """Whether the motor may have torque, by the newest statusword."""
        return self.state not in (*p.UNPOWERED, State.SWITCHED_ON)

    def take(self, status: int, counts: int, torque: int, stamp: float) -> None:
        """Convert one reading. Counting from the joint's zero rides out the counter's wrap."""
        self.status = status
        self.motor.position = (p.wrap(counts - self._zero) + self._zero) / self._counts_per_rad
        self.motor.torque = torque * self.torque_step
        self.motor.stamp = stamp

    def encode(self, mode: Mode, target: float) -> int:
        """Convert a motor's target to the drive's unit."""
        if mode is Mode.TORQUE:
            return max(-32767, min(32767, round(target / self.torque_step)))
        if mode is Mode.POSITION:
            return p.wrap(round(target * self._counts_per_rad))
        return round(target * self._steps_per_rad_s)

    def milliamps(self, torque: float) -> int:
        """Return the current limit that allows a motor torque, N m."""
        return max(1, min(self._current_limit, math.ceil(torque / self._torque_per_milliamp)))

    def peek(self) -> None:
        """Take a reading by SDO."""
        get = self.sdo.read
        self.take(get(p.STATUSWORD), get(p.POSITION), get(p.TORQUE), self._clock.now())

    def identify(self, modes: frozenset[Mode]) -> list[Finding]:
        """Read the drive's units and state, and compare them with the lab file. Writes nothing."""
        try:
            kind = self.sdo.read(p.DEVICE_TYPE)
        except DeviceError:
            remedy = "check its power, node id and bit rate, and the bus's termination"
            return [Finding(self.name, f"node {self.node} does not answer; {remedy}", False)]
        try:
            self._read_units(kind)
            self.peek()
            problems = self._problems(modes)
            state = str(self.state)
            if self.state is State.FAULT:
                state += f", {p.error_text(self.sdo.read(p.ERROR_CODE))}; a run resets it"
        except DeviceError as error:
            return [Finding(self.name, str(error), False)]
        self.identified = True
        text = (
            f"node {self.node}, {round(self._counts_per_rad * math.tau)} counts a turn, "
            f"rated {self.torque_step * 1000:.3g} N m, {state}"
        )
        if self.unhomed:
            text += ", not homed"
        return [Finding(self.name, text), *(Finding(self.name, t, False) for t in problems)]

    @property
    def unhomed(self) -> bool:
        """Whether its count has no reference yet."""
        return self.joint.homing is not None and not self.status & p.HOMED

    def _read_units(self, kind: int) -> None:
        get = self.sdo.read
        vendor = get(p.VENDOR)
        if kind & 0xFFFF != 402 or vendor != p.MAXON:
            raise DeviceError(
                f"node {self.node} has profile {kind & 0xFFFF} and vendor {vendor:X}, and only the "
                "units of a maxon EPOS4 (402, FB) are known; give it a driver of its own"
            )
        resolution, rated, constant = get(p.RESOLUTION), get(p.RATED_TORQUE), get(p.TORQUE_CONSTANT)
        unit = get(p.VELOCITY_UNIT)
        if not (resolution and rated and constant) or unit & 0xFFFFFF != p.RPM_UNIT:
            raise DeviceError(
                f"node {self.node} gives {resolution} counts a turn, {rated} µN m rated, "
                f"{constant} µN m/A and velocity unit {unit:08X}; commission its motor and encoder"
            )
        if p.counts_behind_gear(structure := get(p.CONTROL_STRUCTURE)):
            raise DeviceError(
                f"node {self.node} counts at its gear's output (control structure "
                f"{structure:08X}); put its main sensor and process value reference on the motor"
            )
        self._counts_per_rad = resolution / math.tau
        self._steps_per_rad_s = _RPM / 10.0 ** int.from_bytes(bytes([unit >> 24]), signed=True)
        self._torque_per_milliamp = constant * 1e-9
        self._zero = round(self.joint.to_motor(0.0) * self._counts_per_rad)
        self.torque_step = rated * 1e-9
        # These two protect the motor: we only ever lower them, and put them back.
        self._current_limit, self._speed_limit = get(p.CURRENT_LIMIT), get(p.MAX_SPEED)
        if self.joint.brake:
            self.brake_closing = get(p.BRAKE_CLOSING) / 1000
            self.brake_opening = get(p.BRAKE_OPENING) / 1000

    def _functions(self, pins: Entry) -> set[int]:
        """Read what the digital inputs, or outputs, are used for."""
        return {self.sdo.read(pins._replace(sub=n + 1)) for n in range(self.sdo.read(pins))}

    def _problems(self, modes: frozenset[Mode]) -> list[str]:
        get, joint, problems = self.sdo.read, self.joint, []
        supported = get(p.SUPPORTED_MODES)
        for mode in sorted(modes | {Mode.POSITION}):
            if not supported >> (p.CYCLIC[mode].number - 1) & 1:
                problems.append(f"the drive has no cyclic {mode} mode; update its firmware")
        gear = get(p.GEAR_NUMERATOR) / max(1, get(p.GEAR_DENOMINATOR))
        # 1:1 is also what a drive says that was never told of its gear.
        if gear != 1 and not math.isclose(gear, joint.gear_ratio, rel_tol=0.002):
            problems.append(
                f"gear_ratio = {joint.gear_ratio:g}, but the drive was commissioned with "
                f"{gear:g}:1; correct whichever is wrong"
            )
        if joint.brake and p.HOLDING_BRAKE not in self._functions(p.OUTPUT_FUNCTIONS):
            problems.append("brake = true, but no output of the drive works a brake; assign one")
        if joint.homing and joint.homing.method in p.SWITCHES:
            switch, functions = p.SWITCHES[joint.homing.method]
            if not functions & self._functions(p.INPUT_FUNCTIONS):
                problems.append(
                    f"homing method {joint.homing.method} would run into the end stop, since no "
                    f"input of the drive is a {switch}; assign one"
                )
        fastest = self._speed_limit / _RPM / abs(joint.scale)
        if joint.max_speed is not None and fastest < 0.99 * joint.max_speed:
            problems.append(
                f"the drive's speed limit gives {fastest:.3g} at the joint, less than max_speed = "
                f"{joint.max_speed:g}; lower max_speed, or power-cycle the drive if a run crashed"
            )
        most = self._current_limit * self._torque_per_milliamp * abs(joint.scale)
        if joint.max_torque is not None and most < 0.99 * joint.max_torque:
            problems.append(
                f"the drive's current limit gives {most:.3g} at the joint, less than max_torque = "
                f"{joint.max_torque:g}; lower max_torque, or power-cycle the drive if a run crashed"
            )
        if self.powered:
            problems.append(
                f"the drive is powered ({self.state}); end the program that runs it, or support "
                "the limb and switch the drive off"
            )
        return problems

    def map_pdos(self) -> None:
        """Map an RPDO for each mode and one TPDO, all on SYNC. The node is pre-operational."""
        for cyclic in p.CYCLIC.values():
            entries = (p.CONTROLWORD, cyclic.target)
            self._map(0x1400 + cyclic.rpdo, cyclic.identifier(self.node), entries)
        self._map(0x1800, p.TPDO + self.node, (p.STATUSWORD, p.POSITION, p.TORQUE))
        for number in (1, 2, 3):
            self._switch_pdo_off(0x1800 + number)

    def _switch_pdo_off(self, parameters: int) -> int:
        """Switch a PDO off, changing nothing else, and return its COB-ID."""
        entry = Entry(parameters, 1, "I")
        cob_id = self.sdo.read(entry)
        self.sdo.write(entry, cob_id | p.PDO_OFF)
        return cob_id

    def _map(self, parameters: int, identifier: int, entries: Sequence[Entry]) -> None:
        put, table = self.sdo.write, parameters + 0x200
        # A drive that serves no remote requests refuses a COB-ID that allows them.
        identifier |= self._switch_pdo_off(parameters) & p.NO_REMOTE_REQUEST
        put(Entry(parameters, 2, "B"), 1)
        put(Entry(table, 0, "B"), 0)
        for sub, (address, subindex, code) in enumerate(entries, 1):
            put(Entry(table, sub, "I"), address << 16 | subindex << 8 | 8 * struct.calcsize(code))
        put(Entry(table, 0, "B"), len(entries))
        put(Entry(parameters, 1, "I"), identifier)

    def prepare(self, mode: int, options: Options, interpolation: int) -> None:
        """Clear an old fault, set the drive's own safeguards and select a mode. It stays off.

        Args:
            mode: The CiA 402 mode's number.
            options: The device's table.
            interpolation: The interpolation period, ms; 0 for none.
        """
        put, joint = self.sdo.write, self.joint
        assert joint.lower is not None and joint.upper is not None
        assert joint.max_speed is not None and joint.max_torque is not None
        self.peek()
        faulted, before = self.state is State.FAULT, self.motor.position
        self.reset_fault()
        self.peek()
        moved = abs(self.motor.position - before) > _RESET_SLIP
        if mode != p.HOMING_MODE and (self.unhomed or (faulted and moved)):
            raise DeviceError(
                f"{self.label} has lost its position since it was checked; free the limb and "
                "start again"
            )
        rpm = joint.max_speed * abs(joint.scale) * _RPM
        put(p.MAX_SPEED, min(math.ceil(rpm), self._speed_limit))
        for entry in p.DECELERATIONS:
            put(entry, math.ceil(rpm / options.stop_time))
        put(p.LOST_CONNECTION_OPTION, 3)  # All three: ramp down, then switch off and brake.
        put(p.FAULT_OPTION, 2)
        put(p.DISABLE_OPTION, 1)
        put(p.CURRENT_LIMIT, self.milliamps(joint.max_torque / abs(joint.scale)))
        window = joint.following_error or 0.1 * min(joint.upper - joint.lower, math.tau)
        put(p.FOLLOWING_WINDOW, self._counts(window))
        ends = sorted(joint.to_motor(q) * self._counts_per_rad for q in (joint.lower, joint.upper))
        # Limits mean nothing before homing, or across the counter's wrap. 0 and 0 is "none".
        usable = mode != p.HOMING_MODE and max(map(abs, ends)) < 2**31 - 1
        for entry, end in zip(p.POSITION_LIMITS, ends, strict=True):
            put(entry, round(end) if usable else 0)
        for entry in p.TARGET_OFFSETS:
            put(entry, 0)
        put(p.INTERPOLATION_PERIOD, interpolation)
        put(p.MODE, mode)
        self._await(lambda: self.sdo.read(p.MODE_DISPLAY) == mode, f"did not take mode {mode}")
        self.arm_watchdog(options.host_node << 16 | round(options.watchdog * 1000))

    def arm_watchdog(self, value: int) -> None:
        """Set the heartbeat consumer, which starts with the next heartbeat, and read it back."""
        self.sdo.write(p.HEARTBEAT_CONSUMER, value)
        if self.sdo.read(p.HEARTBEAT_CONSUMER) != value:
            raise DeviceError(f"{self.label} did not keep its heartbeat time; check its firmware")

    def quick_stop(self) -> bool:
        """Ask the drive for its state, quick-stop it if it is powered, and say whether it was."""
        self.status = self.sdo.read(p.STATUSWORD)
        if self.powered:
            self.sdo.write(p.CONTROLWORD, Control.QUICK_STOP)
        return self.powered

    def release(self) -> None:
        """Switch a drive off that is at rest, and put back its commissioned limits."""
        if self.state not in p.UNPOWERED:
            self.sdo.write(p.CONTROLWORD, Control.DISABLE_VOLTAGE)
            self._await(lambda: self._reaches(*p.UNPOWERED), "did not switch off")
        self.sdo.write(p.CURRENT_LIMIT, self._current_limit)
        self.sdo.write(p.MAX_SPEED, self._speed_limit)

    def reset_fault(self) -> None:
        """Clear a fault, leaving the drive off. After an encoder's fault this clears the count."""
        # Not canopen's reset_from_fault, which goes on to enable the drive.
        self.sdo.write(p.CONTROLWORD, Control.DISABLE_VOLTAGE)
        self.peek()
        what = "did not switch off"
        if self.state is State.FAULT:
            what = f"keeps {p.error_text(self.sdo.read(p.ERROR_CODE))} after a reset"
            self.sdo.write(p.CONTROLWORD, Control.FAULT_RESET)
            self.sdo.write(p.CONTROLWORD, Control.DISABLE_VOLTAGE)
        self._await(lambda: self._reaches(State.SWITCH_ON_DISABLED), what)

    def home(self, heartbeat: Callable[[], None]) -> None:
        """Home the drive, calling `heartbeat` once a cycle, and on success switch it off."""
        put, homing = self.sdo.write, self.joint.homing
        assert homing is not None
        put(p.HOMING_METHOD, homing.method)
        for entry in p.HOMING_SPEEDS:
            put(entry, max(1, round(homing.speed * abs(self.joint.scale) * self._steps_per_rad_s)))
        put(p.HOME_CLEARANCE, self._counts(homing.clearance))
        put(p.HOME_POSITION, 0)

        def command(word: Control, state: State) -> None:
            heartbeat()
            put(p.CONTROLWORD, word)
            self._await(lambda: self._reaches(state), f"did not reach '{state}'", heartbeat)

        def finished() -> bool:
            if not self._reaches(State.OPERATION_ENABLED) or self.status & p.HOMING_ERROR:
                code = p.error_text(self.sdo.read(p.ERROR_CODE))
                raise DeviceError(f"{self.label}: homing failed, {code}; check its switch")
            return self.status & p.HOMING_DONE == p.HOMING_DONE and not self.unhomed

        command(Control.SHUTDOWN, State.READY_TO_SWITCH_ON)
        command(Control.SWITCH_ON, State.SWITCHED_ON)
        command(Control.ENABLE, State.OPERATION_ENABLED)
        put(p.CONTROLWORD, Control.START_HOMING)
        late = f"found no reference in {homing.timeout:g} s"
        self._await(finished, late, heartbeat, homing.timeout)
        command(Control.SWITCH_ON, State.SWITCHED_ON)  # This way the brake closes first.
        closed = self._clock.now() + self.brake_closing
        while self._clock.now() < closed:
            heartbeat()
        put(p.CONTROLWORD, Control.DISABLE_VOLTAGE)
        self.arm_watchdog(0)

    def _counts(self, distance: float) -> int:
        return round(distance * abs(self.joint.scale) * self._counts_per_rad)

    def _reaches(self, *states: State) -> bool:
        self.status = self.sdo.read(p.STATUSWORD)
        return self.state in states

    def _await(
        self,
        done: Callable[[], bool],
        otherwise: str,
        meanwhile: Callable[[], None] | None = None,
        timeout: float = 1.0,
    ) -> None:
        until = self._clock.now() + timeout
        while not done():
            if self._clock.now() > until:
                raise DeviceError(f"{self.label} {otherwise}; check the drive with its own tools")
            if meanwhile:
                meanwhile()
            else:
                self._clock.sleep_until(self._clock.now() + 0.005)
