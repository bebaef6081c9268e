"""The libraries of the extra `geo`, which are imported only when a file needs one."""

from importlib import import_module
from typing import Any

from graphfh.base.errors import InputError


def geo_library(name: str, purpose: object) -> Any:
    """The module, or a refusal that says which file or step needs it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {name.partition('.')[0]}: "
            "install the extra 'geo', with pip install 'graphfh[geo]'"
        ) from error
