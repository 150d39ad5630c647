"""Everyday problems, as people write them for `scipy.optimize.minimize`.

A problem is a function without arguments that returns the keyword arguments of `minimize`.
"""

from . import designs, dynamics, likelihoods, networks, portfolios

#: The problems without kinks, by name.
SMOOTH = {
    problem.__name__.replace("_", " "): problem
    for module in (likelihoods, portfolios, designs, dynamics, networks)
    for problem in module.PROBLEMS
}
