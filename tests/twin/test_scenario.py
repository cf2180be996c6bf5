import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from human_models import Patient, population
from robots import InputError
from twin.loop.runner import execute
from twin.rigs.rig import build_rig
from twin.scenario.load import builtin_scenarios, load_scenario, parse_assignments, read_stored
from twin.scenario.write import to_toml

MINE = 'extends = "arm-region"\nnotes = "für Übung"\n[controller]\nkp = 5e5\n'


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("name", builtin_scenarios())
def test_a_shown_scenario_reads_back_the_same(name, tmp_path):
    scenario = load_scenario(name)
    assert load_scenario(write(tmp_path / "s.toml", to_toml(scenario))) == scenario


@given(st.text(), st.integers(0, 30))
def test_any_notes_and_any_patient_survive_storing(tmp_path_factory, notes, person):
    patient = population(person + 1)[person].but(events=[{"time": 1, "kind": "spasm"}])
    scenario = load_scenario("arm-region", {"notes": notes, "patient": patient})
    stored = read_stored(write(tmp_path_factory.mktemp("s") / "s.toml", to_toml(scenario)))
    assert (stored.notes, stored.patient) == (notes, patient)


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + MINE.encode(),
        MINE.replace("\n", "\r\n").encode(),
        MINE.encode("utf-16"),
    ],
)
def test_files_as_windows_saves_them(raw, tmp_path):
    (tmp_path / "mine.toml").write_bytes(raw)
    scenario = load_scenario(tmp_path / "mine.toml")
    assert (scenario.name, scenario.notes, scenario.controller.kp) == ("mine", "für Übung", 5e5)


def test_later_layers_win_and_paths_start_at_their_file(tmp_path):
    (tmp_path / "lab").mkdir()
    write(tmp_path / "lab" / "tall.toml", "height = 1.9")
    write(tmp_path / "lab" / "base.toml", 'patient = "tall.toml"\n' + MINE)
    write(tmp_path / "fit.toml", "[robot]\npayload = 0.2")
    top = write(tmp_path / "top.toml", 'extends = ["lab/base.toml", "fit.toml"]\nseed = 3')
    scenario = load_scenario(top, {"controller.kv0": 7})
    assert (scenario.patient.height, scenario.robot.payload, scenario.seed) == (1.9, 0.2, 3)
    assert (scenario.controller.kp, scenario.controller.kv0) == (5e5, 7)


def test_a_preset_replaces_inherited_gains_but_not_those_given_with_it():
    mine = load_scenario("arm-region", {"controller.radius": 0.05})
    law = load_scenario(mine, {"controller.preset": "published", "controller.kv0": 3}).controller
    assert (law.kp, law.kv0, law.radius) == (6000, 3, 0.05)


def test_another_patient_keeps_the_protocol_but_not_the_impairments():
    first = load_scenario("arm-region", {"patient": "spastic", "patient.protocol": "RT"})
    second = load_scenario(first, {"patient": "tremor"}).patient
    assert (second.protocol, second.ashworth, second.name) == ("RT", 0, "tremor")


@pytest.mark.parametrize("kind", ["file", "object"])
def test_what_a_patient_states_is_obeyed_even_if_it_is_the_default(kind, tmp_path, caplog):
    left = write(tmp_path / "s.toml", MINE + '\n[patient]\nside = "left"\nprotocol = "RT"')
    stated = write(tmp_path / "p.toml", 'side = "right"\nprotocol = "PT"')
    chosen = stated if kind == "file" else Patient(side="right", protocol="PT").but(age=70)
    patient = load_scenario(left, {"patient": chosen}).patient
    assert (patient.side, patient.protocol) == ("right", "PT")
    assert ('the scenario says "left"; "right" is used' in caplog.text) == (kind == "file")
    silent = load_scenario(left, {"patient": Patient(age=70).but(mass=60)}).patient
    assert (silent.side, silent.protocol) == ("left", "RT")


def test_a_scenario_that_contradicts_its_own_patient_file_on_the_side_is_refused(tmp_path):
    file = write(tmp_path / "p.toml", 'side = "right"')
    both = write(tmp_path / "s.toml", MINE + '\n[patient]\nbase = "p.toml"\nside = "Left"')
    with pytest.raises(InputError, match='says side = "right", and the scenario says "left"'):
        load_scenario(both)
    asked = {"patient": file, "patient.side": "left"}
    assert load_scenario("arm-region", asked).patient.side == "left"


