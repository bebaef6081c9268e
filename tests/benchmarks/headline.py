"""The README's table: default fits beside other libraries, on the same inputs.

    GRAPHFH_DATA=FOLDER python tests/benchmarks/headline.py [--small] [SECTION ...]

GPBoost is optional. Times are on two threads.
"""

import tempfile
import time
from functools import partial

import eigen
import features
import numpy as np
import peers
import rows
import spatial
from measure import Timed, measure, print_table, run_sections


def surveys(small):
    """Neither method is told the test rows' places."""
    methods = [partial(spatial.ours, with_new=False), *[spatial.gpboost] * peers.HAS_GPBOOST]
    table = []
    for name, *case in spatial.real_sets(small):
        if name in ("sic97", "argo", "heaton"):
            found = (spatial.scores(method, *case) for method in methods)
            table.append([name, *(f"{each[0]:.4g} / {each[1]:.4g}" for each in found)])
    print_table(["RMSE / CRPS", "graphfh", "GPBoost"][: 1 + len(methods)], table)


def network(small):
    """The forest gets each node's degree, and its neighbours' degrees and labels."""
    (splits,) = features.real(["pems" if small else "chameleon"], range(1 if small else 5)).values()
    found = (
        np.mean([features.scores(features.REGRESSORS[name], *each)[0] for each in splits])
        for name in ("graphfh", "Forest")
    )
    print_table(["RMSE: graphfh", "Random forest"], [[f"{each:.4g}" for each in found]])


def many_rows(small):
    """Our tuning is timed, and the peer's is not."""
    table = []
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("smooth", "rough")[: 2 - small]:
            ours, peer = rows.beside_nystroem(folder, kind, 1000 if small else 1)
            error, components, count = peer.result
            theirs = f"{error:.4f} in {peer.seconds:.1f} s: {components} components, {count:,} rows"
            table.append([kind, f"{ours.result:.4f} in {ours.seconds:.1f} s", theirs])
    print_table(["2,000,000 rows: RMSE", "graphfh", "Nystroem with Ridge"], table)


def lowest(method, nodes, count):
    solve, begin = method(*eigen.knn(nodes), count), time.perf_counter()
    return Timed(np.sort(solve()), time.perf_counter() - begin)


def eigenpairs(small):
    size = (2000, 10) if small else (100_000, 200)
    ours, peer = (measure(lowest, m, *size, threads=2) for m in (eigen.graphfh, eigen.shift_invert))
    apart = abs(ours.result[1:] / peer.result[1:] - 1).max()
    row = [f"{ours.seconds:.1f} s", f"{peer.seconds:.1f} s", f"{apart:.0e}"]
    print_table(["graphfh", "eigsh", "Largest relative difference"], [row])


if __name__ == "__main__":
    run_sections(__doc__, [surveys, network, many_rows, eigenpairs], real=[surveys, network])
