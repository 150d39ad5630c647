"""How the problems of one fit are cut into batches for workers, and how they share the cache.

Nothing here depends on the number of threads, because a solver's last digits depend on the size of
its cache. Threads that are left over help with the kernel products.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from ..._base.runtime.threads import spans
from ..kernels import Gram, stored
from .problem import Settings
from .routes import CHEAP_KERNEL, CHEAP_KERNEL_SHARE, EXPENSIVE_KERNEL_SHARE, KERNEL_FUNCTION_SHARE

#: Small problems go to a worker together, which saves time under the GIL. This many batches still
#: load the workers evenly.
_BATCHES = 8
#: A batch with fewer rows than this would spend most of its time in Python.
_FEWEST_BATCH_ROWS = 4000
#: The arrays of a batch with more rows than this would leave the processor's cache.
_MOST_BATCH_ROWS = 24_000
#: With this many bytes for each entry of its kernel matrix, a solver has room to spare.
_AMPLE_BYTES = 10
#: With this many bytes for each entry, a solver can still keep most of its kernel matrix.
_TIGHT_BYTES = 7
#: With this many bytes, a solver has room for working sets of a kernel that is cheap to compute.
_WORKING_SET_BYTES = 16 * 2**20


class Batches(NamedTuple):
    """The problems in batches, how many batches are solved at once, and the settings for each."""

    parts: list[slice]
    at_once: int
    settings: Settings


def plan_batches(
    count: int, n_rows: int, gram: Gram, settings: Settings, *, in_steps: bool = False
) -> Batches:
    """Cut ``count`` problems of up to ``n_rows`` rows into batches.

    ``in_steps`` asks for several batches even of small problems, so that a caller can stop between.
    """
    rows_per_batch = min(max(count * n_rows // _BATCHES, _FEWEST_BATCH_ROWS), _MOST_BATCH_ROWS)
    problems_per_batch = max(rows_per_batch // n_rows, 1)
    n_batches = max(count // problems_per_batch, _BATCHES if in_steps else 1)
    parts = spans(count, math.ceil(count / n_batches))
    if gram.kernel.form == "linear" or (len(parts) == 1 and not gram.stored_bytes):
        return Batches(parts, len(parts), settings)
    room = settings.cache_bytes - gram.stored_bytes
    if callable(gram.kernel.form):
        at_once = 1  # The calls of a kernel function would only wait for each other.
    elif 0 < gram.n_features <= CHEAP_KERNEL:
        at_once = max(solvers_that_fit(room, n_rows), room // _WORKING_SET_BYTES)
    else:
        at_once = solvers_that_fit(room, n_rows)
    at_once = min(at_once, len(parts))
    return Batches(
        parts, at_once, replace(settings, cache_bytes=room // at_once, solvers_at_once=at_once)
    )


def solvers_that_fit(room: int, n_rows: int) -> int:
    """How many solvers can each keep a kernel matrix of ``n_rows`` rows in ``room`` bytes."""
    bytes_per_entry = room / n_rows**2
    # A second solver gains more than room to spare does.
    fewest = 2 if bytes_per_entry >= 2 * _TIGHT_BYTES else 1
    return max(int(bytes_per_entry / _AMPLE_BYTES), fewest)


def kernel_is_expensive(form: object, n_features: int) -> bool:
    """Whether computing a value of this kernel takes far longer than reading it from memory."""
    if form in ("linear", "precomputed"):
        return False
    return callable(form) or n_features > CHEAP_KERNEL


def stored_if_it_pays(
    gram: Gram, settings: Settings, *, for_path: bool = False, for_folds: bool = False
) -> Gram:
    """The kernel matrix with its values stored, if they are used often and fit in the cache."""
    kernel = gram.kernel
    is_expensive = kernel_is_expensive(kernel.form, gram.data.shape[1])
    if callable(kernel.form):
        pays = settings.solver in ("auto", "smo")
        share = KERNEL_FUNCTION_SHARE
    else:
        is_reused = for_folds or (for_path and is_expensive)
        pays = is_reused and kernel.is_semidefinite
        if kernel.form == "linear":
            rows_outweigh_matrix = for_folds and gram.cost > len(gram)
            pays = rows_outweigh_matrix and settings.solver == "auto" and settings.dual
        share = EXPENSIVE_KERNEL_SHARE if is_expensive else CHEAP_KERNEL_SHARE
    fits = 8 * len(gram) ** 2 <= share * settings.cache_bytes
    return stored(gram) if pays and fits else gram
