"""How the ranks on a host divide its cores."""

import psutil

from graphfh.base.cgroups import core_limit
from graphfh.base.machine import allowed_cores, thread_count
from mpi_runner._launch import launched_on_host


def share_of_cores(teammates: list[set[int]]) -> tuple[int, int]:
    """A rank's threads while all its team works, and while it works alone.

    `teammates` are the cores allowed to each of the team's ranks on this host, this one included.
    """
    mine, ranks = allowed_cores(), max(launched_on_host(), len(teammates))
    pool = mine.union(*teammates)
    if ranks > len(teammates):
        # Ranks of other communicators cannot be asked, but they have the launcher's cores too.
        pool |= allowed_cores(psutil.Process().parent())
    teams_share = int(min(len(pool), core_limit())) * len(teammates) // ranks
    alone = max(1, min(thread_count(), teams_share))
    sharing = sum(bool(mine & theirs) for theirs in teammates)
    return max(1, min(alone, len(mine) // sharing, teams_share // len(teammates))), alone
