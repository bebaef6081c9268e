"""The objects that a model file can hold."""

import dataclasses
from hashlib import blake2b
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse


class Stored:
    """An object that is saved as named arrays, plain values and other stored objects.

    `store.schema` gives our own classes and their fields the names that files hold. Users' classes
    go by their own names. Only subclasses of this one are rebuilt, so loading runs no other code.
    """

    users_classes: ClassVar[dict[str, type["Stored"]]] = {}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if not cls.__module__.startswith("graphfh."):
            Stored.users_classes[full_name(cls)] = cls

    def stored_state(self) -> dict[str, Any]:
        """What defines the object; by default the fields of a dataclass."""
        if not dataclasses.is_dataclass(self):
            raise TypeError(f"to be saved, {type(self).__name__} must be a dataclass")
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}

    def derived_state(self) -> dict[str, Any]:
        """What is saved too, since a later release might derive it with other constants."""
        return {}

    @classmethod
    def from_stored_state(cls, state: dict[str, Any]) -> Self:
        for field in getattr(cls, "__dataclass_fields__", {}).values():
            # SciPy would take it as a dense array far enough to warn, or to fill the memory.
            if "ndarray" in str(field.type) and sparse.issparse(state.get(field.name)):
                raise TypeError(f"{field.name} must be a dense array")
        return cls(**state)


def full_name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def fingerprint(value: Any) -> bytes:
    """A digest of anything that can be stored: equal for copies, in any process."""
    if isinstance(value, Stored):
        if "_digest" not in vars(value):
            vars(value)["_digest"] = fingerprint([full_name(type(value)), value.stored_state()])
        return vars(value)["_digest"]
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
