"""What kind of file this is, by its content, once any compression is undone."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from pymc_lca.data.limits import check_unpacked_bytes, most_unpacked_bytes
from pymc_lca.data.notices import listing

_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"\$FL[23]": "sav",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00": "dta",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xpt",
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"ARROW1\x00|FEA1.*FEA1\Z": "feather",
    rb"RD[ABX][23]\r?\n": "rdata",
    rb"[XB]\n[\x00\x02\x03]\x00\x00|A\r?\n[23]\r?\n\d{6}": "rds",
}
_SUFFIXES = {".sav": "sav", ".zsav": "sav", ".dta": "dta"}  # their reader says what is wrong
_NEVER_TEXT = (".por", ".sas7bdat", ".xpt", ".parquet", ".feather", ".rds", ".rda", ".rdata")
_REFUSED = {
    rb"%PDF-|%!PS|\{\\rtf": "a document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"SQLite format 3|\x00\x01\x00\x00Standard (Jet|ACE)": "a database",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file, which only SAS opens",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\x00 ]": "an archive to be unpacked first",
}
_MOST_LAYERS = 3
_CHUNK = 2**24
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def identify(content: bytes, name: str) -> tuple[str, bytes]:
    """The format, and the content to read as that. Many a ".xls" export is text."""
    n_packed = len(content)
    try:
        for _ in range(_MOST_LAYERS):
            if opener := next((f for mark, f in _STREAMS.items() if re.match(mark, content)), None):
                content = _inflated(opener, content, n_packed)
                name = re.sub(r"\.(gz|bz2|xz)$", "", name, flags=re.IGNORECASE)
            elif content.startswith(b"PK\x03\x04"):
                archive = zipfile.ZipFile(io.BytesIO(content))
                check_unpacked_bytes(sum(part.file_size for part in archive.infolist()), n_packed)
                if workbook := _workbook_kind(archive):
                    return workbook, content
                name = _only_member(archive)
                with archive.open(name) as member:
                    content = member.read(archive.getinfo(name).file_size)
            else:
                break
    except _DAMAGE as error:
        raise ValueError(
            f"it is compressed, and is truncated, damaged or password-protected ({error})."
        ) from error
    return _plain_kind(content, PurePath(name).suffix.lower()), content


def _inflated(opener: Callable[..., Any], content: bytes, n_packed: int) -> bytes:
    """The size is found first, keeping nothing, since these formats do not state it."""
    size, most = 0, most_unpacked_bytes(n_packed)
    with opener(io.BytesIO(content)) as stream:
        while size <= most and (chunk := stream.read(_CHUNK)):
            size += len(chunk)
    check_unpacked_bytes(size, n_packed)
    with opener(io.BytesIO(content)) as stream:
        return stream.read(size)


def _workbook_kind(archive: zipfile.ZipFile) -> str | None:
    names = set(archive.namelist())
    if "xl/workbook.bin" in names:
        raise ValueError("it is a binary Excel workbook (.xlsb). Save it as .xlsx.")
    if "word/document.xml" in names or "ppt/presentation.xml" in names:
        raise ValueError("it is a document, not a table of data. Export the table as CSV.")
    return "xlsx" if "[Content_Types].xml" in names else "ods" if "content.xml" in names else None


def _only_member(archive: zipfile.ZipFile) -> str:
    names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX|$)", name)]
    if len(names) != 1:
        raise ValueError(
            f"it is an archive of {len(names):,} files ({listing(names, 4)}). Unpack it, and open "
            "the one with the table."
        )
    return names[0]


def _plain_kind(content: bytes, suffix: str) -> str:
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, content, re.DOTALL):
            return kind
    # A portable file is printable text, and its mark may be cut by a line's end.
    if b"SPSSPORT" in re.sub(rb"[\r\n]", b"", content[:500])[200:]:
        return "por"
    for signature, what in _REFUSED.items():
        if re.match(signature, content, re.DOTALL):
            raise ValueError(f"it is not a text file or a table of data, but {what}.")
    if suffix in _NEVER_TEXT:
        raise ValueError(f"it is damaged, or not the {suffix} file that its name says.")
    return _SUFFIXES.get(suffix, "text")
