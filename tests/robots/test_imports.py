"""Finding a user's classes and functions by name."""

import re

import pytest

from robots import InputError
from robots.imports import files_behind, import_named


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def find(name, folder):
    return import_named(name, "key", [folder]).value


@pytest.mark.parametrize(
    ("name", "file", "first_line"),
    [
        ("law:gain", "law.py", "from helper import GAIN"),
        ("law.py:gain", "law.py", "from helper import GAIN"),
        ("my lab/law-v1.2.py:gain", "my lab/law-v1.2.py", "from helper import GAIN"),
        ("lab.law:gain", "lab/law.py", "from .helper import GAIN"),
        ("controllers/law.py:gain", "controllers/law.py", "from .helper import GAIN"),
        ("json.py:gain", "json.py", "from helper import GAIN"),
    ],
)
def test_two_folders_are_told_apart_and_an_edit_is_read(name, file, first_line, tmp_path):
    helper = file.rpartition("/")[0] + "/helper.py" if "/" in file else "helper.py"
    for gain in "12":
        code = {file: f"{first_line}\ndef gain(): return GAIN", helper: f"GAIN = {gain}"}
        write(tmp_path / gain, code)
    assert [find(name, tmp_path / folder)() for folder in "121"] == [1, 2, 1]
    found = find(name, tmp_path / "1")
    assert found is find(name, tmp_path / "1")
    assert files_behind(found) == [tmp_path / "1" / file, tmp_path / "1" / helper]
    write(tmp_path / "1", {helper: "GAIN = 3"})
    assert find(name, tmp_path / "1")() == 3


def test_a_file_and_its_neighbour_share_a_class(tmp_path):
    write(tmp_path, {"seat.py": "class Seat: ...", "game.py": "from seat import Seat"})
    assert find("seat.py:Seat", tmp_path) is find("game.py:Seat", tmp_path)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("controllers.mine:Law", "shadows it; write controllers/mine.py:Law"),
        ("controllers/other.py:Law", "shadows your folder of that name"),
        ("controllers/mine.py:Lav", "did you mean 'Law'"),
        ("lost.py:Law", "there is no lost.py in"),
        ("leaves.py:Law", "failed (SystemExit"),
        ("leaves.py:", "write module:Name or file.py:Name"),
    ],
)
def test_mistakes_are_explained(name, message, tmp_path):
    files = {
        "controllers/mine.py": "class Law: ...",
        "controllers/other.py": "from controllers.mine import Law",
        "leaves.py": "raise SystemExit",
    }
    write(tmp_path, files)
    with pytest.raises(InputError, match=re.escape(message)):
        find(name, tmp_path)
