"""The exact spaces: convergence, placement, compression and products.

    GRAPHFH_DATA=FOLDER python tests/benchmarks/manifolds.py [--small] [SECTION ...]

The tests run the same functions on smaller problems.
"""

import os
from pathlib import Path

import meshio
import networkx as nx
import numpy as np
import pandas as pd
from measure import print_table, run_sections
from numpy.polynomial.legendre import leggauss
from scipy.sparse.linalg import expm_multiply

import graphfh as fh

# |t|³ lies in Hʳ for every r < 3.5, so its error should fall as n^−3.5.
RATE = -3.5
# Of the labelled nodes.
BUDGET = 0.02
HOURS = 24

# (space, t, degrees for its own rule, degrees for solved weights, random points)
RATES = {
    "Cube(1)": (fh.Cube(1), lambda X: X[:, 0] - 0.1, [8, 16, 32, 64], [4, 6, 9, 13], 4000),
    "Cube(2)": (fh.Cube(2), lambda X: X @ [0.8, 0.6] - 0.1, [8, 16, 32], [3, 4, 6, 8], 40_000),
    "Ball(2)": (fh.Ball(2), lambda X: X @ [0.8, 0.6] - 0.1, [8, 16, 32], [3, 4, 6, 8], 10_000),
    "Ball(3)": (fh.Ball(3), lambda X: X[:, 1:] @ [0.8, 0.6] - 0.1, [6, 9, 13], [3, 4, 5], 20_000),
    "Simplex(2)": (fh.Simplex(2), lambda X: X @ [1, -0.7], [8, 16, 32], [3, 4, 6], 40_000),
    "Sphere(3)": (fh.Sphere(3), lambda X: X[:, 2:] @ [0.8, 0.6] - 0.1, [6, 8, 11], [2, 3, 4], 8000),
    "Gr(1, 3)": (fh.Grassmannian(1, 3), lambda P: P[:, 0, 1] - 0.1, [12, 24, 48], [6, 9, 13], 6000),
    "Gr(2, 4)": (fh.Grassmannian(2, 4), lambda P: P[:, 0, 0] - 0.4, [7, 9, 12], [3, 4], 10_000),
    "Torus(1) × Cube(1)": (
        fh.Product(fh.Torus(1), fh.Cube(1), scale=1),
        lambda X: X[:, 1] - 0.5 * np.sin(X[:, 0]),
        [8, 16, 32],
        [3, 4, 6],
        10_000,
    ),
}


def rmse(model, X, y):
    return float(np.sqrt(np.mean((model.predict(X) - y) ** 2)))


def convergence(space, t, degrees, n_points=None):
    """The errors of quadrature fits to |t|³: on the space's rule, or on random points."""
    test, errors = space.sample(4000, 1), []
    for n in degrees:
        if n_points is None:
            rule = space.rule(3 * n)
        else:
            rule = fh.quadrature.solve(space, space.sample(n_points, 0), degree=3 * n * (1 - 1e-6))
        model = fh.FHRegressor(space, degree=n, method="quadrature")
        model.fit(rule.points, np.abs(t(rule.points)) ** 3, sample_weight=rule.weights)
        errors.append(rmse(model, test, np.abs(t(test)) ** 3))
    return errors


def slope(degrees, errors):
    return np.polyfit(np.log(degrees), np.log(errors), 1)[0]


def placement(space, X, targets, draws):
    """For each target, the test RMSE from placed labels, and from each random choice."""
    m = round(BUDGET * len(X))
    placed = fh.quadrature.place(space, m, candidates=X).points
    choices = [np.isin(X, placed) if X.ndim == 1 else (X[:, None] == placed).all(2).any(1)]
    choices += [np.random.default_rng(seed).permutation(len(X)) < m for seed in range(draws)]
    for y in targets:
        errors = [rmse(fh.FHRegressor(space).fit(X[c], y[c]), X[~c], y[~c]) for c in choices]
        yield errors[0], np.array(errors[1:])


def diffused_noise(graph, nodes, time):
    """A smooth target that owes nothing to our modes: white noise after the heat equation."""
    noise = np.random.default_rng(0).standard_normal(len(graph))
    values = expm_multiply(-time * nx.laplacian_matrix(graph).astype(float), noise)
    values = pd.Series(values, list(graph))[nodes].to_numpy()
    return values / values.std()


def us_county(folder):
    """(space, X, the real target and a smooth one), on the labelled nodes."""
    table = pd.read_csv(folder / "us_county/nodes.csv", dtype={"node": str})
    graph = nx.from_pandas_edgelist(pd.read_csv(folder / "us_county/edges.csv", dtype=str))
    graph.add_nodes_from(table.node)
    nodes, y = table.dropna().node.to_numpy(), table.dropna().target.to_numpy()
    smooth = diffused_noise(graph, nodes, time=20)
    # Noise on an island never diffuses, and no choice of labels could predict it.
    smooth *= np.isin(nodes, list(max(nx.connected_components(graph), key=len)))
    return fh.Graph(graph), nodes, [y, smooth / smooth.std()]


