"""Cases, and seeded draws of them that have every feature or every pair of features."""

from functools import cache
from itertools import combinations
from random import Random

from .features import FEATURES, REFUSALS

KIND_OF = {feature: kind for kind, features in FEATURES.items() for feature in features}
BY_NAME = {feature.name: feature for feature in KIND_OF}


@cache
def words(text):
    return frozenset(filter(None, text.split(", ")))


@cache
def tags_of(feature):
    return words(feature.tags) | {feature.name}


class Case(tuple):
    """One feature of each kind."""

    @classmethod
    def named(cls, text):
        """The case that a test's name lists."""
        return cls(BY_NAME[name] for name in text.split(", "))

    def __getitem__(self, kind):
        return next(feature for feature in self if KIND_OF[feature] == kind)

    def __str__(self):
        return ", ".join(feature.name for feature in self)

    def having(self, name):
        """With that feature in the place of the one of its kind."""
        return Case(BY_NAME[name] if KIND_OF[own] == KIND_OF[BY_NAME[name]] else own for own in self)

    def has(self, tag):
        return any(tag in tags_of(feature) for feature in self)

    def has_any(self, tags):
        return any(map(self.has, words(tags)))


def refusals_of(one, other):
    """The keys of `REFUSALS` that two features meet."""
    first, second = tags_of(one), tags_of(other)
    return [(a, b) for a, b in REFUSALS if (a in first and b in second) or (b in first and a in second)]


def can_be_stated(one, other):
    is_shunned = words(one.without) & tags_of(other) or words(other.without) & tags_of(one)
    return KIND_OF[one] != KIND_OF[other] and not is_shunned


PARTNERS = {a: {b for b in KIND_OF if can_be_stated(a, b) and not refusals_of(a, b)} for a in KIND_OF}


def completed(chosen, rank=lambda feature, chosen: 0):
    """A case with the chosen features, whose other pairs all solve, or None. It prefers features of a low rank."""
    allowed, taken = set(KIND_OF).intersection(*map(PARTNERS.get, chosen)), set(map(KIND_OF.get, chosen))
    options = [[own for own in features if own in allowed] for kind, features in FEATURES.items() if kind not in taken]
    if not options:
        return Case(feature for feature in KIND_OF if feature in chosen)
    if not all(options):
        return None
    found = (completed([*chosen, own], rank) for own in sorted(options[0], key=lambda own: rank(own, chosen)))
    return next(filter(None, found), None)


def _all_but(tags):
    return [feature for feature in KIND_OF if not words(tags) & tags_of(feature)]


def draw(strength, seed, without=""):
    """Cases in which each set of `strength` features occurs, if any case can have it."""
    random, features = Random(seed), _all_but(without)
    wanted = [own for own in combinations(features, strength) if all(b in PARTNERS[a] for a, b in combinations(own, 2))]
    random.shuffle(wanted)
    # Sets of the kinds with most features are hardest to fit in, so they go first.
    wanted.sort(key=lambda own: -sum(len(FEATURES[KIND_OF[feature]]) for feature in own))
    missing, cases = set(map(frozenset, wanted)), []

    def rank(feature, chosen):
        gain = sum(frozenset([feature, *others]) in missing for others in combinations(chosen, strength - 1))
        cost = sum("dear" in tags_of(own) for own in chosen) + 0.5 if "dear" in tags_of(feature) else 0
        return feature not in features, 2 * cost - gain, random.random()

    for own in wanted:
        if frozenset(own) in missing and (case := completed(list(own), rank)):
            cases.append(case)
            missing -= set(map(frozenset, combinations(case, strength)))
    return cases


def refused_cases(key, seed, without=""):
    """For each pair of features that meets a refusal, a case that has no other reason to be refused."""
    random, features = Random(seed), _all_but(without)
    pairs = [pair for pair in combinations(features, 2) if can_be_stated(*pair) and refusals_of(*pair) == [key]]
    cases = (completed(list(pair), lambda own, _: ("compiled" in tags_of(own), random.random())) for pair in pairs)
    return list(filter(None, cases))
