"""VTK's legacy format. meshio refuses POLYDATA, a surface's usual form, and triangle strips."""

import re
from urllib.parse import unquote

import numpy as np

from graphfh.io.meshes.surface import Surface, check_count, triangulate
from graphfh.io.meshes.vtk_cells import POLYGON, STRIP, surface_triangles
from graphfh.io.source import quoted
from graphfh.io.text import decode

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8"}
_TYPES |= {f"unsigned_{name}": "u" + code[1] for name, code in _TYPES.items()}
_TYPES |= {
    f"vtktype{kind}{n}": f"{kind[0]}{n // 8}" for kind in ("int", "uint") for n in (8, 16, 32, 64)
}
_TYPES |= {"float": "f4", "double": "f8", "vtkidtype": "i4", "signed_char": "i1", "bit": "u1"}
_TEXT_TYPES = ("string", "utf8_string", "variant")
_WIDTHS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6}
_WIDTHS |= dict.fromkeys(["global_ids", "pedigree_ids", "edge_flags"], 1)
_LINE = re.compile(rb"\s*([^\r\n]*)(?:\r\n|\n|\r)?")
# A keyword or an array's name: the first line that does not start with a number.
_KEYWORD = re.compile(rb"[\r\n][ \t]*(?!(?i:nan|inf)\s)[^-+.\d\s]")


class _Stream:
    """Lines of keywords, with arrays of text or big-endian numbers between them."""

    def __init__(self, data: bytes) -> None:
        self.data, self.offset = data, 0
        header = re.match(rb"(?is)\W*vtk[^\n]*\n[^\n]*\n\s*(ascii|binary)", data)
        if not header:
            raise ValueError("it does not start with '# vtk', a title, and ASCII or BINARY")
        self.binary, self.offset = header[1].lower() == b"binary", header.end()

    def words(self) -> list[str]:
        line = _LINE.match(self.data, self.offset)
        assert line  # it matches anything
        self.offset = line.end()
        return decode(line[1]).split()

    def follows(self, keyword: bytes) -> bool:
        return self.data[self.offset : self.offset + 64].lstrip().upper().startswith(keyword)

    def array(self, rows: int, kind: str, width: int = 1) -> np.ndarray:
        """The values end to end. Text is passed over, and gives none."""
        if (kind := kind.lower()) in _TEXT_TYPES:
            values: np.ndarray = np.empty(0)
            self._skip_text(rows * width, self.binary and kind != "variant")
        elif kind not in _TYPES:
            raise ValueError(f"it has values of the type {quoted(kind)}")
        elif kind == "bit" and self.binary:
            values = np.unpackbits(self._numbers(-(-rows * width // 8), kind))[: rows * width]
        else:
            values = self._numbers(rows * width, kind)
        if self.follows(b"METADATA"):  # it ends with an empty line, as is a component with no name
            self.words()
            if self.follows(b"COMPONENT_NAMES"):
                self._skip_text(1 + width, False)
            blank = re.compile(rb"\n[ \r]*\n|\Z").search(self.data, self.offset - 1)
            self.offset = blank.end() if blank else len(self.data)
        return values

    def _numbers(self, count: int, kind: str) -> np.ndarray:
        dtype, start = np.dtype(">" + _TYPES[kind]), self.offset
        width = dtype.itemsize if self.binary else 1
        check_count(count, (len(self.data) - start) // width, "values")
        if self.binary:
            self.offset += count * width
            return np.frombuffer(self.data, dtype, count, start)
        end = _KEYWORD.search(self.data, start - 1)
        text = self.data[start : end.start() if end else None]
        words = text.split(None, count)
        self.offset += len(text) - (len(words.pop()) if len(words) > count else 0)
        check_count(count, len(words), "values")
        return np.array([float(word) for word in words])

    def _skip_text(self, count: int, counted: bool) -> None:
        """Each string is a line, or else follows its length, whose top two bits give its width."""
        for _ in range(count):
            if counted:
                width = 8 >> (self.data[self.offset] >> 6)
                head = int.from_bytes(self.data[self.offset : self.offset + width])
                self.offset += width + head % (1 << (8 * width - 2))
            else:
                self.offset = self.data.index(b"\n", self.offset) + 1

    def cells(self, count: int, total: int) -> tuple[np.ndarray, np.ndarray]:
        """The sizes of the cells, and their corners end to end."""
        if self.follows(b"OFFSETS"):  # since version 5
            sizes = np.diff(self.array(count, self.words()[1]).astype(np.int64))
            return sizes, self.array(total, self.words()[1])
        stream = self.array(total, "int").astype(np.int64)
        check_count(count, total, "cells")
        numbers, starts, position = stream.tolist(), [], 0
        while position < total and numbers[position] >= 0:
            starts.append(position)
            position += numbers[position] + 1
        if (len(starts), position) != (count, total):
            raise ValueError("its cells do not have as many corners as they claim")
        return stream[starts], np.delete(stream, starts)


def read_vtk(data: bytes) -> Surface:
    stream = _Stream(data)
    vertices, faces = np.empty((0, 3)), [triangulate([], [])]
    cells = (np.empty(0, np.int64), np.empty(0, np.int64))
    arrays: dict[str, dict[str, np.ndarray]] = {}
    place, count = "", 0
    while words := stream.words():
        found = {}
        match [words[0].lower(), *words[1:]]:
            case ["dataset", kind]:
                if kind.upper() not in ("POLYDATA", "UNSTRUCTURED_GRID"):
                    raise ValueError(f"it is a {kind}: save it as POLYDATA or UNSTRUCTURED_GRID")
            case ["points", n, kind]:
                vertices = stream.array(int(n), kind, 3).reshape(-1, 3)
            case ["cells" | "vertices" | "lines", n, total]:
                cells = stream.cells(int(n), int(total))
            case ["polygons" | "triangle_strips" as key, n, total]:
                cells = stream.cells(int(n), int(total))
                kinds = np.full(len(cells[0]), POLYGON if key == "polygons" else STRIP)
                faces.append(surface_triangles(*cells, kinds))
            case ["cell_types", n]:
                faces.append(surface_triangles(*cells, stream.array(int(n), "int")))
            case ["point_data" | "cell_data" as place, n]:
                count = int(n)
            case ["scalars", name, kind, *width]:
                if stream.follows(b"LOOKUP_TABLE"):
                    stream.words()
                found[name] = stream.array(count, kind, int(width[0] if width else 1))
            case [key, name, kind] if key in _WIDTHS:
                found[name] = stream.array(count, kind, _WIDTHS[key])
            case ["texture_coordinates", name, n, kind]:
                found[name] = stream.array(count, kind, int(n))
            case ["color_scalars", name, n]:
                colours = stream.array(count, "unsigned_char", int(n))
                found[name] = colours / 255 if stream.binary else colours
            case ["lookup_table", _, n]:
                stream.array(4 * int(n), "unsigned_char")
            case ["field", _, n]:
                for _ in range(int(n)):
                    if (words := stream.words()) != ["NULL_ARRAY"]:
                        name, components, rows, kind = words
                        found[name] = stream.array(int(rows), kind, int(components))
            case _:
                raise ValueError(f"it has the line {quoted(' '.join(words))}")
        arrays.setdefault(place, {}).update(found)
    on_points = {name: v for name, v in arrays.get("point_data", {}).items() if len(v)}
    values = {unquote(name): v.reshape(len(vertices), -1) for name, v in on_points.items()}
    return vertices, np.vstack(faces), values
