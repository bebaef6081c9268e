"""The objects that a model file can hold."""

import dataclasses
from hashlib import blake2b
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse


class Stored:
    """An object that is saved as named arrays, plain values and other stored objects.

    A file names the class, and only subclasses of this one are ever rebuilt, so loading runs no
    code from the file. Class names and state keys are therefore part of the file format.
    """

    classes: ClassVar[dict[str, type["Stored"]]] = {}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        Stored.classes[cls._stored_name()] = cls

    @classmethod
    def _stored_name(cls) -> str:
        ours = cls.__module__.startswith("graphfh.")
        return cls.__name__ if ours else f"{cls.__module__}.{cls.__qualname__}"

    def _state(self) -> dict[str, Any]:
        """What `_restore` needs; by default the fields of a dataclass."""
        if not dataclasses.is_dataclass(self):
            raise TypeError(f"to be saved, {type(self).__name__} must be a dataclass")
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        for field in getattr(cls, "__dataclass_fields__", {}).values():
            # SciPy would take it as a dense array far enough to warn, or to fill the memory.
            if "ndarray" in str(field.type) and sparse.issparse(state.get(field.name)):
                raise TypeError(f"{field.name} must be a dense array")
        return cls(**state)

    def _fingerprint(self) -> bytes:
        """A digest of the state: equal for copies, in any process."""
        if "_digest" not in self.__dict__:
            self.__dict__["_digest"] = fingerprint([self._stored_name(), self._state()])
        return self.__dict__["_digest"]


def fingerprint(value: Any) -> bytes:
    """A digest of anything that can be stored."""
    if isinstance(value, Stored):
        return value._fingerprint()
    if isinstance(value, dict):
        value = sorted(value.items())
    if sparse.issparse(value):
        value = [value.data, value.indices.astype(int), value.indptr.astype(int)]
    if isinstance(value, np.ndarray) and value.dtype != object:
        content = str(value.shape).encode() + value.tobytes()
    elif isinstance(value, list | tuple | np.ndarray):
        content = b"".join(map(fingerprint, value))
    else:
        content = repr(value.item() if isinstance(value, np.generic) else value).encode()
    return blake2b(content, digest_size=16).digest()
