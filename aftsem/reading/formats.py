"""Tell a file's format from its first bytes, and unpack it if it is compressed."""

from __future__ import annotations

import io
import re
import zipfile
from importlib import import_module
from typing import IO

from ..errors import AftsemError, listing

READABLE = "CSV, TSV, xlsx, parquet, Stata, SPSS and SAS files are read, also in gzip or zip."
_MOST_UNPACKED_BYTES = 2**30
_MOST_LAYERS = 3
_SAS = rb"\x00{12}\xc2\xea\x81"
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9]1AY&SY",
    "lzma": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "parquet": rb"PAR1.*[\x00-\x08\x15]",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]@\(#\)",
    "por": rb".{40}ASCII SPSS PORT FILE",
    "sas7bdat": _SAS + rb"\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_UNREAD = {
    "an old xls workbook, or another Office file that is old or locked": rb"\xd0\xcf\x11\xe0",
    "an R data file (rds or RData)": rb"RD[XAB][23]\n|[XB]\n\x00\x00\x00[\x02\x03]",
    "a SAS catalog of formats, which holds no data": _SAS + rb"\x63",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "a PDF document": rb"%PDF-\d",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*",
    "a Feather or Arrow file": rb"ARROW1\x00|FEA1\x00",
    "an HDF5 file": rb"\x89HDF",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "a database": rb"SQLite format 3\x00|\x00\x01\x00\x00Standard (Jet|ACE)",
    "a 7z, rar, zstd or tar archive": rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar *\x00",
}
_UNREAD_ZIPS = {
    "xl/workbook.bin": "an xlsb workbook",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint file",
    "META-INF/manifest.xml": "an OpenDocument file, such as ods",
}


def unpacked(raw: bytes) -> tuple[bytes, str]:
    """The innermost file, and its format: "text", "xlsx" or a key of the signatures."""
    for _ in range(_MOST_LAYERS + 1):
        kind = _matching(_SIGNATURES, raw)
        if kind is None:
            if unread := _matching(_UNREAD, raw):
                raise _unread(unread)
            return raw, "text"
        if kind not in ("gzip", "bz2", "lzma", "zip"):
            return raw, kind
        try:
            if kind == "zip":
                archive = zipfile.ZipFile(io.BytesIO(raw))
                if _is_workbook(archive.namelist()):
                    return raw, "xlsx"
                raw = _contents(archive.open(_only_member(archive.namelist())))
            else:
                raw = _contents(import_module(kind).open(io.BytesIO(raw)))
        except AftsemError:
            raise
        except Exception as error:  # the decompressors share no base class
            what = "xlsx workbook or zip archive" if kind == "zip" else f"{kind} file"
            raise AftsemError(f"this is not a readable {what} ({error}).") from None
    raise AftsemError("the file is compressed many times over. Unpack it first.")


def _matching(signatures: dict[str, bytes], raw: bytes) -> str | None:
    head = raw[:512]
    return next((kind for kind, own in signatures.items() if re.match(own, head, re.DOTALL)), None)


def _unread(kind: str) -> AftsemError:
    return AftsemError(f"this is not a text file, but {kind}. Save the table as CSV. {READABLE}")


def _is_workbook(names: list[str]) -> bool:
    for name, kind in _UNREAD_ZIPS.items():
        if name in names:
            raise _unread(kind)
    return "[Content_Types].xml" in names


def _only_member(names: list[str]) -> str:
    # Folders, and the hidden files that macOS adds, are no tables.
    files = [name for name in names if not re.search(r"^__MACOSX/|(^|/)\.[^/]*$|/$", name)]
    if not files:
        raise AftsemError("the zip archive is empty.")
    if len(files) > 1:
        raise AftsemError(f"the zip archive holds {listing(files)}. Unpack it, and read one file.")
    return files[0]


def _contents(stream: IO[bytes]) -> bytes:
    contents = io.BytesIO()
    with stream:
        while block := stream.read(2**20):
            contents.write(block)
            if contents.tell() > _MOST_UNPACKED_BYTES:
                raise AftsemError("the file unpacks to more than 1 GB. Unpack it first.")
    return contents.getvalue()
