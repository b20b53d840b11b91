"""Tables in Parquet and MATLAB files."""

import io
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jmpda.errors import InputError
from jmpda.files import limits
from jmpda.files.headers import Vocabulary
from jmpda.files.names import printable
from jmpda.files.table import Table, check_shape, from_frame


def read_parquet(content: bytes, title: str) -> Table:
    from pyarrow.parquet import ParquetFile

    with _reading(title, "Parquet"):
        file = ParquetFile(pa.BufferReader(content))
        about = file.metadata
        check_shape(about.num_rows, about.num_columns, title)
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        _check_size(max(stored, 8 * about.num_rows * about.num_columns), title)
        table = file.read(use_threads=False)
        table.validate(full=True)
        frame = table.to_pandas(use_threads=False)
    return from_frame(frame, title)


def read_matlab(content: bytes, title: str, vocabulary: Vocabulary) -> Table:
    """A vector per column, loose or as the fields of a struct. A scalar holds for every row."""
    from scipy.io import loadmat, whosmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{title} is in MATLAB's 7.3 format; save it with save(..., '-v7')")
    with _reading(title, "MATLAB"):
        _check_size(
            sum(8 * math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(content))), title
        )
        variables = dict(_vectors(loadmat(io.BytesIO(content), simplify_cells=True)))
    known = {name: value for name, value in variables.items() if vocabulary.match(name)}
    if not known:
        raise InputError(
            f"{title} has no variable named time; save one vector for each column, as in "
            "save(file, 'time', 'x', 'y'). A MATLAB table cannot be read: use writetable"
        )
    rows = max((value.size for value in known.values() if value.size != 1), default=1)
    for name, value in known.items():
        if value.ndim > 1 or value.size not in (1, rows) or _is_lone(name, value, rows, vocabulary):
            raise InputError(
                f"{title}: variable {printable(name)!r} has shape {value.shape or (1,)}, but each "
                f"column must be a vector of one length, here {rows}"
            )
    columns = {
        name: np.broadcast_to(value, rows).astype(value.dtype.newbyteorder("="))
        for name, value in variables.items()
        if name in known or value.shape == (rows,)
    }
    return from_frame(pd.DataFrame(columns), title)


def _is_lone(name: str, value: np.ndarray, rows: int, vocabulary: Vocabulary) -> bool:
    """Whether a scalar stands where every row needs a value of its own."""
    match = vocabulary.match(name)
    return value.size == 1 != rows and match is not None and match.name in vocabulary.per_row


def _vectors(variables: Mapping[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = {field: [one[field] for one in value] for field in value[0]}
        if isinstance(value, dict):
            yield from ((field, one) for field, one in _vectors(value) if field not in variables)
        elif not name.startswith("__"):
            try:
                array = np.asarray(value)
            except ValueError:
                continue
            if array.dtype.kind != "V":
                yield name, array


def _check_size(size: int, title: str) -> None:
    limits.check(size, limits.TABLE_BYTES, "bytes once decompressed", title, "use a smaller file")


@contextmanager
def _reading(title: str, kind: str) -> Iterator[None]:
    """These libraries meet a damaged file with almost any exception, or only a warning."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            yield
    except InputError:
        raise
    except Exception as error:
        reason = printable(error)[:200] or type(error).__name__
        raise InputError(f"{title} is a damaged {kind} file ({reason}); save it again") from None
