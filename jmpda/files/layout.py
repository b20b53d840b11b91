"""Where the header of a text table is, and what separates its cells."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from jmpda.files.headers import Vocabulary

SPACES = " "
"""Stands for any run of white space."""
COMMENT = r"(#|%|//|!|```)"
SEARCHED_LINES = 1000
_SEPARATORS = (",", ";", "\t", "|", SPACES)
# A unit in brackets belongs to the name before it, and a time of day to its date.
_WORD = re.compile(
    r""""((?:[^"]|"")*)"(?!\S)|(\d{4}-\d\d-\d\d \d\d:\S+|\S+(?: [(\[][^()\[\]]*[)\]])?)"""
)
_HAS_NUMBER = re.compile(r"[-+.]?\d")


class Layout(NamedTuple):
    line: int
    """Of the header, from 0."""
    separator: str
    headers: list[str]


def find_layout(lines: Sequence[str], vocabulary: Vocabulary) -> Layout | None:
    """The line and separator that give the most known columns. None if every line is blank."""
    best, best_score = None, (-1, False, False, 0)
    for number, line in enumerate(lines):
        text = re.sub(rf"^\s*{COMMENT}+ *", "", line)
        for separator in _SEPARATORS:
            if not text.strip() or (separator not in text and separator != SPACES):
                continue
            cells = split(text, separator)
            if best_score[0] > 0 and best_score[1] and _is_data(cells):
                return best
            known = {match.name for match in map(vocabulary.match, cells) if match}
            fits = _fits(cells, lines[number + 1 : number + 6], separator)
            score = (len(known), fits, text == line, separator != SPACES)
            if score > best_score:
                best, best_score = Layout(number, separator, cells), score
    return best


def split(line: str, separator: str) -> list[str]:
    """The trimmed cells of one line."""
    if separator == SPACES:
        return [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _is_data(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and all(_HAS_NUMBER.match(cell) for cell in cells)


def _fits(headers: Sequence[str], following: Sequence[str], separator: str) -> bool:
    """Whether one of the next lines is a row of data under these headers."""
    rows = (split(line, separator) for line in following)
    return len(headers) > 1 and any(
        len(row) == len(headers) and any(map(_HAS_NUMBER.match, row)) for row in rows
    )
