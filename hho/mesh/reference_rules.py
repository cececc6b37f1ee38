"""Quadrature rules on reference simplices and boxes; weights are positive and sum to 1."""

from __future__ import annotations

import json
from functools import cache, reduce
from itertools import permutations
from pathlib import Path

import numpy as np

from ..arrays import Floats, frozen

Rule = tuple[Floats, Floats]
Orbit = list[float]  # the weight of each of its points, then the barycentric coordinates of one of them


@cache
def simplex_rule(m: int, degree: int) -> Rule:
    """Barycentric coordinates (nq, m + 1) and weights (nq,), exact to total `degree` on an m-simplex."""
    if m == 0 or degree <= 1:
        return _normalized(np.full((1, m + 1), 1 / (m + 1)), np.ones(1))
    # Symmetric rules come first even where they are larger (triangles, degree 3): no vertex order can affect them.
    rules = [_from_orbits(orbits) for exact, orbits in _symmetric_rules(m).items() if exact >= degree]
    return _normalized(*(min(rules, key=lambda rule: len(rule[1])) if rules else _collapsed_rule(m, degree)))


@cache
def box_rule(m: int, degree: int) -> Rule:
    """Points (nq, m) in [0, 1]^m and weights (nq,), exact to `degree` in each variable."""
    return _normalized(*product_rule([_gauss_jacobi(degree, 0)] * m))


@cache
def _symmetric_rules(m: int) -> dict[int, list[Orbit]]:
    """The fully symmetric rules that tools/simplex_rules.py computed, by degree."""
    table = json.loads(Path(__file__).with_name("simplex_rules.json").read_text(encoding="utf-8"))
    return {int(degree): orbits for degree, orbits in table.get(str(m), {}).items()}


def _from_orbits(orbits: list[Orbit]) -> Rule:
    rows = np.array([(weight, *point) for weight, *seed in orbits for point in sorted(set(permutations(seed)))])
    return rows[:, 1:], rows[:, 0]


def _collapsed_rule(m: int, degree: int) -> Rule:
    """Stroud's conical product: each coordinate takes a share of what the earlier ones left."""
    shares, weights = product_rule([_gauss_jacobi(degree, m - 1 - axis) for axis in range(m)])
    ones = np.ones((len(weights), 1))
    left = np.cumprod(np.hstack([ones, 1.0 - shares]), axis=1, dtype=np.float64)
    return left * np.hstack([shares, ones]), weights


def product_rule(factors: list[Rule]) -> Rule:
    """On the product of the rules' elements, whose points have shape (nq,) or (nq, m)."""
    weights = reduce(np.multiply.outer, (weights for _, weights in factors), np.ones(())).ravel()
    places = np.indices([len(own) for _, own in factors]).reshape(len(factors), len(weights))
    columns = (nodes[own] for (nodes, _), own in zip(factors, places, strict=True))
    return np.column_stack([np.empty((len(weights), 0)), *columns]), weights


def _gauss_jacobi(degree: int, alpha: int) -> Rule:
    """The Gauss rule on [0, 1] for the weight (1 - x)^alpha, by Golub and Welsch's eigenvalue problem.

    scipy.special has it too, but its import would slow down every first solve.
    """
    k = np.arange(1.0, max(degree, 0) // 2 + 1)
    s = 2 * k + alpha
    diagonal = np.append(-alpha / (alpha + 2), -(alpha**2) / (s * (s + 2)))
    below = 2 * k * (k + alpha) / (s * np.sqrt(s**2 - 1))
    nodes = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(below, -1))
    # The recurrence gives the small weights more digits than the eigenvectors do.
    values = [np.zeros(len(nodes)), np.ones(len(nodes))]
    for centre, before, after in zip(diagonal, [0, *below], below, strict=False):
        values.append(((nodes - centre) * values[-1] - before * values[-2]) / after)
    return (1 + nodes) / 2, 1 / np.square(values).sum(axis=0)


def _normalized(points: Floats, weights: Floats) -> Rule:
    return frozen((np.ascontiguousarray(points, dtype=np.float64), weights / weights.sum()))
