"""Fits and the command where the standard streams are missing, closed or redirected."""

import errno
import io
import json
import sys

import pytest
from numpy.testing import assert_array_equal

from aftsem import aftsem
from aftsem.cli import main

FORMULA = "Surv(log(time), status) ~ age"


class WriteOnly:
    def write(self, text):
        return len(text)


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


def failing(file, code):
    class Failing(WriteOnly):
        fileno = file.fileno

        def flush(self):
            raise OSError(code, "failed")

    return Failing()


@pytest.mark.parametrize("progress", [True, "auto"])
@pytest.mark.parametrize("stream", [None, closed(), WriteOnly()])
def test_progress_needs_no_console(stanford, monkeypatch, stream, progress):
    options = {"method": "gehan", "resample": 10, "seed": 1}
    expected = aftsem(FORMULA, stanford, progress=False, **options)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    assert_array_equal(aftsem(FORMULA, stanford, progress=progress, **options).bse, expected.bse)


def test_without_stderr_warnings_stay_out_of_the_json(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", None)
    assert main([FORMULA, "stanford", "--json", "--seed", "1"]) == 0
    assert json.loads(capsys.readouterr().out)["nobs"] == 157


@pytest.mark.parametrize("code", [errno.EPIPE, errno.EINVAL], ids=["posix", "windows"])
def test_a_closed_pipe_ends_the_command_quietly(tmp_path, monkeypatch, code):
    with open(tmp_path / "output", "w") as file:
        monkeypatch.setattr(sys, "stdout", failing(file, code))
        monkeypatch.setattr(sys, "stderr", None)
        assert main([FORMULA, "stanford"]) == 141


def test_a_full_disk_is_not_taken_for_a_closed_pipe(tmp_path, monkeypatch):
    with open(tmp_path / "output", "w") as file:
        monkeypatch.setattr(sys, "stdout", failing(file, errno.ENOSPC))
        with pytest.raises(OSError, match="failed"):
            main([FORMULA, "stanford"])


def test_the_command_expands_the_home_folder(stanford, tmp_path, monkeypatch, capsys):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    stanford.to_csv(tmp_path / "cohort", index=False)
    assert main([FORMULA, "~/cohort", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["nobs"] == 157