@pytest.mark.parametrize(
    ("therapist", "side"), [({"age": 30}, "left"), ({"side": "right"}, "right")]
)
def test_a_therapist_uses_the_side_that_is_stated_or_else_the_patients(therapist, side):
    scenario = load_scenario("exo-lead", {"patient.side": "left", "therapist": therapist})
    assert build_rig(scenario).task.sensed_side == side


def test_set_reads_toml_values_and_bare_words():
    given = ["a=6e3", "b=PT+", "c=[1, 2]", "d=true", "e=x=y", "f=5 # of 7", "g=2026-01-02", "h="]
    expected = [6000, "PT+", [1, 2], True, "x=y", "5 # of 7", "2026-01-02", ""]
    assert list(parse_assignments(given).values()) == expected


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("controller.kpp=1", "unknown setting 'controller.kpp'; did you mean 'kp'?"),
        ("controler.kp=1", "unknown setting 'controler'; did you mean 'controller'?"),
        ("patient.electrodes.humm=1", "'patient.electrodes.humm'; did you mean 'hum'?"),
        ("controller.kp=stiff", "controller.kp = 'stiff': should be a valid number"),
        ("controller.kp=true", "controller.kp = True: should be a number"),
        ("controller.kp=nan", "controller.kp = nan: should be a finite number"),
        ("controller.kp=-1", "controller.kp = -1: should be greater than 0"),
        ("controller.kp", "write KEY=VALUE"),
        ("controller.preset=paper", "controller.preset = 'paper': should be 'default' or"),
        ("controller.type=regoin", "did you mean 'region'?"),
        ("controller.type=nowhere:Law", "importing 'nowhere' failed"),
        ("controller.type=json:JSONDecoder", "derive the class from Controller"),
        ("patient=spastik", "did you mean 'spastic'?"),
        ("patient=3", "patient = 3: give a name"),
        ("patient.protocol=XT", "patient.protocol = 'XT': should be 'PT'"),
        ("rig=armm", "did you mean 'arm'?"),
        ("robot=xmate-er3", "did you mean 'xmate-er3-pro'?"),
        ("robot.rotor_inertia=[1,2]", "robot.rotor_inertia has 2 values"),
        ("robot.rotor_inertia=[1,-2]", "robot.rotor_inertia[1] = -2: should be greater"),
        ("duration=0", "duration = 0: should be greater than 0"),
        ("physics.step=0.0007", "physics.step = 0.0007: should be 1 ms divided by"),
        ("format=99", "upgrade rehab-twin"),
        ("safety=off", "safety = 'off': should be a table"),
        ("safety.max_force=1e9", "should be less than or equal to 500"),
        ("safety.ranges.angle.knee=[0,1]", "no channel 'angle.knee'"),
        ("safety.upper=[-0.1,3,3,3,3,3,3]", "outside safety.lower or safety.upper"),
        ("path.speed=0.3", "an elbow flexes to 2.5; lower path.speed"),
        ("path.points=[[0.45,-0.1,0.1],[0.45,-0.9,0.1]]", "out of the patient's reach"),
        ("path.points=[[0.45,-0.1,0.1],[0.65,0.3,0.05]]", "zone around the trunk"),
        ("path.points=[[0.45,-0.1,0.1],[0.45,-0.1,0.1]]", "a point repeats"),
        ("layout.elbow=[1.5,0,0]", "out of the robot's reach; change"),
        ("layout.elbow=[0.68,0.1,-0.08]", "too far out for the robot to bear"),
    ],
)
def test_a_wrong_setting_is_named_with_its_remedy_and_nothing_starts(assignment, message, tmp_path):
    with pytest.raises(InputError) as error:
        execute(load_scenario("arm-region", parse_assignments([assignment])), tmp_path / "out")
    assert message in str(error.value)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b'extends = "arm-region"\nseed = = 1', "line 2"),
        (b'extends = "s.toml"', "extends itself"),
        (b'extends = "arm-regoin"', "did you mean 'arm-region'"),
        (b"extends = 3", "give a name, a file, or a list"),
        (b"", "begin it with extends"),
        (MINE.encode("cp1252"), "line 2, is not UTF-8 text"),
    ],
)
def test_a_broken_file_is_explained(raw, message, tmp_path):
    (tmp_path / "s.toml").write_bytes(raw)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "s.toml")
