"""Folders that cannot be written or locked, and files that are cut short or very long."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from bumpcli import InputError
from bumpcli.runs import folder
from bumpcli.runs.formats import archive
from bumpcli.system import locks


def test_a_folder_that_cannot_be_made_is_one_line(bump, rod):
    Path("file").touch()
    result = bump("train", rod, "hydra.run.dir=file/run")
    assert (result.status, result.err.count("\n")) == (1, 1) and "file/run" in result.err


def test_resume_rebuilds_cut_weights(bump, train, rod):
    train(rod)
    whole = (weights := Path("run/weights.safetensors")).read_bytes()
    weights.write_bytes(whole[:200])
    assert bump("eval", "run", "--grid", 3, "--out", "u.csv").status == 2
    assert bump("resume", "run").status == bump("eval", "run", "--grid", 3, "--out", "u.csv").status == 0


def test_a_long_structure_stays_out_of_the_header(monkeypatch):
    monkeypatch.setattr(archive, "LONGEST_HEADER", 1_000)
    slabs = [np.arange(k % 4 * 2.0).reshape(-1, 2) if k % 3 else np.arange(k % 5) for k in range(500)]
    archive.save(Path("long"), slabs)
    assert int.from_bytes(Path("long").read_bytes()[:8], "little") < 1_000
    assert repr(archive.load(Path("long"))) == repr(slabs)


def test_a_run_on_windows_takes_its_lock(monkeypatch):
    taken = []

    def locking(*arguments):
        if taken:
            raise PermissionError
        taken.append(arguments[1:])

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(locks, "sys", SimpleNamespace(platform="win32"))
    run = folder.RunFolder(Path("run"))
    with run.locked(), pytest.raises(InputError, match="in use"), run.locked():
        pass
    assert taken == [(2, 1)]
