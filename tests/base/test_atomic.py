"""Replacing a file under Windows' rules, which are imitated here."""

import errno
import stat
from pathlib import Path

import pytest

from palmgp._base.atomic import replacing


@pytest.fixture
def held(monkeypatch):
    """The files that are open. Neither they nor read-only ones can be replaced or deleted."""
    files, replace, unlink = set(), Path.replace, Path.unlink

    def allowed(path):
        if path in files or (path.exists() and not path.stat().st_mode & stat.S_IWRITE):
            raise PermissionError(errno.EACCES, "Access is denied", str(path))
        return path

    monkeypatch.setattr(Path, "replace", lambda path, to: replace(path, allowed(to)))
    monkeypatch.setattr(Path, "unlink", lambda path, **options: unlink(allowed(path), **options))
    return files


@pytest.mark.parametrize("state", ["open", "read-only"])
def test_a_file_that_cannot_be_replaced_is_named_and_kept(state, held, file):
    path = file("old").resolve()
    if state == "open":
        held.add(path)
    else:
        path.chmod(stat.S_IREAD)
    with pytest.raises(PermissionError, match=r"close it there.*table.$"), replacing(path) as new:
        new.write_text("new")
    assert [*path.parent.iterdir()] == [path]
    assert path.read_text() == "old"


def test_a_file_left_open_does_not_hide_why_writing_failed(held, file):
    def write():
        with replacing(file("old")) as new:
            held.add(new)
            raise ValueError("the cause")

    with pytest.raises(ValueError, match="the cause"):
        write()
