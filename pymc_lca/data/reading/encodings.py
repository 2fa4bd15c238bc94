"""From the bytes of a text file to its text, and refusing what is not text."""

import codecs
import itertools
import re
import unicodedata

from pymc_lca.data.notices import listing, warn

_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE_SIZE = 200_000  # bytes
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_ACCENTED_WORD = re.compile(r"\w*[^\x00-\x7f]+\w*")
# Western text read as cp1252 has no long runs of accents, no word of them alone, and no signs
# inside its words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|(?<![A-Za-z])[¡-ÿ](?:[¡-¯±-¿][¡-ÿ]*|[À-ÿ]+)(?![A-Za-z0-9])|[¤-¦¨ª¬¯³¸¹][@-~]"
    r"|[a-z][¡-¬®-³µ-¿ƒˆ˜‡†‰‹›„‚ŽŠŸŒÀ-Þ][a-z]|[a-z][ðþ¹³¿]\b"
)
_OTHER_LATIN = ("cp1250", "cp1254", "cp1257")
_EAST_ASIAN = ("gb18030", "big5hkscs", "cp949", "cp932", "euc_jis_2004")
_CODE_PAGES = (
    *("cp1252", *_OTHER_LATIN, "cp1251", "cp1253", "cp1255", "cp1256", "cp1258", "cp874"),
    *_EAST_ASIAN,
    *("iso8859-2", "koi8-r", "cp866", "cp850", "mac-roman"),
)
# Punctuation, and the few thousand everyday characters that each standard puts first.
_EVERYDAY = {
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "big5hkscs": rb"[\xa1\xa4-\xc6][\x40-\x7e\xa1-\xfe]",
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "euc_jis_2004": rb"[\xa1\xa4\xa5\xb0-\xcf][\xa1-\xfe]",
}
# Answers of one or two characters are too short for a detector, but few: yes, no, man, woman, ...
_CHINESE = "是 否 男 女 有 无 無 高 低 好 差 同意 不同意"
_SHORT_ANSWERS = {
    "gb18030": _CHINESE,
    "big5hkscs": _CHINESE.replace("无 ", ""),
    "cp932": "はい いいえ 男 女 有 無 あり なし",
    "cp949": "예 네 아니오 아니요 남 여 유 무 있음 없음",
    "cp1251": "да нет Да Нет так ні Так Ні",
    "cp1255": "כן לא",
    "cp1256": "نعم لا",
}


def decode(content: bytes, encoding: str | None) -> str:
    """The file's text. A guessed code page is reported."""
    encoding = encoding or _unicode_encoding(content)
    if not encoding:
        _check_is_text(content[:_SAMPLE_SIZE].decode("latin-1"))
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
    start = text[:_SAMPLE_SIZE]
    # Bytes taken for UTF-16 give private and unassigned characters in place of control codes.
    n_odd = sum(unicodedata.category(sign) in ("Co", "Cn") for sign in start[:1000])
    is_binary = len(_CONTROL.findall(start[:1000])) > 3 or n_odd > 20
    is_binary |= len(_CONTROL.findall(start)) > 3 + len(start) // 200
    if "\0" in text and not is_binary:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} holds a NUL byte. The file is damaged, or needs encoding=.")
    if is_binary:
        raise ValueError(
            "it is not a text file, nor in a format that can be read. Export it as CSV; if it is "
            "text, pass encoding=. A saved result opens with load()."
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
    line = content.count(b"\n", 0, first_bad_byte) + 1
    as_utf8 = content.decode("utf-8", errors="replace")
    n_bad = as_utf8.count("\ufffd")
    n_good = len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore")) - n_bad
    encoding = _guess_code_page(content)
    # Many a pair of bytes in an East Asian code page is also a letter of UTF-8.
    if n_good >= (20 if encoding in _EAST_ASIAN else 1) * n_bad:
        raise ValueError(
            f"it is UTF-8 in part, but line {line} is in another encoding. Save it again as UTF-8, "
            "or pass encoding=."
        )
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
    import chardet

    found = re.findall(
        rb'[^\r\n\t;,"]+', content[max(_first_high_byte(content) - 200, 0) :][: 20 * _SAMPLE_SIZE]
    )
    cells = dict.fromkeys(cell.strip() for cell in found if not cell.isascii())
    sample = b" ".join(cells)[:_SAMPLE_SIZE]
    guesses = chardet.detect_all(
        sample, ignore_threshold=True, include_encodings=_CODE_PAGES, compat_names=False
    )
    odds = {guess["encoding"]: guess["confidence"] for guess in guesses if guess["encoding"]}
    known = [
        encoding
        for encoding, words in _SHORT_ANSWERS.items()
        if sum(word.encode(encoding) in cells for word in words.split()) > 1
    ]
    everyday = [page for page, pair in _EVERYDAY.items() if _is_made_of(pair, sample)]
    known += sorted(everyday, key=lambda page: -odds.get(page, 0.0))
    best = next((page for page in (*known, *odds) if _decodes(content, page)), None)
    western = sample.decode("cp1252", errors="replace")
    if known or _NOT_WESTERN.search(western) or not _decodes(content, "cp1252"):
        return best
    is_clear = best in _OTHER_LATIN and odds[best] > 2 * odds.get("cp1252", 0.0)
    return best if is_clear and len(set(_ACCENTED_WORD.findall(western))) > 2 else "cp1252"


def _is_made_of(pair: bytes, sample: bytes) -> bool:
    """Whether all that is not ASCII is such pairs, and they are words, not letters in a word."""
    rest = re.sub(pair, b"\0", sample)
    return rest.isascii() and rest.count(0) > 2 + 2 * len(re.findall(rb"\0[a-z]|[a-z]\0", rest))


def _first_high_byte(content: bytes) -> int:
    found = re.search(rb"[\x80-\xff]", content)
    return found.start() if found else 0


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
