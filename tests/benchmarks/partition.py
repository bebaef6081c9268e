"""Fits with --partition: their size, their memory a rank, their iterations and their modes.

It needs the environment of `environment.yml`. The files are made in a temporary folder, with the
edges and the rows in no order and the nodes under random ids. `--size` replaces a section's sizes.
"""

import argparse
import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import partition_sets as sets
import pyarrow.parquet as pq
from measure import THREAD_VARIABLES, hardware, measure, print_table

# Each rank runs this, and then prints its peak memory after the imports and at the end.
RANK = """
import sys
from measure import _peak_bytes as peak_bytes
from mpi_runner._launch import world
import graphfh.cli._partition, numba
from mpi_runner.cli import main
comm = world()
from petsc4py import PETSc
before = peak_bytes()
status = main(sys.argv[1:])
if peaks := comm.gather([before, peak_bytes()]):
    print(peaks)
sys.exit(status)
"""
LOWEST = """
import sys, time, numpy as np, pyarrow.parquet as pq
from mpi4py import MPI
from mpi_runner import partitioned
comm, table = MPI.COMM_WORLD, pq.read_table(sys.argv[1])
edges, begin = [c.to_numpy()[comm.rank :: comm.size] for c in table.columns], time.perf_counter()
values = partitioned.lowest(50, edges=edges)[0]
if comm.rank == 0:
    print([time.perf_counter() - begin, *values.tolist()])
"""


