"""Runs of locations along a Hilbert curve: which lengths are tried, and how wide a run is."""

import math

import numpy as np

from roadpriv._base.arrays import Floats, compiled, inlined

_DIRECTIONS = 32


@inlined
def next_length(length: int, stride: int) -> tuple[int, int]:
    """Step through the lengths 2 … 7, 8, 10, 12, 14, 16, 20 ….

    A run may start only at a multiple of its stride, which is a quarter to an eighth of its length.
    That leaves O(m) runs of all sizes in place of m².
    """
    length += stride
    return length, 2 * stride if length == 8 * stride else stride


@inlined
def width(x: Floats, y: Floats, start: int, end: int) -> float:
    """Give the greatest extent in four directions: at most the diameter, and within 8% of it."""
    a0 = a1 = x[start]
    b0 = b1 = y[start]
    c0 = c1 = x[start] + y[start]
    d0 = d1 = x[start] - y[start]
    for i in range(start + 1, end):
        a0, a1, b0, b1 = min(a0, x[i]), max(a1, x[i]), min(b0, y[i]), max(b1, y[i])
        c0, c1, d0, d1 = (min(c0, x[i] + y[i]), max(c1, x[i] + y[i]), min(d0, x[i] - y[i]), max(d1, x[i] - y[i]))
    return max(a1 - a0, b1 - b0, max(c1 - c0, d1 - d0) * math.sqrt(0.5))


@compiled
def diameter(x: Floats, y: Floats, start: int, end: int) -> float:
    """Give a run's diameter: exactly for a short run, else at most 0.13% too large."""
    longest = 0.0
    if end - start <= 2 * _DIRECTIONS:
        for i in range(start, end):
            for j in range(start, i):
                longest = max(longest, (x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2)
        return math.sqrt(longest)
    for direction in range(_DIRECTIONS):
        cos, sin = math.cos(math.pi * direction / _DIRECTIONS), math.sin(math.pi * direction / _DIRECTIONS)
        low, high = np.inf, -np.inf
        for i in range(start, end):
            low, high = min(low, cos * x[i] + sin * y[i]), max(high, cos * x[i] + sin * y[i])
        longest = max(longest, high - low)
    return longest / math.cos(math.pi / (2 * _DIRECTIONS))


@inlined
def spread(x: Floats, y: Floats, weight: Floats, start: int, end: int) -> float:
    """Estimate, from above, a run's least weighted sum of distances to one location."""
    if end - start == 2:
        gap = math.sqrt((x[start] - x[start + 1]) ** 2 + (y[start] - y[start + 1]) ** 2)
        return gap * min(weight[start], weight[start + 1])
    total, mean_x, mean_y, heaviest = 1e-300, 0.0, 0.0, start
    for i in range(start, end):
        total, mean_x, mean_y = total + weight[i], mean_x + weight[i] * x[i], mean_y + weight[i] * y[i]
        heaviest = i if weight[i] > weight[heaviest] else heaviest
    mean_x, mean_y, central, nearest = mean_x / total, mean_y / total, heaviest, np.inf
    for i in range(start, end):
        gap = (x[i] - mean_x) ** 2 + (y[i] - mean_y) ** 2
        central, nearest = (i, gap) if gap < nearest else (central, nearest)
    first = second = 0.0
    for i in range(start, end):
        first += weight[i] * math.sqrt((x[i] - x[heaviest]) ** 2 + (y[i] - y[heaviest]) ** 2)
        second += weight[i] * math.sqrt((x[i] - x[central]) ** 2 + (y[i] - y[central]) ** 2)
    return min(first, second)
