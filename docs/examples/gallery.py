"""Draw the manual's pictures: python docs/examples/gallery.py --out docs/images"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull

import graphfh as fh
from graphfh.cli._hills import write_survey

TABLES = Path(__file__).resolve().parents[2] / "datasets"


def roads():
    graph = fh.Graph(fh.io.read_graph(TABLES / "roads.csv", length="km"))
    sensors = pd.read_csv(TABLES / "sensors.csv")
    known = sensors.dropna()
    model = fh.FHRegressor(graph).fit(known.node, known[["speed"]])
    positions = dict(zip(sensors.node, sensors[["x", "y"]].to_numpy(), strict=True))
    yield "graph", fh.plot.fit(model, known.node, known.speed, positions=positions)
    yield "modes", fh.plot.modes(graph.basis(n_modes=30), [1, 5, 25], positions=positions)
    yield "validation", fh.plot.validation(model)


def hills():
    with tempfile.TemporaryDirectory() as folder:
        write_survey(path := f"{folder}/hills.csv")
        table = pd.read_csv(path)
    X, y = table[["lon", "lat"]], table[["elevation"]]
    yield "hills", fh.plot.fit(fh.FHRegressor().fit(X, y), X, y)


def swiss_roll(rng):
    t, height = 1.5 * np.pi * (1 + 2 * rng.random(6000)), 21 * rng.random(6000)
    X = np.column_stack([t * np.cos(t), height, t * np.sin(t)])
    y = np.sin(1.5 * t) * np.cos(height / 7) + 0.05 * rng.standard_normal(6000)
    model = fh.FHRegressor(fh.PointCloud(X)).fit(X[:300], y[:300])
    yield "cloud", fh.plot.fit(model, X[:300], y[:300])


def pebble(rng):
    directions = fh.Sphere().sample(5000, rng)
    x, y, z = directions.T
    vertices = directions * (1 + 0.25 * np.sin(4 * x) * np.cos(3 * y))[:, None] * [1.4, 1, 0.9]
    mesh, known = fh.Mesh(vertices, ConvexHull(directions).simplices), np.arange(600)
    values = (np.sin(5 * x + 3 * z) + y**2 + 0.1 * rng.standard_normal(5000))[known]
    yield "mesh", fh.plot.fit(fh.FHRegressor(mesh).fit(known, values), known, values)


def globe():
    table = pd.read_csv(TABLES / "globe.csv")
    X, y = table[["lon", "lat"]].to_numpy(), table[["temperature"]]
    yield "globe", fh.plot.fit(fh.FHRegressor(fh.Sphere(), degree=6).fit(X, y), X, y)
    yield "weights", fh.plot.weights(fh.Sphere(), fh.quadrature.solve(fh.Sphere(), X, degree=14))


def terrain():
    table = pd.read_csv(TABLES / "terrain.csv")
    X, known = table[["x", "y"]], table.dropna()
    train, test = known[::3], known.drop(known.index[::3])
    model = fh.FHRegressor(fh.PointCloud(X)).fit(train[["x", "y"]], train.height)
    yield "terrain", fh.plot.fit(model, train[["x", "y"]], train.height)
    yield "gaps", fh.plot.gaps(model, test[["x", "y"]], test.height)
    yield "calibration", fh.plot.calibration(model, test[["x", "y"]], test.height)
    yield "filter", fh.plot.filter("flattop")


def hauls(rng):
    X = pd.DataFrame(rng.random((1200, 3)) * [1, 1, 300], columns=["x", "y", "depth"])
    rate = np.exp(np.sin(5 * X.x) + X.y - ((X.depth - 120) / 90) ** 2)
    catch = rng.gamma(rng.poisson(np.sqrt(rate)), np.sqrt(rate))
    model = fh.FHRegressor(likelihood="tweedie", covariates=["depth"]).fit(X[:600], catch[:600])
    yield "effect", fh.plot.effect(model, X[:600], "depth")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("figures"), help="folder for the pictures")
    folder, rng = parser.parse_args().out, np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("error", fh.TrustWarning)
    for pictures in (
        hills(),
        roads(),
        swiss_roll(rng),
        pebble(rng),
        globe(),
        terrain(),
        hauls(rng),
    ):
        for name, figure in pictures:
            figure.savefig(folder / f"{name}.png", dpi=90)
