"""Numbers from cells, however they are spelled. A spelling with two readings is refused."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jmpda.files.table import Table

ABSENT = r"(?i)^(|[-+]?nan|na|nat|null|none|<na>)$"
"""What programs write in place of a missing number."""
_PLAIN = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
_TWO_READINGS = r"^[-+]?[1-9]\d{0,2}[%s]\d{3}$"
_OTHER = {".": ",", ",": "."}


def matching(texts: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def decimal_mark_of(cells: pa.Array, separator: str) -> str:
    """The mark that a table's cells show beyond doubt, or else the one its separator implies."""
    if not matching(cells.filter(pc.match_substring(cells, ",")), r",\d").any():
        return "."
    shown = [mark for mark in ".," if _shows_decimal(cells, mark).any()]
    if not shown and separator == ";":
        return ","
    return shown[0] if len(shown) == 1 else ""


def numbers(table: Table, column: int) -> np.ndarray:
    """A column as float64, with NaN where a cell is empty or says that it is."""
    cells = table.cells(column)
    if isinstance(cells, np.ndarray):
        return cells.astype(np.float64, copy=False)
    if not isinstance(cells, pa.Array):
        table.refuse(np.ones(len(cells), bool), column, "but it must be a number")
        return np.empty(0)
    if table.decimal_mark == ".":
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.float64()).to_numpy()
    return plain_numbers(table, column).cast(pa.float64()).to_numpy(zero_copy_only=False)


def plain_numbers(table: Table, column: int) -> pa.Array:
    """A column of text in the spelling that programs read, with null where a number is absent."""
    cells = table.cells(column)
    if table.decimal_mark == "." and matching(cells, _PLAIN).all():
        return cells
    absent = matching(cells, ABSENT)
    cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "\u2212", "-")
    if matching(cells, "[ '’]").any():
        grouped = matching(cells, r"^[-+]?\d{1,3}([ '’]\d{3})+([.,]\d*)?$")
        cells = pc.if_else(grouped, pc.replace_substring_regex(cells, "[ '’]", ""), cells)
    cells = _with_decimal_point(cells, table, column)
    # Fortran writes D for E, and leaves the letter out before an exponent of three digits.
    cells = pc.replace_substring_regex(cells, r"([\d.])[dDqQ]([-+]?\d+)$", r"\1e\2")
    cells = pc.replace_substring_regex(cells, r"(\.\d+)([-+]\d{3})$", r"\1e\2")
    table.refuse(~(absent | matching(cells, _PLAIN)), column, "but it must be a number")
    return pc.if_else(absent, pa.scalar(None, cells.type), cells)


def _shows_decimal(cells: pa.Array, mark: str) -> np.ndarray:
    """Which cells are numbers in which `mark` can only be the decimal mark."""
    pattern = rf"^[-+]?[\d{_OTHER[mark]}]*[{mark}]\d+([eEdD][-+]?\d+)?$"
    return matching(cells, pattern) & ~matching(cells, _TWO_READINGS % mark)


def _with_decimal_point(cells: pa.Array, table: Table, column: int) -> pa.Array:
    if table.decimal_mark != "," and not matching(cells, ",").any():
        return cells
    shown = {mark: _shows_decimal(cells, mark) for mark in ".,"}
    mark = max(shown, key=lambda one: shown[one].sum())
    if not shown[mark].any():
        mark = table.decimal_mark or "."
    other = _OTHER[mark]
    table.refuse(
        shown[other],
        column,
        f"but other numbers of this column have {mark!r} as their decimal mark; use one of the two",
    )
    grouped = matching(cells, rf"^[-+]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?$")
    doubtful = matching(cells, _TWO_READINGS % other)
    if not (grouped & ~doubtful).any():
        table.refuse(
            doubtful,
            column,
            f"in which {other!r} could mark decimals or thousands; save the file with decimal "
            "points and no thousands separators",
        )
    cells = pc.if_else(grouped, pc.replace_substring(cells, other, ""), cells)
    return pc.replace_substring(cells, ",", ".") if mark == "," else cells
