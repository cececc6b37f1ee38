"""The XML of a VTK file, and its arrays in every encoding."""

from __future__ import annotations

import base64
import binascii
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...arrays import Array
from ...errors import MeshError
from .numbers import Numbers, whole_numbers
from .text import Text, xml_text

_TYPES = {f"{kind}{bits}": np.dtype(f"{kind}{bits}") for kind in ("int", "uint") for bits in (8, 16, 32, 64)}
_TYPES |= {name: np.dtype(name) for name in ("float32", "float64")}
_APPENDED = re.compile(rb"(<AppendedData\b[^>]*>)\s*_?")


class VtkFile:
    def __init__(self, data: bytes) -> None:
        self._appended = memoryview(b"")
        if start := _APPENDED.search(data):  # raw bytes are not XML
            end = data.rfind(b"</AppendedData>", start.end())
            if end < 0:
                raise MeshError("<AppendedData> is not closed: the file is truncated")
            self._appended = memoryview(data)[start.end() : end]
            data = data[: start.end(1)] + data[end:]
        if b"<!ENTITY" in data:
            raise MeshError("a VTK file must not define XML entities")
        try:
            self.root = ElementTree.fromstring(xml_text(data))
        except (ElementTree.ParseError, ValueError) as error:
            raise MeshError(f"the XML is truncated or damaged ({error})") from None
        self._is_big_endian = self.root.get("byte_order", "").lower() == "bigendian"
        self._word = self._type(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor", "")
        self._is_raw = self.root.find("AppendedData[@encoding='raw']") is not None
        offsets = {count_of(array, "offset") for array in self.root.iter() if "offset" in array.attrib}
        self._ends = dict(zip(sorted(offsets), [*sorted(offsets)[1:], None], strict=False))

    def array(self, element: Element) -> Array:
        """The values of a <DataArray>, flat."""
        try:
            return self._values(element)
        except (MeshError, binascii.Error, zlib.error, lzma.LZMAError) as error:
            raise MeshError(f"in the array {element.get('Name', 'Points')!r}: {error}") from None

    def _type(self, name: str) -> np.dtype[Any]:
        if name.lower() not in _TYPES:
            raise MeshError(f"the number type {name!r} is not supported")
        return _TYPES[name.lower()].newbyteorder(">" if self._is_big_endian else "<")

    def _values(self, element: Element) -> Array:
        dtype, form = self._type(element.get("type", "")), element.get("format", "ascii").lower()
        text = "".join([element.text or "", *(child.tail or "" for child in element)]).encode()
        if form == "ascii":
            values = Numbers(Text(text)).values
            typed = values.astype(dtype.newbyteorder("=")) if dtype.kind == "f" else whole_numbers(values)
            if typed is None:
                raise MeshError("a value is not an integer")
            return typed
        if form == "binary":
            data = _from_base64(text)
        elif form == "appended":
            offset = count_of(element, "offset")
            data = (
                self._appended[offset:] if self._is_raw else _from_base64(self._appended[offset : self._ends[offset]])
            )
        else:
            raise MeshError(f"the format {form!r} is none of ascii, binary and appended")
        data = self._decompressed(data) if self._compressor else self._sized(data)
        if len(data) % dtype.itemsize:
            raise MeshError(f"{len(data)} bytes are not a whole number of values")
        return np.frombuffer(data, dtype).astype(dtype.newbyteorder("="))

    def _header(self, data: memoryview, count: int) -> tuple[list[int], memoryview]:
        head, rest = _split(data, count * self._word.itemsize)
        words = np.frombuffer(head, self._word)
        if words.dtype.kind == "f" or words.min(initial=0) < 0:
            raise MeshError("the header is damaged")
        return words.tolist(), rest

    def _sized(self, data: memoryview) -> memoryview:
        (size,), data = self._header(data, 1)
        return _split(data, size)[0]

    def _decompressed(self, data: memoryview) -> memoryview:
        if self._compressor not in _DECOMPRESSORS:
            raise MeshError(f"the compressor {self._compressor!r} is not supported")
        (n_blocks, block_size, last_size), data = self._header(data, 3)
        packed_sizes, data = self._header(data, n_blocks)
        result = bytearray()
        for number, packed_size in enumerate(packed_sizes, 1):
            size = last_size if number == n_blocks and last_size else block_size
            packed, data = _split(data, packed_size)
            block = _DECOMPRESSORS[self._compressor](packed, min(size, 2**40) + 1)
            if len(block) != size:
                raise MeshError(f"a compressed block does not hold the {size} bytes that it announces")
            result += block
        return memoryview(result)


def count_of(element: Element, attribute: str) -> int:
    value = element.get(attribute, "").strip()
    if not re.fullmatch(r"[0-9]{1,18}", value):
        raise MeshError(f"the attribute {attribute} of <{element.tag}> must be a count, not {value!r}")
    return int(value)


def _split(data: memoryview, size: int) -> tuple[memoryview, memoryview]:
    if size > len(data):
        raise MeshError(f"{size} bytes are announced, but only {len(data)} follow: the data is truncated or damaged")
    return data[:size], data[size:]


def _from_base64(text: bytes | memoryview) -> memoryview:
    """Some writers encode the header and the values together, and others apart, with padding between."""
    parts = bytes(text).translate(None, b" \t\r\n").split(b"=")
    return memoryview(b"".join(base64.b64decode(part + b"=" * (-len(part) % 4), validate=True) for part in parts))


def _lz4(packed: memoryview, limit: int) -> bytes:
    """An LZ4 block: literal bytes and copies of earlier output, in turn."""
    result, at = bytearray(), 0

    def length(start: int) -> int:
        nonlocal at
        more = start == 15
        while more:
            start, more, at = start + packed[at], packed[at] == 255, at + 1
        return start

    try:
        while len(result) < limit:
            token, at = packed[at], at + 1
            size = length(token >> 4)
            result += packed[at : at + size]
            at += size + 2
            if at > len(packed):
                break
            back = packed[at - 2] | packed[at - 1] << 8
            size = length(token & 15) + 4
            if not 0 < back <= len(result):
                raise IndexError
            start = len(result) - back
            result += (result[start : start + size] * (size // back + 1))[:size]
    except IndexError:
        raise MeshError("the LZ4 data is damaged") from None
    return bytes(result)


_DECOMPRESSORS: dict[str, Callable[[memoryview, int], bytes]] = {
    "vtkZLibDataCompressor": lambda packed, limit: zlib.decompressobj().decompress(packed, limit),
    "vtkLZMADataCompressor": lambda packed, limit: lzma.LZMADecompressor().decompress(packed, limit),
    "vtkLZ4DataCompressor": _lz4,
}
