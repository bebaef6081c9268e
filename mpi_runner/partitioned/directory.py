"""Nodes' labels as 64-bit keys, and a directory of them that no rank holds whole."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphfh.base.errors import InputError
from graphfh.inputs import as_labels, is_gap, refuse
from graphfh.io.graphs import WHOLE_NUMBER
from mpi_runner._team import RankTeam
from mpi_runner.partitioned.exchange import Route, Spread, distinct, hashed, least

# So many drawn keys for each rank make the ranks' shares equal to about 2 %.
_PROBES = 4096


class Labels:
    """Gives labels their keys: a whole number is its own, and other text has a negative hash."""

    def __init__(self) -> None:
        self._keys, self._texts = [np.empty(0, np.int64)], [np.empty(0, "S1")]

    def keys(self, labels: Any) -> np.ndarray:
        """Of an array of integers or of text. The text is remembered for `names`."""
        if labels.dtype.kind in "iu" and ((labels >= 0) & (labels < 10**18)).all():
            return labels.astype(np.int64)
        text = pa.array(labels if labels.dtype == object else labels.astype(str), pa.string())
        is_number = pc.match_substring_regex(text, WHOLE_NUMBER)
        keys = pc.if_else(is_number, text, "0").cast(pa.int64()).to_numpy().copy()
        if len(rows := np.flatnonzero(~is_number.to_numpy(zero_copy_only=False))):
            words = text.take(rows).dictionary_encode()
            self._texts.append(np.array(words.dictionary.cast(pa.binary()).to_pylist(), "S"))
            self._keys.append(_text_keys(self._texts[-1]))
            keys[rows] = self._keys[-1][words.indices.to_numpy()]
        return keys

    def names(self, directory: "Directory") -> np.ndarray:
        """The UTF-8 text of the keys that this rank holds in a directory; empty for a number."""
        texts, team = np.concatenate(self._texts), directory.spread.team
        texts = texts.astype(f"S{max(team.gather(texts.itemsize))}")
        route, places = directory.spread.route(directory.numbers(np.concatenate(self._keys)))
        names, texts = np.zeros(len(directory.keys), texts.dtype), route.send(texts)
        names[places] = texts
        if len(clash := np.flatnonzero(names[places] != texts)):
            a, b = texts[clash[0]].decode(), names[places[clash[0]]].decode()
            raise InputError(f"the nodes {a!r} and {b!r} have the same hash: rename one of them")
        return names


def as_nodes(given: Any, name: str) -> np.ndarray:
    """Integers, or else text. 7, 7.0 and '7' are one node."""
    array = np.asarray(given if hasattr(given, "__array__") else None)
    if array.ndim and array.shape[1:] in ((), (1,)):
        kind, array = array.dtype.kind, array.ravel()
        if kind in "iu" or (kind == "O" and set(map(type, array)) == {str} and all(array)):
            return array
        if kind == "f" and (abs(array) < 2**53).all() and not (array % 1).any():
            return array.astype(np.int64)
    labels = as_labels(given, name) if given is not None and len(given) else []
    refuse(np.array(list(map(is_gap, labels)), bool), f"the node in {name} is missing")
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in labels)
    return np.array(list(map(str, whole)), object)


def _text_keys(texts: np.ndarray) -> np.ndarray:
    words = texts.astype(f"S{-(-texts.itemsize // 8) * 8}").view(np.int64).reshape(len(texts), -1)
    keys = np.zeros(len(texts), np.int64)
    for word in words.T:  # the padding, which depends on the longest text, must not count
        keys = np.where(word == 0, keys, hashed(keys ^ word, 0).view(np.int64))
    return keys | np.int64(-(2**63))


@dataclass(frozen=True, eq=False)
class Directory:
    """The distinct keys of all ranks, numbered in their order, whatever the number of ranks."""

    spread: Spread
    bounds: np.ndarray  # the first key of each rank but the first
    keys: np.ndarray

    @classmethod
    def of(cls, team: RankTeam, keys: np.ndarray) -> Self:
        mine = distinct(keys)
        scores = np.random.default_rng(team.rank).random(len(mine))
        probes = np.sort(least(team, scores, mine, _PROBES * team.size))
        places = len(probes) * np.arange(1, team.size) // team.size
        bounds = probes[places] if len(probes) else probes
        held = distinct(Route(team, np.searchsorted(bounds, mine, side="right")).send(mine))
        return cls(Spread.of(team, len(held)), bounds, held)

    def numbers(self, keys: np.ndarray) -> np.ndarray:
        """−1 for a key that is not listed."""
        asked, again = np.unique(keys, return_inverse=True)
        route = Route(self.spread.team, np.searchsorted(self.bounds, asked, side="right"))
        asked = route.send(asked)
        places = np.searchsorted(self.keys, asked)
        is_listed = (places < len(self.keys)) & (
            np.resize(self.keys, len(self.keys) + 1)[places] == asked
        )
        found = np.where(is_listed, self.spread.start + places, -1).astype(self.spread.dtype)
        return route.back(found)[again]


def ordinals(team: RankTeam, keys: np.ndarray) -> np.ndarray:
    """The places of distinct keys, integers or bytes, in the order of all ranks' keys."""
    return Directory.of(team, keys).numbers(keys)


def numbering(spread: Spread, own: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From each rank's nodes' keys: the function from keys to nodes; −1 for one that is unknown."""
    directory = Directory.of(spread.team, own)
    nodes = directory.spread.placed(directory.numbers(own), spread.own)

    def numbers(keys: np.ndarray) -> np.ndarray:
        listed = directory.numbers(keys)
        return np.where(listed < 0, -1, directory.spread.fetcher(listed.clip(0))(nodes))

    return numbers
