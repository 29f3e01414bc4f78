"""Locks and writes, with the answers that the file systems of clusters give."""

import errno
import fcntl
import os
from unittest.mock import Mock

import pytest
from commands import python

from parert import InputError
from parert.io.atomic import write_text
from parert.io.lock import locked

TRY_LOCK = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"


def failing(code):
    return OSError(code, os.strerror(code))


def test_the_lock_is_of_the_kind_that_holds_across_nodes_and_survives_a_second_try(tmp_path):
    with locked(tmp_path):
        with pytest.raises(InputError, match="this very process"), locked(tmp_path / "x" / ".."):
            pass
        assert "BlockingIOError" in python("-c", TRY_LOCK, tmp_path / ".lock", status=1).stderr
    with locked(tmp_path):
        assert (tmp_path / ".lock").exists()


@pytest.mark.parametrize("code", [524, errno.ENOSYS, errno.ENOLCK], ids=["DVS", "Lustre", "NFS"])
def test_a_file_system_without_locks_is_written_with_a_warning(tmp_path, code, monkeypatch, caplog):
    monkeypatch.setattr(fcntl, "lockf", Mock(side_effect=failing(code)))
    with locked(tmp_path / "out"):
        write_text(tmp_path / "out" / "file", "text")
    assert "has no file locks" in caplog.text
    assert os.listdir(tmp_path / "out") == ["file"]  # noqa: PTH208


@pytest.mark.parametrize(
    "code", [errno.EACCES, errno.EAGAIN, errno.ESTALE], ids=errno.errorcode.get
)
def test_a_held_lock_is_waited_for_and_then_refused(tmp_path, code, monkeypatch):
    monkeypatch.setattr(fcntl, "lockf", Mock(side_effect=[failing(code), None, failing(code)]))
    with locked(tmp_path):
        assert fcntl.lockf.call_count == 2
    monkeypatch.setattr("parert.io.lock._PATIENCE_SECONDS", 0)
    with pytest.raises(InputError, match="in use by another job"), locked(tmp_path):
        pass


def test_a_missing_fsync_is_borne_but_a_failed_one_keeps_the_old_file(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", Mock(side_effect=[failing(524), failing(errno.EDQUOT)]))
    write_text(tmp_path / "file", "old")
    with pytest.raises(InputError, match="quota"):
        write_text(tmp_path / "file", "new")
    assert (tmp_path / "file").read_text() == "old"
