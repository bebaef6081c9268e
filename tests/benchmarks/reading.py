"""Reading is linear: ten times the rows or edges may cost at most 12 times the time.

    python tests/benchmarks/reading.py [--small]

The exit status is 1 if a format costs more. `--small` only shows that the script runs.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from measure import Timed, hardware, measure, print_table

from graphfh.io import open_table, read_graph, read_mesh
from graphfh.io.meshes.mesh_file import write_mesh

GROWTH, MOST_TIME_GROWTH = 10, 12
# More than one block of a table, so that both sizes are read in the same way.
ROWS = 500_000
FILES = {"CSV": "table.csv", "Parquet": "table.parquet", "Edge list": "edges.tsv", "PLY": "a.ply"}


def write(path, rows):
    """A table of so many rows, a graph of so many edges, or a mesh of so many vertices."""
    rng = np.random.default_rng(0)
    if path.suffix == ".ply":
        faces = rng.integers(rows, size=(2 * rows, 3))
        write_mesh(path, rng.random((rows, 3)), faces, {"t": rng.random(rows)})
    elif path.stem == "edges":
        source, target = rng.integers(rows // 5, size=(2, rows))
        table = pa.table({"source": source, "target": target, "weight": rng.random(rows)})
        pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(delimiter="\t"))
    else:
        table = pa.table({name: rng.random(rows) for name in "xyzt"})
        save = pyarrow.csv.write_csv if path.suffix == ".csv" else pyarrow.parquet.write_table
        save(table, path)


def read(path):
    if path.suffix == ".ply":
        return len(read_mesh(path).vertices)
    if path.stem == "edges":
        return len(read_graph(path).source)
    blocks = open_table(path).blocks()
    return sum(min(len(block.numbers(name)) for name in "xyzt") for block in blocks)


def best_time(path, repeats):
    """The least of several reads, since the first pays for imports and would flatter the ratio."""
    seconds = []
    for _ in range(repeats):
        begin = time.perf_counter()
        rows = read(path)
        seconds.append(time.perf_counter() - begin)
    return Timed(rows, min(seconds))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--small", action="store_true", help="tiny files, and no verdict")
    small = parser.parse_args().small
    base, repeats = (1_000, 2) if small else (ROWS, 5)
    sizes, lines, ratios = (base, GROWTH * base), [], []
    for label, name in FILES.items():
        seconds = []
        for rows in sizes:
            with tempfile.TemporaryDirectory() as folder:
                write(path := Path(folder, name), rows)
                run = measure(best_time, path, repeats, threads=1)
            assert run.result == rows, f"{label}: read {run.result} of {rows} rows"
            seconds.append(run.seconds)
        ratios.append(seconds[1] / seconds[0])
        lines.append([label, *(f"{s:.3f}" for s in seconds), f"{ratios[-1]:.1f}"])
    print(hardware(), end="\n\n")
    print_table(["Format", *(f"{rows:,} rows (s)" for rows in sizes), "Ratio"], lines)
    return int(not small and max(ratios) > MOST_TIME_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
