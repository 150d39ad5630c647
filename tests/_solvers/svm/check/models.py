"""Small problems of every model, and their optimality by the definition, in plain NumPy."""

from itertools import combinations

import numpy as np
from scipy.optimize import linprog
from sklearn.metrics.pairwise import pairwise_kernels

from skopt_course._solvers.kernels import Gram, Kernel
from skopt_course._solvers.svm import PathPoint, Settings, Stack, solve

#: Two points of a path for each model.
PATHS = {
    "C-SVC": [PathPoint(0.05), PathPoint(3.0)],
    "hard margin": [PathPoint(np.inf), PathPoint(0.0005)],
    "ε-SVR": [PathPoint(0.1, 0.2), PathPoint(2.0, 0.2)],
    "ν-SVC": [PathPoint(1.0, nu=0.55), PathPoint(1.0, nu=0.8)],
    "ν-SVR": [PathPoint(1.0, nu=0.3), PathPoint(0.3, nu=0.6)],
    "one class": [PathPoint(1.0, nu=0.23), PathPoint(1.0, nu=0.6)],
}
GAMMA = 0.3


def make_stack(model, form, seed=0):
    """The rows and the stack: three pairs of unequal sizes for a classifier, else one problem."""
    rng = np.random.default_rng(seed)
    classes = rng.permutation(np.repeat([0, 1, 2], [9, 12, 15]))
    distance = 12 if model == "hard margin" else 2.5
    X = rng.normal(size=(36, 3)) + distance * np.eye(3)[classes] + 2
    weights = rng.uniform(0.5, 2, 36)
    gram = Gram.of(X, Kernel(form, GAMMA), centres=model != "one class")
    if model == "one class":
        return X, Stack.one_class(gram, weights)
    if model.endswith("SVR"):
        return X, Stack.regression(gram, X @ [0.5, -0.3, 0] + rng.normal(size=36) + 5, weights)
    problems = []
    for first, second in combinations(range(3), 2):
        rows = np.flatnonzero((classes == first) | (classes == second))
        problems.append((rows, np.where(classes[rows] == first, 1.0, -1.0), weights[rows]))
    return X, Stack.of(gram, problems)


def solve_each(stack, path):
    """The optimal β by point, problem and row."""
    beta = np.zeros((len(path), *stack.rows.shape))
    for point, own in zip(path, beta, strict=True):
        for index, size in enumerate(stack.sizes):
            own[index, :size] = solve(stack.problem(index, point), Settings(1e-9)).beta
    return beta


def kernel_matrix(X, form):
    return pairwise_kernels(X, metric=form, filter_params=True, gamma=GAMMA)


def objectives(problem, K, beta):
    """The dual objective of β, and the least primal one of its w, which a linear program finds.

    The program's variables are b, ε and the two slacks of each row.
    """
    n, output, target = len(beta), K @ beta, problem.target
    ones, identity = np.ones((n, 1)), np.eye(n)
    too_low = np.hstack([-ones, -ones, -identity, 0 * identity])[problem.upper > 0]
    too_high = np.hstack([ones, -ones, 0 * identity, -identity])[problem.lower < 0]
    limits = np.r_[(output - target)[problem.upper > 0], (target - output)[problem.lower < 0]]
    prices = [0.0 if amount is None else np.sum(amount) for amount in (problem.total, problem.size)]
    tube = (problem.epsilon, problem.epsilon)
    if problem.size is not None:
        tube = (0 if problem.is_regression else None, None)
    best = linprog(
        np.r_[prices, problem.upper, -problem.lower],
        np.vstack([too_low, too_high]),
        limits,
        bounds=[(None, None), tube, *[(0, None)] * (2 * n)],
    )
    half_norm = beta @ output / 2
    return half_norm + best.fun, target @ beta - problem.epsilon * np.abs(beta).sum() - half_norm