def on_ranks(ranks, *words):
    launcher = os.environ.get("GRAPHFH_MPIRUN") or shutil.which(
        "mpirun", path=sysconfig.get_path("scripts")
    )
    path = os.pathsep.join([str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, "1") | {"PYTHONPATH": path}
    if ranks > os.cpu_count():
        environment["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "1"
    job = [*shlex.split(launcher or "mpirun"), "-n", str(ranks), sys.executable, "-c", *words]
    done = subprocess.run(job, env=environment, capture_output=True, text=True)
    assert not done.returncode, done.stdout + done.stderr
    return done.stdout


def fitted(ranks, folder, flags=""):
    """The target's report, the seconds, and each rank's peaks after the imports and in all."""
    line = f"fit {folder}/rows --target value --partition --json -o {folder}/model"
    line += f" --predictions {folder}/out.parquet {flags}"
    begin = time.perf_counter()
    report, _, peaks = on_ranks(ranks, RANK, *shlex.split(line)).rstrip().rpartition("\n")
    return (
        json.loads(report)["targets"][0],
        time.perf_counter() - begin,
        np.array(json.loads(peaks)),
    )


def scores(folder, truth):
    """At the blanks: the error against the field, and the share of new values within 1.645 std."""
    table = pq.read_table(f"{folder}/out.parquet")
    blank = np.isnan(table["value"].to_numpy())
    missed, std = (table["prediction"].to_numpy() - truth)[blank], table["std"].to_numpy()[blank]
    noise = sets.NOISE * np.random.default_rng(1).standard_normal(len(std))
    return f"{np.sqrt(np.mean(missed**2)):.4f}", f"{np.mean(abs(missed + noise) < 1.645 * std):.1%}"


def made(folder, kind, size, **mask):
    """In a process of its own, whose memory is free again when the ranks start."""
    shutil.rmtree(folder, ignore_errors=True)
    return measure(_write, folder, kind, size, mask, threads=1).result


def _write(folder, kind, size, mask):
    return sets.write_set(folder, kind, size, **mask)


def large(folder, size=10_000_000, flags=None):
    """Tuned, fitted and predicted with error bars on two ranks."""
    truth = made(folder, sets.surface, size)
    target, seconds, peaks = fitted(
        2, folder, f"--graph {folder}/edges" if flags is None else flags
    )
    peak = " and ".join(f"{each / 1e9:.2f}" for each in peaks[:, 1])
    row = [f"{len(truth):,}", f"{seconds:.0f}", peak, *scores(folder, truth), target["iterations"]]
    header = ["Nodes", "Seconds", "Peaks, GB", "RMSE", "90 % interval holds", "Iterations"]
    print_table([*header, "Filter"], [[*row, target["settings"]["filter"]]])


def cloud(folder, size=2_000_000):
    """The same, from the points alone."""
    large(folder, size, flags="")


def ranks(folder, size=2_000_000):
    """The same tuned fit on 1, 2 and 4 ranks. Memory is the largest rank's, above its imports."""
    truth, rows = made(folder, sets.surface, size), []
    for count in (1, 2, 4):
        _, seconds, peaks = fitted(count, folder, f"--graph {folder}/edges")
        rows.append((count, seconds, np.diff(peaks).max(), *scores(folder, truth)))
    _, slowest, most, *_ = rows[0]
    print_table(
        ["Ranks", "Seconds", "Speed-up", "GB", "Of one rank's", "RMSE", "90 % interval holds"],
        [
            [n, f"{t:.0f}", f"{slowest / t:.2f}", f"{peak / 1e9:.2f}", f"{peak / most:.2f}", *rest]
            for n, t, peak, *rest in rows
        ],
    )


def iterations(folder, size=None):
    """Of the fit's own solve at s = 2, to a relative error of 1e-10, on two ranks."""
    rows = []
    for nodes in [size] if size else [300_000, 1_000_000, 5_000_000]:
        made(folder, sets.surface, nodes)
        flags = f"--graph {folder}/edges --filter 'matern(smoothness=2, alpha={{}}, kappa=0)'"
        fits = (fitted(2, folder, flags.format(alpha))[0] for alpha in (1e2, 1e3, 1e4, 1e5))
        rows.append([f"{nodes:,}", *(target["iterations"] for target in fits)])
    print_table(["Nodes", "α = 10²", "10³", "10⁴", "10⁵"], rows)


def modes(folder, size=300_000):
    """Fifty eigenvalues on two ranks, beside `graphfh.eigen.lowest`."""
    from scipy import sparse

    from graphfh import eigen

    made(folder, sets.surface, size)
    seconds, *ours = json.loads(on_ranks(2, LOWEST, f"{folder}/edges"))
    a, b, weights = (column.to_numpy() for column in pq.read_table(f"{folder}/edges").columns)
    links = sparse.csr_array((np.r_[weights, weights], (np.r_[a, b], np.r_[b, a])))
    begin = time.perf_counter()
    theirs = eigen.lowest(sparse.diags_array(links.sum(axis=1)) - links, k=50, tol=1e-6).values
    apart = abs(np.divide(ours[1:], theirs[1:50]) - 1).max()
    row = [
        f"{links.shape[0]:,}",
        f"{apart:.0e}",
        f"{seconds:.0f}",
        f"{time.perf_counter() - begin:.0f}",
    ]
    print_table(["Nodes", "Largest relative difference", "Seconds", "In one process"], [row])


def agreement(folder, size=200_000):
    """Two ranks beside one process, on graphs too large to be their own patches."""
    rows, fixed = [], "--filter 'matern(smoothness=2, alpha={}, kappa=0)'"
    kinds = [("Surface", sets.surface, 100, {}), ("Components", sets.islands, 30, {})]
    kinds += [
        ("Holes", sets.surface, 30, {"holes": True, "share": 0.5}),
        ("Hubs", sets.hubs, 3, {}),
    ]
    for name, kind, alpha, mask in kinds:
        truth, row = made(folder, kind, size, **mask), [name]
        pq.write_table(pq.read_table(f"{folder}/edges"), edges := f"{folder}/edges.parquet")
        for flags in (fixed.format(alpha), "--correction off"):
            fitted(2, folder, f"--graph {edges} {flags}")
            line = f"fit {folder}/rows --target value --graph {edges} {flags}"
            alone = [*shlex.split(line), "--predictions", f"{folder}/one.parquet"]
            subprocess.run(
                [sys.executable, "-m", "graphfh", *alone], check=True, capture_output=True
            )
            ours, theirs = (
                pq.read_table(f"{folder}/{n}.parquet").to_pandas() for n in ("out", "one")
            )
            if "filter" in flags:
                row.append(f"{abs(ours.prediction - theirs.prediction).max():.0e}")
                row.append(f"{np.sqrt(np.mean((ours['std'] / theirs['std'] - 1) ** 2)):.1%}")
            else:
                squares = [
                    np.mean((t.prediction - truth)[t.value.isna()] ** 2) for t in (ours, theirs)
                ]
                row.append(f"{np.sqrt(np.divide(*np.add(squares, sets.NOISE**2))):.3f}")
        rows.append(row)
        print(row, file=sys.stderr, flush=True)
    print_table(["Graph", "Predictions differ by", "std differs by", "Tuned: ratio of RMSEs"], rows)


def models(folder, size=200_000):
    """Tuned on two ranks and in one process: their difference, over the predictions' spread."""
    truth, rng = made(folder, sets.surface, size), np.random.default_rng(0)
    table = pq.read_table(f"{folder}/rows").to_pandas()
    z, is_known = rng.standard_normal(len(truth)), table.value.notna()
    table = table.assign(z=z, sloped=table.value + z / 2, area=rng.uniform(1, 9, len(z)))
    table["count"] = np.where(is_known, rng.poisson(table.area * np.exp(truth / 2)), np.nan)
    table["class"] = np.where(is_known, np.where(table.value > 0, "up", "down"), None)
    table.to_parquet(nodes := f"{folder}/nodes.parquet")
    pq.write_table(pq.read_table(f"{folder}/edges"), edges := f"{folder}/edges.parquet")
    kinds, rows = {"sloped": "--covariates z", "count": "--exposure area", "class": ""}, []
    for target, flags in kinds.items():
        line = f"fit {nodes} --graph {edges} --target {target} {flags} --predictions".split()
        on_ranks(2, RANK, *line, f"{folder}/out.parquet", "--partition")
        alone = [sys.executable, "-m", "graphfh", *line, f"{folder}/one.parquet"]
        subprocess.run(alone, check=True, capture_output=True)
        ours, theirs = (
            (
                t.prediction
                if flags
                else np.where(t.prediction == "up", 1, -1) * (t.probability - 0.5)
            )
            for t in (pq.read_table(f"{folder}/{n}.parquet").to_pandas() for n in ("out", "one"))
        )
        rows.append([target, f"{np.sqrt(np.mean((ours - theirs) ** 2)) / theirs.std():.2%}"])
    print_table(["Target", "Root mean square difference"], rows)


def main():
    sections = {
        each.__name__: each for each in (agreement, models, large, cloud, ranks, iterations, modes)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(sections)}; by default all")
    parser.add_argument("--size", type=int, metavar="NODES")
    parser.add_argument(
        "--small", action="store_const", const=1000, dest="size", help="only check that it runs"
    )
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"no section is called {unknown.pop()}")
    warnings.simplefilter("ignore")
    print(f"{hardware()}. One thread a rank.\n")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.sections or sections:
            sections[name](f"{folder}/set", *filter(None, [options.size]))


if __name__ == "__main__":
    main()
