"""From the bytes of a text file to UTF-8 with plain line ends."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from ..spec.errors import InputError

LONGEST_LINE = 1 << 20  # Characters. A longer line is not a table's, and would have to be held whole.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SAMPLE_BYTES = 4096  # Enough to tell UTF-16 by its zero bytes.
_TAIL_LENGTH = 65536  # Characters; enough for the last two lines, which show whether a file was cut short.
_GZIP = b"\x1f\x8b"
_WESTERN = "cp1252"


class Survey(NamedTuple):
    """What one pass over a text file shows."""

    encoding: str
    guessed: bool
    is_plain: bool  # Polars can read the bytes as they are.
    size: int
    lines: int  # Counted only if there are quotes, to check how they were paired.
    marks: frozenset[str]  # Which of the characters that need extra work occur.
    head: str
    tail: str


def opened(content: Path | bytes) -> IO[bytes]:
    """Return a binary file to read, given its path or its bytes."""
    return io.BytesIO(content) if isinstance(content, bytes) else content.open("rb")


@contextmanager
def _unpacked(name: str, content: Path | bytes) -> Iterator[IO[bytes]]:
    with opened(content) as file:
        is_packed = file.read(2) == _GZIP
        file.seek(0)
        try:
            yield gzip.GzipFile(fileobj=file) if is_packed else file  # type: ignore[misc]
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(f"{name}: the gzip file is truncated or damaged.") from None


def decoder_for(encoding: str) -> io.IncrementalNewlineDecoder:
    """Return a decoder for this encoding that turns every line end into a line feed."""
    return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)


def decoded(name: str, content: Path | bytes, decoder: io.IncrementalNewlineDecoder) -> Iterator[str]:
    """Yield a file's text in chunks, through a decoder. A gzip file is unpacked first."""
    with _unpacked(name, content) as file:
        while chunk := file.read(LONGEST_LINE):
            yield decoder.decode(chunk).removesuffix("\x1a")
    yield decoder.decode(b"", final=True)


def survey(name: str, content: Path | bytes, setting: str | None) -> Survey:
    """Return the encoding and shape of a text file. `setting` is the encoding that the user named, if any."""
    with _unpacked(name, content) as file:
        start = file.read(_SAMPLE_BYTES)
        is_packed = isinstance(file, gzip.GzipFile)
    marked = next((encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)
    if not marked and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    for encoding in [marked] if marked else [_known(setting)] if setting else ["utf-8", _WESTERN]:
        try:
            found = _survey_as(name, content, encoding, guessed=encoding == _WESTERN and not setting)
        except UnicodeError:
            continue
        return found._replace(is_plain=found.is_plain and not is_packed)
    raise InputError(
        f"{name}: this is not text in {marked or setting or 'UTF-8 or Windows-1252'}. If it is text, set `encoding`."
    )


def _known(encoding: str) -> str:
    try:
        "a".encode(encoding)  # This also refuses codecs that are not for text, such as `hex`.
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Use a name such as cp1250, cp1251 or shift_jis.") from None
    return codecs.lookup(encoding).name


def _survey_as(name: str, content: Path | bytes, encoding: str, guessed: bool) -> Survey:
    head = ""
    tail = ""
    size = 0
    unfinished_line = 0
    marks: set[str] = set()
    decoder = decoder_for(encoding)
    for chunk in decoded(name, content, decoder):
        if "\0" in chunk:
            raise InputError(f"{name}: this is a binary file, not a table that invbatch reads.")
        first = chunk.find("\n")
        last = chunk.rfind("\n")
        if unfinished_line + (first if first >= 0 else len(chunk)) > LONGEST_LINE:
            raise InputError(f"{name}: a line is longer than the limit of {LONGEST_LINE:,} characters.")
        unfinished_line = len(chunk) - last - 1 if last >= 0 else unfinished_line + len(chunk)
        # Western languages do not put four accented letters in a row; other code pages read as Western do.
        if guessed and (run := re.search(r"[^\x00-\x7f]{4,}", chunk)):
            raise InputError(f"{name}: the code page is unclear ({run[0][:12]!r}). Set `encoding`, such as cp1251.")
        if guessed and re.search("[ÂÃ][\xa0-\xbf]|â€", chunk):  # How UTF-8 looks when misread so.
            raise InputError(f"{name}: this is UTF-8 with some bytes in another encoding. Export it again in one.")
        marks |= {mark for mark in "\"' \t\xa0" if mark not in marks and mark in chunk}
        head += chunk if len(head) < LONGEST_LINE else ""
        tail = (tail + chunk if len(chunk) < _TAIL_LENGTH else chunk)[-_TAIL_LENGTH:]
        size = size + len(chunk)
    is_plain = encoding.startswith("utf-8") and decoder.newlines in ("\n", "\r\n") and not _ends_with_marker(content)
    lines = sum(chunk.count("\n") for chunk in decoded(name, content, decoder_for(encoding))) if '"' in marks else 0
    return Survey(encoding, guessed, is_plain, size, lines + (not tail.endswith("\n")), frozenset(marks), head, tail)


def _ends_with_marker(content: Path | bytes) -> bool:
    """DOS tools end a file with Ctrl-Z."""
    with opened(content) as file:
        file.seek(-1, io.SEEK_END)
        return file.read() == b"\x1a"
