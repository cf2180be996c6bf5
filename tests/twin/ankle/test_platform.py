"""The closed chain in the engine, and what the rig refuses."""

import numpy as np
import pytest

from robots import InputError, Mode
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario

ALL = slice(None)


def rig_with(settings):
    return build_rig(load_scenario("ankle-triggered", settings))


@pytest.mark.parametrize("extra", [{}, {"robot.payload": 3.0, "robot.rotor_inertia": 4.0}])
def test_the_plate_and_the_leg_forces_agree_with_the_model(extra):
    rig = rig_with({"patient": "flaccid", "exercise.motions": [], "physics.force_noise": 0} | extra)
    model, plant = rig.task.model, rig.plant()
    point, rotation = rig.task.pivot.pose(np.array([-0.3, 0.2, -0.2]))
    goal = model.inverse(point + np.array([0.001, -0.002, 0.001]), rotation)
    plant.drive(ALL, Mode.POSITION, np.zeros(6), 600.0)
    for leg in range(6):
        plant.brake(leg, False)
    for legs in np.linspace(0, goal, 50):
        plant.drive(ALL, Mode.POSITION, legs, 600.0)
        plant.advance(0.02)
        tool, real = model.at(plant.sense().position), plant.world.assembly.locate("tool")
        assert np.linalg.norm(real.translation - tool.position) < 1e-4
        assert 0.18 * np.abs(real.rotation - tool.rotation).max() < 1e-4
    plant.advance(1.5)
    state = plant.sense()
    wrench = (state.sensors["wrench"].reshape(2, 3) @ tool.rotation.T).ravel()
    assert np.linalg.norm(wrench[:3]) > 20
    assert state.torque == pytest.approx(tool.gravity - wrench @ tool.jacobian, abs=1.0)
    plant.close()


def test_only_the_legs_carry_the_plate():
    plant = rig_with({"layout.strap_stiffness": 5000}).plant()
    height = plant.world.assembly.locate("tool").translation[2]
    for leg in range(6):
        plant.brake(leg, False)
    plant.advance(0.3)
    assert plant.world.assembly.locate("tool").translation[2] < height - 0.005
    plant.close()


def test_the_lightest_foot_lies_still_in_its_straps(run):
    small = {"mass": 30, "height": 1.2, "sex": "female", "strength": 0.2, "limb_mass_scale": 0.5}
    result = run("triggered", {"patient": small, "duration": 0.5})
    assert result.summary["metrics"]["peak_force_n"] < 20


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"path.eversion": 0.4}, "path.eversion = 0.4 rad is beyond the patient's range"),
        ({"patient.range.dorsiflexion": [-0.6, -0.3]}, "level footplate takes .* dorsiflexion"),
        ({"layout.ranges": {"adduction": 0.2}}, "path.adduction .* allows 0.190"),
        ({"layout.ranges": {"adduction": 20}}, "give radians"),
        ({"safety.lower": [-0.03] * 6}, "runs out of stroke"),
        ({"path.max_speed": 1.5}, "too fast for the legs"),
        ({"path.speed": 0.6}, "above max_speed"),
        ({"layout.ankle": [-60, 0, 70]}, "not above the footplate"),
        ({"exercise.motions": ["dorsiflex"]}, "dorsiflexion"),
        ({"controller.model": "arm-protocol"}, "give a ar-svm model|no shipped model"),
        ({"controller.type": "region"}, "needs a PathTask"),
        ({"robot": "xmate-er3-pro"}, "no Stewart platform"),
    ],
)
def test_a_bad_exercise_is_refused_before_anything_moves(settings, message, run, tmp_path):
    with pytest.raises(InputError, match=message):
        run("triggered", settings)
    assert not list(tmp_path.iterdir())


def test_a_path_near_a_singularity_is_refused(monkeypatch):
    # The built-in platform has none within an ankle's range, so the bar is raised to meet it.
    monkeypatch.setattr("twin.setups.seated_ankle._LEAST_DEXTERITY", 0.18)
    with pytest.raises(InputError, match="nears a singular pose"):
        rig_with({}).check()
