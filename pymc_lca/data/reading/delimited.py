"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import itertools
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Iterator

from pymc_lca.data.notices import listing, warn
from pymc_lca.data.reading.layout import Row

_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DELIMITERS = "\t;|,"  # a tie goes to the one least likely to be part of a cell
_SAMPLE_SIZE = 200_000  # characters or bytes
_END = "\uffff"  # a last line of our own, which only an unclosed quote can swallow
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_ACCENTED_WORD = re.compile(r"\w*[^\x00-\x7f]+\w*")
# Western text read as cp1252 has no long runs of accents and no signs inside its words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[a-z][¡-¬®-³µ-¿ƒˆ˜‡†‰‹›„‚ŽŠŸŒÀ-Þ][a-z]|[a-z][ðþ¹³¿]\b")


def decode(content: bytes, encoding: str | None) -> str:
    """The file's text. A guessed code page is reported."""
    encoding = encoding or _unicode_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not an encoding that Python knows.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"it is not valid {encoding} at byte {error.start:,}. It is damaged, or needs "
                "another encoding=."
            ) from error
        text = _decode_legacy(content, error.start)
    _check_is_text(text)
    return tidy(text)


def tidy(text: str) -> str:
    """The text without invisible characters, and with one spelling of accents and spaces."""
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).replace("\xa0", " ")
    return text


def _check_is_text(text: str) -> None:
    is_binary = len(_CONTROL.findall(text[:1000])) > 3
    if "\0" in text and not is_binary:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} holds a NUL byte. The file is damaged, or needs encoding=.")
    if is_binary:
        raise ValueError(
            "it is not a text, Excel, SPSS or Stata file. Export it as CSV; if it is text, pass "
            "encoding=. A saved result opens with load()."
        )
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|\[?\s*\{\s*\")", text[:100], re.IGNORECASE):
        raise ValueError("it holds HTML, XML or JSON, not a delimited table. Export it as CSV.")


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > max(min(len(content), 2000) / 8, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_legacy(content: bytes, first_bad_byte: int) -> str:
    _check_is_text(content[:_SAMPLE_SIZE].decode("latin-1"))
    line = content.count(b"\n", 0, first_bad_byte) + 1
    as_utf8 = content.decode("utf-8", errors="replace")
    n_bad = as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore")) >= 2 * n_bad:
        raise ValueError(
            f"it is UTF-8 in part, but line {line} is in another encoding. Save it again as UTF-8, "
            "or pass encoding=."
        )
    encoding = _guess_code_page(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        raise ValueError(
            f"line {line} is not UTF-8, and the code page cannot be told. Pass encoding=."
        ) from None
    words = dict.fromkeys(match[0] for match in itertools.islice(_ACCENTED_WORD.finditer(text), 99))
    warn(
        f"The file is not UTF-8 and was read as {encoding}, which gives {listing(words, 4)}. "
        "If that looks wrong, pass encoding=."
    )
    return text


def _guess_code_page(content: bytes) -> str | None:
    """Windows Western where that reads well; detectors often miss it in a table of short words."""
    western = content.decode("cp1252", errors="replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    cells = dict.fromkeys(cell for cell in re.split(rb"[\r\n\t;,]", content) if not cell.isascii())
    best = from_bytes(
        b" ".join(cells)[:_SAMPLE_SIZE], cp_exclusion=["utf_16_be", "utf_16_le"]
    ).best()
    return best.encoding if best else None


def split_rows(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows with their cells trimmed, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text):  # Excel's convention
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = "\t" if delimiter == r"\t" else delimiter or _find_delimiter(text[:_SAMPLE_SIZE])
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"delimiter= must be one character, such as ';', not {delimiter!r}.")
    rows: list[Row] = []
    try:
        rows.extend(_parse(f"{text}\n{_END}", delimiter))
    except csv.Error as error:
        line = rows[-1].line + 1 if rows else 1
        raise ValueError(f"a quotation mark near line {line} is never closed.") from error
    if (last := rows.pop()).cells != [_END]:
        raise ValueError(f"a quotation mark on line {last.line} is never closed.")
    return rows, delimiter


def _parse(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        # Interning stores each of a survey's few answers once.
        yield Row(line, list(map(sys.intern, map(str.strip, cells))))
        line = reader.line_num + 1


def _find_delimiter(sample: str) -> str:
    """The delimiter that cuts the most rows into one same number of cells."""
    shares = {delimiter: _regularity(sample, delimiter) for delimiter in _DELIMITERS}
    best = max(shares, key=shares.__getitem__)
    if shares[best]:
        return best
    return " " if _regularity(sample, " ") == 1 else ","


def _regularity(sample: str, delimiter: str) -> float:
    try:
        rows = list(itertools.islice(_parse(sample, delimiter), 200))
    except csv.Error:
        return 0.0
    widths = Counter(len(row.cells) for row in rows if any(row.cells))
    regular = max((count for width, count in widths.items() if width > 1), default=0)
    return regular / widths.total() if 2 * regular >= widths[1] and regular else 0.0
