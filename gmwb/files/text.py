"""The bytes of a user's file, and the text that they hold."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from gmwb.errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: PathLike) -> bytes:
    """The file's content, or an `InputError`."""
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(
            f"{os.fspath(path)} cannot be read ({error.strerror}): check the path."
        ) from None


def decoded(data: bytes, path: PathLike) -> str:
    """UTF-8, UTF-16 or UTF-32, marked or not, and failing those cp1252. Lines end in \\n."""
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    if not encodings and (zeros := data.count(0)) > len(data) // 4:
        encodings = ["utf-16-le" if 2 * data[1::2].count(0) > zeros else "utf-16-be"]
    if not encodings:
        _check_unmixed(data, path)
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\ufeff", "").rstrip("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(
        f"{os.fspath(path)} is not text in UTF-8, UTF-16 or cp1252: save it as UTF-8 (a table "
        "may also be .xlsx)."
    )


def _check_unmixed(data: bytes, path: PathLike) -> None:
    """Refuse UTF-8 with some stray bytes: read as cp1252, its sound letters would be garbled."""
    text = data.decode("utf-8", "surrogateescape")
    strays = [match.start() for match in re.finditer("[\udc80-\udcff]", text)]
    if strays and len(re.findall("[^\0-\x7f]", text)) >= 2 * len(strays):
        line = len(re.findall(r"\r\n?|\n", text[: strays[0]])) + 1
        raise InputError(
            f"{os.fspath(path)}, line {line}: a character is not UTF-8, as the others are: type it "
            "again, and save the file as UTF-8."
        )


def plain(text: str) -> str:
    """Without outer spaces, invisible marks, or typographic forms of digits, spaces and dashes."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(dict.fromkeys(map(ord, "−–‐‑"), "-"))
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return text.strip()
