"""Small problems for the fit in parts. Run as a script, it solves them on the ranks."""

import pickle
import sys
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import graphfh as fh
from graphfh.spaces.edges import Edges

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import partition_sets as sets


@dataclass
class Case:
    kind: object
    size: int
    settings: dict
    share: float = 0.3
    is_cloud: bool = False
    cloud: dict = field(default_factory=dict)
    is_weighted: bool = False

    def __post_init__(self):
        rng = np.random.default_rng(0)
        *self.edges, self.truth, points = self.kind(self.size, rng)
        self.X = points if self.is_cloud else np.arange(len(self.truth))
        self.y = sets.labelled(self.truth, points, rng, self.share)
        self.weights = rng.uniform(0.5, 2, len(self.y)) if self.is_weighted else None

    def model(self, space=None):
        return fh.FHRegressor(space, correction="off", **self.settings)

    @property
    def queries(self):
        """On a cloud, also between its points."""
        return (
            np.vstack([self.X, 0.6 * self.X[:200] + 0.4 * self.X[1:201]])
            if self.is_cloud
            else self.X
        )

    def space(self):
        if self.is_cloud:
            return fh.PointCloud(self.X, **self.cloud)
        a, b, weights = self.edges
        return fh.Graph(Edges(np.arange(len(self.X)), len(self.X), a, b, weights, "given"))

    def alone(self):
        rows, weights = ~np.isnan(self.y), self.weights
        return self.model(self.space()).fit(
            self.X[rows], self.y[rows], None if weights is None else weights[rows]
        )


def solid(size, rng):
    points = rng.random((size, 3)) * 12
    return None, None, None, sets.field(points[:, :2] * 4, rng), points


def globe(size, rng):
    points = np.column_stack(
        [rng.uniform(-180, 180, size), np.degrees(np.arcsin(rng.uniform(-1, 1, size)))]
    )
    return None, None, None, np.sin(np.radians(points[:, 1])), points


def matern(s, alpha, kappa=0):
    return {"filter": f"matern(smoothness={s}, alpha={alpha}, kappa={kappa})"}


def tailed(size, rng, length=150):
    """A long path with no label hangs on, across which Jacobi's steps alone do not converge."""
    a, b, _, truth, _ = sets.hubs(size, rng)
    tail = np.arange(size, size + length)
    a, b = np.r_[a, tail], np.r_[b, tail - 1]
    return a, b, rng.uniform(0.5, 2, len(a)), np.r_[truth, np.nan * tail], None


FIXED = {
    "surface": Case(sets.surface, 2500, matern(2, 100)),
    "hubs": Case(sets.hubs, 800, matern(2, 3, 0.1) | {"laplacian": "degree2"}),
    "hubs with a tail": Case(tailed, 800, matern(2, 0.01)),
    "components": Case(sets.islands, 2500, matern(1, 3)),
    "tension": Case(
        sets.surface,
        900,
        {"filter": "tension(smoothness=3, alpha=30, kappa=0.05, tau=0.3)"},
        is_weighted=True,
    ),
    "cloud": Case(sets.surface, 900, matern(2, 30) | {"laplacian": "open+rough"}, is_cloud=True),
    "solid": Case(solid, 900, matern(1, 3), is_cloud=True, cloud={"standardize": True}),
    "globe": Case(
        globe, 900, matern(2, 30) | {"laplacian": "knn10"}, is_cloud=True, cloud={"lonlat": True}
    ),
    "modes": Case(sets.surface, 900, {"n_modes": 20, "filter": "flattop", "laplacian": "degree"}),
    "quadrature": Case(sets.surface, 900, {"degree": 0.3, "method": "quadrature"}, share=1),
}
# With patches of a few thousand nodes, these are tuned as large graphs are.
TUNED = {
    "tuned on patches": Case(sets.surface, 8100, {}, share=0.5),
    "tuned on folds": Case(sets.hubs, 3000, {}, share=0.6),
}


def main(names, output):
    from mpi4py import MPI

    from mpi_runner import partitioned
    from mpi_runner.partitioned import patches, solver, variance

    warnings.simplefilter("ignore", fh.TrustWarning)
    # So that small graphs have many tiles with narrow margins, as large ones do.
    variance.TILE, variance._LEAST_MARGIN = 700, 400
    rank, size, found = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size, {}
    for name in names:
        case = (FIXED | TUNED)[name]
        if name in TUNED:
            patches.FEWEST_NODES, patches._WANTED_LABELS = 100, case.size // 7
            patches._FEWEST_PATCHES = 2
        patches._BURST = 10 if case.kind in (sets.hubs, tailed) else 300
        if name == "tuned on folds":  # it comes last
            solver.TILE, solver._STREAMED_DRAWS = 0, 16
        # The last of four ranks is given nothing at all.
        mine = slice(rank, None, min(size, 3)) if rank < 3 else slice(0)
        given = case.cloud if case.is_cloud else {"edges": [each[mine] for each in case.edges]}
        weights = None if case.weights is None else case.weights[mine]
        model = partitioned.fit(
            case.model(), case.X[mine], case.y[mine], sample_weight=weights, **given
        )
        model.save(f"{output}-{name}")
        if name in TUNED:
            known = np.flatnonzero(~np.isnan(case.y))[::-3]
            missed = model.cv_residual(case.X[known], case.y[known])
            reported = model.report_["targets"][0]["validation_rmse"]
            found[f"held out, {name}"] = np.sqrt(np.mean(missed**2)) / reported
        found[name] = (
            model.settings_,
            *model.predict(case.queries[: None if rank == 0 else 0], True),
        )
    if rank == 0:
        Path(output).write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main(sys.argv[2:], sys.argv[1])
