"""Nesterov's extrapolation between sweeps of a coordinate method."""

from ....._base.arrays import Array


class Momentum:
    """Extrapolates the variables in place, and with them an array that is linear in them.

    It restarts whenever the sweeps have undone its last step, as in O'Donoghue and Candès (2015),
    "Adaptive restart for accelerated gradient schemes". A sweep must follow each step.
    """

    def __init__(self, variables: Array, image: Array) -> None:
        self._arrays, self._last = (variables, image), [variables.copy(), image.copy()]
        self._extrapolated, self._streak = self._last[0], 0

    def step(self) -> None:
        variables, reached = self._arrays[0], [values.copy() for values in self._arrays]
        is_undone = (variables - self._extrapolated) @ (variables - self._last[0]) < 0
        self._streak = 0 if is_undone else self._streak + 1
        for values, last in zip(self._arrays, self._last, strict=True):
            values += self._streak / (self._streak + 3) * (values - last)
        self._last, self._extrapolated = reached, variables.copy()
