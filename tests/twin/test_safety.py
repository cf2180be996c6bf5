"""The supervisor in closed loop, with the real engine and patient."""

from contextlib import contextmanager

import numpy as np
import pytest

from controllers import Controller
from controllers.region import RegionController
from robots import Cause, Command, Fault, InputError, Mode, Request
from twin.loop.runner import build_controller
from twin.loop.session import Session
from twin.rigs.rig import build_rig
from twin.safety.supervisor import State
from twin.scenario.load import load_scenario


class Bench:
    """A session whose every cycle is kept, and whose observations can be spoiled."""

    def __init__(self, rig, robot):
        self.rig, self.robot = rig, robot
        self.sent, self.tool, self.force, self.states = [], [], [], []
        self.spoil = lambda _: None
        read, write = robot.read, robot.write

        def spoiled():
            observation = read()
            self.spoil(observation)
            return observation

        robot.read = spoiled
        robot.write = lambda command: self.sent.append(command.values) or write(command)
        self.session = Session(rig, robot, build_controller(rig))
        self.supervisor = self.session.supervisor

    def run(self, seconds=60):
        for _ in range(round(250 * seconds)):
            if self.session.done:
                break
            self.session.step()
            self.tool.append(self.rig.task.model.at(self.robot.plant.sense().position).position)
            self.force.append(self.supervisor.monitor.force)
            self.states.append(self.supervisor.state)
        return self

    def after(self, state):
        return np.array(self.tool[self.states.index(state) :])


@contextmanager
def bench(settings=None, controller=None, start=True):
    chosen = {"patient": "flaccid", "duration": 6, "path.start_angle": 0.5, "path.move_time": 15}
    if controller:
        chosen["controller.type"] = controller
    rig = build_rig(load_scenario("arm-region", chosen, settings))
    with rig.simulate() as robot:
        result = Bench(rig, robot)
        if start:
            result.session.start()
        yield result


def failing(misbehave):
    class Failing(RegionController):
        def step(self, observation):
            command = super().step(observation)
            return misbehave(command, observation) if observation.time >= 1 else command

    return Failing


def pushing(force):
    """A controller that pushes the tool with a steady force in the base frame."""

    class Pushing(Controller):
        def step(self, observation):
            tool = self.task.model.at(observation.position)
            upright = [500, 500, 0] * (self.task.path.position(0) - tool.position)
            torque = (
                tool.gravity + (force + upright) @ tool.jacobian[:3] - 15 * observation.velocity
            )
            return Command(Mode.TORQUE, torque)

    return Pushing


def overwrite(_, observation):
    observation.position[:] = 0


@pytest.mark.parametrize(
    ("misbehave", "cause", "detail"),
    [
        (lambda c, _: Command(c.mode, c.values * np.nan), "non_finite", "not a finite"),
        (lambda c, _: Command(c.mode, c.values, np.full(7, np.inf)), "non_finite", "not a finite"),
        (lambda *_: 1 / 0, "controller_error", "ZeroDivisionError"),
        (lambda *_: exit(), "controller_error", "SystemExit"),
        (lambda *_: None, "controller_error", "must return a torque Command"),
        (lambda c, _: Command(Mode.POSITION, c.values), "controller_error", "a position command"),
        (lambda c, _: Command(c.mode, c.values[:6]), "controller_error", "shape (7,)"),
        (overwrite, "controller_error", "read-only"),
    ],
)
def test_a_failing_controller_is_replaced_by_a_hold(misbehave, cause, detail):
    with bench(controller=failing(misbehave)) as b:
        b.run()
    assert b.supervisor.fault.cause == cause
    assert detail in b.supervisor.fault.detail
    assert b.states.index(State.HOLD) == 250
    assert set(b.states[250:]) == {State.HOLD}
    held = b.after(State.HOLD)
    assert len(held) == pytest.approx(500, abs=2)
    assert np.linalg.norm(held - held[0], axis=1).max() < 0.008
    assert np.isfinite(b.sent).all()


@pytest.mark.parametrize("gains", [{"controller.kp": 5e8}, {"controller.kv0": 60}])
def test_gains_that_oscillate_end_in_a_quiet_hold(gains):
    with bench(gains) as b:
        b.run()
    assert b.supervisor.fault.cause is Cause.OSCILLATION
    assert b.states[-1] is State.HOLD
    held = b.after(State.HOLD)
    assert np.linalg.norm(held - held[0], axis=1).max() < 0.015
    assert np.ptp(held[-100:], axis=0).max() < 5e-4


def test_a_hold_that_itself_oscillates_hands_over_to_the_brakes():
    with bench({"robot.delay": 0.06, "duration": 20}) as b:
        b.run()
    assert b.states[-1] is State.BRAKE
    assert np.ptp(b.tool[-100:], axis=0).max() < 1e-4


