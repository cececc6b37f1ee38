"""An Abaqus input file as a list of keywords, with the files that it includes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...errors import MeshError, warn
from .numbers import Numbers
from .text import Text, decoded, sibling

_COMMENT = rb"\*\*[^\n]*"
# A keyword line that ends with a comma goes on, if what follows looks like a parameter and not like data.
_KEYWORD = re.compile(
    rb"\n[ \t]*\*((?:[^\n]*,[ \t]*\n\s*(?=[a-z][^\n,]*=|(?:gen[a-z]*|internal|unsorted)\b))*[^\n]*)", re.IGNORECASE
)
_FIELD = re.compile(rb'(?:"[^"]*"|[^,])+')
_EMPTY_FIELD = re.compile(rb",(?=[ \t]*,[ \t,]*[^\s,])")
GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import")
_SET = "generate instance internal unsorted"
# The keywords that bear on the mesh, with their parameters if those do. Abaqus lets both be cut short.
_KNOWN = {
    "node": "nset system input",
    "element": "type elset input solidelementnumbering",
    "nset": f"nset elset {_SET}",
    "elset": f"elset {_SET}",
    "surface": "name type internal combine crop trim property filletradius maxratio nooffset nothick scalethick",
    "part": "name",
    "instance": "name part",
    "include": "input",
}
_KNOWN |= dict.fromkeys(("assembly", "endpart", "endassembly", "endinstance", "system", "tie", *GENERATORS), "")
_SHORTEST = 3
_MOST_INCLUDES = 10_000
_DEEPEST_INCLUDE = 20


@dataclass
class Keyword:
    """Its name and parameters' names in lower case without blanks, and its data: one piece for each file."""

    name: str
    parameters: dict[str, str]
    data: list[Text] = field(default_factory=list)

    def error(self, message: str) -> MeshError:
        return self.data[0].error(message)

    def warn(self, message: str) -> None:
        warn(str(self.error(message)))

    def need(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise self.error(f"*{self.name.title()} has no {parameter.upper()}= parameter")
        return self.parameters[parameter]

    def lines(self) -> Iterator[Text]:
        for piece in self.data:
            yield from piece.lines()


def fields(line: bytes) -> list[str]:
    """The comma-separated fields that are not empty, without their quotes."""
    return [text for part in _FIELD.findall(line) if (text := decoded(part).replace('"', "").strip())]


def numbers_of(text: Text) -> Numbers:
    """The numbers of data lines, in which an empty field is 0."""
    return Numbers(text._replace(data=_EMPTY_FIELD.sub(b",0", text.data).replace(b",", b" ")))


def read_keywords(path: Path, data: bytes) -> list[Keyword]:
    keywords: list[Keyword] = []
    included: list[Path] = []

    def include(keyword: Keyword, parents: list[Path]) -> None:
        name = keyword.need("input")
        file = sibling(parents[-1], name)
        file = file if file.is_file() else sibling(path, name)
        included.append(file)
        if len(parents) > _DEEPEST_INCLUDE or len(included) > _MOST_INCLUDES:
            raise keyword.error(f"{name} includes itself, or there are too many included files")
        scan(Text.of_companion(file, _COMMENT), [*parents, file])

    def scan(text: Text, parents: list[Path]) -> None:
        first = _KEYWORD.search(text.data)
        if keywords:  # an included file may go on with the data of the keyword before it
            keywords[-1].data.append(text.part(0, first and first.start()))
        for line, body in text.sections(_KEYWORD):
            name, *rest = fields(line) or [""]
            pairs = (parameter.partition("=") for parameter in rest)
            keyword = _spelled_out(Keyword(_key(name), {_key(key): value.strip() for key, _, value in pairs}, [body]))
            if keyword.name != "include":
                keywords.append(keyword)
            if keyword.name == "include" or (keyword.name in ("node", "element") and "input" in keyword.parameters):
                include(keyword, parents)
            if keyword.name == "include" and keywords:
                keywords[-1].data.append(body)

    scan(Text.of(data, _COMMENT), [path])
    return keywords


def completed(word: str, words: Iterable[str]) -> list[str]:
    """The words that it may stand for."""
    return [word] if word in words else [full for full in words if full.startswith(word)]


def _spelled_out(keyword: Keyword) -> Keyword:
    names = completed(keyword.name, _KNOWN) if len(keyword.name) >= _SHORTEST else []
    if len(names) > 1:
        raise keyword.error(f"*{keyword.name.title()} may stand for several keywords: write it in full")
    if not names or not (known := _KNOWN[names[0]].split()):
        return replace(keyword, name=(names or [keyword.name])[0])
    parameters = {}
    for word, value in keyword.parameters.items():
        if len(full := completed(word, known)) > 1 or (not full and completed(word, ("offset", "file", "library"))):
            raise keyword.error(
                f"the parameter {word.upper()} of *{names[0].title()} is {'ambiguous' if full else 'not supported'}"
            )
        if not full:
            keyword.warn(f"the parameter {word.upper()} of *{names[0].title()} is unknown, and is ignored")
        parameters[(full or [word])[0]] = value
    return Keyword(names[0], parameters, keyword.data)


def _key(word: str) -> str:
    return "".join(word.lower().split())
