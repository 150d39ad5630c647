"""Solvers written over blocks of rows.

A solver sees its rows only through *steps*: functions ``step(block, state, *arguments)`` that
return ``(new state, summary)`` and change none of their inputs. Blocks and states are as long as
the rows and stay where they are; arguments and summaries are small. So the same solver runs
wherever the blocks live, and a lost state can be computed again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from .threads import parallel_map

Step = Callable[..., tuple[Any, Any]]
#: A handle on one state for each block. It is opaque, and fits all `Blocks` mapped from one.
States = Any


class Blocks(Protocol):
    """A place where blocks of rows live."""

    def apply(self, step: Step, states: States, *arguments: Any) -> tuple[States, list[Any]]:
        """Run ``step`` on each block, and return the new states and the summaries in order.

        With ``states=None`` each block's state is None.
        """

    def map(self, function: Callable[..., Any], *arguments: Any) -> "Blocks":
        """New blocks ``function(block, *arguments)``, each in the place of its old one."""

    def map_with(
        self, function: Callable[..., Any], states: Sequence[States], *arguments: Any
    ) -> "Blocks":
        """New blocks ``function(block, *its states, *arguments)``."""

    def zip(self, *states: States) -> States:
        """Several states of each block as one, a tuple."""


@dataclass(frozen=True)
class LocalBlocks:
    """Blocks in this process, spread over its threads. Its `States` is a plain list."""

    blocks: Sequence[Any]

    def apply(self, step: Step, states: States, *arguments: Any) -> tuple[States, list[Any]]:
        """See `Blocks.apply`."""
        if len(self.blocks) == 1:  # Small problems take hundreds of steps of microseconds each.
            state, summary = step(self.blocks[0], states and states[0], *arguments)
            return [state], [summary]
        pairs = list(zip(self.blocks, states or [None] * len(self.blocks), strict=True))
        answers = parallel_map(lambda pair: step(*pair, *arguments), pairs)
        return [state for state, _ in answers], [summary for _, summary in answers]

    def map(self, function: Callable[..., Any], *arguments: Any) -> "LocalBlocks":
        """See `Blocks.map`."""
        return self.map_with(function, [], *arguments)

    def map_with(
        self, function: Callable[..., Any], states: Sequence[States], *arguments: Any
    ) -> "LocalBlocks":
        """See `Blocks.map_with`."""
        inputs = list(zip(self.blocks, *states, strict=True))
        return LocalBlocks(parallel_map(lambda own: function(*own, *arguments), inputs))

    def zip(self, *states: States) -> States:
        """See `Blocks.zip`."""
        return list(zip(*states, strict=True))


@dataclass(frozen=True)
class JoinedBlocks:
    """Blocks anywhere, followed by some in this process. Its `States` is a pair."""

    first: Blocks
    last: LocalBlocks

    def apply(self, step: Step, states: States, *arguments: Any) -> tuple[States, list[Any]]:
        """See `Blocks.apply`."""
        first, summaries = self.first.apply(step, states and states[0], *arguments)
        last, more = self.last.apply(step, states and states[1], *arguments)
        return (first, last), summaries + more

    def map(self, function: Callable[..., Any], *arguments: Any) -> "JoinedBlocks":
        """See `Blocks.map`."""
        return self.map_with(function, [], *arguments)

    def map_with(
        self, function: Callable[..., Any], states: Sequence[States], *arguments: Any
    ) -> "JoinedBlocks":
        """See `Blocks.map_with`."""
        return JoinedBlocks(
            self.first.map_with(function, [pair[0] for pair in states], *arguments),
            self.last.map_with(function, [pair[1] for pair in states], *arguments),
        )

    def zip(self, *states: States) -> States:
        """See `Blocks.zip`."""
        firsts, lasts = zip(*states, strict=True)
        return self.first.zip(*firsts), self.last.zip(*lasts)


def add_up(summaries: Sequence[Any]) -> Any:
    """Sum tuples field by field, in the blocks' order, so that threads cannot change the result."""
    if len(summaries) == 1:
        return summaries[0]
    return tuple(sum(field[1:], field[0]) for field in zip(*summaries, strict=True))
