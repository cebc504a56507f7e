"""A table in a Word document, ruled as journals rule theirs."""

from __future__ import annotations

import io
import os
import re
from importlib.util import find_spec
from typing import IO, Any

from ..errors import AftsemError

# In points.
_TEXT_SIZE, _NOTE_SIZE, _INDENT, _MARGIN, _PADDING = 10, 8.5, 10, 72, 14
_CHARACTER = 5.0  # a generous width
_LONGEST_LINE = 36  # characters, of a name
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _write(paragraph: Any, text: str, size: float, bold: bool = False) -> None:
    from docx.shared import Pt

    font = paragraph.add_run(_NOT_IN_XML.sub("\ufffd", text)).font
    font.name, font.size, font.bold = "Times New Roman", Pt(size), bold
    paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(2)
    paragraph.paragraph_format.line_spacing = 1


def _rule(cell: Any, sides: list[str]) -> None:
    """python-docx has no call for a cell's borders."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    lines = "".join(f'<w:{side} w:val="single" w:sz="6" w:color="000000"/>' for side in sides)
    borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{lines}</w:tcBorders>")
    cell._tc.get_or_add_tcPr().append(borders)


def write_docx(
    path: str | os.PathLike[str] | IO[bytes],
    header: list[str],
    body: list[tuple[bool, list[str]]],
    notes: list[str],
    titles: tuple[int, ...] = (),
) -> None:
    if find_spec("docx") is None:
        raise AftsemError(
            "Word files need the extra 'docx'. Install it with: pip install python-docx"
        )
    from docx import Document
    from docx.enum.section import WD_ORIENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    lengths = [
        min(
            max(
                [
                    *(len(cells[k]) for _, cells in body),
                    *map(len, heading.split()),
                    len(heading) // 2,
                ]
            ),
            _LONGEST_LINE,
        )
        for k, heading in enumerate(header)
    ]
    widths = [
        _PADDING + _CHARACTER * length + _INDENT * (k == 0) for k, length in enumerate(lengths)
    ]
    document = Document()
    page: Any = document.sections[0]
    page.left_margin = page.right_margin = Pt(_MARGIN)
    if sum(widths) > page.page_width.pt - 2 * _MARGIN:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    stretch = (page.page_width.pt - 2 * _MARGIN) / sum(widths)
    table = document.add_table(0, len(header))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Pt(width * stretch)
    for row, (indented, cells) in enumerate([(False, header), *body]):
        for k, (cell, text) in enumerate(zip(table.add_row().cells, cells, strict=True)):
            paragraph = cell.paragraphs[0]
            _write(paragraph, text, _TEXT_SIZE, bold=not row or row - 1 in titles)
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if k else WD_ALIGN_PARAGRAPH.LEFT
            paragraph.paragraph_format.left_indent = Pt(_INDENT * (indented and not k))
            if row in (0, len(body)):
                _rule(cell, ["bottom"] if row else ["top", "bottom"])
    _write(document.add_paragraph(), " ".join(notes), _NOTE_SIZE)
    document.core_properties.author = document.core_properties.comments = ""
    contents = io.BytesIO()
    document.save(contents)
    _save(contents.getvalue(), path)


def _save(contents: bytes, target: Any) -> None:
    if isinstance(target, (str, os.PathLike)):
        try:
            with open(os.path.expanduser(target), "wb") as file:
                file.write(contents)
        except OSError as error:
            raise AftsemError(f"Cannot write {os.fspath(target)!r}: {error.strerror}.") from None
        return
    try:
        target.write(contents)
    except (AttributeError, TypeError, ValueError, OSError) as error:
        raise AftsemError(
            f"Cannot write a Word document to this {type(target).__name__}: {error}. Give a path, "
            "an io.BytesIO, or a file that is open in the mode 'wb'."
        ) from None
