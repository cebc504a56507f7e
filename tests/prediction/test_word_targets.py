"""Where a Word table can be written."""

import io
from pathlib import Path

import docx
import pytest

from aftsem import AftsemError, coxph


@pytest.fixture
def table(lung):
    return coxph("Surv(time, status) ~ age", lung).table()


def first_term(source):
    return docx.Document(source).tables[0].cell(1, 0).text


def test_a_buffer_is_written_and_left_open(table):
    table.to_docx(buffer := io.BytesIO())
    assert first_term(buffer) == "age"


@pytest.mark.parametrize("kind", [str, Path])
def test_the_home_folder_is_expanded(table, tmp_path, monkeypatch, kind):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    table.to_docx(kind("~/table.docx"))
    assert first_term(str(tmp_path / "table.docx")) == "age"


@pytest.mark.parametrize("target", [io.StringIO(), None, 3])
def test_what_cannot_take_bytes_is_refused(table, target):
    with pytest.raises(AftsemError, match="Give a path"):
        table.to_docx(target)
