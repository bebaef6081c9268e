"""The demo's test of the paper's claim, on a surface that has no formula."""

import numpy as np

from graphfh.cli._hills import elevations
from graphfh.cli._terminal import show
from graphfh.estimators import FHRegressor
from graphfh.spaces import Mesh

_ROWS = 1000, 4000, 16_000, 64_000
# The paper's number of servers, the target's smoothness r, and the noise beside a spread of 1.
_SERVERS, _SMOOTHNESS, _NOISE = 4, 2, 0.3
# Each error is a mean over so many draws of the noise.
_DRAWS = 3


def show_rates(picture: str | None) -> None:
    """The error against the number of rows, for one server and for several."""
    show(f"# The paper's estimator on hills in Tennessee, with noise of {_NOISE}")
    mesh, rng = _hills(), np.random.default_rng(0)
    # White noise under this filter has r derivatives on a surface, and no more.
    truth = mesh.filter(
        rng.standard_normal(len(mesh.vertices)) / np.sqrt(mesh.mass),
        degree=0.3,
        filter=lambda t: (1 + t**2) ** (-(_SMOOTHNESS + 1) / 2),
    )
    truth = (truth - truth.mean()) / truth.std()
    rows = rng.integers(len(truth), size=_ROWS[-1])
    y = truth[rows, None] + _NOISE * rng.standard_normal((len(rows), _DRAWS))

    def error(count: int, servers: int) -> float:
        model = FHRegressor(mesh, method="quadrature", n_shards=servers)
        fitted = model.fit(rows[:count], y[:count]).predict(mesh.vertices)
        return float(np.sqrt(np.mean((fitted - truth[:, None]) ** 2)))

    errors = np.array([[error(count, servers) for servers in (1, _SERVERS)] for count in _ROWS])
    slopes = np.polyfit(np.log(_ROWS), np.log(errors), 1)[0]
    predicted = -_SMOOTHNESS / (2 * _SMOOTHNESS + mesh.dim)
    show(f"{'Rows':>6}  RMSE, 1 server  {_SERVERS} servers")
    for count, (one, many) in zip(_ROWS, errors, strict=True):
        show(f"{count:6,}  {one:14.3f}  {many:9.3f}")
    show(f"{'Slope':>6}  {slopes[0]:14.2f}  {slopes[1]:9.2f}  (the theorems: {predicted:.2f})")
    if picture:
        _draw(picture, mesh, truth, errors, predicted)


def _hills() -> Mesh:
    """In km."""
    height = elevations()[2][::6, ::7] / 1000
    north, east = np.indices(height.shape) * np.array([-0.555, 0.52])[:, None, None]
    number = np.arange(height.size).reshape(height.shape)
    corners = number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]
    vertices = np.stack([east, north, height], axis=-1).reshape(-1, 3)
    return Mesh(vertices, np.stack(corners, axis=-1).reshape(-1, 4))


def _draw(path: str, mesh: Mesh, truth: np.ndarray, errors: np.ndarray, predicted: float) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), dpi=110, layout="constrained")
    land, chart = figure.subplots(1, 2)
    east, north, height = mesh.vertices.T
    figure.colorbar(land.tripcolor(east, north, mesh.faces, truth, shading="gouraud"))
    land.tricontour(east, north, mesh.faces, height, 3, colors="white", linewidths=0.4)
    land.set(title="The target, and the hills' contours", xlabel="km", ylabel="km", aspect=1)
    chart.loglog(_ROWS, errors, "o-", label=["1 server", f"{_SERVERS} servers"])
    line = errors[0, 0] * (np.array(_ROWS) / _ROWS[0]) ** predicted
    chart.loglog(_ROWS, line, "k--", label=f"the theorems' slope, {predicted:.2f}")
    chart.set(title="The paper's estimator", xlabel="rows", ylabel="RMSE")
    chart.yaxis.set_minor_formatter("{x:g}")
    chart.yaxis.set_major_formatter("{x:g}")
    chart.legend(frameon=False)
    figure.savefig(path)
