"""Fits with fixed settings, on every space and by every method.

`python -m tests.released.fits` records the answers of the cases that have none yet. To record a
case anew, first delete its entry from `fits.json`.
"""

import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import RandomState

import graphfh as fh
from graphfh.filters import FlatTop, Heat, Matern, Sharp, Smooth
from tests.released import records, samples
from tests.released.samples import Sample

RECORD = Path(__file__).with_name("fits.json")


@dataclass(frozen=True)
class Case:
    sample: Sample
    settings: dict  # of the estimator
    arguments: dict = field(default_factory=dict)  # of its `fit`
    estimator: type = fh.FHRegressor

    def fit(self):
        model = self.estimator(self.sample.space, **self.settings)
        return model.fit(self.sample.X, self.sample.y, **self.arguments)

    def answers(self, model):
        """All that a model says, except what depends on the signs of eigenvectors."""
        X, y, new = self.sample.X, self.sample.y, self.sample.new
        errors = [target["validation_rmse"] for target in model.report_["targets"]]
        found = {"validation_rmse": errors, "noise_std_": model.noise_std_}
        if isinstance(model, fh.FHClassifier):
            return found | {"predict": model.predict(new), "proba": model.predict_proba(new)}
        found["predict"], found["std"] = model.predict(new, return_std=True)
        found["blank_far"] = model.predict(new, blank_far=True)
        found["integral"] = model.integral()
        found["laplacian_at"] = model.laplacian_at(new)
        found["band_degrees"], found["bands"] = model.bands(new[1:5], n_bands=3)
        if model.method == "lstsq":
            found["cv_residual"] = model.cv_residual(X, y, self.arguments.get("groups"))[:8]
        if model.covariates:
            found["covariate_coef_"] = model.covariate_coef_
            found["covariate_std_"] = model.covariate_std_
        return found


class FromMoments(Case):
    def fit(self):
        space, X, y = self.sample.space, self.sample.X, self.sample.y
        basis = space.basis(n_modes=self.settings["n_modes"])
        first, second = (fh.Moments.of(basis, X[rows], y[rows]) for rows in np.s_[:25, 25:])
        return fh.FHRegressor(space, **self.settings).fit_moments(first + second)


class OnACurve(Case):
    def answers(self, model):
        found = super().answers(model)
        del found["laplacian_at"]  # between the nodes it keeps only seven digits
        return found


def weighted(sample, settings):
    return Case(sample, settings, {"sample_weight": RandomState(20).uniform(0.2, 3, len(sample.y))})


