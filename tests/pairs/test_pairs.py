"""Every pair of features holds to the identities, or is refused by a message that names both.

HHO_PAIRS_SEED draws other cases. `failures(Case.named(text))` runs the one that a test's name lists.
"""

import os
import re
from itertools import combinations

import pytest

import hho

from .covering import KIND_OF, PARTNERS, can_be_stated, completed, draw, refusals_of, refused_cases
from .features import REFUSALS
from .identities import IDENTITIES, failures, results
from .known import KNOWN, reason_for

SEED = int(os.environ.get("HHO_PAIRS_SEED", "0"))
QUICK, ALL_PAIRS = draw(1, SEED, without="compiled"), draw(2, SEED)


@pytest.mark.parametrize("case", QUICK + [pytest.param(case, marks=pytest.mark.long) for case in ALL_PAIRS], ids=str)
def test_the_identities_hold(case):
    found = failures(case)
    if unknown := [error for name, error in found.items() if not reason_for(name, case, error)]:
        raise BaseExceptionGroup(str(case), unknown)
    if found:
        pytest.xfail("; ".join(reason_for(name, case, error) for name, error in found.items()))


@pytest.mark.parametrize("pair", REFUSALS, ids=" with ".join)
@pytest.mark.parametrize("count", [1, pytest.param(None, marks=pytest.mark.long)], ids=["one", "all"])
def test_a_refusal_names_both_features(pair, count):
    cases = refused_cases(pair, SEED, without="compiled" if count else "")
    assert cases
    for case in cases[:count]:
        with pytest.raises(hho.InputError) as refusal:
            results(case)
        assert all(re.search(pattern, str(refusal.value)) for pattern in REFUSALS[pair]), f"{case}: {refusal.value}"


def test_every_pair_that_a_case_can_have_is_drawn():
    drawn = {frozenset(pair) for case in ALL_PAIRS for pair in combinations(case, 2)}
    stated = [pair for pair in combinations(KIND_OF, 2) if can_be_stated(*pair) and not refusals_of(*pair)]
    left = [pair for pair in stated if frozenset(pair) not in drawn]
    assert not [pair for pair in left if completed(list(pair))]
    assert len(left) < 0.1 * len(stated)  # such as a viscosity with a temperature, which no analysis takes together
    assert all(b in PARTNERS[a] for a, b in drawn)


def test_every_feature_and_every_identity_is_drawn():
    assert {feature for case in ALL_PAIRS for feature in case} == set(KIND_OF)
    assert {feature.name for feature in set(KIND_OF).difference(*QUICK)} <= {"Material"}
    assert all(any(map(applies, ALL_PAIRS)) for applies in IDENTITIES.values())
    assert {name for name, _, _ in KNOWN} <= {check.__name__ for check in IDENTITIES}
