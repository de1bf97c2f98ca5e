"""Truncated power series, as arrays whose first axis holds the coefficients. They may be numbers or matrices."""

import numpy as np

from pmtn.support.types import Array


def logarithm(series: Array) -> Array:
    """Return the logarithm of a series of numbers, without its constant term."""
    ratios, result = series / series[0], np.zeros_like(series)
    for n in range(1, len(series)):
        result[n] = ratios[n] - sum(k * result[k] * ratios[n - k] for k in range(1, n)) / n
    return result


def product(a: Array, b: Array) -> Array:
    """Return the product of two series of matrices."""
    return np.array([np.sum(a[: n + 1] @ b[n::-1], axis=0) for n in range(len(a))])


def inverse(series: Array) -> Array:
    """Return the inverse of a series of matrices that begins with the identity."""
    result = series.copy()
    for n in range(1, len(series)):
        result[n] = -np.sum(series[1 : n + 1] @ result[n - 1 :: -1], axis=0)
    return result


def exponential(matrix: Array, order: int) -> Array:
    """Return the series of exp(x `matrix`)."""
    terms = [np.eye(len(matrix), dtype=matrix.dtype)]
    for n in range(1, order + 1):
        terms.append(terms[-1] @ matrix / n)
    return np.array(terms)
