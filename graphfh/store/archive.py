"""Stored objects as a JSON tree and a set of arrays, in one `.npz` file with no pickle."""

import json
import math
import warnings
import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from graphfh import __version__
from graphfh.base.errors import InputError
from graphfh.base.stored import Stored
from graphfh.io import atomic_path
from graphfh.store.migrations import MIGRATIONS
from graphfh.store.schema import Record, UnknownKind, built, recorded

FORMAT_VERSION = len(MIGRATIONS) + 1
# In more dimensions than this, not even the modes of degree 1 could have been fitted.
_MOST_DIMS = 2000


def write(path: str | PathLike[str], kind: str, content: Any) -> None:
    encoder = _Encoder()
    header = {"format": f"graphfh {kind}", "version": FORMAT_VERSION, "written_by": __version__}
    header |= {"content": encoder.encode(content), "objects": encoder.objects}
    text = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with atomic_path(Path(path)) as temporary, open(temporary, "wb") as file:
        np.savez(file, header=text, **encoder.arrays)


def read(path: str | PathLike[str], kind: str) -> Any:
    foreign = InputError(f"{path} is not a graphfh {kind} file, or it is truncated or damaged")
    try:
        # NumPy warns of some damaged headers, on the way to their failing the CRC.
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(path) as archive:
            size = Path(path).stat().st_size
            header = json.loads(_array(archive, "header", size).tobytes())
            if header["format"] != f"graphfh {kind}":
                raise foreign
            if header["version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {header['version']}, and this graphfh reads up to "
                    f"{FORMAT_VERSION}: upgrade graphfh"
                )
            decoder = _Decoder(archive, size, header["objects"])
            content = decoder.decode(header["content"])
        for migrate in MIGRATIONS[header["version"] - 1 :]:
            migrate(decoder.records, content)
        built(decoder.records)
        return built(content)
    except UnknownKind as kind:
        advice = "import the module that defines it, then load again"
        raise InputError(f"{path} holds a {kind}: {advice}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise error if str(path) in str(error) else foreign from None
    except Exception as error:  # whatever a damaged file does to zipfile, json or a constructor
        raise foreign from error


def _array(archive: zipfile.ZipFile, name: str, file_size: int) -> np.ndarray:
    """One member, which may claim no more memory than the file's own size."""
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if (
            math.prod(max(length, 1) for length in shape) * dtype.itemsize
            > 2**20 + 1000 * file_size
        ):
            raise ValueError("an array is larger than its file")
        member.seek(0)
        array = np.lib.format.read_array(member, allow_pickle=False)
        member.read(1)  # the end of a member is where zipfile checks its CRC
    return array


class _Encoder:
    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self.objects: list[Any] = []
        self._seen: dict[int, tuple[Any, Any]] = {}  # holds each value, so that its id stays

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, dict):
            return {"dict": {key: self.encode(item) for key, item in value.items()}}
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.encode(list(value))}
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._encode_once(value)
        return self._seen[id(value)][1]

    def _encode_once(self, value: Any) -> Any:
        if isinstance(value, Stored):
            record = recorded(value)
            self.objects.append({"class": record.kind, "state": self.encode(record.fields)})
            return {"object": len(self.objects) - 1}
        if sparse.issparse(value):
            matrix = sparse.csr_array(value)
            return {"csr": self.encode([matrix.data, matrix.indices, matrix.indptr, matrix.shape])}
        if isinstance(value, np.ndarray) and value.dtype == object:
            return {"items": self.encode(value.tolist())}
        if isinstance(value, np.ndarray):
            self.arrays[name := f"array{len(self.arrays)}"] = value
            return {"array": name}
        raise InputError(
            f"cannot save the {type(value).__name__} {value!r}: "
            "labels must be text, numbers or tuples of those"
        )


class _Decoder:
    def __init__(self, archive: zipfile.ZipFile, size: int, objects: list[Any]) -> None:
        self.archive, self.size, self.arrays = archive, size, dict[str, np.ndarray]()
        self.records: list[Record] = []
        for entry in objects:  # each refers to earlier ones only
            state = self.decode(entry["state"])
            # A basis is rebuilt from these two numbers, and a fit has a coefficient for each mode.
            if not (state.get("size", 0) <= 2**20 + size and state.get("dim", 0) <= _MOST_DIMS):
                raise ValueError("a basis is larger than its file")
            self.records.append(Record(entry["class"], state))

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((kind, body),) = node.items()
        match kind:
            case "dict":
                return {key: self.decode(item) for key, item in body.items()}
            case "tuple":
                return tuple(self.decode(body))
            case "items":
                return np.fromiter(self.decode(body), object, len(body))
            case "object":
                return self.records[body]
            case "array":
                if body not in self.arrays:
                    self.arrays[body] = _array(self.archive, body, self.size)
                return self.arrays[body]
            case "csr":
                *parts, shape = self.decode(body)
                matrix = sparse.csr_array(tuple(parts), shape=shape)
                matrix.check_format(full_check=True)
                return matrix
        raise ValueError(f"unknown kind of entry {kind!r}")
