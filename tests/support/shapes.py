"""Holds the arrays of the functions in some packages to their annotations.

It checks shapes and kinds of number, with each name of an axis meaning one size throughout a call.
NumPy's arrays may stand in for JAX's, as they may in use, and other types are left to mypy.
"""

import inspect
from functools import partial, wraps
from typing import Any

import jaxtyping
from jaxtyping import AbstractArray, jaxtyped


def check_shapes_in(packages):
    # The hook decorates every function and class with this.
    jaxtyping.jaxtyped = lambda typechecker: partial(_once_for_each_shape, typechecker)
    jaxtyping.install_import_hook(packages, "shapes.checked")


def _once_for_each_shape(typechecker, definition):
    """A check takes longer than most calls on the host, and would only find the same again."""
    if inspect.isclass(definition):
        return jaxtyped(definition, typechecker=typechecker)
    if not _wanted(definition):
        return definition
    checking, passed = jaxtyped(definition, typechecker=typechecker), set()

    @wraps(definition)
    def call(*args, **kwargs):
        given = (*args, *kwargs.values())
        key = *kwargs, *((getattr(x, "shape", None), getattr(x, "dtype", None)) for x in given)
        result = (definition if key in passed else checking)(*args, **kwargs)
        passed.add(key)
        return result

    return call


def _wanted(function):
    return {
        name: hint.dtype[Any, hint.dim_str]
        for name, hint in function.__annotations__.items()
        if isinstance(hint, type) and issubclass(hint, AbstractArray)
    }


def checked(function):
    signature, wanted = inspect.signature(function), _wanted(function)
    if not wanted:
        return function

    def check(name, value):
        if name in wanted and hasattr(value, "shape") and not isinstance(value, wanted[name]):
            raise TypeError(f"{name} is {value.dtype}{list(value.shape)}, not {wanted[name]}")

    @wraps(function)
    def call(*args, **kwargs):
        for name, value in signature.bind(*args, **kwargs).arguments.items():
            check(name, value)
        result = function(*args, **kwargs)
        check("return", result)
        return result

    return call
