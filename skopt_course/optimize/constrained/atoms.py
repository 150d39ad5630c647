"""A point as a convex combination of other points."""

import numpy as np

from ..._base.arrays import Array

#: The atoms may hold this many nonzero entries for each variable.
_ENTRIES_PER_VARIABLE = 4
#: The atoms may hold this many nonzero entries however few variables there are.
_ENTRIES_ALWAYS_ALLOWED = 1_000_000


class Atoms:
    """Points aᵢ with weights wᵢ ≥ 0 that sum to 1. It starts as the one point x.

    Only nonzero entries are stored, in three flat arrays, so a vertex of a simplex costs one entry
    and every operation is one pass over them.
    """

    def __init__(self, x: Array) -> None:
        self.n = len(x)
        self.weights = np.zeros(0)
        self._atom_of_entry, self._columns = np.zeros((2, 0), dtype=np.intp)
        self._values = np.zeros(0)
        self.find_or_add(x)
        self.weights = np.ones(1)

    def __getitem__(self, i: int) -> Array:
        atom, own = np.zeros(self.n), self._atom_of_entry == i
        atom[self._columns[own]] = self._values[own]
        return atom

    def is_full(self) -> bool:
        """Whether to start again from the mixture itself, which keeps the memory linear in n."""
        return len(self._values) > max(_ENTRIES_PER_VARIABLE * self.n, _ENTRIES_ALWAYS_ALLOWED)

    def find_or_add(self, atom: Array) -> int:
        """The index of an atom. A new one gets the weight zero."""
        columns, k = np.flatnonzero(atom), len(self.weights)
        n_equal = self._sum_per_atom(self._values == atom[self._columns])
        n_entries = np.bincount(self._atom_of_entry, minlength=k)
        same = (n_equal == len(columns)) & (n_equal == n_entries)
        if same.any():
            return int(np.argmax(same))
        self._atom_of_entry = np.concatenate([self._atom_of_entry, np.full(len(columns), k)])
        self._columns = np.concatenate([self._columns, columns])
        self._values = np.concatenate([self._values, atom[columns]])
        self.weights = np.append(self.weights, 0.0)
        return k

    def worst(self, g: Array) -> int:
        """The index of the atom with weight that has the greatest g'a."""
        products = self._sum_per_atom(self._values * g[self._columns])
        return int(np.argmax(np.where(self.weights > 0, products, -np.inf)))

    def mix(self, weights: Array) -> Array:
        """Σ wᵢaᵢ."""
        terms = weights[self._atom_of_entry] * self._values
        return np.bincount(self._columns, terms, self.n).astype(float)

    def set_weights(self, weights: Array) -> None:
        """Take new weights, and drop the atoms that have none."""
        kept = weights > 0
        self.weights = weights[kept]
        if not kept.all():
            entries = kept[self._atom_of_entry]
            self._atom_of_entry = (np.cumsum(kept) - 1)[self._atom_of_entry[entries]]
            self._columns, self._values = self._columns[entries], self._values[entries]

    def _sum_per_atom(self, terms: Array) -> Array:
        return np.bincount(self._atom_of_entry, terms, len(self.weights))
