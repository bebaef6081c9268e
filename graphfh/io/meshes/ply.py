"""PLY. trimesh rounds coordinates to single precision when it reads text and when it writes, gives
a part of a text file that is cut short, and refuses a binary one with both triangles and quads.
"""

import re
import struct
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from graphfh.io.meshes.surface import Surface, check_count, triangulate
from graphfh.io.source import quoted
from graphfh.io.text import decode

_NAMES = ["char", "uchar", "short", "ushort", "int", "uint", "float", "double"]
_CODES = dict(zip(_NAMES, "bBhHiIfd", strict=True))
_ALIASES = {np.dtype(code).name: code for code in "bBhHiIqQfd"}
_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}


@dataclass(frozen=True)
class _Element:
    """Each property has a name, a type code, and for a list the type code of its length."""

    name: str
    count: int
    properties: list[tuple[str, str, str | None]] = field(default_factory=list)


# By property: its values end to end, and for a list how many each row has.
Columns = dict[str, tuple[np.ndarray, np.ndarray | None]]


def read_ply(data: bytes) -> Surface:
    end = re.search(rb"(?<=[\r\n])end_header[ \t]*(\r\n|\n|\r)", data)
    if not end or not data.removeprefix(b"\xef\xbb\xbf").startswith(b"ply"):
        raise ValueError("it has no header from 'ply' to 'end_header'")
    storage, elements = _read_header(decode(data[: end.start()]))
    body = data[end.end() :]
    if storage == "ascii":
        read = _read_ascii(body, elements)
    else:
        read, offset = {}, 0
        for element in elements:
            read[element.name], offset = _read_element(body, offset, element, _ORDERS[storage])
    values = {name: v for name, (v, sizes) in read.get("vertex", {}).items() if sizes is None}
    axes = {name.lower(): name for name in values}
    if "x" not in axes or "y" not in axes:
        raise ValueError("its vertices have no x and y")
    flat = np.zeros(len(values[axes["x"]]))
    vertices = np.column_stack([values.pop(axes[a]) if a in axes else flat for a in "xyz"])
    if "tristrips" in read:
        raise ValueError("it has triangle strips: save it with plain faces")
    lists = {name: (n, v) for name, (v, n) in read.get("face", {}).items() if n is not None}
    corners = lists.get("vertex_indices") or lists.get("vertex_index")
    return vertices, triangulate(*(corners or next(iter(lists.values()), ([], [])))), values


def write_ply(path: Path, surface: Surface, comments: list[str]) -> None:
    vertices, faces, values = surface
    columns = {**dict(zip("xyz", vertices.T, strict=True)), **values}
    kinds = {code: name for name, code in _CODES.items()}
    # Colours must stay bytes to be shown as colours; PLY has no 64-bit integers.
    codes = {name: v.dtype.char if v.dtype.char in kinds else "d" for name, v in columns.items()}
    header = [
        "ply",
        "format binary_little_endian 1.0",
        *(f"comment {comment}" for comment in comments),
        f"element vertex {len(vertices)}",
        *(f"property {kinds[code]} {name}" for name, code in codes.items()),
        f"element face {len(faces)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    rows = np.empty(len(vertices), [(name, "<" + code) for name, code in codes.items()])
    for name, column in columns.items():
        rows[name] = column
    triangles = np.empty(len(faces), [("size", "u1"), ("corners", "<i4", 3)])
    triangles["size"], triangles["corners"] = 3, faces
    path.write_bytes("\n".join(header).encode() + rows.tobytes() + triangles.tobytes())


def _read_header(text: str) -> tuple[str, list[_Element]]:
    storage, codes = "", _CODES | _ALIASES
    elements: list[_Element] = []
    for line in re.split("[\r\n]+", text)[1:]:
        match line.split():
            case ["format", name, _] if name in ("ascii", *_ORDERS):
                storage = name
            case ["element", name, count] if count.isdecimal():
                elements.append(_Element(name, int(count)))
            case ["property", "list", size, kind, name] if elements and {size, kind} <= set(codes):
                elements[-1].properties.append((name, codes[kind], codes[size]))
            case ["property", kind, *words] if elements and words and kind in codes:
                elements[-1].properties.append((" ".join(words), codes[kind], None))
            case ["format" | "element" | "property", *_]:
                raise ValueError(f"its header has the line {quoted(line)}")
    if not storage:
        raise ValueError("its header names no format")
    return storage, elements


def _read_ascii(body: bytes, elements: list[_Element]) -> dict[str, Columns]:
    """Each element's lines, read as binary in which every number is a double."""
    lines = list(filter(bytes.strip, body.splitlines()))
    read, start = {}, 0
    for element in (element for element in elements if element.properties):
        check_count(element.count, len(lines) - start, f"{element.name} records")
        rows = lines[start : start + element.count]
        start += element.count
        # Some exporters put more after a face's corners than their header tells.
        if element.name == "face" and rows and _declared(rows[0], element) != rows[0].split():
            rows = [b" ".join(_declared(row, element)) for row in rows]
        numbers = np.fromstring(b" ".join(rows), sep=" ").tobytes()
        doubles = [(name, "d", size and "d") for name, _, size in element.properties]
        read[element.name], end = _read_element(
            numbers, 0, replace(element, properties=doubles), "="
        )
        if end < len(numbers):
            raise ValueError(f"its {element.name} records are longer than its header promises")
    if start < len(lines):
        raise ValueError("it has more lines than its header promises")
    return read


def _declared(row: bytes, element: _Element) -> list[bytes]:
    words, end = row.split(), 0
    for _, _, size in element.properties:
        end += 1 + (int(words[end]) if size else 0)
    return words[:end]


def _read_element(body: bytes, offset: int, element: _Element, order: str) -> tuple[Columns, int]:
    if not element.properties:
        return {}, offset
    least = sum(struct.calcsize(order + (size or code)) for _, code, size in element.properties)
    check_count(element.count, (len(body) - offset) // least, f"{element.name} records")
    # Nearly always each row's lists are as long as the first's, and the rows are one array.
    first, end = _read_rows(body, offset, element, order, min(1, element.count))
    stop = offset + (end - offset) * element.count
    if element.count and stop <= len(body):
        fields: list[tuple[str, str, tuple[int, ...]]] = []
        for name, code, size in element.properties:
            fields += [(f"size of {name}", order + size, ())] if size else []
            fields.append((name, order + code, (len(first[name][0]),)))
        rows = np.frombuffer(body, fields, element.count, offset)
        sizes = {name: rows[f"size of {name}"] for name, _, size in element.properties if size}
        if all((size == size[0]).all() for size in sizes.values()):
            return {name: (rows[name].ravel(), sizes.get(name)) for name in first}, stop
    return _read_rows(body, offset, element, order, element.count)


def _read_rows(
    body: bytes, offset: int, element: _Element, order: str, count: int
) -> tuple[Columns, int]:
    cells: list[tuple[list[float], list[int]]] = [([], []) for _ in element.properties]
    for _ in range(count):
        for (_, code, size), (values, sizes) in zip(element.properties, cells, strict=True):
            length = 1
            if size:
                length = int(struct.unpack_from(order + size, body, offset)[0])
                offset += struct.calcsize(order + size)
                sizes.append(length)
            width = struct.calcsize(order + code)
            check_count(length, (len(body) - offset) // width, f"values in one {element.name}")
            values += struct.unpack_from(f"{order}{length}{code}", body, offset)
            offset += length * width
    columns = {
        name: (np.array(values, code), np.array(sizes) if size else None)
        for (name, code, size), (values, sizes) in zip(element.properties, cells, strict=True)
    }
    return columns, offset
