"""The bulk data of a Nastran deck as a list of cards: small, large and free fields, continuations and INCLUDE."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...errors import MeshError
from .text import Text, decoded, sibling

_COMMENT = rb"\$[^\n]*"
_INCLUDE = re.compile(rb"""(?i)\n[ \t]*INCLUDE[ \t,]*(?:'([^']*)'|"([^"]*)"|([^\n]*))""")
_BEGIN_BULK = re.compile(rb"(?i)\n[ \t]*BEGIN[ \t]+BULK")
_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[ED]?([+-]\d+)|[ED](\d+))?")
_DEEPEST_INCLUDE, _MOST_INCLUDES = 20, 10_000


class Card(NamedTuple):
    """Its name and the fields after it, in capitals."""

    name: str
    fields: list[str]
    place: Text

    def error(self, message: str) -> MeshError:
        return self.place.error(f"{self.name}: {message}")

    def word(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""

    def integer(self, index: int, default: int | None = None) -> int:
        if not (word := self.word(index)) and default is not None:
            return default
        if not re.fullmatch(r"[+-]?[0-9]{1,18}", word):
            raise self.error(f"entry {index + 1} must be an integer, but is {repr(word) if word else 'blank'}")
        return int(word)

    def reals(self, start: int, count: int) -> list[float]:
        """A blank is 0, and the E of an exponent may be left out."""
        values = []
        for index in range(start, start + count):
            if not (parts := _REAL.fullmatch(word := self.word(index).replace(" ", "") or "0")):
                raise self.error(f"entry {index + 1} must be a number, but is {word!r}")
            values.append(float(f"{parts[1]}e{parts[2] or parts[3] or 0}"))
        return values


class _Line(NamedTuple):
    head: str
    fields: list[str]
    tail: str  # the mark of its continuation
    place: Text

    @property
    def continues(self) -> bool:
        return self.head[:1] in ("", "+", "*")


def _pieces(path: Path, data: bytes) -> Iterator[Text]:
    """The text, with included files in their places. Those before BEGIN BULK hold no mesh."""
    included: list[Path] = []

    def expand(text: Text, parents: list[Path]) -> Iterator[Text]:
        start = bulk.start() if (bulk := _BEGIN_BULK.search(text.data)) else 0
        for match in _INCLUDE.finditer(text.data, start):
            yield text.part(start, match.start())
            name = decoded(re.sub(rb"\s*\n\s*", b"", match[1] or match[2] or match[3] or b"").strip())
            included.append(file if (file := sibling(parents[-1], name)).is_file() else sibling(path, name))
            if len(parents) > _DEEPEST_INCLUDE or len(included) > _MOST_INCLUDES:
                raise text.error(f"{name} includes itself, or there are too many included files", match.end())
            yield from expand(Text.of_companion(included[-1], _COMMENT), [*parents, included[-1]])
            start = match.end()
        yield text.part(start)

    return expand(Text.of(data, _COMMENT), [path])


def _split(text: str, place: Text, is_in_formula: bool) -> _Line:
    """Commas part free fields, but a formula has them within fixed ones."""
    if (
        "," in text[:72]
        and len((first := text.partition(",")[0]).split()) < 2
        and not (is_in_formula and len(first) >= 8)
    ):
        head, *fields = (word.strip() for word in text.split(","))
        count = 4 if "*" in head else 8
        has_mark = len(fields) > 1 and not fields[-1].lstrip("+-.")[:1].isdigit() and fields[-1][:1] in ("+", "*")
        tail = fields.pop() if len(fields) == count + 1 or has_mark else ""
        return _Line(head, fields + [""] * (-len(fields) % count), tail, place)
    text = text.expandtabs(8)
    width = 16 if "*" in text[:8] else 8
    return _Line(
        text[:8].strip(), [text[at : at + width].strip() for at in range(8, 72, width)], text[72:80].strip(), place
    )


def _lines(path: Path, data: bytes) -> tuple[list[_Line], bool]:
    lines, has_begun, name = list[_Line](), False, ""
    for piece in _pieces(path, data):
        for number, raw in enumerate(piece.data.split(b"\n"), piece.line):
            text, place = raw.decode("latin-1").upper().rstrip(), Text(b"", number, piece.file)
            if (stripped := text.lstrip()).startswith("ENDDATA"):
                return lines, True
            if stripped.startswith("BEGIN"):
                if stripped.split() != ["BEGIN", "BULK"]:
                    raise place.error(f"{stripped!r} is not supported: export the model as one block of bulk data")
                lines, has_begun = lines if has_begun else [], True  # included files often repeat it
            elif text:
                lines.append(line := _split(text, place, name == "DEQATN" and text[0] in " \t+"))
                name = name if line.continues else line.head
    return lines, False


def read_cards(path: Path, data: bytes) -> tuple[list[Card], bool]:
    """With whether ENDDATA closes them. A continuation follows its card, or lies elsewhere under the card's mark."""
    lines, has_end = _lines(path, data)
    marked = {line.head[1:]: at for at, line in enumerate(lines) if line.continues and line.head[1:]}
    cards, unused = [], {at for at, line in enumerate(lines) if line.continues}
    wanted = {line.tail[1:] for line in lines if line.tail[1:]}
    for start, first in enumerate(lines):
        if first.continues:
            continue
        at, fields = start, list(first.fields)
        while True:
            mark, following = lines[at].tail[1:], lines[at + 1].head[1:] if at + 1 in unused else None
            is_next = following is not None and (following == mark or (following not in wanted and mark not in marked))
            if (at := at + 1 if is_next else marked.get(mark, -1)) not in unused:
                break
            unused.remove(at)
            fields += [""] * (-len(fields) % min(len(lines[at].fields), 8)) + lines[at].fields
        cards.append(Card(first.head.rstrip("* "), fields, first.place))
    if unused:
        raise lines[min(unused)].place.error("this line continues no card; a card's name starts in the first 8 columns")
    return cards, has_end
