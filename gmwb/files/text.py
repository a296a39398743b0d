"""The bytes of a user's file, and the text that they hold."""

import codecs
import os
import re
import unicodedata
from pathlib import Path
from typing import Any

from gmwb.errors import InputError, warn

PathLike = str | os.PathLike[str]

_MEND = "save it as UTF-8, or name its encoding, such as cp1251, gbk or cp949"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


_LETTERS = "À-ÖØ-öø-ÿŠšŽžŒœ"
_WESTERN = re.compile(
    rf"(?<![^\0-\x7f])(?:(?<=[A-Za-z])[{_LETTERS}]{{1,2}}|[{_LETTERS}]{{1,2}}(?=[A-Za-z])|[àéèøå]"
    r"|[€£¥‰°ºª§±×®™©«»‘’“”„–—…\xa0])(?![^\0-\x7f])|\xa0"
)
"""What Western text has beyond ASCII: an accent or two within a word, and a few signs."""

_SUPERSCRIPTS = dict.fromkeys(map(ord, "⁰¹²³⁴⁵⁶⁷⁸⁹"), "*")
_DASHES = dict.fromkeys(map(ord, "−–‐‑"), "-")


def checked_path(name: str, path: Any) -> PathLike:
    """A path, and nothing else."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"{name}={path!r} is not a path: give one such as 'book.csv'.")
    return path


def read_bytes(path: PathLike) -> bytes:
    """The file's content, or an `InputError`."""
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(
            f"{os.fspath(path)} cannot be read ({error.strerror}): check the path."
        ) from None


def decoded(data: bytes, path: PathLike, encoding: str | None = None) -> str:
    """The text in `encoding`; or else in UTF-8, UTF-16 or UTF-32, and failing those cp1252."""
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    if encoding is not None:
        encodings = [encoding]
    if not encodings and (zeros := data.count(0)) > len(data) // 4:
        encodings = ["utf-16-le" if 2 * data[1::2].count(0) > zeros else "utf-16-be"]
    if not encodings and not data.isascii():
        _check_unmixed(data, path)
    for tried in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(tried)
        except UnicodeError:
            continue
        except (LookupError, TypeError, ValueError):
            raise InputError(f"encoding={tried!r} is unknown: give one such as 'cp1251'.") from None
        if "\0" not in text:
            if tried == "cp1252" and not encodings:
                _check_western(text, path)
            return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n")
    raise InputError(
        f"{os.fspath(path)} is not text in {encoding or 'UTF-8, UTF-16 or cp1252'}: {_MEND} (a "
        "table may also be .xlsx)."
    )


def _check_western(text: str, path: PathLike) -> None:
    if odd := re.search("[^\0-\x7f]+", _WESTERN.sub("a", text)):
        warn(
            f"{os.fspath(path)} is not UTF-8. Its encoding was guessed to be cp1252, which gives "
            f"{odd[0][:12]!r}, so its text may be garbled: {_MEND}."
        )


def _check_unmixed(data: bytes, path: PathLike) -> None:
    """Refuse UTF-8 with some stray bytes: read as cp1252, its sound letters would be garbled."""
    text = data.decode("utf-8", "surrogateescape")
    strays = [match.start() for match in re.finditer("[\udc80-\udcff]", text)]
    if strays and len(re.findall("[^\0-\x7f]", text)) >= 2 * len(strays):
        line = len(re.findall(r"\r\n?|\n", text[: strays[0]])) + 1
        raise InputError(
            f"{os.fspath(path)}, line {line}: a character is not UTF-8, as the others are: type it "
            f"again, and {_MEND}."
        )


def plain(text: str) -> str:
    """Without outer spaces, invisible marks, or typographic forms of digits, spaces and dashes."""
    if not text.isascii():
        # A superscript marks a footnote, and must not become a last digit.
        text = unicodedata.normalize("NFKC", text.translate(_SUPERSCRIPTS)).translate(_DASHES)
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return text.strip()
