"""Nastran decks: grid points in their coordinate systems, elements by property, and the sets of SET3."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Floats, Indices
from ...errors import warn
from ...mesh.curving.node_orders import edges_of_shape, is_of_higher_order
from ...mesh.raw import CORNERS
from .elements import RINGS_FIRST, Elements, Numbering, concatenated, split_by
from .nastran_cards import Card, read_cards

# By card: the shape, and how many fields hold nodes.
_ELEMENTS = {"CTETRA": ("tetra", 10), "CPENTA": ("wedge", 15), "CHEXA": ("hexahedron", 20), "CQUAD": ("quad", 9)}
_ELEMENTS |= {"CPYRAM": ("pyramid", 13), "CPYRA": ("pyramid", 13), "CQUADX": ("quad", 9), "CQUAD9": ("quad", 9)}
_ELEMENTS |= dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3", "CTRAX3"), ("triangle", 3))
_ELEMENTS |= dict.fromkeys(("CTRIA6", "CTRIAX", "CTRIAX6", "CPLSTN6", "CPLSTS6", "CTRAX6"), ("triangle", 6))
_ELEMENTS |= dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4", "CQUADX4"), ("quad", 4))
_ELEMENTS |= dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8", "CQUADX8"), ("quad", 8))
_ELEMENTS |= dict.fromkeys(("CROD", "CBAR", "CBEAM", "CTUBE"), ("line", 2))
_MODELS = {"CPLSTS": "plane-stress"} | dict.fromkeys(("CQUADX", "CTRIAX", "CTRAX"), "axisymmetric")
_MOST_OF_ORDER_2 = {"triangle": 7, "quad": 9, "tetra": 15, "pyramid": 19, "wedge": 21, "hexahedron": 27}
# Cards that begin like elements, but have no extent.
_WITHOUT_EXTENT = (
    r"C(ELAS|DAMP|MASS|ONM|BUSH|GAP|VISC|FAST|WELD|HBDY|ONV|AERO|LOAD|REEP|SET|SSCHD|BARAO|ONTRLT|YAX|YJOIN)\w*"
)
_REFUSED = r"C\w*|=.*|SE(BULK|LOC|MPLN|ELT|SET)|GRIDB|RINGAX|EGRID|GRIDG"
_LINKS = r"RBE\d|RBAR1?|RROD|RSPLINE|RSSCON|MPC|BGSET|CWELD|CFAST"
_OTHER_SETS = r"SET1?|BSURFS?|BCPROPS?|SURF|GROUP"
_SYSTEM = re.compile(r"CORD([12])([RCS])")


class _Grids:
    """Systems may be defined in others, or by grid points that are."""

    def __init__(self, cards: list[Card]) -> None:
        self._cards = [card for card in cards if card.name == "GRID"]
        default = next((card.integer(1, 0) for card in cards if card.name == "GRDSET"), 0)
        self.numbering = Numbering(np.array([card.integer(0) for card in self._cards], dtype=np.int64))
        self._systems = np.array([card.integer(1, default) for card in self._cards], dtype=np.int64)
        self._given = np.array([card.reals(2, 3) for card in self._cards]).reshape(-1, 3)
        self._definitions: dict[int, tuple[Card, int]] = {}
        self._frames: dict[int, tuple[Floats, Floats]] = {}  # the origin, and the axes as rows
        for card in (card for card in cards if _SYSTEM.fullmatch(card.name)):
            for start in (0, 4) if card.name[4] == "1" and card.word(4) else (0,):
                self._definitions[card.integer(start)] = card, start

    def _three_points(self, card: Card, start: int) -> list[tuple[Floats, int]]:
        """The origin, a point on the z axis and one in the xz plane, each with the system that it is given in."""
        if card.name[4] == "2":
            return [(point, card.integer(1, 0)) for point in np.reshape(card.reals(2, 9), (3, 1, 3))]
        labels = np.array([card.integer(start + i) for i in (1, 2, 3)])
        places = self.numbering.places(labels, lambda message, _: card.error(message))
        return [(self._given[[at]], int(self._systems[at])) for at in places]

    def _work_out(self, system: int, user: Card) -> None:
        """The frame of a system, after those that it rests on. Chains of them may be too long for a recursion."""
        pending = {} if system == 0 or system in self._frames else {system: user}
        while pending:
            system, user = next(reversed(pending.items()))
            if system not in self._definitions:
                raise user.error(f"the coordinate system {system} is not defined")
            card, start = self._definitions[system]
            points = self._three_points(card, start)
            if earlier := next((own for _, own in points if own and own not in self._frames), 0):
                if earlier in pending:
                    raise card.error(f"the coordinate system {earlier} is defined by itself")
                pending[earlier] = card
                continue
            a, b, c = (self._basic(*point)[0] for point in points)
            axes = np.array([np.cross(y := np.cross(b - a, c - a), b - a), y, b - a])
            if not (lengths := np.linalg.norm(axes, axis=1, keepdims=True)).all():
                raise card.error("its three points lie on a line")
            self._frames[system] = a, axes / lengths
            del pending[system]

    def _basic(self, given: Floats, system: int) -> Floats:
        if system == 0:
            return given
        card, (origin, axes) = self._definitions[system][0], self._frames[system]
        radius, theta, last = given[:, 0], np.radians(given[:, 1]), given[:, 2]
        if card.name[5] == "S":
            radius, theta, last = radius * np.sin(theta), np.radians(last), radius * np.cos(theta)
        local = (
            given if card.name[5] == "R" else np.column_stack([radius * np.cos(theta), radius * np.sin(theta), last])
        )
        return np.asarray(origin + local @ axes, float)

    def points(self) -> Floats:
        points = np.empty_like(self._given)
        for system, own in split_by(self._systems):
            self._work_out(system, self._cards[own[0]])
            points[own] = self._basic(self._given[own], system)
        return points


def _count_of_higher_order(card: Card, shape: str, width: int) -> int:
    """The count of nodes of an element of order 3 or more, as Gmsh writes it, or else 0."""
    words = card.fields[2:]
    while words and not words[-1]:
        words.pop()
    is_longer = len(words) > max(width, _MOST_OF_ORDER_2.get(shape, len(words))) and all(map(str.isdigit, words))
    if is_longer and not is_of_higher_order(shape, len(words)):
        raise card.error(f"no such element has {len(words)} nodes")
    return len(words) * is_longer


def _element(card: Card) -> tuple[str, int, list[int]]:
    """Its shape, its property, and the labels of its nodes in meshio's order; 0 for a mid-side node that it lacks."""
    if card.name == "CONROD":
        return "line", 0, [card.integer(1), card.integer(2)]
    shape, width = _ELEMENTS[card.name]
    if len(card.fields) > 2 + width and (count := _count_of_higher_order(card, shape, width)):
        return shape, card.integer(1, card.integer(0)), [card.integer(2 + at) for at in range(count)]
    order = [0, 2, 4, 1, 3, 5] if card.name == "CTRIAX6" else RINGS_FIRST.get((shape, width), range(width))
    labels = [card.integer(2 + at, None if i < CORNERS[shape] else 0) for i, at in enumerate(order)]
    if width == 9 and not labels[8]:
        labels.pop()
    return (
        shape,
        card.integer(1, card.integer(0)),
        labels if any(labels[CORNERS[shape] :]) else labels[: CORNERS[shape]],
    )