def test_a_severe_tremor_is_not_mistaken_for_instability():
    with bench({"patient": "tremor", "patient.tremor": 1.0, "duration": 4}) as b:
        b.run()
    assert np.std(b.force[250:]) > 1
    assert b.supervisor.fault is None


def test_too_much_force_makes_the_robot_give_way_but_carry_the_arm():
    spasm = {"time": 1, "kind": "spasm", "level": 0.7, "duration": 1}
    with bench({"patient": "healthy", "patient.events": [spasm], "safety.max_force": 40}) as b:
        b.run()
    assert b.supervisor.fault.cause is Cause.FORCE_LIMIT
    assert b.states[-1] is State.YIELD
    yielded = b.after(State.YIELD)
    assert np.linalg.norm(yielded - yielded[0], axis=1).max() > 0.1
    assert yielded[-1, 2] > b.rig.setup.level + 0.15
    assert np.linalg.norm(yielded[-1] - yielded[-250]) < 0.03
    assert b.force[-1] < 20


def test_a_spasm_during_a_hold_is_not_fought():
    spasm = {"time": 1, "kind": "spasm", "level": 0.7, "duration": 1}
    with bench({"patient": "healthy", "patient.events": [spasm], "safety.max_force": 40}) as b:
        b.run(1.01).session.send(Request.STOP)
        b.run()
    assert [event["kind"] for event in b.session.events][:3] == ["run", "hold", "yield"]
    assert b.supervisor.fault.cause is Cause.OPERATOR


def test_a_spasm_that_flings_the_robot_is_yielded_to_at_once():
    spasm = {"time": 1, "kind": "spasm", "level": 0.7, "duration": 0.5}
    loose = {"patient.protocol": "AT+", "safety.max_tool_speed": 0.6}
    with bench({"patient": "healthy", "patient.events": [spasm]} | loose) as b:
        b.run(1.5)
    assert b.supervisor.fault.cause is Cause.SPEED_LIMIT
    assert b.session.events[1]["kind"] == "yield"


@pytest.mark.parametrize(("sensor", "state"), [("emg", State.YIELD), ("wrench", State.HOLD)])
def test_stiff_drives_yield_unless_the_force_sensor_has_failed(sensor, state):
    class Still(Controller):
        mode = Mode.POSITION

        def step(self, observation):
            return Command(Mode.POSITION, self.task.start)

    def spoil(observation):
        observation.sensors[sensor].age = 1.0
        if observation.time > 0.2:
            observation.sensors["wrench"].samples[0, 0] += 100

    with bench(controller=Still) as b:
        b.spoil = spoil
        b.run(0.3)
    assert (b.supervisor.fault.cause, b.supervisor.state) == (Cause.STALE_SENSOR, state)


def age_sensor(observation):
    observation.sensors["wrench"].age = 0.06


def corrupt_sensor(observation):
    observation.sensors["emg"].samples[:] = np.nan


def corrupt_encoder(observation):
    observation.position = np.full(7, np.nan)


@pytest.mark.parametrize(
    ("spoil", "cause", "state"),
    [
        (age_sensor, Cause.STALE_SENSOR, State.HOLD),
        (corrupt_sensor, Cause.SENSOR_FAULT, State.HOLD),
        (corrupt_encoder, Cause.ENCODER_FAULT, State.BRAKE),
        (lambda o: setattr(o, "age", 0.024), Cause.STALE_JOINTS, State.BRAKE),
        (
            lambda o: setattr(o, "faults", (Fault(Cause.DRIVE_FAULT, "hot"),)),
            Cause.DRIVE_FAULT,
            State.BRAKE,
        ),
    ],
)
def test_each_device_fault_has_its_stop_and_the_stop_latches(spoil, cause, state):
    with bench({"safety.stop_time": 1}) as b:
        b.run(0.8).spoil = spoil
        b.run(0.008).spoil = lambda _: None
        assert b.supervisor.state is state
        b.session.send(Request.RESUME)
        b.run()
    assert (b.supervisor.fault.cause, b.states[-1]) == (cause, state)
    held = b.after(state)
    assert np.linalg.norm(held - held[0], axis=1).max() < 0.015


def test_the_drives_stay_off_if_something_is_wrong_beforehand():
    with bench(start=False) as b:
        b.spoil = age_sensor
        b.robot.enable = lambda _: pytest.fail("the drives were enabled")
        b.session.run()
    assert b.supervisor.fault.cause is Cause.STALE_SENSOR
    assert not b.sent


def test_torque_and_its_rate_are_limited():
    kick = failing(lambda c, _: Command(c.mode, c.values + np.eye(7)[0] * 500))
    with bench({"safety.torque_share": 0.1, "safety.torque_rate_share": 0.2}, kick) as b:
        b.run(1.1)
    torque = np.array(b.sent)[:, 0]
    assert torque.max() == pytest.approx(8.5)
    assert np.diff(torque).max() == pytest.approx(0.2 * 1500 / 250)