def grouped(sample, settings):
    return Case(sample, settings, {"groups": np.arange(len(sample.y)) // 4})


def with_covariates(sample, settings):
    rng, count = RandomState(21), len(sample.y)
    z, z_new = (rng.normal([0, 50], [1, 4], (rows, 2)) for rows in (count, len(sample.new)))
    y = sample.y + (z - [0, 50]) @ [0.5, -0.1]
    sample = Sample(sample.space, np.c_[sample.X, z], y, np.c_[sample.new, z_new])
    return Case(sample, settings | {"covariates": [-2, -1]})


def repeated(sample, settings):
    rows = np.r_[: len(sample.y), :15, :5]
    y = sample.y[rows] + 0.2 * RandomState(22).standard_normal(len(rows))
    return Case(replace(sample, X=sample.X[rows], y=y), settings)


def with_gaps(sample, settings):
    y = np.column_stack([sample.y, np.cos(sample.y), sample.y**2 / 6])
    y[::5, 1] = np.nan
    return Case(replace(sample, y=y, new=sample.new[::2]), settings)


def classes(sample, settings):
    names = np.array(["low", "middle", "high"])[np.digitize(sample.y, [2.6, 3.4])]
    return Case(replace(sample, y=names), settings, estimator=fh.FHClassifier)


def dealt_shards(sample, settings):
    return Case(sample, settings | {"n_shards": 2, "random_state": 5})


def labelled_shards(sample, settings):
    return Case(sample, settings, {"shards": np.where(np.arange(len(sample.y)) % 3, "a", "b")})


def on_its_rule(sample, settings):
    sample, weights = samples.on_a_rule(sample, 3 * settings["degree"])
    return Case(sample, settings, {"sample_weight": weights})


def with_an_inexact_rule(sample, settings):
    weights = RandomState(23).dirichlet(np.full(len(sample.y), 20))
    return Case(sample, settings, {"sample_weight": weights})


def nearby(sample, settings):
    """For an extension that loses digits far from the data."""
    return Case(replace(sample, new=sample.new[:-3]), settings)


def own_filter(t):
    return np.cos(np.pi * np.minimum(t, 2) / 4) ** 2


CASES = {}


def add(name, sample, variant=Case, **settings):
    """Spaces are built only when a case runs."""
    assert name not in CASES
    CASES[name] = lambda: variant(sample(), settings)


SPARSE, ON_MODES = {"filter": Matern(2, 3.0, 0.3)}, {"filter": FlatTop(), "n_modes": 14}
BY_QUADRATURE = {"filter": FlatTop(), "method": "quadrature"}
FILTERS = {
    "flattop": FlatTop(2),
    "smooth": Smooth(),
    "sharp": Sharp(),
    "heat": Heat(1.5),
    "matern": Matern(1.5, 0.3, 0.2),
    "own": own_filter,
}

# Least squares on every space with nodes, by a sparse solve and on modes.
for name, sample in {
    "graph-uniform": partial(samples.graph, "uniform"),
    "graph-degree": partial(samples.graph, "degree"),
    "graph-masses": partial(samples.graph, samples.MASSES),
    "graph-pair": samples.graph_of_a_pair,
    "graph-names": samples.graph_with_names,
    "graph-unlabelled-component": samples.graph_with_an_unlabelled_component,
    "cloud-of-the-rows": samples.cloud_of_the_rows,
    "cloud-pair": samples.cloud_of_a_pair,
    "cloud-lonlat": samples.cloud_on_the_globe,
    "cloud-standardized": samples.cloud_in_two_units,
    "cloud-neighbors": partial(samples.cloud, n_neighbors=12),
    "cloud-landmarks": partial(samples.cloud, 400, 300, landmarks=50),
    "cloud-off-the-nodes": samples.cloud_with_rows_off_the_nodes,
    "cloud-solid": partial(samples.cloud_in, 3),
    "mesh-vertices": samples.mesh,
}.items():
    add(f"{name}-sparse", sample, **SPARSE)
    add(f"{name}-modes", sample, **ON_MODES)
for name, settings in {"sparse": SPARSE, "modes": ON_MODES}.items():
    # Groups set the folds, or the last bit of a point's projection on its face would.
    add(f"mesh-faces-{name}", samples.mesh_with_rows_on_the_faces, grouped, **settings)
    add(f"cloud-curve-{name}", samples.curve, OnACurve, **settings)

for name in ("degree", "degree2"):
    add(f"graph-laplacian-{name}", samples.graph, laplacian=name, **SPARSE)
for name in ("volume", "open", "density", "knn10", "volume+rough"):
    add(f"cloud-laplacian-{name}", samples.cloud, laplacian=name, **SPARSE)
add("cloud-laplacian-density+linear", samples.cloud, nearby, laplacian="density+linear", **SPARSE)
add("cloud-laplacian-open+rough-modes", samples.cloud, laplacian="open+rough", **ON_MODES)
for name in ("knn5", "knn23"):
    add(f"cloud-laplacian-{name}", partial(samples.cloud_in, 8), laplacian=name, **SPARSE)
add("cloud-ambient8", samples.cloud, laplacian="ambient8", filter=Matern(1, 30.0))
add("cloud-ambient5-modes", samples.cloud, laplacian="ambient5", filter=Matern(1, 3.0), n_modes=20)
add("cloud-ambient-lonlat", samples.cloud_on_the_globe, laplacian="ambient9", filter=Matern(1, 5.0))

for s in (1, 2, 3):
    for kappa in (0.0, 0.4):
        matern = f"matern(smoothness={s}, alpha=0.5, kappa={kappa})"
        add(f"graph-s{s}-kappa{kappa}", samples.graph, filter=matern)
        add(f"cloud-s{s}-kappa{kappa}", samples.cloud, filter=matern)
add(
    "graph-unlabelled-component-kappa0", samples.graph_with_an_unlabelled_component, filter=Matern()
)
add("graph-short-range", samples.graph, filter=Matern(1, 0.05, 2.0))
add("graph-iterative", samples.expander, filter=Matern(2, 0.5, 0.3))

for name, filter in FILTERS.items():
    add(f"graph-filter-{name}", samples.graph, filter=filter, degree=0.8)
    add(f"torus-filter-{name}", partial(samples.torus, 2), filter=filter, degree=2)

# Both methods on every space whose modes are known exactly.
for name, (sample, degree) in {
    "circle": (partial(samples.torus, 1), 3),
    "torus3": (partial(samples.torus, 3), 1),
    "sphere": (partial(samples.sphere, 2), 2),
    "sphere-lonlat": (samples.sphere_in_degrees, 3),
    "sphere3": (partial(samples.sphere, 3), 2),
    "cube": (samples.cube, 3),
    "ball": (partial(samples.ball, 3), 2),
    "simplex": (partial(samples.simplex, 2), 3),
    "lines": (partial(samples.grassmannian, 1, 3), 3),
    "planes": (partial(samples.grassmannian, 2, 4), 2),
    "sphere-times-interval": (samples.sphere_times_interval, 1.5),
}.items():
    # Locating these takes an eigensolver or a sine, whose last bit would decide a point's fold.
    variant = grouped if name in ("lines", "planes", "sphere-lonlat") else Case
    add(f"{name}-lstsq", sample, variant, filter=Matern(2, 0.05, 0.2), degree=degree)
    if name != "sphere-lonlat":
        add(f"{name}-rule", sample, on_its_rule, degree=degree, **BY_QUADRATURE)
add("graph-times-circle", samples.graph_times_circle, **ON_MODES)
add("own-space", samples.interval, filter=FlatTop(), degree=3)
add("torus-many-modes", partial(samples.torus, 2, 900), filter=Matern(2, 30.0, 0.1), degree=7)
add("torus-iterative", partial(samples.torus, 2, 900), filter=Matern(1, 3.0, 0.1), degree=19)

# What else the rows may carry, under each solver.
VARIANTS = [weighted, grouped, with_covariates, repeated, with_gaps, classes]
VARIANTS += [dealt_shards, labelled_shards]
for name, (sample, settings) in {
    "graph": (samples.graph, SPARSE),
    "cloud": (samples.cloud, ON_MODES),
    "landmarks": (partial(samples.cloud, 400, 300, landmarks=50), SPARSE),
    "sphere": (partial(samples.sphere, 2), {"filter": FlatTop(), "degree": 2}),
}.items():
    for variant in VARIANTS:
        add(f"{name}-{variant.__name__}", sample, variant, **settings)
add("graph-moments", samples.graph, FromMoments, **ON_MODES)
add("sphere-moments", partial(samples.sphere, 2), FromMoments, filter=Heat(), n_modes=16)

# Quadrature with weights from the measure, solved from the sample, and given.
WHOLE_GRAPH = partial(samples.graph, "degree", labelled=60)
for name, (sample, size) in {
    "graph-measure": (WHOLE_GRAPH, {"n_modes": 14}),
    "graph-solved": (samples.graph, {"n_modes": 6}),
    "cloud-measure": (samples.cloud_of_the_rows, {"n_modes": 14}),
    "cloud-solved": (samples.cloud, {"n_modes": 8}),
    "mesh-solved": (samples.mesh_with_rows_on_the_faces, {"n_modes": 8}),
    "torus-measure": (samples.torus_grid, {"degree": 3}),
    "sphere-solved": (partial(samples.sphere, 2, 400), {"degree": 1}),
}.items():
    add(f"quadrature-{name}", sample, **size, **BY_QUADRATURE)
for variant in (with_an_inexact_rule, with_gaps, classes, dealt_shards, labelled_shards):
    name = f"quadrature-{variant.__name__}"
    add(f"{name}-graph", WHOLE_GRAPH, variant, n_modes=5, **BY_QUADRATURE)
    add(f"{name}-torus", samples.torus_grid, variant, degree=1, **BY_QUADRATURE)
for name in ("matern", "own"):
    settings = BY_QUADRATURE | {"filter": FILTERS[name], "degree": 3}
    add(f"quadrature-filter-{name}", samples.torus_grid, **settings)


def answers(name):
    case = CASES[name]()
    with warnings.catch_warnings(action="ignore", category=fh.TrustWarning):
        return case.answers(case.fit())


if __name__ == "__main__":
    kept = records.read(RECORD) if RECORD.exists() else {}
    records.write(RECORD, {name: kept.get(name) or answers(name) for name in CASES})
