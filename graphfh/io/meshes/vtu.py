"""VTU, the XML format of VTK's unstructured grids. meshio swaps raw appended arrays of equal
length, drops triangle strips and the cells of all pieces but one, and refuses LZ4 and strings.
"""

import base64
import lzma
import re
import zlib
from typing import Literal
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from graphfh.io.meshes.surface import Surface, check_count
from graphfh.io.meshes.vtk_cells import surface_triangles
from graphfh.io.source import quoted

_MOST_LZ4_RATIO = 255


def read_vtu(data: bytes) -> Surface:
    """The pieces are joined in order. Points that two of them share stay repeated."""
    document = _Document(data)
    pieces = document.root.iterfind("UnstructuredGrid/Piece")
    surfaces = [_piece(document, p) for p in pieces if int(p.get("NumberOfPoints", 0))]
    if not surfaces:
        raise ValueError("it has no points")
    vertices, faces, values = zip(*surfaces, strict=True)
    if any(piece.keys() != values[0].keys() for piece in values):
        raise ValueError("its pieces do not have the same arrays on their points")
    starts = np.cumsum([0, *map(len, vertices)])
    return (
        np.vstack(vertices),
        np.vstack([piece + start for piece, start in zip(faces, starts, strict=False)]),
        {name: np.vstack([piece[name] for piece in values]) for name in values[0]},
    )


def _piece(document: "_Document", piece: Element) -> Surface:
    count = int(piece.attrib["NumberOfPoints"])
    vertices = document.array(piece.find("Points/DataArray"), count)
    values: dict[str, np.ndarray] = {}
    for i, array in enumerate(piece.iterfind("PointData/DataArray")):
        if array.get("type") != "String":  # of an array with several time steps, the first
            values.setdefault(array.get("Name") or f"array_{i}", document.array(array, count))

    def cells(name: str, rows: int) -> np.ndarray:
        array = piece.find(f"Cells/DataArray[@Name='{name}']")
        return document.array(array, rows).ravel() if rows else np.empty(0, np.int64)

    kinds = cells("types", int(piece.get("NumberOfCells", 0)))
    sizes = np.diff(cells("offsets", len(kinds)).astype(np.int64), prepend=0)
    faces = surface_triangles(sizes, cells("connectivity", sizes.sum()), kinds)
    if ((faces < 0) | (faces >= count)).any():
        raise ValueError(f"a cell has a point that is not among the {count:,} of its piece")
    return vertices, faces, values


class _Document:
    """The XML, and the data that may be appended to it, which is not XML if it is raw."""

    def __init__(self, data: bytes) -> None:
        mark = re.search(rb"(<AppendedData[^>]*>)\s*_", data)
        xml = data[: mark.end(1)] + b"</AppendedData></VTKFile>" if mark else data
        self.root = fromstring(xml.lstrip())
        if (kind := self.root.get("type", self.root.tag)) != "UnstructuredGrid":
            raise ValueError(f"it holds {quoted(kind)}: save it as an UnstructuredGrid")
        self.order: Literal["<", ">"] = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.raw = self.root.find("AppendedData[@encoding='raw']") is not None
        appended = memoryview(data)[mark.end() if mark else 0 : data.rfind(b"</AppendedData")]
        starts = sorted({int(a.attrib["offset"]) for a in self.root.iterfind(".//*[@offset]")})
        ends = [*starts[1:], len(appended)]
        self.appended = {a: appended[a:b] for a, b in zip(starts, ends, strict=False)}

    def array(self, element: Element | None, rows: int) -> np.ndarray:
        """The values, with the shape (rows, components)."""
        if element is None:
            raise ValueError("a piece lacks its points, or an array of its cells")
        count = rows * int(element.get("NumberOfComponents") or 1)
        bits = element.get("type") == "Bit"
        dtype = np.dtype("u1" if bits else element.attrib["type"].lower())
        text = " ".join([element.text or "", *(key.tail or "" for key in element)]).strip()
        if element.get("format", "ascii") == "ascii":
            values = np.fromstring(text, dtype, sep=" ")
        else:
            if element.get("format") == "appended":
                stored = bytes(self.appended[int(element.attrib["offset"])])
                content = self._content(stored if self.raw else _from_base64(stored))
            else:
                content = self._content(_from_base64(text.encode()))
            values = np.frombuffer(content, dtype.newbyteorder(self.order))
            values = np.unpackbits(values)[:count] if bits else values
        if len(values) != count:
            name = quoted(element.get("Name", "Points"))
            raise ValueError(f"its array {name} has {len(values):,} values, and needs {count:,}")
        return values.reshape(rows, -1)

    def _content(self, stored: bytes) -> bytes:
        """A header gives the number of bytes, or else the number and sizes of compressed blocks."""
        word = np.dtype(self.root.get("header_type", "UInt32").lower()).newbyteorder(self.order)
        count = int(np.frombuffer(stored, word, 1)[0])
        if not (compressor := self.root.get("compressor")):
            return stored[word.itemsize : word.itemsize + count]
        check_count(count, len(stored) // word.itemsize - 3, "compressed blocks")
        _, full, last, *lengths = np.frombuffer(stored, word, 3 + count).tolist()
        start, blocks = (3 + count) * word.itemsize, []
        for i, length in enumerate(lengths, 1):
            size = last if i == count and last else full
            blocks.append(_decompressed(stored[start : start + length], size, compressor))
            start += length
        return b"".join(blocks)


def _from_base64(text: bytes) -> bytes:
    """A header may be encoded apart from its data, and so leave padding in the middle."""
    return b"".join(base64.b64decode(part + b"==") for part in text.split(b"="))


def _decompressed(block: bytes, size: int, compressor: str) -> bytes:
    if compressor == "vtkZLibDataCompressor":
        return zlib.decompress(block)
    if compressor == "vtkLZMADataCompressor":
        return lzma.decompress(block)
    if compressor != "vtkLZ4DataCompressor":
        raise ValueError(f"it is compressed by {quoted(compressor)}: save it with zlib")
    import pyarrow as pa

    check_count(size, _MOST_LZ4_RATIO * len(block), "bytes in a compressed block")
    return pa.decompress(block, size, "lz4_raw", asbytes=True)
