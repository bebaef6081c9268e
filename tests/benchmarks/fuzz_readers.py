"""Feed the file readers damaged files. Each must give a result or an InputError, and soon.

    python tests/benchmarks/fuzz_readers.py --seconds 600 --reader ply

The readers run in a child process, so a crash or a hang in compiled code is reported too. Every
input that fails is kept. The exit status is 1 if there was any.
"""

import argparse
import gzip
import io
import json
import multiprocessing
import os
import random
import re
import resource
import sys
import tempfile
import time
import traceback
import zipfile
from pathlib import Path

import meshio
import networkx as nx
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.io
import scipy.sparse as sp

import graphfh as fh
from graphfh import InputError
from graphfh.io import open_table, read_graph, read_mesh
from graphfh.io.tables.writer import write_table

TABLES = ["csv", "parquet", "npy", "xlsx"]
GRAPHS = ["edges", "mtx", "npz", "graphml", "gml", "net"]
MESHES = ["ply", "obj", "off", "stl", "vtk", "vtu"]
# A model file with damaged bytes, and a sound archive with a damaged JSON header.
MODELS = ["model", "model-header"]
# The inputs are a few kilobytes, so these are far beyond any honest need.
HANG_SECONDS = 30
MEMORY_BYTES = 1 << 30
NUMBERS = b"-1 0 1 255 65536 999999 2147483648 99999999999 1e308 1e999 nan 1,234 0.5".split()
NUMBERS += [b"9" * 30, b"9" * 5000]
MARKS = [bytes([byte]) for byte in b"\n\r\t \"',;#%[]<>*/\\\0\xff"]
MARKS += [b"\xef\xbb\xbf", b"\xff\xfe", "−\u00a0²".encode(), b'""', b"\n\n", b"sep=;\n"]

VALUES = [None, True, -1, 0, 1, 3, 10**4, 10**9, 10**30, 0.5, 1e308, float("nan"), "", "x", [], {}]

TEXTS = {
    "csv": [
        'id,x,y\n007,1.5,-2e3\n"a, ""b""",NA,4\n"two\nlines",3,\nc,1.25,7\n',
        "Title;;\n;;\nid;x;y\n-;m;m\na;1,5;1.234,5\nb;2,125;3\nc;;4\n;;\n",
        "# x y z\n 1.0  2.0\t3.0\r\n4 5 6\r\n# end\r\n7 8 9\r\n",
        '"a", "b"\n"p q", 1\n"r", 2\n',
    ],
    "edges": [
        "source,target,weight\na,b,1.5\nb,c,2\nc,a,0\n",
        "# From\tTo\n1\t2\n2\t3\n3\t1\n",
        "a b {'weight': 2.0}\nb c {}\n",
    ],
    "net": [
        '*Vertices 3\n1 "a b" 0.1 0.2\n2 c\n3 d\n*Arcs\n1 2 2.5\n*Edgeslist\n1 2 3\n',
        "% note\n*vertices 2\n*Matrix\n0 1\n1 0\n",
    ],
    "gml": ['# c\ngraph [ node [ id 1 größe NaN graphics [ x 1e-05 ] label "a\n&amp;" ] ]'],
    "mtx": ["%%MatrixMarket matrix coordinate pattern general\n% c\n3 3 2\n1 2\n3 1\n"],
    "obj": ["v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvt 0 0\nf 1/1 2/1 3/1 4/1\nf -1 -2 -3\n"],
    "off": ["OFF\n4 2 0\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n4 0 1 2 3\n3 0 1 2 255 0 0\n"],
    "vtk": [
        "# vtk DataFile Version 3.0\nt\nASCII\nDATASET POLYDATA\nPOINTS 4 float\n"
        "0 0 0 1 0 0 1 1 0 0 1 0\nPOLYGONS 1 5\n4 0 1 2 3\nTRIANGLE_STRIPS 1 5\n4 0 1 3 2\n"
        "POINT_DATA 4\nSCALARS t float 1\nLOOKUP_TABLE default\n1 2 3 4\n"
    ],
}


