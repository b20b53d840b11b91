"""A script that turns a MATLAB file on standard input into a NumPy archive on standard output.

It runs in a process of its own, since one damaged byte can crash SciPy's reader. Its argument is
the most bytes that the variables may take.
"""

import io
import math
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat


def convert(content: bytes, limit: int) -> bytes:
    size = sum(8 * math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(content)))
    if size > limit:
        sys.exit(f"its variables take {size:,} bytes, and the limit is {limit:,}")
    variables = dict(_arrays(loadmat(io.BytesIO(content), simplify_cells=True)))
    archive = io.BytesIO()
    np.savez(archive, np.array(list(variables), str), *variables.values())
    return archive.getvalue()


def _arrays(variables: Mapping[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    """Numbers and text by name, with a struct's fields as variables of their own."""
    for name, value in variables.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = {field: [one[field] for one in value] for field in value[0]}
        if isinstance(value, dict):
            yield from ((field, one) for field, one in _arrays(value) if field not in variables)
        elif not name.startswith("__"):
            if isinstance(value, list) or getattr(value, "dtype", None) == np.object_:
                value = [str(one) if np.size(one) else "" for one in np.array(value, object).flat]
            if (array := np.asarray(value)).dtype.kind in "biufcU":
                yield name, array.astype(array.dtype.newbyteorder("="))


if __name__ == "__main__":
    warnings.simplefilter("error", UserWarning)  # That is how SciPy reports a skipped variable.
    sys.stdout.buffer.write(convert(sys.stdin.buffer.read(), int(sys.argv[1])))
