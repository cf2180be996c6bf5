import numpy as np
import pytest

from controllers.region import RegionController
from controllers.trajectories import spline, there_and_back
from robots import Observation
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario

TASK = build_rig(load_scenario("arm-region")).task
START = TASK.model.at(TASK.start)


def controller(**settings):
    return RegionController(TASK, RegionController.Settings.parse(settings))


def seen(position, velocity=0.0, time=0.0):
    return Observation(time, position, np.zeros(7) + velocity, np.zeros(7), 0.0, {})


def displaced(offset):
    return TASK.model.solve(START.position + offset, START.rotation, TASK.start)


def test_published_is_the_gradient_of_the_papers_potential():
    position, velocity = displaced([0.03, 0.02, -0.05]), np.linspace(-0.2, 0.3, 7)

    def potential(q):
        error = TASK.model.at(q).position - TASK.path.position(0)
        return 6000 / 2 * max(0, error @ error - 0.02**2) ** 2

    slope = [(potential(position + d) - potential(position - d)) / 2e-6 for d in 1e-6 * np.eye(7)]
    expected = TASK.model.at(position).gravity - 10 * velocity - slope
    command = controller(preset="published").step(seen(position, velocity))
    assert np.abs(slope).max() > 0.5
    assert command.values == pytest.approx(expected, abs=1e-6)


def wall_force(offset, **settings):
    law = controller(wall_lead=0, **settings)
    law.step(seen(displaced([0, 0, offset])))
    return law.telemetry()[2]


@pytest.mark.parametrize("radius", [0.02, 0.06, 0.14])
def test_the_default_wall_is_equally_stiff_at_every_radius(radius):
    assert wall_force(radius - 1e-3, radius=radius) == 0
    assert wall_force(radius + 1e-4, radius=radius) / 1e-4 == pytest.approx(3040, rel=0.02)


def test_the_wall_force_is_capped():
    assert wall_force(0.1, max_wall_force=25) == 25


def test_the_posture_spring_moves_the_elbow_but_not_the_tool():
    swivel = np.linalg.svd(START.jacobian)[2][-1]
    position = TASK.model.solve(START.position, START.rotation, TASK.start + 0.2 * swivel)
    spring = controller().step(seen(position)).values
    spring -= controller(posture_stiffness=0).step(seen(position)).values
    assert spring @ swivel < -1
    assert TASK.model.at(position).jacobian @ spring == pytest.approx(np.zeros(6), abs=1e-6)


def test_the_radius_changes_at_its_rate():
    law = controller()
    law.guide(seen(TASK.start), 0.14, 10)
    for _ in range(250):
        law.guide(seen(TASK.start), 0.02, 10)
    assert law.telemetry()[0] == pytest.approx(0.12)


def test_a_path_through_points_keeps_a_steady_pace_and_rests():
    points = np.array([[0, 0, 0], [0.1, 0, 0.02], [0.12, 0.05, 0.1], [0.1, 0.3, 0.1]])
    path = there_and_back(spline(points), move_time=10, rest_time=3)
    for time, point in [(0, 0), (10, -1), (12.9, -1), (23, 0), (26, 0)]:
        assert path.position(time) == pytest.approx(points[point], abs=1e-9)
    speeds = [np.linalg.norm(path.velocity(time)) for time in np.linspace(1, 9, 50)]
    assert np.ptp(speeds) < 0.02 * np.mean(speeds)
    way = path.positions(np.linspace(0, 10, 2000))
    assert all(np.linalg.norm(way - point, axis=1).min() < 5e-4 for point in points)
