"""Index tables of monomials, ordered by degree: what kernels read in place of polynomial algebra."""

from functools import cache
from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np

from .lanes import Array


class Monomials(NamedTuple):
    """Monomial 0 is 1 and monomial 1 + a is the coordinate a. Axes beyond the dimension have power 0."""

    below: Array  # (degree + 2,) how many have a degree below p
    powers: Array  # (n, 3)
    lowered: Array  # (n, 3) the monomial divided by coordinate a, or -1
    parent: Array  # (n, 2) a monomial and an axis whose product is this one


class Basis(NamedTuple):
    """The tables of an HHO space; n1 = dim P^(k+1), and `cell` goes up to degree 2k + 2."""

    dim: int
    degree: int
    cell_degree: int
    cell: Monomials
    face: Monomials
    product: Array  # (n1, n1) the monomial m_i m_j
    halves: Array  # (n, 3) factors of degrees floor(p/2) and ceil(p/2), and the degree p
    pair_moments: Array  # (n1, n1, 6) d_a m_i d_b m_j + d_b m_i d_a m_j is a multiple of this monomial
    pair_factors: Array  # (n1, n1, 6) that multiple (half of it if a = b), for (a, b) in AXIS_PAIRS


AXIS_PAIRS = ((0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (2, 2))


def dimension(dim: int, degree: int) -> int:
    """dim P^degree in `dim` variables."""
    return comb(degree + dim, dim) if degree >= 0 else 0


def _number(powers: Array, wanted: Array) -> Array:
    """The rows of `powers` that equal those of `wanted`; -1 where a power is negative."""
    table = np.full((powers.max() + 1,) * 3, -1, dtype=np.int32)
    table[tuple(powers.T)] = np.arange(len(powers))
    found = table[tuple(np.moveaxis(np.maximum(wanted, 0), -1, 0))]
    return np.ascontiguousarray(np.where((wanted >= 0).all(axis=-1), found, -1), dtype=np.int32)


@cache
def monomials(dim: int, degree: int) -> Monomials:
    factors = [axes for p in range(degree + 1) for axes in combinations_with_replacement(range(dim), p)]
    powers = np.array([[axes.count(a) for a in range(3)] for axes in factors], dtype=np.int32)
    lowered = _number(powers, powers[:, None] - np.eye(3, dtype=int))
    axis = powers.argmax(axis=1)
    parent = np.column_stack([lowered[np.arange(len(powers)), axis], axis]).astype(np.int32)
    return Monomials(np.array([dimension(dim, p - 1) for p in range(degree + 2)]), powers, lowered, parent)


@cache
def products(dim: int, degree: int) -> Array:
    """The monomial m_i m_j, for i and j up to `degree`."""
    powers = monomials(dim, degree).powers
    return _number(monomials(dim, 2 * degree).powers, powers[:, None] + powers)


@cache
def basis(dim: int, degree: int, cell_degree: int) -> Basis:
    cell = monomials(dim, 2 * degree + 2)
    powers, unit = cell.powers, np.eye(3, dtype=int)
    low = powers[: dimension(dim, degree + 1)]
    sums = low[:, None] + low

    degrees = powers.sum(axis=1)
    before = np.cumsum(powers, axis=1) - powers
    half = np.clip(degrees[:, None] // 2 - before, 0, powers)
    halves = np.column_stack([_number(powers, half), _number(powers, powers - half), degrees]).astype(np.int32)

    moments = np.stack([_number(powers, sums - unit[a] - unit[b]) for a, b in AXIS_PAIRS], axis=-1)
    factors = [np.outer(low[:, a], low[:, b]) + (a != b) * np.outer(low[:, b], low[:, a]) for a, b in AXIS_PAIRS]
    return Basis(
        dim,
        degree,
        cell_degree,
        cell,
        monomials(dim - 1, 2 * degree + 2),
        products(dim, degree + 1),
        halves,
        np.maximum(moments, 0),
        np.stack(factors, axis=-1).astype(float),
    )
