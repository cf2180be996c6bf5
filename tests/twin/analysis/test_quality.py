import numpy as np
import pytest

from twin import write_report
from twin.analysis.quality.channel import assess
from twin.formats import read_channels
from twin.formats.importing import import_files
from twin.formats.source import Options

RATE = 1000
TIME = np.arange(8 * RATE) / RATE
NOISE = np.random.default_rng(0).normal(0, 5e-5, len(TIME))


def problems(values, name="emg.a", unit="V"):
    return assess(name, unit, RATE, values).problems


def test_the_spectrum_holds_the_signals_power():
    found = assess("emg.a", "V", RATE, 2 * np.sin(2 * np.pi * 120 * TIME))
    assert found.frequencies[found.density.argmax()] == 120
    assert np.trapezoid(found.density, found.frequencies) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("mains", [50, 60])
def test_hum_and_its_share(mains):
    hum = 5e-5 * np.sqrt(2) * np.sin(2 * np.pi * (mains + 0.1) * TIME)
    (text,) = problems(NOISE + hum).values()
    assert f"line at {mains} Hz" in text
    assert 45 <= int(text.partition("%")[0]) <= 55


@pytest.mark.parametrize("seconds", [0.6, 2, 8])
def test_noise_raises_no_alarm(seconds):
    for seed in range(30):
        noise = np.random.default_rng(seed).normal(0, 5e-5, int(seconds * RATE))
        assert not problems(noise)
        assert not problems(np.rint(noise * 1e5) + 512, unit="counts")


def test_clipping_is_counted():
    clipped = NOISE.clip(None, 1.2e-4)
    assert problems(clipped)["clipping"].startswith(f"{(NOISE >= 1.2e-4).sum()} samples")
    assert "clipping" in problems(np.rint(NOISE * 4e6 + 300).clip(0), unit="counts")


def test_a_joint_at_rest_or_an_unloaded_plate_is_not_clipping():
    eased = 0.3 + np.sin(np.pi / 2 * (TIME - 2).clip(0, 3) / 3) ** 2
    assert not problems(eased, "angle.elbow", "rad")
    assert not problems(700 * np.sin(6 * TIME).clip(0), "force.z", "N")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (0 * NOISE, "never changes"),
        (np.nan * NOISE, "missing"),
        (NOISE / 1000, "amplifier's noise"),
        (NOISE * (TIME < 5), "stands still for 3 s"),
    ],
)
def test_dead_channels(values, words):
    assert words in problems(values)["dead"]


def test_real_recordings(data):
    def found(path):
        channels = read_channels(data / path, Options(unit=["uV"])).values()
        return {
            c.name: set(quality.problems)
            for c in channels
            if (quality := assess(c.name, c.unit, c.rate, c.values)).problems
        }

    assert found("formats/delsys_trigno.csv") == {"emg.mini_sensor_10_emg_10": {"hum"}}
    assert found("elbow-noraxon") == {}


def test_report_of_an_import(tmp_path):
    hum = NOISE + 1e-4 * np.sin(100 * np.pi * TIME)
    columns = np.column_stack([TIME, NOISE, hum, NOISE.clip(-1e-4, 1e-4), 0 * TIME])
    header = "time [s],emg.good [V],emg.<b>hum [V],emg.loud [V],emg.off [V]".replace("<b>", "a<b>")
    np.savetxt(tmp_path / "t.csv", columns, delimiter=",", header=header, comments="")
    import_files([tmp_path / "t.csv"], tmp_path / "run", Options())
    page = write_report(tmp_path / "run").read_text(encoding="utf-8")
    warnings = [line for line in page.splitlines() if 'class="warning"' in line]
    names = ("emg.off", "emg.loud", "emg.a&lt;b&gt;hum")
    assert all(name in line for name, line in zip(names, warnings, strict=True))
    assert "emg.good" not in "".join(warnings)
    assert "data:image/png" in page
