"""The marks of an .xlsb sheet, from its records as [MS-XLSB] numbers them."""

import struct
import zipfile
from collections.abc import Iterator

from .marks import ERROR_CODES, Marks
from .number_formats import BUILT_IN_FORMATS, matters
from .xlsx import sheet_part

# The kinds of record.
_ROW = 0
_FORMAT = 44
_STYLE = 47
_SHEET = 156
_MERGED = 176
_CELL_STYLES = 617
_END_CELL_STYLES = 618
_NUMBER_CELLS = (2, 5, 9)
_ERROR_CELLS = (3, 11)
_HIDDEN = 0x10  # A flag in a row's record.


def find_marks(archive: zipfile.ZipFile, title: str) -> Marks:
    """Return the marks of the sheet with this title in an .xlsb archive."""
    relations = {}
    for kind, body in _records(archive.read("xl/workbook.bin")):
        if kind == _SHEET:
            relation, end = _text(body, 8)
            relations[_text(body, end)[0]] = relation
    marks = Marks()
    formats = _formats(archive)
    row = 0
    for kind, body in _records(archive.read(sheet_part(archive, "xl/workbook.bin", relations[title]))):
        if kind == _ROW:
            row = int.from_bytes(body[:4], "little")
            if body[11] & _HIDDEN:
                marks.hidden_rows.append(row)
        elif kind in _ERROR_CELLS:
            marks.errors[row, int.from_bytes(body[:4], "little")] = ERROR_CODES.get(body[8], "#N/A")
        elif formats and kind in _NUMBER_CELLS and body[4:7] in formats:
            marks.formats[row, int.from_bytes(body[:4], "little")] = formats[body[4:7]]
        elif kind == _MERGED:
            first_row, last_row, first_column, last_column = struct.unpack("<4I", body[:16])
            marks.merged.append(((first_row, first_column), (last_row, last_column)))
    return marks


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Each has its kind and its length in front, seven bits to a byte."""
    position = 0
    while position < len(content):
        head = []
        for _ in range(2):
            number = content[position] & 0x7F
            shift = 7
            while content[position] & 0x80:
                position += 1
                number = number | (content[position] & 0x7F) << shift
                shift = shift + 7
            head.append(number)
            position += 1
        kind, length = head
        yield kind, content[position : position + length]
        position += length


def _text(body: bytes, start: int) -> tuple[str, int]:
    end = start + 4 + 2 * max(int.from_bytes(body[start : start + 4], "little", signed=True), 0)
    return body[start + 4 : end].decode("utf-16-le"), end


def _formats(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """Each style whose number format matters, as a cell's record spells it."""
    defined = dict(BUILT_IN_FORMATS)
    codes: list[str] = []
    is_cell_style = False
    for kind, body in _records(archive.read("xl/styles.bin") if "xl/styles.bin" in archive.namelist() else b""):
        if kind == _FORMAT:
            defined[int.from_bytes(body[:2], "little")] = _text(body, 2)[0]
        elif kind in (_CELL_STYLES, _END_CELL_STYLES):
            is_cell_style = kind == _CELL_STYLES
        elif kind == _STYLE and is_cell_style:
            codes.append(defined.get(int.from_bytes(body[2:4], "little"), ""))
    return {style.to_bytes(3, "little"): code for style, code in enumerate(codes) if matters(code)}
