"""What a cell's number format says about its value: a percentage, a unit, or the spelling of a key."""

import operator
import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

BUILT_IN_FORMATS = {9: "0%", 10: "0.00%"}  # The only ones that matter, by their numbers in the file.
# Quoted text; an escaped, padding or fill character; a colour, condition or locale; or any one character.
_TOKEN = re.compile(r'(?s)"[^"]*"|[\\_*].|\[[^\]]*\]|.')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)\s*(-?\d*\.?\d+)\]")
_COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_SHOWN_AS_THEY_ARE = "$-+():!^&'~{}<>= "  # These need no quotes. A slash is not among them, since it makes a fraction.
_UNIT = re.compile(r"(?i)(hour|day|week|wk|month|year|case)s?")
_NUMBER_SECTIONS = 3  # For positive numbers, negative ones and zero. A fourth is for text.
_FORMATS_REMEMBERED = 4096  # A workbook has few formats, and each is asked about for many cells.


class Section(NamedTuple):
    """The part of a format that applies to some numbers."""

    condition: tuple[str, float] | None = None
    percent_shift: int | None = None  # With a percent sign, the places that the decimal point moves: 2, or 0 if quoted.
    unit: str = ""  # As in `0 "days"`.
    between_digits: tuple[str, ...] = ()  # For a padded key: the text before, between and after its digits.
    least_digits: int = 0

    def spelled(self, number: int) -> str:
        """Return a whole number as this section shows a key: 7 may be `007` or `00-07`."""
        if not self.between_digits or number < 0:
            return str(number)
        digits = list(str(number).zfill(self.least_digits))
        before, *others = self.between_digits
        text = ""
        for literal in reversed(others[1:]):
            text = (digits.pop() if digits else "") + literal + text
        return before + "".join(digits) + others[0] + text


def section_for(number_format: str, value: float) -> Section:
    """Return the section of a format that a spreadsheet would show this value with."""
    sections = _sections(number_format)
    by_sign = [(">" if len(sections) == _NUMBER_SECTIONS else ">=", 0.0), ("<", 0.0)]
    for section, usual in zip(sections[:-1], by_sign, strict=False):
        comparison, bound = section.condition or usual
        if _COMPARISONS[comparison](value, bound):
            return section
    return sections[-1]


def unit_of(number_format: str) -> str:
    """Return the unit of time or packing that a format shows after its numbers, or an empty text."""
    return _sections(number_format)[0].unit


def matters(number_format: str) -> bool:
    """Return whether a format changes what some number means."""
    return any(one.percent_shift is not None or one.unit or one.between_digits for one in _sections(number_format))


@lru_cache(maxsize=_FORMATS_REMEMBERED)
def _sections(number_format: str) -> list[Section]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    return [_section(tokens) for tokens in parts[:_NUMBER_SECTIONS] if "@" not in tokens] or [Section()]


def _section(tokens: list[str]) -> Section:
    condition = None
    codes = ""
    literals = [""]  # A new one begins after each code.
    for token in tokens:
        if match := _CONDITION.fullmatch(token):
            condition = (match[1], float(match[2]))
        elif token[0] in '"\\':
            literals[-1] += token[1:-1] if token[0] == '"' else token[1:]
        elif token in _SHOWN_AS_THEY_ARE:
            literals[-1] += token
        elif len(token) == 1:
            codes += token
            literals.append("")
    words = "".join(literals).strip()
    if "%" in codes or "%" in words:
        return Section(condition, percent_shift=2 if "%" in codes else 0)
    if _UNIT.fullmatch(words):
        return Section(condition, unit=words)
    if re.fullmatch("#*00+", codes):
        return Section(condition, between_digits=tuple(literals), least_digits=codes.count("0"))
    return Section(condition)