def test_the_margin_of_a_zone_pushes_back_and_its_edge_stops():
    with bench({"duration": 3}, pushing(np.array([0, 0, -20.0]))) as b:
        b.run()
    assert b.supervisor.fault is None
    assert 0.03 < b.tool[-1][2] - b.rig.setup.level < 0.06
    fast = {"safety.max_force": 300, "safety.max_tool_speed": 2, "safety.max_moment": 50}
    with bench(fast, pushing(np.array([0, 0, -90.0]))) as b:
        b.run()
    assert b.supervisor.fault.cause is Cause.KEEP_OUT
    assert "bed" in b.supervisor.fault.detail


def test_a_joints_range_pushes_back():
    upper = [3, 3, 3, 3, 3, 3, 3]
    with bench(start=False) as b:
        upper[0] = float(b.rig.task.start[0]) + 0.15

    class Turning(Controller):
        def step(self, observation):
            gravity = self.task.model.at(observation.position).gravity
            error = self.task.start - observation.position
            error[0] = 0.05
            return Command(Mode.TORQUE, gravity + 100 * error - 10 * observation.velocity)

    with bench({"safety.upper": upper, "duration": 2}, Turning) as b:
        b.run()
    assert b.supervisor.fault is None
    assert upper[0] - 0.07 < b.session.observation.position[0] < upper[0]


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ({"safety.max_tool_speed": 0.05}, Cause.SPEED_LIMIT),
        ({"safety.speed_share": 0.05}, Cause.SPEED_LIMIT),
        ({"safety.ranges.angle.elbow": [0.2, 0.7]}, Cause.POSITION_LIMIT),
    ],
)
def test_a_patients_own_limits_stop_the_robot(limit, cause):
    with bench(limit, pushing(np.array([0, 0, 25.0]))) as b:
        b.run()
    assert (b.supervisor.fault.cause, b.states[-1]) == (cause, State.HOLD)


def test_a_pause_holds_the_arm_and_the_clock():
    with bench({"duration": 3}) as b:
        b.run(1.5).session.send(Request.PAUSE)
        b.run(1)
        assert b.session.clock == 1.5
        paused = b.after(State.PAUSE)
        assert np.linalg.norm(paused - paused[0], axis=1).max() < 0.008
        b.session.send(Request.RESUME)
        b.run()
    assert (b.supervisor.fault, b.session.clock, len(b.states)) == (None, 3, 1000)
    assert np.abs(np.diff(b.sent[600:700], axis=0)).max() < 0.5


def test_a_release_lets_the_arm_down_slowly():
    with bench({"safety.stop_time": 0.5}) as b:
        b.run(1).session.send(Request.RELEASE)
        b.run()
    height = b.after(State.RELEASE)[:, 2]
    assert b.supervisor.fault.cause is Cause.OPERATOR
    assert height[-1] < height[0] - 0.02
    assert np.abs(np.diff(height)).max() * 250 < 0.06


def test_the_robot_eases_to_the_start_before_the_clock_runs():
    with bench(start=False) as b:
        start = b.rig.task.start
        b.robot.plant.world.engine.place(
            *b.robot.plant.world.bodies[0], start - [0, 0.01, 0, 0.01, 0, 0, 0.4]
        )
        for joint in range(7):
            b.robot.plant.brake(joint, True)
        b.robot.plant.advance(0.5)
        b.session.start()
        speeds = []
        while b.supervisor.state is State.APPROACH:
            assert b.session.clock == 0
            speeds.append(np.abs(b.run(0.004).session.observation.velocity).max())
    assert b.supervisor.state is State.RUN
    assert 0.1 < max(speeds) < 0.3
    assert b.session.observation.position == pytest.approx(start, abs=0.02)


@pytest.mark.parametrize("mode", [Mode.POSITION, Mode.VELOCITY])
def test_stiff_modes_are_limited_in_speed(mode):
    class Jumping(Controller):
        def step(self, observation):
            turn = np.eye(7)[6] * 50
            return Command(mode, turn if mode is Mode.VELOCITY else self.task.start + turn)

    Jumping.mode = mode
    with bench({"duration": 0.6, "safety.speed_share": 0.1}, Jumping) as b:
        b.run()
    assert b.supervisor.fault is None
    assert b.session.observation.velocity[6] == pytest.approx(0.75 * 0.261, rel=0.05)


def test_a_mode_that_the_robot_lacks_is_refused_before_anything_moves():
    rig = build_rig(load_scenario("arm-region", {"robot.modes": ["position"]}))
    with pytest.raises(
        InputError, match="gives torque commands, and xmate-er3-pro accepts position"
    ):
        build_controller(rig)
