"""Sobol's quasi-random sequence, without the second that importing scipy.stats takes."""

from collections.abc import Iterator
from functools import cache
from itertools import count, islice

import numpy as np

BITS = 10  # 1024 points: more than a swarm draws between two random shifts


@cache
def sobol_points(dimensions: int) -> np.ndarray:
    """Return the first points in [0, 1), as float32 of shape (points, dimensions)."""
    rng = np.random.default_rng(0)  # any odd initial numbers give a Sobol sequence
    numbers = [[1] * BITS]
    for polynomial in islice(_primitive_polynomials(), dimensions - 1):
        degree = polynomial.bit_length() - 1
        row = [2 * int(rng.integers(1 << bit)) + 1 for bit in range(degree)]
        while len(row) < BITS:
            number = row[-degree]
            for lag in range(1, degree + 1):
                if polynomial >> (degree - lag) & 1:
                    number ^= row[-lag] << lag
            row.append(number)
        numbers.append(row[:BITS])
    points = np.zeros((1, dimensions), dtype=np.int64)
    for bit, column in enumerate(np.array(numbers).T):
        points = np.concatenate([points, points ^ (column << (BITS - 1 - bit))])
    return (points / (1 << BITS)).astype(np.float32)


def _primitive_polynomials() -> Iterator[int]:
    """Yield, as bit patterns, the polynomials over GF(2) whose shift register has a full period."""
    for polynomial in count(3, 2):
        size = 1 << (polynomial.bit_length() - 1)
        state, period = 1, 0
        while state != 1 or not period:
            state, period = state << 1, period + 1
            if state & size:
                state ^= polynomial
        if period == size - 1:
            yield polynomial