def models():
    """Small fitted estimators of each kind, on discrete and on smooth spaces."""
    rng = np.random.default_rng(0)
    graph, nodes = fh.Graph(nx.cycle_graph(12)), np.arange(12)
    square = fh.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]])
    yield fh.FHRegressor(graph).fit(nodes, np.cos(nodes / 2))
    yield fh.FHClassifier(graph, n_modes=4).fit(nodes, list("aaaaaabbbbbb"))
    yield fh.LaplacianEigenmap(graph).fit()
    yield fh.FHRegressor(square, n_modes=2).fit(nodes % 4, rng.random(12))
    yield fh.FHRegressor(n_modes=4).fit(rng.random((30, 2)), rng.random(30))
    yield fh.FHRegressor(laplacian="ambient5").fit(rng.random((30, 2)), rng.random(30))
    for space in (fh.Sphere(), fh.Torus(2)):
        yield fh.FHRegressor(space, degree=2).fit(space.sample(60, 0), rng.random(60))


def samples(reader, folder):
    """Sound files of one format, as bytes."""
    path = folder / f"sample.{reader}"
    if reader in MODELS:
        return [fh.save(model, path) or path.read_bytes() for model in models()]
    points = np.random.default_rng(0).random((6, 3))
    graph = nx.relabel_nodes(nx.cycle_graph(5), "v{}".format)
    nx.set_edge_attributes(graph, 1.5, "weight")
    nx.set_node_attributes(graph, 2, "size")
    adjacency = nx.to_scipy_sparse_array(graph)
    book = openpyxl.Workbook()
    for row in [["x", "y", "z"], *points.tolist()]:
        book.active.append(row)
    cells = [("triangle", np.int32([[0, 1, 2], [2, 3, 4]]))]
    cells += [] if reader == "stl" else [("quad", np.int32([[1, 2, 4, 5]]))]
    mesh = meshio.Mesh(points, cells, point_data={"t": points[:, 0].copy()})
    columns = pa.table({"id": list("abcdef"), "x": points[:, 0], "n": range(6)})
    writers = {
        "parquet": [lambda: pq.write_table(columns, path, row_group_size=3, compression="none")],
        "npy": [lambda: np.save(path, points), lambda: np.save(path, np.ones(3, "U2,f4,i8"))],
        "xlsx": [lambda: book.save(path)],
        "mtx": [lambda m=m: scipy.io.mmwrite(path, m) for m in (adjacency, adjacency.toarray())],
        "npz": [
            lambda f=f: sp.save_npz(path, adjacency.asformat(f)) for f in ("csr", "coo", "dia")
        ],
        "graphml": [lambda: nx.write_graphml(graph, path)],
        "gml": [lambda: nx.write_gml(graph, path)],
    }
    for name in ("ply", "stl", "vtk", "vtu"):
        writers[name] = [lambda b=b: meshio.write(path, mesh, binary=b) for b in (True, False)]
    found = [text.encode() for text in TEXTS.get(reader, [])]
    if reader == "csv":
        found += [TEXTS["csv"][0].encode("utf-16"), gzip.compress(found[0], mtime=0)]
    for write in writers.get(reader, []):
        write()
        found.append(path.read_bytes())
    return found


def mutate(data, rng):
    if data.startswith(b"PK") and rng.random() < 0.8:  # past the archive's checksums
        with (
            zipfile.ZipFile(io.BytesIO(data)) as old,
            zipfile.ZipFile(out := io.BytesIO(), "w") as new,
        ):
            victim = rng.choice(old.namelist())
            for name in old.namelist():
                new.writestr(
                    name, mutate(old.read(name), rng) if name == victim else old.read(name)
                )
        return out.getvalue()
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4, 8])):
        at = rng.randrange(len(data) + 1)
        span = slice(at, at + rng.choice([1, 2, 8, 40]))
        match rng.randrange(7):
            case 0:
                data[at : at + 1] = rng.randbytes(1)
            case 1:
                del data[span]
            case 2:
                data[at:at] = data[span] * rng.choice([1, 2, 200])
            case 3:
                data[at:at] = rng.choice(MARKS)
            case 4:
                del data[at:]
            case 5:
                data[at : at + 4] = rng.choice([b"\xff\xff\xff\x7f", b"\xff" * 4, bytes(4)])
            case 6 if numbers := [found.span() for found in re.finditer(rb"\d+", bytes(data))]:
                data[slice(*rng.choice(numbers))] = rng.choice(NUMBERS)
    return bytes(data)


def slots(tree):
    """Every container and key in a JSON tree."""
    if isinstance(tree, dict | list):
        for key in tree if isinstance(tree, dict) else range(len(tree)):
            yield tree, key
            yield from slots(tree[key])


