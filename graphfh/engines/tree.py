"""A large system's elimination, as a tree of dense fronts that threads can share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, zip_longest
from threading import Lock
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphfh.base.machine import in_threads, thread_count
from graphfh.base.progress import progress
from graphfh.engines.front_kernels import find_borders

# A task is at least so many flops, since threads take turns at the interpreter between tasks;
# and at most so many, which is a fraction of a second.
_TASK_FLOPS = 3e7, 1e10
# Moving a number between fronts takes as long as so many flops.
_FLOPS_A_MOVE = 30
# Through fewer entries, a substitution is over before threads have started.
_THREADED_ENTRIES = 2e6
# The borders of a tree worth factoring hold at most so many entries for each unknown.
_BORDER_ENTRIES = 200


def dissection(
    codes: np.ndarray, links: sparse.csr_array, hops: int, coupling: sparse.csr_array
) -> tuple[np.ndarray, np.ndarray]:
    """Each unknown's front, and each front's first descendant, from a recursive bisection.

    A node separates the highest cut across which it reaches a lower code. So one bisection of
    the `links` serves all their powers.
    """

    def lowest(values: np.ndarray, matrix: sparse.csr_array) -> np.ndarray:
        found = np.minimum.reduceat(np.r_[values[matrix.indices], values.max()], matrix.indptr[:-1])
        return np.where(np.diff(matrix.indptr) > 0, np.minimum(found, values), values)

    reached = codes
    for _ in range(hops):
        reached = lowest(reached, links)
    below = codes ^ np.minimum(reached, lowest(codes, coupling))
    for shift in (1, 2, 4, 8, 16, 32):
        below |= below >> shift
    order = np.lexsort((below, codes | below))
    last, below = (codes | below)[order], below[order]
    is_new = np.r_[True, (np.diff(last) != 0) | (np.diff(below) != 0)]
    front_of = np.empty(len(codes), np.intp)
    front_of[order] = np.cumsum(is_new) - 1
    return front_of, np.searchsorted(last[is_new], (last ^ below)[is_new])


@dataclass(frozen=True, eq=False)
class Tree:
    """A front comes right after its descendants, which start at `first`."""

    order: np.ndarray
    rank: np.ndarray
    starts: np.ndarray  # of each front's own unknowns
    first: np.ndarray
    ends: np.ndarray  # of each front's border in `borders`
    borders: np.ndarray
    _parts: dict[int, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        front_of: np.ndarray,
        first: np.ndarray,
        links: sparse.csr_array,
        hops: int,
        coupling: sparse.csr_array,
    ) -> Self | None:
        """For the pattern of so many hops along the links, with the coupling. None if hopeless."""
        size, order = len(front_of), np.argsort(front_of, kind="stable")
        rank, starts = np.empty(size, np.int32), np.r_[0, np.cumsum(np.bincount(front_of))]
        rank[order] = np.arange(size)
        ordered = [each[order] for each in (links, coupling)]
        near, coupled = ((each.indptr.astype(np.int64), rank[each.indices]) for each in ordered)
        room = np.empty(_BORDER_ENTRIES * size, np.int32)  # what is not written takes no memory
        if not len(ends := find_borders(starts, first, near, hops, coupled, room)):
            return None
        entries = np.ones(ends[-1], bool), room[: ends[-1]].copy(), ends
        borders = sparse.csr_array(entries, (len(first), size)).sorted_indices().indices
        return cls(order.astype(np.int32), rank, starts, first, ends, borders.astype(np.int32))

    @cached_property
    def _shapes(self) -> tuple[np.ndarray, np.ndarray]:
        return np.diff(self.starts), np.diff(self.ends)

    @cached_property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """As the kernels take them. The last has the starts of the fronts' panels."""
        p, q = self._shapes
        return self.starts, self.first, self.ends, self.borders, np.r_[0, np.cumsum(p * (p + q))]

    @cached_property
    def _spent(self) -> np.ndarray:
        """The flops before each front."""
        p, q = np.array(self._shapes, float)
        moves = _FLOPS_A_MOVE * (q * q / 2 + p * (p + q))
        return np.r_[0, np.cumsum(2 * p**3 / 3 + p * p * q + p * q * q + moves)]

    @property
    def flops(self) -> float:
        return float(self._spent[-1])

    @property
    def entries(self) -> int:
        """How many numbers a factor in this tree holds."""
        return int(self.arrays[-1][-1])

    @property
    def bytes(self) -> float:
        return 8.0 * self.entries + 24.0 * np.max(np.add(*self._shapes)) ** 2

    def _children(self, front: int) -> list[int]:
        """The last comes first. One beyond the last front has the roots."""
        found, child = [], front - 1
        while child >= (self.first[front] if front < len(self.first) else 0):
            found.append(child)
            child = int(self.first[child]) - 1
        return found

    def _tasks(
        self, threads: int, each: int = 8
    ) -> tuple[list[range], dict[int, list[int]], dict[int, int]]:
        """Subtrees; and the fronts above them, with their children, and each one's parent.

        A thread has about `each` subtrees or more.
        """
        most = np.clip(self.flops / (each * threads) if threads > 1 else np.inf, *_TASK_FLOPS)
        top, spent = len(self.first), self._spent
        subtrees, children, stack = list[range](), {}, [top]
        while stack:
            front = stack.pop()
            if front < top and spent[front + 1] - spent[self.first[front]] <= most:
                subtrees.append(range(self.first[front], front + 1))
            elif below := self._children(front):
                children[front] = below
                stack += below
            else:
                subtrees.append(range(front, front + 1))
        # Each thread starts in a part of its own, so few fronts wait for one another.
        shares = (threads * spent[[s.start for s in subtrees]] / self.flops).astype(int)
        lanes = [
            [s for s, t in zip(subtrees, shares, strict=True) if t == n] for n in range(threads)
        ]
        parents = {child: front for front in children if front < top for child in children[front]}
        return [s for s in chain(*zip_longest(*lanes)) if s], children, parents

    def parted(self) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
        """For substitution: subtrees' fronts, each with its border; and the fronts above them."""
        threads = thread_count() if self.entries > _THREADED_ENTRIES else 1
        if threads not in self._parts:
            subtrees = self._tasks(threads, each=2)[0] if threads > 1 else []
            fronts = [np.array(each) for each in subtrees]
            borders = [self.borders[self.ends[s[-1]] : self.ends[s.stop]] for s in subtrees]
            above = np.setdiff1d(np.arange(len(self.first)), list(chain(*subtrees)))
            self._parts[threads] = list(zip(fronts, borders, strict=True)), above
        return self._parts[threads]

    def upward(self, subtree: Callable[[range], None], above: Callable[[int], None]) -> None:
        """Work on each subtree, and on each front above them once its children are done."""
        subtrees, children, parents = self._tasks(thread_count())
        left, lock = {front: len(below) for front, below in children.items()}, Lock()

        def run(fronts: range) -> None:
            subtree(fronts)
            advance((self._spent[fronts.stop] - self._spent[fronts.start]) / 1e9)
            front: int | None = fronts[-1]
            while (front := parents.get(front or 0)) is not None:
                with lock:
                    left[front] -= 1
                    if left[front]:
                        return
                above(front)
                advance((self._spent[front + 1] - self._spent[front]) / 1e9)

        with progress("factoring", self.flops / 1e9, "Gflop") as advance:
            in_threads(run, subtrees)

    def downward(self, subtree: Callable[[range], None], above: Callable[[int], None]) -> None:
        """The same, from the roots down."""
        subtrees, children, parents = self._tasks(thread_count())
        locks, done = {front: Lock() for front in children}, set[int]()

        def run(fronts: range) -> None:
            path = [fronts[-1]]
            while path[-1] in parents:
                path.append(parents[path[-1]])
            for front in path[:0:-1]:
                with locks[front]:
                    if front not in done:
                        above(front)
                        done.add(front)
                        advance(2 * (self._spent[front + 1] - self._spent[front]) / 1e9)
            subtree(fronts)
            advance(2 * (self._spent[fronts.stop] - self._spent[fronts.start]) / 1e9)

        with progress("inverting", 2 * self.flops / 1e9, "Gflop") as advance:
            in_threads(run, subtrees)
