"""Blocks of rows that stay on Dask's workers.

Each step is a task whose inputs are a block and its last state. Steps change neither, so if a
worker dies, Dask computes its blocks and states again from the same tasks.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import partial
from typing import Any
from uuid import uuid4

import dask
import numpy as np
from dask.delayed import Delayed
from scipy import sparse

from ..optimize._runtime.blocks import States, Step
from ..optimize._runtime.threads import single_threaded_blas


@dataclass(frozen=True)
class Held:
    """A task's result: the part that stays on its worker, and the summary that may leave."""

    value: Any
    summary: Any = None

    def __sizeof__(self) -> int:
        # Dask weighs moving a task by its inputs' size, and takes an unknown object to be tiny.
        return _size(self.value, set())


def _size(value: Any, seen: set[int]) -> int:
    if id(value) in seen:
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        return value.nbytes
    if sparse.issparse(value):
        return 2 * value.data.nbytes
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, list | tuple):
        return sum(_size(part, seen) for part in value)
    return sys.getsizeof(value)


class _Call:
    """A function and its small arguments, opaque so that Dask does not search them for tasks."""

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Any]) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self, *inputs: Any) -> Any:
        values = (item.value if isinstance(item, Held) else item for item in inputs)
        with single_threaded_blas(), np.errstate(all="ignore"):
            return self.function(*values, *self.arguments)


def tasks(
    function: Callable[..., Any],
    inputs: Sequence[Sequence[Any]],
    *arguments: Any,
    finish: Callable[[Any], Any] | None = None,
) -> list[Delayed]:
    """One task ``finish(function(*values, *arguments))`` for each group of held or plain inputs."""
    call, name = _Call(function, arguments), getattr(function, "__name__", "task").strip("_")
    run, token = dask.delayed(partial(_run, call, finish), name=name), uuid4().hex
    return [run(*group, dask_key_name=(f"{name}-{token}", i)) for i, group in enumerate(inputs)]


def _run(call: _Call, finish: Callable[[Any], Any] | None, *inputs: Any) -> Any:
    result = call(*inputs)
    return result if finish is None else finish(result)


def _hold_state(result: tuple[Any, Any]) -> Held:
    return Held(*result)


def _as_tuple(*values: Any) -> tuple[Any, ...]:
    return values


def _summary(held: Held) -> Any:
    return held.summary


@dataclass(frozen=True)
class DaskBlocks:
    """`Blocks` on the active Dask scheduler. Its `States` is a list of tasks that are held."""

    blocks: Sequence[Delayed]

    @classmethod
    def computed(
        cls, function: Callable[..., Any], inputs: Sequence[Sequence[Any]], *arguments: Any
    ) -> "DaskBlocks":
        """The blocks that `tasks` compute."""
        return cls(dask.persist(*tasks(function, inputs, *arguments, finish=Held)))

    def apply(self, step: Step, states: States, *arguments: Any) -> tuple[States, list[Any]]:
        """See `Blocks.apply`."""
        inputs = list(zip(self.blocks, states or [None] * len(self.blocks), strict=True))
        held = dask.persist(*tasks(step, inputs, *arguments, finish=_hold_state))
        summary = dask.delayed(_summary, name="summary")
        return held, list(dask.compute(*map(summary, held), optimize_graph=False))

    def map_with(
        self, function: Callable[..., Any], states: States, *arguments: Any
    ) -> "DaskBlocks":
        """New blocks ``function(block, state, *arguments)``."""
        return self.computed(function, list(zip(self.blocks, states, strict=True)), *arguments)

    def zip(self, *states: States) -> States:
        """Several states of each block as one, a tuple."""
        return tasks(_as_tuple, list(zip(*states, strict=True)), finish=Held)

    def map(self, function: Callable[..., Any], *arguments: Any) -> "DaskBlocks":
        """See `Blocks.map`."""
        return self.computed(function, [(block,) for block in self.blocks], *arguments)