def mutate_header(data, rng):
    """A model file whose archive and JSON are valid, but with entries dropped or replaced."""
    arrays = dict(np.load(io.BytesIO(data)))
    header = json.loads(arrays["header"].tobytes())
    for _ in range(rng.choice([1, 1, 2, 4])):
        (parent, key), (other, name) = rng.choices(list(slots(header)), k=2)
        if rng.random() < 0.2:
            del parent[key]
        else:
            value = other[name] if rng.random() < 0.3 else rng.choice(VALUES)
            parent[key] = json.loads(json.dumps(value))  # a copy, so that no cycle forms
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(out := io.BytesIO(), **arrays)
    return out.getvalue()


def read_cells(table, pieces):
    rows = []
    for piece in pieces:
        for block in table.blocks(piece, on_bad_row=lambda message: None):
            columns = range(len(table.columns))
            numbers = [block.numbers(i, on_bad=lambda rows: None) for i in columns]
            places = map(block.where, range(len(block)))
            rows += map(repr, zip(places, *map(block.text, columns), *numbers, strict=True))
    return rows


def exercise(reader, path):
    if reader in MODELS:
        fh.load(path)
    elif reader in MESHES:
        mesh = read_mesh(path)
        assert all(len(values) == len(mesh.vertices) for values in mesh.values.values())
    elif reader in GRAPHS:
        graph = read_graph(path)
        assert len(graph.nodes[graph.source]) == len(graph.nodes[graph.target])
        assert graph.weights is None or graph.weights.shape == graph.source.shape
    else:
        table = open_table(path)
        table.estimate_rows()
        assert read_cells(table, [None]) == read_cells(table, table.pieces(table.size // 4))
        with write_table(path.with_name("written.csv"), table) as writer:
            for block in table.blocks():
                writer.write(block, {})


def serve(connection, reader, path):
    """Read the file whenever asked, and answer with what went wrong."""
    printed = os.open(path.with_name("printed"), os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    os.dup2(printed, 1)
    os.dup2(printed, 2)
    while connection.recv():
        fault = ""
        try:
            exercise(reader, path)
        except InputError:
            pass
        except BaseException:
            fault = traceback.format_exc(limit=-2)
        sys.stdout.flush()
        if os.fstat(printed).st_size:
            fault = "printed: " + path.with_name("printed").read_text(errors="replace")[:300]
        unit = 1 if sys.platform == "darwin" else 1024
        if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit > MEMORY_BYTES:
            fault = "runaway memory"
        connection.send(fault)


def fuzz(reader, seconds, seed, folder):
    rng, sound, path = random.Random(seed), samples(reader, folder), folder / f"input.{reader}"
    damage = mutate_header if reader == "model-header" else mutate
    context = multiprocessing.get_context("spawn")
    child, runs, failures, deadline = None, 0, 0, time.monotonic() + seconds
    while time.monotonic() < deadline:
        if child is None:
            connection, theirs = context.Pipe()
            child = context.Process(target=serve, args=(theirs, reader, path), daemon=True)
            child.start()
            theirs.close()
        path.write_bytes(damage(rng.choice(sound), rng))
        runs += 1
        try:
            connection.send(True)
            fault = connection.recv() if connection.poll(HANG_SECONDS) else "hang"
        except (EOFError, OSError):
            fault = "crash"
        if fault:
            failures += 1
            print(f"{path.rename(folder / f'failure-{runs}.{reader}')}: {fault}", flush=True)
            child.kill()
            child = None
    if child:
        child.kill()
    print(f"{reader}: {runs} inputs, {failures} failures", flush=True)
    return failures


def main():
    readers = [*TABLES, *GRAPHS, *MESHES, *MODELS]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=60, help="for each reader")
    parser.add_argument("--reader", choices=readers, action="append", help="default: all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--small", action="store_true", help="only check that it runs")
    options = parser.parse_args()
    if options.small:
        options.seconds, options.reader = 1, ["csv", "model"]
    folder = Path(tempfile.mkdtemp(prefix="graphfh-fuzz-"))
    failures = [fuzz(r, options.seconds, options.seed, folder) for r in options.reader or readers]
    return int(any(failures))


if __name__ == "__main__":
    sys.exit(main())