def cortex(folder):
    mesh = meshio.read(folder / "fsaverage5/mesh.ply")
    vertices = mesh.points.astype(float)
    y = pd.read_csv(folder / "fsaverage5/values.csv").thickness.to_numpy()
    smooth = np.sin(vertices / 20).sum(axis=1)
    return fh.Mesh(vertices, mesh.cells_dict["triangle"]), vertices, [y, smooth / smooth.std()]


def sensor_network(n_sensors, seed):
    """(graph, rows of (label, angle), truth, noisy values, which of them were recorded).

    The daily peak moves across the network. Each sensor is down for eight hours on end, and loses
    half of its other readings.
    """
    rng = np.random.default_rng(seed)
    place = rng.random((n_sensors, 2))
    labels = np.array([f"sensor {i}" for i in range(n_sensors)], dtype=object)
    graph = nx.Graph()
    for label, distances in zip(
        labels, np.linalg.norm(place[:, None] - place, axis=2), strict=True
    ):
        graph.add_edges_from((label, other) for other in labels[np.argsort(distances)[1:7]])
    sensor, hour = np.indices((n_sensors, HOURS)).reshape(2, -1)
    (x, y), angle = place[sensor].T, 2 * np.pi * hour / HOURS
    truth = np.sin(4 * y) + (1 + y) * np.cos(angle - 3 * x) + 0.5 * np.sin(2 * angle + 4 * y)
    up = (hour - rng.integers(HOURS, size=n_sensors)[sensor]) % HOURS >= 8
    seen = up & (rng.random(len(up)) < 0.5)
    noisy = truth + 0.2 * rng.standard_normal(len(truth))
    return fh.Graph(graph), np.column_stack([labels[sensor], angle]), truth, noisy, seen


def gap_errors(n_sensors, seed):
    """The RMSE in the gaps: of one fit on the product, and of one on the graph for each hour."""
    graph, X, truth, y, seen = sensor_network(n_sensors, seed)
    together = fh.FHRegressor(fh.Product(graph, fh.Torus(1))).fit(X[seen], y[seen])
    alone = np.empty(len(X))
    for angle in set(X[:, 1]):
        now = X[:, 1] == angle
        alone[now] = fh.FHRegressor(graph).fit(X[now & seen, 0], y[now & seen]).predict(X[now, 0])
    return rmse(together, X[~seen], truth[~seen]), np.sqrt(np.mean((alone - truth)[~seen] ** 2))


def rates(small):
    rows = []
    for name, (space, t, high, low, n_points) in list(RATES.items())[: 1 if small else None]:
        own, solved = convergence(space, t, high), convergence(space, t, low, n_points)
        ratio = np.divide(solved, convergence(space, t, low))
        rows.append([
            name, f"{high[0]}–{high[-1]}", f"{slope(high, own):.2f}", f"{n_points:,}",
            f"{low[0]}–{low[-1]}", f"{slope(low, solved):.2f}",
            f"{ratio.min():.2f}–{ratio.max():.2f}",
        ])  # fmt: skip
    solved = ["Points", "n", "Solved: slope", "Solved / own error"]
    print_table(["Space", "n", "Own rule: slope", *solved], rows)


def placing(small):
    folder, rows = os.environ["GRAPHFH_DATA"], []
    for load in [us_county] if small else [us_county, cortex]:
        space, X, targets = load(Path(folder))
        results = placement(space, X, targets, draws=3 if small else 20)
        for kind, (placed, random) in zip(["real", "smooth"], results, strict=True):
            rows.append([
                load.__name__, kind, round(BUDGET * len(X)), f"{placed:.4f}",
                f"{random.mean():.4f}", f"{100 * (1 - placed / random.mean()):.1f} %",
                f"{(placed < random).sum()} of {len(random)}",
            ])  # fmt: skip
    errors = ["Placed", "Random: mean", "Gain", "Random choices beaten"]
    print_table(["Set", "Target", "Labels", *errors], rows)


def compressing(small):
    (t, w), panels = leggauss(20), 500 if small else 5000
    x = (np.linspace(-1, 1, panels + 1)[:-1, None] + (t + 1) / panels).ravel()
    cases = [(fh.Cube(1), fh.Rule(x, np.tile(w, panels) / (2 * panels)), 100 if small else 500)]
    if not small:
        cases += [
            (fh.Ball(2), fh.Ball(2).rule(632), 496),
            (fh.Sphere(), fh.Sphere().rule(447), 484),
        ]
    rows = []
    for space, rule, n_modes in cases:
        kept = fh.quadrature.compress(space, rule, n_modes=n_modes)
        sizes = f"{len(rule.weights):,}", n_modes, len(kept.weights)
        rows.append([space, *sizes, f"{kept.residual:.1e}"])
    print_table(["Space", "Points", "Modes", "Points kept", "Largest error on a mode"], rows)


def product(small):
    errors = [gap_errors(30 if small else 100, seed) for seed in range(1 if small else 3)]
    print_table(["Product", "Each hour alone"], [[f"{e:.3f}" for e in np.mean(errors, axis=0)]])


if __name__ == "__main__":
    run_sections(__doc__, [rates, placing, compressing, product], real=[placing])
