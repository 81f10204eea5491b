from contextlib import closing

import pytest

from xapp.ran.logs.tail import Tail


def drain(tail):
    found = []
    while (lines := tail.lines()) is not None:
        found += lines
    return found


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "gnb.log"


def test_it_waits_for_the_file_and_for_whole_lines(path):
    with closing(Tail(path, from_start=False)) as tail:
        assert drain(tail) == []
        append(path, "one\ntw")
        assert drain(tail) == ["one"]
        append(path, "o\n")
        assert drain(tail) == ["two"]
    with closing(Tail(path, from_start=False)) as tail:
        append(path, "three\n")
        assert drain(tail) == ["three"]


def test_a_rotated_file_is_read_to_its_end(path):
    append(path, "one\n")
    with closing(Tail(path, from_start=True)) as tail:
        assert drain(tail) == ["one"]
        old = path.rename(path.with_suffix(".1"))
        path.touch()
        assert drain(tail) == []
        append(old, "two\n")
        append(path, "three\n")
        assert drain(tail) == ["two", "three"]


@pytest.mark.parametrize(
    "anew", ["b\n", "same\nlength\n", "much longer than it was\n", "\0" * 12 + "emptied under its writer\n"]
)
def test_a_file_that_is_written_anew_is_read_from_its_start(path, anew):
    path.write_text("first\nhalf a")
    with closing(Tail(path, from_start=True)) as tail:
        assert drain(tail) == ["first"]
        path.write_text(anew)
        assert drain(tail) == anew.strip("\0").splitlines()
