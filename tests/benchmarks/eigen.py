"""The eigensolver beside its peers: python tests/benchmarks/eigen.py [--small] [--only CASE ...]"""

import argparse
import logging
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from measure import Timed, hardware, measure, plain_loop, print_table
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import eigsh, lobpcg
from scipy.spatial import ConvexHull, Delaunay, KDTree

TOL = 1e-4
# A peer is stopped at this multiple of the best time so far; on the surface, late enough to show
# a factor of ten. One peer in each case runs on, up to REFERENCE_SECONDS, to check the values.
PATIENCE, SURFACE_PATIENCE, REFERENCE_SECONDS = 2, 10, 100
# Added to a timeout, for loading the matrix and importing the peer.
SET_UP_SECONDS = 2


def laplacian(weights):
    return sp.csr_array(sp.diags_array(weights.sum(axis=1)) - weights)


def on_sphere(n, dim=3):
    points = np.random.default_rng(0).standard_normal((n, dim))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def knn(n, dim=3, neighbours=15):
    """The normalised Laplacian of a kNN graph with Gaussian weights, on a sphere."""
    points = on_sphere(n, dim)
    distances, nearest = KDTree(points).query(points, neighbours + 1, workers=-1)
    values = np.exp(-((distances[:, 1:] / distances[:, -1:]) ** 2)).ravel()
    weights = sp.csr_array((values, nearest[:, 1:].ravel(), neighbours * np.arange(n + 1)), (n, n))
    weights = weights.maximum(weights.T)
    return laplacian(weights), weights.sum(axis=1)


def mesh(n):
    """Cotangent stiffness and lumped mass of an irregular triangulation of an ellipsoid."""
    height, angle = 1 - (2 * np.arange(n) + 1) / n, np.pi * (3 - 5**0.5) * np.arange(n)
    radius = np.sqrt(1 - height**2)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    points += on_sphere(n) / n**0.5
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    faces = ConvexHull(points).simplices
    points *= [1, 1.3, 1.8]
    weights, mass = sp.csr_array((n, n)), np.zeros(n)
    for turn in range(3):
        a, b, c = np.roll(faces, turn, axis=1).T
        u, v = points[b] - points[a], points[c] - points[a]
        twice_area = np.linalg.norm(np.cross(u, v), axis=1)
        weights += sp.csr_array(((u * v).sum(axis=1) / (2 * twice_area), (b, c)), (n, n))
        mass += np.bincount(a, twice_area / 6, n)
    return laplacian(weights + weights.T), mass


def roads(n):
    """A planar spanning tree with a few more edges: long chains, and weights over six decades."""
    rng = np.random.default_rng(0)
    points = rng.random((n, 2))
    pointers, ends = Delaunay(points).vertex_neighbor_vertices
    lengths = np.linalg.norm(np.repeat(points, np.diff(pointers), axis=0) - points[ends], axis=1)
    planar = sp.csr_array(sp.triu(sp.csr_array((lengths, ends, pointers), (n, n))))
    extra = planar.copy()
    extra.data *= rng.random(extra.nnz) < 0.1
    weights = sp.csr_array(extra.maximum(minimum_spanning_tree(sp.csr_matrix(planar.tocoo()))))
    weights.eliminate_zeros()
    weights.data = rng.lognormal(0, 1.5, weights.nnz) / (weights.data * n**0.5)
    return laplacian(weights + weights.T), np.ones(n)


def hubs(n):
    import networkx as nx

    graph = nx.barabasi_albert_graph(n, 3, seed=0)
    return laplacian(nx.to_scipy_sparse_array(graph, dtype=float)), np.ones(n)


def normalised_hubs(n):
    stiffness, _ = hubs(n)
    return stiffness, stiffness.diagonal()


def high_dimensional(n):
    return knn(n, dim=12)


def graphfh(stiffness, mass, k):
    from graphfh.eigen import lowest

    # Loading the compiled kernel happens inside the call, and is counted.
    return lambda: lowest(stiffness, mass, k=k, tol=TOL).values[:k]


def standard(stiffness, mass):
    scale = sp.diags_array(mass**-0.5)
    matrix = sp.csr_matrix(scale @ stiffness @ scale)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix


def shift_invert(stiffness, mass, k):
    matrix = standard(stiffness, mass).tocsc()
    return lambda: eigsh(matrix, k, sigma=-1e-9 * matrix.diagonal().mean(), tol=TOL)[0]


def lobpcg_pyamg(stiffness, mass, k, last):
    import pyamg

    matrix, rng = standard(stiffness, mass), np.random.default_rng(0)
    typical = np.median(matrix.diagonal())

    def solve():
        shifted = matrix + 1e-8 * typical * sp.identity(len(mass), format="csr")
        cycle = pyamg.smoothed_aggregation_solver(shifted, np.sqrt(mass)).aspreconditioner()
        start = rng.standard_normal((len(mass), k))
        start[:, 0] = np.sqrt(mass)
        # Its tolerance is on residuals: told the `last` value, it stops about where we do.
        tol = 0.1 * TOL**0.5 * last
        return lobpcg(matrix, start, M=cycle, tol=tol, maxiter=500, largest=False)[0]

    return solve


def pygsp(stiffness, mass, k):
    from pygsp.graphs import Graph

    logging.disable(logging.WARNING)  # its advice to ask for fewer pairs

    graph = Graph(abs(sp.csr_matrix(sp.triu(stiffness, 1) + sp.tril(stiffness, -1))))
    graph.L = standard(stiffness, mass)  # it has no other way to take a mass

    def solve():
        graph.compute_fourier_basis(n_eigenvectors=k)
        return graph.e

    return solve


