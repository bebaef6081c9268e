"""The demo's real data: the elevations around the Jacksboro fault, which come with matplotlib."""

import numpy as np

from graphfh.io.tables import write_table

_SPOTS = 4000


def elevations() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Longitudes, latitudes and metres on a grid of 3 arc seconds, with north up."""
    from matplotlib.cbook import get_sample_data

    with get_sample_data("jacksboro_fault_dem.npz") as file:  # type: ignore[union-attr]
        grid = dict(file)  # type: ignore[arg-type]
    row, column = np.indices(grid["elevation"].shape) + 0.5
    north = max(grid["ymin"], grid["ymax"])
    return grid["xmin"] + column * grid["dx"], north - row * grid["dy"], grid["elevation"] + 0.0


def write_survey(path: str) -> None:
    """Spot heights at random cells of the grid."""
    columns = dict(zip(["lon", "lat", "elevation"], elevations(), strict=True))
    cells = np.random.default_rng(0).choice(columns["lon"].size, _SPOTS, replace=False)
    with write_table(path) as writer:
        writer.write(None, {name: each.ravel()[cells].round(5) for name, each in columns.items()})
