"""How the ranks on a host divide its cores and its memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import psutil

from graphfh.base.cgroups import core_limit
from graphfh.base.machine import allowed_cores, blas_threads, memory_share, on_cores, thread_count
from mpi_runner._launch import launched_on_host


@dataclass(frozen=True)
class Share:
    """What a rank may use of its host."""

    cores: set[int]
    threads: int
    memory: float  # as a share of the whole

    @contextmanager
    def taken(self) -> Iterator[None]:
        with on_cores(self.cores), blas_threads(self.threads), memory_share(self.memory):
            yield


def shares_of(host: Any) -> tuple[Share, Share]:
    """A rank's share while all its team works; and while the others wait, and lend it theirs.

    `host` is the communicator of the team's ranks on this host.
    """
    mine, threads = allowed_cores(), thread_count()
    cores, counts = zip(*host.allgather((mine, threads)), strict=True)
    ranks = max(launched_on_host(), host.size)
    pool = teams_cores = mine.union(*cores)
    if ranks > host.size:
        # Ranks of other communicators cannot be asked, but they have the launcher's cores too.
        pool = pool | allowed_cores(psutil.Process().parent())
    usable = int(min(len(pool), core_limit())) * host.size // ranks
    sharing = sum(bool(mine & theirs) for theirs in cores)
    own = max(1, min(threads, len(mine) // sharing, usable // host.size))
    lent = max(1, min(sum(counts), len(teams_cores), usable))
    return Share(mine, own, 1 / ranks), Share(teams_cores, lent, host.size / ranks)
