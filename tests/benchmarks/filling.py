"""What the check of a fill costs: a GeoTIFF with clouds, filled with and without it.

The two take turns three times, and the quickest run of each counts.

python tests/benchmarks/filling.py [--small]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from measure import command, print_table, run_sections

RUN = "import sys; from graphfh.cli import main; sys.exit(main())"
UNCHECKED = (
    "from graphfh.cli import _fill; from graphfh.io.fill import copies;"
    "copies.check_cells = copies.check_contents = _fill.rehearse = lambda *_: None;"
)
# So quick a fit that the check's share of the time is as large as it gets.
QUICK = ["--landmarks", "2000", "--filter", "matern(smoothness=2, alpha=1)"]


def write_map(path, side):
    """Single precision with deflate, and a tenth of the cells under clouds."""
    y, x = np.mgrid[:side, :side] / side
    noise = np.random.default_rng(0).normal(0, 0.1, x.shape)
    heights = 100 + 10 * np.sin(9 * x) * np.cos(7 * y) + noise
    heights[np.sin(60 * x) * np.sin(50 * y) > 0.7] = np.nan
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5e6)}
    storage = {"dtype": "float32", "nodata": np.nan, "compress": "deflate", "tiled": True}
    with rasterio.open(path, "w", "GTiff", side, side, 1, **place, **storage) as file:
        file.write(heights.astype("float32"), 1)


def geotiff(small):
    with tempfile.TemporaryDirectory() as folder:
        write_map(source := Path(folder, "map.tif"), 50 if small else 4000)
        line = ["fit", str(source), "--target", "band_1", *QUICK, "--fill"]
        line += ["--predictions", str(Path(folder, "filled.tif"))]
        runs = [
            command([sys.executable, "-c", code, *line], threads=1)
            for code in [UNCHECKED + RUN, RUN] * (1 if small else 3)
        ]
    plain, checked = (min(runs[first::2], key=lambda run: run.seconds) for first in (0, 1))
    rows = [
        [
            name,
            f"{run.seconds:.1f} s",
            f"{run.seconds / plain.seconds:.2f}",
            f"{run.peak_bytes / 1e9:.2f} GB",
        ]
        for name, run in [("Without the check", plain), ("With it", checked)]
    ]
    print_table(["Fill", "Time", "Ratio", "Peak memory"], rows)


if __name__ == "__main__":
    run_sections(__doc__, [geotiff], real=[])
