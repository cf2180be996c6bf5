import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import twin
import twin.envs
from robots import InputError
from twin.checks.suite import find_suites

COMMAND, GAINS = "RehabTwin/Command-v0", "RehabTwin/Gains-v0"
SHORT = {"duration": 1.0}


def make(name, settings=SHORT, **options):
    return gymnasium.make(name, settings=settings, **options)


def finish(env, action):
    """Hold an action to the episode's end, and return each step's result."""
    steps = [env.step(np.float32(action))]
    while not (steps[-1][2] or steps[-1][3]):
        steps.append(env.step(np.float32(action)))
    return steps


@pytest.mark.parametrize("name", [COMMAND, GAINS])
@pytest.mark.filterwarnings("error:.*WARN")
def test_gymnasiums_checker_passes(name):
    with make(name, render_mode="rgb_array") as env:
        check_env(env.unwrapped, skip_close_check=True)
        assert not any("true" in channel for channel in env.unwrapped.observation_names)


def test_the_gains_environment_is_the_same_loop_as_a_run(tmp_path):
    with make(GAINS) as env:
        env.reset(seed=5)
        action = env.unwrapped.action({"controller.kp": 3e5})
        gains = env.unwrapped.gains(action)
        *_, before_last, last = finish(env, action)
        names = env.unwrapped.observation_names
    assert gains == pytest.approx({"controller.kp": 3e5, "controller.kv0": 10}, rel=1e-5)
    assert last[2:4] == (False, True)
    run = twin.run("arm-region", SHORT | gains | {"seed": 5}, out=tmp_path / "run")
    seen = dict(zip(names, before_last[0], strict=True))
    row = round(seen["clock.exercise"] * 250)
    for channel in ("tool.z", "position.j2", "force.x", "angle.elbow"):
        assert seen[channel] == pytest.approx(run[channel][row], rel=1e-5)


def test_a_stiffer_wall_earns_more_and_an_unstable_gain_is_stopped():
    with make(GAINS, SHORT | {"robot.delay": 0.012}) as env:
        rewards = []
        for kp in (3e3, 2e6):
            env.reset(seed=0)
            rewards.append(finish(env, env.unwrapped.action({"controller.kp": kp}))[-1][1])
        assert 0 < rewards[0] < rewards[1] < 1
    with make(GAINS, {"duration": 2.0, "robot.delay": 0.012, "tuning.trial_duration": 0.3}) as env:
        env.reset(seed=0)
        assert finish(env, [0, 1])[-1][4]["stop_reason"] in ("oscillation", "speed_limit")


@pytest.mark.parametrize(("value", "cause"), [(1.0, "_limit"), (np.nan, "non_finite")])
@pytest.mark.filterwarnings("ignore:.*WARN")
def test_the_supervisor_stops_a_reckless_agent(value, cause):
    with make(COMMAND, action_period=0.04) as env:
        env.reset(seed=0)
        _, reward, terminated, truncated, info = finish(env, [value] * 7)[-1]
        assert (reward, terminated, truncated) == (0, True, False)
        assert cause in info["stop_reason"]
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step(np.zeros(7, np.float32))


@pytest.mark.parametrize(
    ("mode", "size"), [("torque", 0.02), ("velocity", 0.05), ("position", 0.01)]
)
def test_an_action_moves_its_joint_and_the_picture(mode, size):
    with make(COMMAND, mode=mode, action_period=0.25, render_mode="rgb_array") as env:
        joint = env.unwrapped.observation_names.index("position.j1")
        start, before = env.reset(seed=0)[0][joint], env.render()
        end, after = finish(env, [size] + [0] * 6)[-1][0][joint], env.render()
    assert end - start > 0.01
    assert before.shape == (320, 480, 3) and (before != after).any()


def test_the_picture_shows_the_free_arm_where_it_is(monkeypatch):
    monkeypatch.setattr("twin.sim.camera.Camera.shoot", lambda _, poses: poses)
    with make(GAINS, {"duration": 0.5}, scenario="exo-bilateral", render_mode="rgb_array") as env:
        env.reset(seed=0)
        *_, strapped, free = env.unwrapped.render()
    assert free == pytest.approx(strapped, abs=0.3)
    assert abs(free).max() > 0.5


def test_seeds_repeat_alone_and_vectorised():
    options = {"settings": SHORT, "patients": ["weak", "tremor"]}
    actions = np.zeros((2, 2), np.float32)
    results = {}
    for mode in ("sync", "async"):
        envs = gymnasium.make_vec(GAINS, 2, mode, **options)
        envs.reset(seed=[3, 4])
        # Past the end of the first episode, and into the next.
        results[mode] = np.array([envs.step(actions)[0] for _ in range(7)])
        envs.close()
    with gymnasium.make(GAINS, **options) as env:
        env.reset(seed=4)
        alone = env.step(actions[0])[0]
    assert np.array_equal(results["sync"], results["async"])
    assert np.array_equal(results["sync"][0, 1], alone)
    assert not np.array_equal(results["sync"][0, 0], alone)


@pytest.mark.parametrize("suite", find_suites(None), ids=lambda suite: suite.path.stem)
def test_every_checked_scenario_has_both_environments(suite):
    for name in (COMMAND, GAINS):
        with make(name, {"duration": 0.3}, scenario=suite.checks[0].scenario) as env:
            env.reset(seed=0)
            observation, reward, terminated, *_ = env.step(0 * env.action_space.low)
            assert observation in env.observation_space and 0 < reward <= 1 and not terminated


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mode": "current"}, "accepts"),
        ({"action_period": 0}, "above 0"),
        ({"patients": ["x"]}, "x"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        make(COMMAND, **options)
