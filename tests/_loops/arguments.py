"""Spoiling a loop's arguments in every way, to see that its binding notices."""

from contextlib import suppress

import numpy as np
import pytest


def frozen(value):
    """A copy in which every array is read-only, inside tuples too."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(frozen, value))
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
    return value


def of_a_wrong_type(array):
    """Arrays that a loop must refuse in place of this one, since it would have to convert them."""
    yield from (array.astype(np.float16), array[None, None, None], array.tolist(), None)
    if array.size > 1:
        yield np.repeat(array, 2, axis=-1)[..., ::2]
    if array.size > 1 and array.itemsize > 1:  # Single bytes have no order and no alignment.
        yield array.astype(array.dtype.newbyteorder())
        memory = np.zeros(array.nbytes + 1, np.uint8)[1:]
        yield memory.view(array.dtype).reshape(array.shape)
    if array.flags.writeable:
        yield frozen(array)


def with_named_byte_order(value):
    """The same array with the type "<f8", say, in place of "=f8", as arrays from files have."""
    if isinstance(value, np.ndarray):
        yield value.view(value.dtype.newbyteorder().newbyteorder())


def of_other_sizes(value):
    """Values that a loop may refuse or accept, but must not read or write out of bounds for."""
    if isinstance(value, np.ndarray):
        for axis, length in enumerate(value.shape):
            for other in {0, length // 2, max(length - 1, 0)}:
                yield value.take(np.arange(other), axis)
        if value.dtype.kind == "i":
            yield from (np.full_like(value, -1), value + 10**6, value[::-1].copy())
        else:
            yield from (np.full_like(value, np.nan), np.full_like(value, np.inf))
    elif isinstance(value, bool):
        yield not value
    elif isinstance(value, int):
        yield from (-1, 0, value + 1, 10**6, 2**62)


def replaced(arguments, alternatives):
    """The arguments with one value replaced, for each value and each of its alternatives."""
    for position, value in enumerate(arguments):
        inside = isinstance(value, tuple)
        for other in replaced(value, alternatives) if inside else alternatives(value):
            changed = [*arguments[:position], other, *arguments[position + 1 :]]
            yield getattr(arguments, "_make", tuple)(changed)


def assert_checks_its_arguments(loop, arguments):
    """The loop takes these arguments, refuses arrays of other types, and survives anything else."""
    loop(*arguments)
    for changed in replaced(arguments, with_named_byte_order):
        loop(*changed)
    wrong = replaced(arguments, lambda v: of_a_wrong_type(v) if isinstance(v, np.ndarray) else ())
    for changed in wrong:
        with pytest.raises(TypeError):
            loop(*changed)
    n_refused = 0
    for changed in replaced(arguments, of_other_sizes):
        n_refused += 1
        with suppress(ValueError, TypeError, MemoryError):
            loop(*changed)
            n_refused -= 1
    assert n_refused
