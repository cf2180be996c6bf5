"""The `[sensors]` table, and what controllers declare."""

import re

import pytest

import twin
from controllers import Controller
from robots import Command, InputError, Mode
from twin.loop.runner import build_controller
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario, parse_assignments

BANDS = ["band_upper_arm", "imu_upper_arm", "band_forearm", "imu_forearm"]


def law(*needs):
    class Law(Controller):
        mode = Mode.POSITION
        needs_sensors = needs

        def step(self, observation):
            return Command(Mode.POSITION, self.task.start)

    return Law


def build(name, *settings):
    return build_controller(build_rig(load_scenario(name, *settings)))


@pytest.mark.parametrize(
    ("name", "table", "sensors"),
    [
        ("arm-region", {}, ["wrench", "emg", "angle"]),
        ("arm-region", {"angles": [], "pulse": True}, ["wrench", "emg", "pulse"]),
        ("arm-region", {"armbands": "myo", "force": False}, [*BANDS, "emg", "angle"]),
        ("exo-intensity", {}, ["wrench", "wrench_upper_arm", "pulse"]),
        ("exo-intensity", {"force": ["wrench_upper_arm"]}, ["wrench_upper_arm", "pulse"]),
        ("ankle-active", {}, ["wrench", "emg"]),
        ("ankle-active", {"electrodes": [], "force": []}, []),
    ],
)
def test_the_table_chooses_the_sensors(name, table, sensors):
    spec = build_rig(load_scenario(name, {"sensors": table})).task.spec
    assert [sensor.name for sensor in spec.sensors] == sensors


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("arm-region", {"electrodes": ["bicep"]}, "sensors.electrodes: .*'biceps'"),
        ("arm-region", {"electrodes": "biceps"}, "sensors.electrodes.*should be a list"),
        ("arm-region", {"angles": ["elbow", "elbow"]}, "sensors.angles: .*only once"),
        ("arm-region", {"force": ["wrench_upper_arm"]}, "sensors.force: no cuff has"),
        ("arm-region", {"force": "none"}, "sensors.force.*true, false, or a list"),
        ("ankle-active", {"armbands": "myo"}, "sensors.armbands"),
    ],
)
def test_a_bad_table_names_its_setting(name, table, message):
    with pytest.raises(InputError, match=message):
        build_rig(load_scenario(name, {"sensors": table}))


@pytest.mark.parametrize(
    "needs", ["emg.deltoid", "emg.*", "angle.pronation", "pulse", "moment.z", "mag.forearm_x"]
)
def test_the_setting_that_a_refusal_names_cures_it(needs):
    settings = {"controller.type": law(needs), "sensors": {"force": False, "electrodes": []}}
    with pytest.raises(InputError, match=f"needs {re.escape(needs)}, ") as refusal:
        build("arm-region", settings)
    remedy = re.search("set (sensors.*), or choose", str(refusal.value))[1]
    assert build("arm-region", settings, parse_assignments([remedy])).needs_sensors == (needs,)


def test_a_channel_that_no_setting_gives_is_refused_before_anything_starts(tmp_path):
    with pytest.raises(InputError, match=r"'emg.bicep', which nothing.*'emg.biceps'"):
        twin.run("arm-region", controller=law("emg.bicep"), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("name", "table", "remedy"),
    [
        ("arm-aan", {"electrodes": ["biceps"]}, 'sensors.electrodes = ["biceps", "triceps"]'),
        ("exo-active", {"force": ["wrench"]}, "sensors.force = true"),
        ("exo-bilateral", {"armbands": "none"}, 'sensors.armbands = "myo"'),
        ("exo-intensity", {"force": False}, "sensors.force = true"),
        ("ankle-triggered", {"force": False}, "sensors.force = true"),
    ],
)
def test_built_in_controllers_declare_what_they_read(name, table, remedy):
    with pytest.raises(InputError, match=re.escape(remedy)):
        build(name, {"sensors": table})


def test_a_goniometer_on_the_ankle_is_recorded_beside_the_plate(tmp_path):
    settings = {"controller.type": "ankle-still", "duration": 0.3}
    settings["sensors"] = {"angles": ["dorsiflexion"], "force": False}
    run = twin.run("ankle-active", settings, out=tmp_path / "run")
    assert run.summary["status"] == "completed"
    error = run["angle.dorsiflexion"] - run["true_angle.dorsiflexion"]
    assert 0 < abs(error).max() < 0.02
    assert abs(run["robot_angle.dorsiflexion"]).max() < 0.01