PEERS = {"`eigsh`, shift-invert": shift_invert, "`lobpcg`, pyamg": lobpcg_pyamg, "PyGSP": pygsp}
# The graph, its nodes, the pairs, and the peer that is expected to do best.
FAMILIES = {
    "surface": (knn, 100_000, 200, shift_invert),
    "mesh": (mesh, 100_000, 100, shift_invert),
    "roads": (roads, 100_000, 100, shift_invert),
    "hubs": (hubs, 30_000, 50, pygsp),
    "hubs-large": (hubs, 100_000, 50, pygsp),
    "hubs-normalised": (normalised_hubs, 50_000, 50, pygsp),
    "high-dimensional": (high_dimensional, 30_000, 100, pygsp),
}


def timed(solver, path, *args):
    warnings.simplefilter("ignore")  # the values are checked instead
    solve = solver(sp.load_npz(f"{path}.npz"), np.load(f"{path}.npy"), *args)
    begin = time.perf_counter()
    values = solve()
    return Timed(np.sort(values), time.perf_counter() - begin)


def compile_kernel():
    import graphfh.eigen._kernel  # noqa: F401


@cache
def stored(folder, build, n):
    path = Path(folder) / f"{build.__name__}-{n}"
    stiffness, mass = build(n)
    sp.save_npz(f"{path}.npz", stiffness, compressed=False)
    np.save(f"{path}.npy", mass)
    return path


def cost(run):
    return f"{run.seconds:.2f} s, {run.peak_bytes / 1e9:.2f} GB"


def compare(name, path, k, threads, small):
    """A row of the table, and whether the reference peer, if it finished, agreed with us."""
    ours = measure(timed, graphfh, path, k, threads=threads)
    reference, patience = FAMILIES[name][3], SURFACE_PATIENCE if name == "surface" else PATIENCE
    cells, times, differences = {}, [], {}
    for peer in sorted(PEERS.values(), key=lambda peer: peer is not reference):
        limit = patience * min([ours.seconds, *(seconds for seconds, _ in times)])
        limit = max(limit, REFERENCE_SECONDS if peer is reference else float(small))
        args = (k, ours.result[-1]) if peer is lobpcg_pyamg else (k,)
        try:
            run = measure(timed, peer, path, *args, threads=threads, timeout=limit + SET_UP_SECONDS)
        except RuntimeError as error:
            print(error, file=sys.stderr)
            cells[peer] = "failed"
            continue
        if not run.finished:
            cells[peer] = f"over {limit:.1f} s"
            times.append((limit, "over "))
            continue
        differences[peer] = np.max(abs(run.result[1:] / ours.result[1:] - 1))
        agrees = differences[peer] <= 2 * TOL
        cells[peer] = cost(run) + ("" if agrees else f", off by {differences[peer]:.0e}")
        times.append((run.seconds, ""))
    seconds, bound = min(times, default=(float("nan"), ""))
    closest = min(differences.values(), default=None)
    row = [cost(ours), *(cells[peer] for peer in PEERS.values())]
    row += [
        f"{bound}{seconds / ours.seconds:.1f}×",
        "none finished" if closest is None else f"{closest:.0e}",
    ]
    return row, closest is None or closest <= 2 * TOL


def main():
    cases = [*FAMILIES, "million", "threads"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a smoke run on small graphs")
    parser.add_argument("--only", nargs="+", choices=cases, default=cases)
    parser.add_argument("--threads", type=int, default=1, help="for us and the peers alike")
    options = parser.parse_args()
    fewer_nodes, fewer_pairs = (40, 5) if options.small else (1, 1)
    print(f"{hardware()}. Threads: {options.threads}. Eigenvalues to {TOL:g}.\n", flush=True)
    measure(compile_kernel, threads=1)  # happens once for an installation

    rows, agreed = [], True
    with tempfile.TemporaryDirectory() as folder:

        def ours(n, k, threads):
            path = stored(folder, knn, n // fewer_nodes)
            return measure(timed, graphfh, path, k // fewer_pairs, threads=threads)

        for name in (name for name in FAMILIES if name in options.only):
            build, n, k, _ = FAMILIES[name]
            n, k = n // fewer_nodes, k // fewer_pairs
            row, agrees = compare(name, stored(folder, build, n), k, options.threads, options.small)
            rows.append([name, f"{n:,}", k, *row])
            agreed &= agrees
        if rows:
            columns = ["graphfh", *PEERS, "Best peer / graphfh", "Difference from nearest peer"]
            print_table(["Graph", "Nodes", "Pairs", *columns], rows)
            print(
                f"Peers are stopped at {PATIENCE}× the best time so far ({SURFACE_PATIENCE}× on "
                f"the surface), except one in each row, which has {REFERENCE_SECONDS} s.\n"
            )
        if "million" in options.only:
            sizes = (100_000, 1_000_000)
            base, large = (ours(n, 100, options.threads) for n in sizes)
            header = ["Surface", *(f"{n // fewer_nodes:,} nodes" for n in sizes), "Ratio of times"]
            ratio = f"{large.seconds / base.seconds:.1f}×"
            print_table(header, [[f"{100 // fewer_pairs} pairs", cost(base), cost(large), ratio]])
        if "threads" in options.only:
            runs = {
                "graphfh, surface": [ours(100_000, 200, threads) for threads in (1, 2)],
                "A plain loop": [measure(plain_loop, count, threads=count) for count in (1, 2)],
            }
            rows = [
                [name, cost(one), cost(two), f"{one.seconds / two.seconds:.2f}×"]
                for name, (one, two) in runs.items()
            ]
            print_table(["Work", "One thread", "Two threads", "Gain"], rows)
    return 0 if agreed else "No peer that finished agrees with our eigenvalues."


if __name__ == "__main__":
    sys.exit(main())
