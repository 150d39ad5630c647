"""Blocks of rows that stay on Dask's workers.

Each step is a task whose inputs are blocks and their last states. Steps change neither, so if a
worker dies, Dask computes what it held again from the same tasks.

A task costs Dask milliseconds, and a fit has hundreds of rounds. So the blocks are kept in
*groups*, about one for each thread of the cluster, and a task works through a whole group.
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

from .._base.runtime.blas import single_threaded_blas
from .._base.runtime.blocks import States, Step
from .._base.runtime.threads import raise_if_cancelled
from .._base.runtime.transfers import AlignedOnArrival


@dataclass(frozen=True)
class _TaskResult(AlignedOnArrival):
    """A task's result: for each block, what stays on the worker and the summary that may leave."""

    values: Sequence[Any]
    summaries: Sequence[Any] = ()

    def __sizeof__(self) -> int:
        # Dask weighs moving a task by its inputs' size, and takes an unknown object to be tiny.
        return _size(self.values, set())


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


class _Call(AlignedOnArrival):
    """A function and its small arguments, opaque so that Dask does not search them for tasks."""

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Any]) -> None:
        self.function, self.arguments = function, arguments

    def on_block(self, position: int, *groups: _TaskResult | None) -> Any:
        values = (group and group.values[position] for group in groups)
        with single_threaded_blas(), np.errstate(all="ignore"):
            return self.function(*values, *self.arguments)

    def keeping_all(self, blocks: _TaskResult, *states: _TaskResult | None) -> _TaskResult:
        return _TaskResult([self.on_block(i, blocks, *states) for i in range(len(blocks.values))])

    def keeping_states(self, blocks: _TaskResult, states: _TaskResult | None) -> _TaskResult:
        return _TaskResult(*zip(*self.keeping_all(blocks, states).values, strict=True))


def _tasks(name: str, function: Callable[..., Any], *inputs: Sequence[Any]) -> list[Delayed]:
    task, key = dask.delayed(partial(function), name=name), f"{name.strip('_')}-{uuid4().hex}"
    columns = enumerate(zip(*inputs, strict=True))
    return [task(*arguments, dask_key_name=(key, i)) for i, arguments in columns]


def _hold(*values: Any) -> _TaskResult:
    return _TaskResult(values)


def _zipped(*states: _TaskResult) -> _TaskResult:
    return _TaskResult(list(zip(*(state.values for state in states), strict=True)))


def _summaries(held: _TaskResult) -> _TaskResult:
    return _TaskResult((), held.summaries)


@dataclass(frozen=True)
class DaskBlocks:
    """`Blocks` on the active Dask scheduler. Its `States` is a list of one task for each group."""

    groups: Sequence[Delayed]
    #: The positions of each group's blocks. Summaries come back in the order of these positions.
    members: Sequence[Sequence[int]]

    @classmethod
    def of(cls, blocks: Sequence[Any], members: Sequence[Sequence[int]]) -> "DaskBlocks":
        """Gather blocks into these groups."""
        return cls(dask.persist(*cls((), members).as_states(blocks)), members)

    def as_states(self, values: Sequence[Any]) -> States:
        """One given value for each block."""
        return [dask.delayed(_hold)(*(values[i] for i in group)) for group in self.members]

    def apply(self, step: Step, states: States, *arguments: Any) -> tuple[States, list[Any]]:
        """See `Blocks.apply`."""
        raise_if_cancelled()
        run, states = _Call(step, arguments).keeping_states, states or [None] * len(self.groups)
        held = dask.persist(*_tasks(_name(step), run, self.groups, states), optimize_graph=False)
        sent = dask.compute(*_tasks("summaries", _summaries, held), optimize_graph=False)
        return held, self._in_order([group.summaries for group in sent])

    def map(self, function: Callable[..., Any], *arguments: Any) -> "DaskBlocks":
        """See `Blocks.map`."""
        return self.map_with(function, [], *arguments)

    def map_with(
        self, function: Callable[..., Any], states: Sequence[States], *arguments: Any
    ) -> "DaskBlocks":
        """See `Blocks.map_with`."""
        run = _Call(function, arguments).keeping_all
        groups = dask.persist(*_tasks(_name(function), run, self.groups, *states))
        return DaskBlocks(groups, self.members)

    def lazily(
        self, function: Callable[..., Any], states: Sequence[States], *arguments: Any
    ) -> list[Delayed]:
        """For each block, the task ``function(block, *its states, *arguments)``, not yet run."""
        task = dask.delayed(partial(_Call(function, arguments).on_block), name=uuid4().hex)
        groups = zip(self.members, self.groups, *states, strict=True)
        return self._in_order([[task(i, *held) for i in range(len(m))] for m, *held in groups])

    def zip(self, *states: States) -> States:
        """See `Blocks.zip`."""
        return _tasks("zip", _zipped, *states)

    def _in_order(self, by_group: Sequence[Sequence[Any]]) -> list[Any]:
        pairs = (
            pair
            for group in zip(self.members, by_group, strict=True)
            for pair in zip(*group, strict=True)
        )
        return [value for _, value in sorted(pairs, key=lambda pair: pair[0])]


def _name(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", "step")
