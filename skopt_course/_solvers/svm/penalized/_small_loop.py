"""The steps of `newton` under the L2 penalty, as one compiled loop for a small dense table."""

import math

import numpy as np

from ...._base.arrays import Array
from ...._base.runtime.jit import compiled, compiled_part
from ...._base.runtime.simd import load, store, width
from .newton import FLAT, SETTLED, TRIALS


@compiled_part
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@compiled_part
def _derivatives(output: float, target: float, cost: float, epsilon: float) -> tuple[float, float]:
    """`Problems.derivatives` of one row. A classifier has a negative ``epsilon``."""
    excess = target - output
    if epsilon < 0:
        curvature = 2 * cost * (excess * target > 0)
        return curvature * excess, curvature
    curvature = 2 * cost * (abs(excess) >= epsilon)
    return curvature * (excess - math.copysign(epsilon, excess)), curvature


@compiled_part
def _solve(H: Array, L: Array, step: Array) -> None:
    """Turn ``step`` into (I + H)⁻¹ step by the Cholesky factor L. It reads H's lower triangle."""
    for j in range(len(step)):
        for k in range(j):
            L[j, k] = (H[j, k] - _dot(L[j, :k], L[k, :k])) / L[k, k]
        L[j, j] = math.sqrt(1 + H[j, j] - _dot(L[j, :j], L[j, :j]))
        step[j] = (step[j] - _dot(L[j, :j], step)) / L[j, j]
    for j in range(len(step) - 1, -1, -1):
        step[j] /= L[j, j]
        for k in range(j):
            step[k] -= L[j, k] * step[j]


@compiled
def take_steps(
    X: Array, target: Array, cost: Array, epsilon: float, theta: Array, beta: Array, most: int
) -> int:
    """Take θ and β to one problem's solution. Return the steps, or more than ``most`` on failure.

    X is X̃, padded with zeros to whole SIMD vectors.
    """
    (n, stride), d, w = X.shape, len(theta), width(X)
    H, L, step = np.zeros((d, stride)), np.empty((d, d)), np.empty(d)
    outputs, change, held = np.empty(n), np.empty(n), np.zeros(n)
    for nit in range(1, most + 1):
        objective = _dot(theta, theta) / 2
        for j in range(d):
            step[j] = -theta[j]
        for i in range(n):
            outputs[i] = _dot(theta, X[i])
            beta[i], curvature = _derivatives(outputs[i], target[i], cost[i], epsilon)
            if curvature:
                objective += beta[i] ** 2 / (2 * curvature)
                for j in range(d):
                    step[j] += beta[i] * X[i, j]
            if curvature != held[i]:
                for j in range(d):
                    scaled = (curvature - held[i]) * X[i, j]
                    for k in range(0, j + 1, w):
                        at = j * stride + k
                        store(H, at, load(H, at) + scaled * load(X, i * stride + k))
                held[i] = curvature
        _solve(H, L, step)
        for i in range(n):
            change[i] = _dot(step, X[i])
        slope, bend = _dot(theta, step), _dot(step, step)
        promise, length, low, high = _dot(beta, change) - slope, 1.0, 0.0, math.inf
        is_last = not abs(promise) > SETTLED * objective
        for trial in range(0 if is_last else TRIALS):
            rate, growth, has_changed = slope + length * bend, bend, False
            for i in range(n):
                output = outputs[i] + length * change[i]
                pull, curvature = _derivatives(output, target[i], cost[i], epsilon)
                rate, growth = rate - pull * change[i], growth + curvature * change[i] ** 2
                has_changed |= curvature != held[i]
            if not abs(rate) > FLAT * promise:
                is_last = trial == 0 and not has_changed
                break
            low, high = (length, high) if rate < 0 else (low, length)
            guess = length - rate / growth
            length = guess if low < guess < high else min((low + high) / 2, 2 * length)
        for j in range(d):
            theta[j] += length * step[j]
        if is_last:
            for i in range(n):
                beta[i] -= held[i] * change[i]
            return nit
    return most + 1
