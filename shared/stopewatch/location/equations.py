"""The normal equations of the station terms, as kernels.

LAPACK would do the same, but at these sizes it wakes a pool of threads that spin for longer than the work takes.
"""

import math

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def add_event(
    normal: np.ndarray, pull: np.ndarray, columns: np.ndarray, design: np.ndarray, basis: np.ndarray, data: np.ndarray
) -> None:
    """Add Aᵀ(I − QQᵀ)A and Aᵀd. Row i of A holds design[i] at columns[i]; Q is `basis`, and d is orthogonal to it."""
    explained = np.zeros((4, len(pull)))
    for i in range(len(data)):
        for a in range(columns.shape[1]):
            pull[columns[i, a]] += design[i, a] * data[i]
            for b in range(columns.shape[1]):
                normal[columns[i, a], columns[i, b]] += design[i, a] * design[i, b]
            for k in range(4):
                explained[k, columns[i, a]] += design[i, a] * basis[i, k]
    for row in range(len(pull)):
        for k in range(4):
            factor = explained[k, row]
            if factor:
                for column in range(len(pull)):
                    normal[row, column] -= factor * explained[k, column]


@njit(cache=True, nogil=True, fastmath=True)
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@njit(cache=True, nogil=True, error_model="numpy")
def solve(normal: np.ndarray, prior: np.ndarray, pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The solution of (normal + diag(prior)) x = pull, and a triangular R with R Rᵀ that matrix's inverse."""
    size = len(pull)
    lower, inverse = np.zeros((size, size)), np.zeros((size, size))  # Cholesky's L, and the transpose of L⁻¹
    forward, values = np.zeros(size), np.zeros(size)
    for i in range(size):
        for j in range(i):
            lower[i, j] = (normal[i, j] - _dot(lower[i, :j], lower[j, :j])) / lower[j, j]
        lower[i, i] = math.sqrt(prior[i] + max(normal[i, i] - _dot(lower[i, :i], lower[i, :i]), 0.0))
        forward[i] = (pull[i] - _dot(lower[i, :i], forward[:i])) / lower[i, i]
    for j in range(size):
        inverse[j, j] = 1 / lower[j, j]
        for i in range(j + 1, size):
            inverse[j, i] = -_dot(lower[i, j:i], inverse[j, j:i]) / lower[i, i]
        values[j] = _dot(inverse[j], forward)
    return values, inverse
