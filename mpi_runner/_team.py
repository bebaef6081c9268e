"""A team of MPI ranks, in which no rank ever waits for one that has failed.

Each exchange starts with a roll call: an Allreduce of one flag. A rank that fails answers the next
roll call with its flag raised, and all ranks then raise instead of exchanging.
"""

import math
import pickle
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from types import TracebackType
from typing import Any, Self, TypeVar

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import slices
from graphfh.base.team import Team
from graphfh.cli import explain
from mpi_runner._cores import shares_of
from mpi_runner._phases import Phases

T = TypeVar("T")

# MPI counts in 32-bit integers, so larger buffers travel in pieces.
PIECE_BYTES = 1 << 30
# A waiting rank sleeps, and so leaves its core to one that works; but never for longer than this.
_LONGEST_NAP = 2e-3
_ALARM, _DATA = 1, 2


class RankTeam(Team):
    """Use it in a `with` block, which spreads a failure and shares out a host.

    `on_stuck` is called on a failed rank whose peers have not answered within `patience` seconds.
    """

    def __init__(
        self,
        comm: Any,
        patience: float = np.inf,
        on_stuck: Callable[[BaseException], object] = lambda error: None,
    ) -> None:
        from mpi4py import MPI

        self._mpi, self._given = MPI, comm
        self.rank, self.size = comm.rank, comm.size
        self._patience, self._on_stuck = patience, on_stuck
        self.failed_rank: int | None = None
        self._facts: dict[str, float] = {"rows": 0, "bytes_sent": 0, "bytes_reduced": 0}
        self.phases = Phases()
        self._limits = ExitStack()

    def __enter__(self) -> Self:
        self._comm, self.failed_rank = self._given.Dup(), None
        host = self._comm.Split_type(self._mpi.COMM_TYPE_SHARED)
        own, self._lent = shares_of(host)
        host.Free()
        self._limits.enter_context(own.taken())
        self.record(threads=own.threads, threads_alone=self._lent.threads)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._limits:
            try:
                if self.failed_rank is None:
                    self._roll_call(error)
            finally:
                self._comm.Free()

    def _roll_call(self, error: BaseException | None = None) -> None:
        begin, others = time.perf_counter(), set(range(self.size)) - {self.rank}
        alarms = [self._comm.Isend(b"", rank, _ALARM) for rank in others] if error else []
        flags = np.array([error is not None], dtype=np.int32)
        request = self._comm.Iallreduce(self._mpi.IN_PLACE, flags)
        while not request.Test():
            waited = time.perf_counter() - begin
            if error and waited > self._patience:
                self._on_stuck(error)
            time.sleep(min(waited / 20, _LONGEST_NAP))
        self.phases.waited(time.perf_counter() - begin)
        if not flags[0]:
            return
        faults = self._comm.allgather(error and (isinstance(error, InputError), explain(error)))
        failed = [rank for rank, fault in enumerate(faults) if fault]
        for rank in others.intersection(failed):
            self._comm.Recv(bytearray(), rank, _ALARM)
        self._mpi.Request.Waitall(alarms)
        self.failed_rank = failed[0]
        if error is None:
            is_input, message = faults[failed[0]]
            raise (InputError if is_input else RuntimeError)(f"rank {failed[0]}: {message}")

    def phase(self, name: str) -> AbstractContextManager[None]:
        return self.phases.during(name)

    def poll(self) -> None:
        # The first probe may only set the network going.
        if any(self._comm.Iprobe(tag=_ALARM) for _ in range(2)):
            self._roll_call()

    def sum(self, array: Any) -> Any:
        total = np.array(array, dtype=np.float64, order="C")
        self._roll_call()
        for piece in slices(total.size, PIECE_BYTES // 8):
            self._comm.Allreduce(self._mpi.IN_PLACE, total.reshape(-1)[piece])
        self._facts["bytes_reduced"] += total.nbytes
        self._facts["bytes_sent"] += total.nbytes
        return total[()]

    def median(self, values: np.ndarray) -> float:
        """By bisection on the floats' bits, which are in their order if none is negative."""
        bits, half = np.sort(values).view(np.int64), self.sum(len(values)) / 2
        found = np.zeros(2, np.int64)  # the two in the middle
        for place in reversed(range(63)):
            below = self.sum(np.searchsorted(bits, trial := found | 1 << place))
            found = np.where([below[0] < half, below[1] <= half], trial, found)
        return float(found.view(float).mean())

    def gather(self, value: T) -> list[T]:
        packed = pickle.dumps(value)
        self._roll_call()
        self._facts["bytes_sent"] += len(packed)
        sizes = self._comm.allgather(len(packed))
        if sum(sizes) <= PIECE_BYTES:
            return list(map(pickle.loads, self._comm.allgather(packed)))
        buffers = _room(sizes)
        buffers[self.rank] = np.frombuffer(packed, np.uint8)
        self._roll_call()  # the room may have been refused
        for rank, buffer in enumerate(buffers):
            self._move([buffer], self._comm.Bcast, rank)
        return [pickle.loads(buffer.data) for buffer in buffers]

    def merge(self, value: T, combine: Callable[[T, T], T]) -> T:
        for level in range((self.size - 1).bit_length()):
            step = 1 << level
            place = self.rank % (2 * step)
            buffers = _pack(value) if place == step else []
            self._roll_call()
            if place == step:
                self._comm.send([len(buffer) for buffer in buffers], self.rank - step, _DATA)
                self._move(buffers, self._comm.Send, self.rank - step, _DATA)
                self._facts["bytes_sent"] += sum(map(len, buffers))
            elif place == 0 and self.rank + step < self.size:
                buffers = _room(self._comm.recv(source=self.rank + step, tag=_DATA))
                self._move(buffers, self._comm.Recv, self.rank + step, _DATA)
                value = combine(value, _unpack(buffers))
        return value

    def share(self, compute: Callable[[], T]) -> T:
        self._roll_call()
        if self.rank:
            self._roll_call()
            buffers = _room(self._comm.bcast(None))
            self._roll_call()  # the room may have been refused
            self._move(buffers, self._comm.Bcast)
            return _unpack(buffers)
        with self._lent.taken():  # the others are asleep
            value = compute()
        buffers = _pack(value) if self.size > 1 else []
        self._roll_call()
        self._comm.bcast([len(buffer) for buffer in buffers])
        self._roll_call()
        self._move(buffers, self._comm.Bcast)
        self._facts["bytes_sent"] += sum(map(len, buffers))
        return value

    def counts(self, sent: np.ndarray) -> np.ndarray:
        """How many rows each rank has for this one, if this one has `sent` for each."""
        received = np.empty_like(sent)
        self._roll_call()
        self._comm.Alltoall(sent, received)
        return received

    def deal(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        """Send consecutive rows to each rank in turn. Those received are in rank order."""
        rows = np.ascontiguousarray(rows)
        room = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._roll_call()
        row = self._mpi.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
        self._comm.Alltoallv(
            [rows.reshape(-1).view(np.uint8), sent, row],
            [room.reshape(-1).view(np.uint8), received, row],
        )
        self._facts["bytes_sent"] += row.size * int(sent.sum() - sent[self.rank])
        row.Free()
        return room

    def communicator(self) -> Any:
        """For a library's own exchanges, once it is known that no rank has failed."""
        self._roll_call()
        return self._comm

    @staticmethod
    def _move(buffers: list[np.ndarray], operation: Callable[..., object], *address: int) -> None:
        for buffer in buffers:
            for piece in slices(len(buffer), PIECE_BYTES):
                operation(buffer[piece], *address)

    def agree(self, settings: dict[str, Any] | None) -> None:
        """Refuse ranks that were given different settings. None abstains."""
        given = [
            (rank, each) for rank, each in enumerate(self.gather(settings)) if each is not None
        ]
        for rank, theirs in given[1:]:
            first, ours = given[0]
            for name in {**ours, **theirs}:
                if ours.get(name) != theirs.get(name):
                    raise InputError(
                        f"the ranks differ in {name}: rank {first} has {ours.get(name)!r} and "
                        f"rank {rank} has {theirs.get(name)!r}. Give every rank the same"
                    )

    def record(self, **facts: float) -> None:
        self._facts.update(facts)

    def report(self) -> dict[str, Any]:
        phases = self.phases.so_far()
        seconds = sum(each["seconds"] for each in phases.values())
        waited = sum(each["waited_seconds"] for each in phases.values())
        mine = {"rank": self.rank, "host": self._mpi.Get_processor_name(), **self._facts}
        times = {"seconds": seconds, "busy_seconds": seconds - waited, "phases": phases}
        return {"ranks": self.gather(mine | times)}


def _pack(value: Any) -> list[np.ndarray]:
    """A pickle, and the arrays in it, which are not copied."""
    arrays: list[pickle.PickleBuffer] = []
    head = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
    parts = [memoryview(head), *(array.raw() for array in arrays)]
    return [np.frombuffer(part, np.uint8) for part in parts]


def _room(sizes: list[int]) -> list[np.ndarray]:
    return [np.empty(size, np.uint8) for size in sizes]


def _unpack(buffers: list[np.ndarray]) -> Any:
    return pickle.loads(buffers[0].data, buffers=buffers[1:])
