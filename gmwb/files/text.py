"""The bytes of a user's file, and the text that they hold."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from gmwb.errors import InputError, warn
from gmwb.files.spool import Spool

PathLike = str | os.PathLike[str]

BLOCK_BYTES = 2**20
"""Bytes that are read and decoded at a time. It is even, as UTF-16 needs."""

BLOCKS_HELD = 16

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


def read_bytes(path: PathLike, most: int) -> bytes:
    """The content of a file, which is refused if it has more than `most` bytes."""
    data = b""
    for block in _blocks(path):
        if len(data := data + block) > most:
            raise InputError(
                f"{os.fspath(path)} is over {most / 1e6:g} MB, which is the limit: check that it "
                "is the right file, or shorten it."
            )
    return data


def read_blocks(path: PathLike) -> Sequence[bytes]:
    """A file's content in blocks, which can be read again even if it is a pipe, or changes."""
    blocks = Spool[bytes](BLOCKS_HELD)
    for block in _blocks(path):
        blocks.append(block)
    return blocks or [b""]


def _blocks(path: PathLike) -> Iterator[bytes]:
    try:
        with Path(path).expanduser().open("rb") as file:
            while block := file.read(BLOCK_BYTES):
                yield block
    except OSError as error:
        raise InputError(
            f"{os.fspath(path)} cannot be read ({error.strerror}): check the path."
        ) from None


def decoded(data: bytes, path: PathLike) -> str:
    """The text in UTF-8, UTF-16 or UTF-32, and failing those cp1252."""
    return "".join(text_blocks([data], encoding_of([data], path, None)))


def encoding_of(blocks: Sequence[bytes], path: PathLike, encoding: str | None) -> str:
    """The `encoding` that the user has named, or else the one in which all of a file is text."""
    encodings = [name for mark, name in _MARKS.items() if blocks[0].startswith(mark)][:1]
    if encoding is not None:
        encodings = [encoding]
    if not encodings and (zeros := sum(x.count(0) for x in blocks)) > sum(map(len, blocks)) // 4:
        odd_zeros = sum(block[1::2].count(0) for block in blocks)
        encodings = ["utf-16-le" if 2 * odd_zeros > zeros else "utf-16-be"]
    if not encodings and not all(block.isascii() for block in blocks):
        _check_unmixed(blocks, path)
    for tried in encodings or ["utf-8", "cp1252"]:
        try:
            is_text = not any("\0" in text for text in _whole_lines(blocks, tried))
        except UnicodeError:
            continue
        except (LookupError, TypeError, ValueError):
            raise InputError(f"encoding={tried!r} is unknown: give one such as 'cp1251'.") from None
        if is_text:
            if tried == "cp1252" and not encodings:
                _check_western(_whole_lines(blocks, tried), path)
            return tried
    raise InputError(
        f"{os.fspath(path)} is not text in {encoding or 'UTF-8, UTF-16 or cp1252'}: {_MEND} (a "
        "table may also be .xlsx)."
    )


def text_blocks(blocks: Sequence[bytes], encoding: str) -> Iterator[str]:
    """A file's text, some whole lines at a time."""
    for text in _whole_lines(blocks, encoding):
        yield text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n")


def _whole_lines(blocks: Sequence[bytes], encoding: str, errors: str = "strict") -> Iterator[str]:
    b"text".decode(encoding, "ignore")  # refuses a codec that is not for text, such as hex
    name = codecs.lookup(encoding).name
    if name in _MARKS.values() and not blocks[0].startswith(tuple(_MARKS)):
        name += "-le"  # a decoder of blocks would insist on the mark
    rest = ""
    for block in codecs.iterdecode(blocks, name, errors):
        text = rest + block
        # A last carriage return may yet be followed by its line feed.
        end = text.rfind("\n") + 1 or text.rstrip("\r\ufeff").rfind("\r") + 1
        yield text[:end]
        rest = text[end:]
    yield rest


def _check_western(texts: Iterable[str], path: PathLike) -> None:
    for text in texts:
        if odd := re.search("[^\0-\x7f]+", _WESTERN.sub("a", text)):
            warn(
                f"{os.fspath(path)} is not UTF-8. Its encoding was guessed to be cp1252, which "
                f"gives {odd[0][:12]!r}, so its text may be garbled: {_MEND}."
            )
            return


def _check_unmixed(blocks: Sequence[bytes], path: PathLike) -> None:
    """Refuse UTF-8 with some stray bytes: read as cp1252, its sound letters would be garbled."""
    strays = 0
    beyond_ascii = 0
    line = 1  # of the first stray
    for text in _whole_lines(blocks, "utf-8", "surrogateescape"):
        found = [match.start() for match in re.finditer("[\udc80-\udcff]", text)]
        if not strays:
            line += len(re.findall(r"\r\n?|\n", text[: found[0]] if found else text))
        strays += len(found)
        beyond_ascii += len(re.findall("[^\0-\x7f]", text))
    if strays and beyond_ascii >= 2 * strays:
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
