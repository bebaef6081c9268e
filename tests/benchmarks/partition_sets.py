"""Graphs and clouds of any size for fits with --partition, and their files."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import sparse

NOISE = 0.3


def field(points, rng):
    """Waves from 20 to 400 steps long, of which the longer are the stronger. Its variance is 1."""
    lengths, values = np.geomspace(20, 400, 24), np.zeros(len(points))
    for length, angle, phase in zip(lengths, *rng.uniform(0, 2 * np.pi, (2, 24)), strict=True):
        along = points @ [np.cos(angle), np.sin(angle)]
        values += length**0.5 * np.cos(2 * np.pi * along / length + phase)
    return values / np.sqrt(lengths.sum() / 2)


def surface(size, rng):
    """A jittered lattice, cut into triangles, with the weights 1/length."""
    side = round(size**0.5)
    grid = np.arange(side**2).reshape(side, side)
    points = np.column_stack(np.divmod(grid.ravel(), side)) + rng.uniform(-0.3, 0.3, (side**2, 2))
    falls = rng.random((side - 1, side - 1)) < 0.5
    pairs = [(grid[:, :-1], grid[:, 1:]), (grid[:-1], grid[1:])]
    pairs.append(
        tuple(
            np.where(falls, *ends)
            for ends in [(grid[:-1, :-1], grid[:-1, 1:]), (grid[1:, 1:], grid[1:, :-1])]
        )
    )
    a, b = (np.concatenate([pair[end].ravel() for pair in pairs]) for end in (0, 1))
    return a, b, 1 / np.linalg.norm(points[a] - points[b], axis=1), field(points, rng), points


def hubs(size, rng):
    """Degrees with a power law's tail, and a field that is noise after a few steps of averaging."""
    a = np.repeat(np.arange(1, size), 4)
    b = (a * rng.random(len(a)) ** 2).astype(int)
    links = sparse.csr_array((np.ones(len(a)), (a, b)), (size, size))
    links, values = links + links.T, rng.standard_normal(size)
    for _ in range(6):
        values = (values + links @ values / links.sum(axis=1)) / 2
    return a, b, np.ones(len(a)), values / values.std(), None


def islands(size, rng):
    """A surface that has lost most of its edges: thousands of components, of all sizes."""
    a, b, weights, values, points = surface(size, rng)
    kept = rng.random(len(a)) < 0.34
    return a[kept], b[kept], weights[kept], values, points


def labelled(truth, points, rng, share=0.1, holes=False):
    """Noisy values, with NaN elsewhere. `holes` are 60 steps across, and hide a third."""
    is_known = rng.random(len(truth)) < share
    if holes:
        is_known &= np.sin(points[:, 0] / 20) * np.sin(points[:, 1] / 20) < 0.2
    return np.where(is_known, truth + NOISE * rng.standard_normal(len(truth)), np.nan)


def write(folder, files, **columns):
    Path(folder).mkdir(parents=True)
    table = pa.table(columns)
    step = -(-len(table) // files)
    for number in range(files):
        part = table.slice(number * step, step)
        pq.write_table(part, f"{folder}/part-{number}.parquet", row_group_size=250_000)


def write_set(folder, kind, size, seed=0, files=8, **mask):
    """`edges` and `rows` in a folder, in no order and under random ids. Returns the rows' truth."""
    rng = np.random.default_rng(seed)
    a, b, weights, truth, points = kind(size, rng)
    y, ids, order = (
        labelled(truth, points, rng, **mask),
        rng.permutation(len(truth)),
        rng.permutation(len(a)),
    )
    write(
        f"{folder}/edges", files, source=ids[a[order]], target=ids[b[order]], weight=weights[order]
    )
    order = rng.permutation(len(truth))
    places = {} if points is None else {"x": points[order, 0], "y": points[order, 1]}
    write(f"{folder}/rows", files, node=ids[order], **places, value=y[order])
    return truth[order]
