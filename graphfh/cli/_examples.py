"""The small generated tables of the demo and the manual."""

from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import Delaunay

from graphfh.base.indices import narrow
from graphfh.io.tables import write_table
from graphfh.spaces import xyz_to_lonlat


def write_examples(folder: Path) -> None:
    tables = {**_roads(), **_terrain(), **_globe()}
    for name, columns in tables.items():
        with write_table(folder / f"{name}.csv") as writer:
            writer.write(None, columns)


def _measured(
    values: np.ndarray, noise: float, share: float, rng: np.random.Generator
) -> np.ndarray:
    """With noise, and known in only a share of the rows."""
    noisy = (values + noise * rng.standard_normal(len(values))).round(2)
    return np.where(rng.random(len(values)) < share, noisy, np.nan)


def _roads() -> dict[str, dict[str, np.ndarray]]:
    """A road network with three jams, which spread along the roads."""
    rng, size = np.random.default_rng(1), 600
    xy = (rng.random((size, 2)) * [30, 20]).round(2)
    starts, ends = Delaunay(xy).vertex_neighbor_vertices
    km = np.linalg.norm(np.repeat(xy, np.diff(starts), axis=0) - xy[ends], axis=1)
    planar = csr_array((km, ends, starts))
    extra = csr_array((km * (km < 1.6) * (rng.random(len(km)) < 0.15), ends, starts))
    roads = csr_array(minimum_spanning_tree(narrow(planar))).maximum(extra)
    roads = roads.maximum(roads.T)
    jams = np.exp(-((dijkstra(narrow(roads), indices=[3, 14, 15]) / 9) ** 2)).max(axis=0)
    a, b = np.nonzero(np.triu(roads.toarray()))
    names = np.array([f"J{node:03}" for node in range(size)])
    speed = _measured(100 - 70 * jams, 3, 0.3, rng)
    return {
        "sensors": {"node": names, "x": xy[:, 0], "y": xy[:, 1], "speed": speed},
        "roads": {"source": names[a], "target": names[b], "km": roads[a, b].round(3)},
    }


def _terrain() -> dict[str, dict[str, np.ndarray]]:
    """Heights around a lake in which nothing was measured."""
    rng = np.random.default_rng(2)
    x, y = (rng.random((2, 2400)) * [[3], [2]]).round(3)
    height = 200 + 60 * np.sin(3 * x + np.sin(4 * y)) * np.cos(2 * y) + 15 * np.sin(9 * x - 5 * y)
    land = np.hypot(x - 2, y - 1) > 0.45
    return {"terrain": {"x": x[land], "y": y[land], "height": _measured(height, 2, 0.5, rng)[land]}}


def _globe() -> dict[str, dict[str, np.ndarray]]:
    """Warm tropics, with a wave around them."""
    rng = np.random.default_rng(3)
    lon, lat = xyz_to_lonlat(rng.standard_normal((1200, 3))).round(2).T
    ring = np.cos(np.radians(lat))
    temperature = -15 + 42 * ring**2 + 6 * ring**3 * np.sin(np.radians(3 * lon + 2 * lat))
    return {"globe": {"lon": lon, "lat": lat, "temperature": _measured(temperature, 1, 1, rng)}}