def _table(shape: str, cards: list[Card], labels: Indices, grids: _Grids, points: list[Floats]) -> Indices:
    """Edges without a middle node get one, which is added to the points."""
    corners = CORNERS[shape]
    rows, columns = np.nonzero((labels == 0) & (np.arange(labels.shape[1]) >= corners))
    labels[rows, columns] = labels[rows, 0]
    table = grids.numbering.places(labels, lambda message, row: cards[row].error(message))
    if len(rows):
        ends = table[rows[:, None], np.array(edges_of_shape(shape))[columns - corners]]
        table[rows, columns] = sum(map(len, points)) + np.arange(len(rows))
        points.append(points[0][ends].mean(axis=1))
    return table


def _members(card: Card, numbering: Numbering) -> Indices:
    words, parts = [at for at in range(2, len(card.fields)) if card.fields[at]], []
    for i, at in enumerate(words):
        if card.fields[at] != "THRU":
            parts.append(numbering.find(np.array([card.integer(at)])))
        elif 0 < i < len(words) - 1:
            parts.append(numbering.between(card.integer(words[i - 1]), card.integer(words[i + 1])))
        else:
            raise card.error("THRU needs a number on each side")
    members = concatenated(parts)
    return np.unique(members[members >= 0])


def _account_for(card: Card) -> str | None:
    """Refuse a card that is not read and may hold geometry, or say why it deserves a warning."""
    if not re.fullmatch(r"[A-Z=][A-Z0-9=()]*", card.name):
        raise card.place.error(f"{card.name!r} is no name of a card: its fields must be 8 columns wide, or have commas")
    if re.fullmatch(_LINKS, card.name):
        return "these links are left out, so what only they join stays apart"
    if re.fullmatch(_OTHER_SETS, card.name) or card.name == "SET3":
        return "these sets are left out; those of SET3 with GRID or ELEM are read"
    if re.fullmatch(_REFUSED, card.name) and not re.fullmatch(_WITHOUT_EXTENT, card.name):
        raise card.error("this card is not supported")
    return None


def read_nastran(path: Path, data: bytes) -> Elements:
    cards, has_end = read_cards(path, data)
    grids, sets = _Grids(cards), []
    blocks: dict[tuple[str, int], list[tuple[Card, int, list[int]]]] = defaultdict(list)
    seen = {"GRID", "GRDSET", *(f"CORD{count}{kind}" for count in "12" for kind in "RCS")}
    for card in cards:
        if card.name in _ELEMENTS or card.name == "CONROD":
            shape, tag, labels = _element(card)
            blocks[shape, len(labels)].append((card, tag, labels))
        elif card.name == "SET3" and card.word(1) in ("GRID", "ELEM"):
            sets.append(card)
        elif card.name not in seen:
            seen.add(card.name)
            if remark := _account_for(card):
                warn(f"{path}: {card.error(remark)}")
    points = [grids.points()]
    listed: list[Any] = [(shape, *zip(*rows, strict=True)) for (shape, _), rows in blocks.items()]
    tables = [_table(shape, list(own), np.array(labels), grids, points) for shape, own, _, labels in listed]
    elements = Elements(np.concatenate(points))
    for (shape, _, tags, _), table in zip(listed, tables, strict=True):
        elements.add_tags(elements.add(f"{shape}{table.shape[1]}", table), np.array(tags), zero_is_none=True)
    by_label = Numbering(
        np.array([card.integer(0) for _, own, *_ in listed for card in own], dtype=np.int64), "element"
    )
    for card in sets:
        if card.word(1) == "GRID":
            elements.add_nodes(_members(card, grids.numbering), f"set {card.integer(0)}")
        else:
            elements.add_set(_members(card, by_label), f"set {card.integer(0)}")
    kinds = (name.rstrip("0123456789") for name in dict.fromkeys(card.name for card in cards))
    elements.model = next((_MODELS[kind] for kind in kinds if kind in _MODELS), None)
    elements.open_ended = not has_end
    elements.keep_bodies_apart()
    return elements
