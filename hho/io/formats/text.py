"""The one place where files are opened and text is decoded and cut into sections."""

from __future__ import annotations

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ...errors import MeshError

_WIDE_STARTS = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"(?:[\t-~]\0){8}": "utf-16-le",
    rb"(?:\0[\t-~]){8}": "utf-16-be",
    rb"(?:[\t-~]\0\0\0){8}": "utf-32-le",
    rb"(?:\0\0\0[\t-~]){8}": "utf-32-be",
}
_TITLE = re.compile(rb"\n[ \t]*([A-Za-z\x80-\xff][^\n]*)")


_OF_DAMAGE = SyntaxError, LookupError, ValueError, TypeError, AttributeError, OSError, OverflowError, RuntimeError


@contextmanager
def blaming_the_file(verdict: str, kinds: tuple[type[Exception], ...] = _OF_DAMAGE) -> Iterator[None]:
    """Libraries raise many kinds of error on a damaged file. Each becomes a MeshError."""
    try:
        yield
    except MeshError:
        raise
    except kinds as error:
        raise MeshError(f"{verdict} ({type(error).__name__} {error})") from error


def file_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise MeshError("this is not a file" if path.exists() else "the file does not exist")
        return path.read_bytes()
    except OSError as error:
        raise MeshError(f"the file cannot be read ({error.strerror})") from None


def unzipped(data: bytes) -> bytes:
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b\x08") else data
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise MeshError(f"the gzip data is truncated or damaged ({error})") from None


def load(path: Path) -> bytes:
    """The bytes of a file, unzipped; text in UTF-16 or UTF-32 comes back in UTF-8, and without a byte-order mark."""
    data = unzipped(file_bytes(path))
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeDecodeError:
            raise MeshError(f"the {encoding.upper()} text is truncated or damaged") from None
    return data.removeprefix(codecs.BOM_UTF8)


def _wide_encoding(data: bytes) -> str | None:
    """A binary file may start like such text by chance, but does not go on like it."""
    for start, encoding in _WIDE_STARTS.items():
        if re.match(start, data) and not re.search("[\0-\x08]", data[:4096].decode(encoding, "ignore")):
            return encoding
    return None


def xml_text(data: bytes) -> str:
    """Without its declaration, whose encoding counts unless the text is UTF-8, as `load` may have made it."""
    declaration = re.match(rb"\s*(?:<\?xml\b(?:[^>]*?encoding\s*=\s*[\"']([-\w.]+))?[^>]*>)?", data)
    assert declaration is not None
    rest = plain_lines(b"\n" * declaration[0].count(b"\n") + data[declaration.end() :])
    for encoding in ("utf-8", (declaration[1] or b"utf-8").decode()):
        with suppress(ValueError, LookupError):
            if "<".encode(encoding) == b"<":
                return rest.decode(encoding)
    return decoded(rest)


def decoded(data: bytes) -> str:
    """UTF-8 if it is that, else Latin-1 (with the letters that Windows adds to it)."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            pass
    return data.decode("latin-1")


def quoted(data: bytes) -> str:
    """The start of a piece of a file, for a message."""
    return repr(decoded(data.strip()[:40]))


def plain_lines(data: bytes) -> bytes:
    """Text with Unix line ends, and without the end-of-file mark of DOS."""
    if b"\r" in data:
        data = re.sub(rb"\r+\n", b"\n", data.replace(b"\r\n", b"\n")).replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def sibling(path: Path, name: str) -> Path:
    """The file of this name beside `path`, in whatever letter case it has there."""
    wanted = path.parent / name.replace("\\", "/")
    try:
        if not wanted.exists():
            return next(other for other in sorted(wanted.parent.iterdir()) if other.name.lower() == wanted.name.lower())
    except (OSError, ValueError, StopIteration):
        pass
    return wanted


class Text(NamedTuple):
    """A piece of a text file that knows its first line, and its file if that is not the one asked for."""

    data: bytes
    line: int = 1
    file: str = ""

    @classmethod
    def of(cls, data: bytes, comment: bytes | None = None, file: str = "") -> Text:
        """A whole file, with the matches of the pattern `comment` taken out. Each line follows a line end."""
        data = b"\n" + plain_lines(data)
        return cls(re.sub(comment, b"", data) if comment else data, 0, file)

    @classmethod
    def of_companion(cls, path: Path, comment: bytes | None = None) -> Text:
        try:
            return cls.of(load(path), comment, path.name)
        except MeshError as error:
            raise MeshError(f"it needs {path}, but {error}") from None

    def error(self, message: str, position: int = 0) -> MeshError:
        line = self.line + self.data.count(b"\n", 0, position)
        return MeshError(f"line {max(line, 1)}{f' of {self.file}' if self.file else ''}: {message}")

    def part(self, start: int, end: int | None = None) -> Text:
        return Text(self.data[start:end], self.line + self.data.count(b"\n", 0, start), self.file)

    def lines(self) -> Iterator[Text]:
        """The lines that are not blank, stripped."""
        for number, line in enumerate(self.data.split(b"\n"), self.line):
            if line.strip():
                yield Text(line.strip(), number, self.file)

    def sections(self, title: re.Pattern[bytes] = _TITLE) -> Iterator[tuple[bytes, Text]]:
        """Group 1 of each match of `title` (by default a line that starts with a letter), and the text to the next."""
        matches = list(title.finditer(self.data))
        line, counted = self.line, 0
        for number, match in enumerate(matches, 1):
            line += self.data.count(b"\n", counted, match.end())
            counted = match.end()
            end = matches[number].start() if number < len(matches) else None
            yield match[1].strip(), Text(self.data[counted:end], line, self.file)
