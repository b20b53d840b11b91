"""The tests do check the shapes in the core's annotations."""

import numpy as np
import pytest
from jaxtyping import TypeCheckError

from jmpda.association.compact import packed
from jmpda.association.graph import Side


def test_an_array_of_the_wrong_shape_or_kind_is_caught():
    for mask in np.ones((2, 31), bool), np.ones((2, 32)):
        with pytest.raises(TypeCheckError, match="mask"):
            packed(mask)
    with pytest.raises(TypeCheckError, match="terms"):
        Side(np.zeros(2, int), 1).sum(np.ones((2, 1)))
