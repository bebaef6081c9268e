"""The memory of a large map, and the graph of many polygons beside libpysal's.

    python tests/benchmarks/maps.py [memory] [polygons] [--small]

The second needs `pip install libpysal geopandas`.
"""

import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import rasterio
import shapely
from horseshoe import outline, water
from measure import command, print_table, run_sections

import graphfh as fh

RUN = "import sys; from graphfh.cli import main; sys.exit(main())"


def memory(small):
    """From 100 samples and the lake's polygon to a GeoTIFF, in one command."""
    step, (X, field) = 0.02 if small else 0.00027, water(0.1, 0.02)
    rows = np.random.default_rng(0).permutation(np.column_stack([X, field]))[:100]
    with tempfile.TemporaryDirectory() as name:
        table, lake, path = (Path(name, file) for file in ("a.csv", "lake.geojson", "a.tif"))
        np.savetxt(table, rows, delimiter=",", header="x,y,v", comments="")
        lake.write_text(shapely.to_geojson(outline(0.1)))
        line = f"fit {table} --target v --mask {lake} --grid {step} --predictions {path}"
        run = command([sys.executable, "-c", RUN, *line.split()], threads=1)
        with rasterio.open(path) as file:
            cells = file.width * file.height
        size = path.stat().st_size
    row = (
        f"{cells:.2e}",
        f"{size / 1e9:.2f} GB",
        f"{run.peak_bytes / 1e9:.2f} GB",
        f"{run.seconds:.0f} s",
    )
    print_table(["Cells", "File", "Peak memory", "Time"], [row])


def quickest(work):
    """Its result, and the least processor time of three runs."""
    times = []
    for _ in range(3):
        begin = time.process_time()
        result = work()
        times.append(time.process_time() - begin)
    return result, min(times)


def polygons(small):
    """Voronoi cells, plain and with corners along their sides; and the same with an island."""
    if not (find_spec("libpysal") and find_spec("geopandas")):
        return print("Skipped polygons: install libpysal and geopandas.\n")
    import geopandas
    from libpysal.weights import Queen

    count, rows = 500 if small else 100_000, []
    points = shapely.multipoints(np.random.default_rng(0).random((count, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(points))
    island = shapely.box(5, 5, 6, 6)
    winding = shapely.segmentize(shapely.clip_by_rect(cells, 0, 0, 1, 1), 0.1 / np.sqrt(count))
    for name, shapes in [
        ("Plain", cells),
        ("An island", [*cells, island]),
        ("Many corners", winding),
    ]:
        frame = geopandas.GeoDataFrame(geometry=shapes)
        graph, ours = quickest(lambda frame=frame: fh.Graph.from_polygons(frame))
        queen, theirs = quickest(
            lambda frame=frame: Queen.from_dataframe(frame, use_index=True, silence_warnings=True)
        )
        edges = f"{graph.report_facts()['edges']:,}", f"{queen.nonzero // 2:,}"
        rows.append(
            [name, len(frame), *edges, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}"]
        )
    print_table(["Cells", "Count", "Edges", "Queen's", "graphfh", "Queen", "Ratio"], rows)


if __name__ == "__main__":
    run_sections(__doc__, [memory, polygons], real=[])
