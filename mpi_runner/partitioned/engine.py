"""From a team's rows and edges to a model in parts. The command and Python both come this way."""

import warnings
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from graphfh import store
from graphfh.base.errors import InputError, TrustWarning
from graphfh.diagnostics import screen
from graphfh.estimators import Layout, settings_of
from graphfh.fitting import check_labels, fit_likelihood
from graphfh.inputs import Column, as_coordinates
from graphfh.model import ALL_POINTS_NAME, Batch, Likelihood, Rows, Settings, as_likelihood
from graphfh.posterior import Posterior
from graphfh.posterior import report as report_of
from graphfh.spaces import check_metric, embed
from mpi_runner._team import RankTeam
from mpi_runner.partitioned import folder
from mpi_runner.partitioned.cloud import CloudInParts
from mpi_runner.partitioned.directory import Labels, as_nodes
from mpi_runner.partitioned.embedding import Embedding
from mpi_runner.partitioned.exchange import distinct, total
from mpi_runner.partitioned.folder import check_folder as check_folder
from mpi_runner.partitioned.graph import EdgeBlock, GraphInParts
from mpi_runner.partitioned.lockstep import Lockstep
from mpi_runner.partitioned.petsc import require_indices as require_indices
from mpi_runner.partitioned.petsc import start as start
from mpi_runner.partitioned.posterior import PosteriorInParts, Unlocated
from mpi_runner.partitioned.quadrature import hyperinterpolated
from mpi_runner.partitioned.space import SpaceInParts

# With fewer labelled nodes there is nothing to validate on, and no need for a cluster's solver.
_FEWEST_LABELS = 10


def write_model(model: Any, path: Any) -> None:
    fit: PosteriorInParts = model.posterior_
    plain = copy(model).set_params(space=None)
    described = store.describe(
        plain, "layout", "report", "classes", "n_features_in", "feature_names_in"
    )
    manifest, edges = fit.manifest | {"model": described}, fit.space().piece.rows()
    folder.write(path, manifest, fit.arrays, edges, fit.spread)


def read_model(path: Any, team: RankTeam) -> Any:
    """An estimator whose posterior is in parts."""
    manifest, arrays, spread = folder.read(path, team)

    @cache
    def space() -> SpaceInParts:
        start(team)
        kind = GraphInParts if "key" in arrays else CloudInParts
        return kind.restored(folder.read_edges(path, manifest, team), manifest["space"], arrays)

    posterior = PosteriorInParts(manifest, arrays, spread, space)
    return _with_posterior(store.rebuild(manifest["model"]), posterior)


def _with_posterior(model: Any, posterior: PosteriorInParts) -> Any:
    model.posterior_ = posterior
    model.space = model.space_ = Unlocated(posterior.form)
    return model


def fit_rows(
    model: Any,
    layout: Layout,
    rows: Rows,
    team: RankTeam,
    features: tuple[np.ndarray, list[Column]] | None = None,
    **geometry: Any,
) -> Any:
    """With `edges` among the `geometry` the rows are on a graph; otherwise they are a cloud.

    `features` are this rank's rows of a graph's: their nodes, and their columns.
    """
    settings = settings_of(model, layout)
    settings = replace(settings, seed=team.share(lambda: settings.seed))
    if settings.laplacian:  # all points are nodes in any case
        settings = replace(settings, laplacian=settings.laplacian.replace(ALL_POINTS_NAME, ""))
    screen(rows, settings, team)
    with team.phase("space"):
        space, nodes, labelled = space_of(rows, team, settings, **geometry)
        labelled = _at_owners(space, labelled)
        del nodes
        if features and isinstance(space, GraphInParts):
            space = space.with_features(Labels().keys(features[0]), features[1])
    with team.phase("solving"):
        posterior = _fitted(space, labelled, settings)
        model.report_ = report_of(posterior, space, settings, Lockstep(team))
    if layout.classes is not None:
        model.classes_ = layout.classes
        model.report_["targets"][0]["classes"] = layout.classes.tolist()
    model.layout_, (fields, more) = layout, space.saved()
    posterior, arrays = store.hollow(posterior)
    manifest, arrays = {"posterior": posterior, "space": fields}, arrays | more
    arrays["ordinal"] = space.ordinals
    return _with_posterior(
        model, PosteriorInParts(manifest, arrays, space.piece.spread, lambda: space)
    )


def _fitted(space: SpaceInParts, rows: Batch, settings: Settings) -> Posterior:
    team = space.piece.team
    settings.require_rows(total(team, len(rows)), 0)
    if total(team, len(distinct(rows.X))) < _FEWEST_LABELS:
        raise InputError(f"a fit with --partition needs at least {_FEWEST_LABELS} labelled nodes")
    if settings.method == "quadrature":
        return hyperinterpolated(space.under(settings.request(space).geometry), rows, settings)
    posterior = fit_likelihood(space, lambda: [rows], settings, Lockstep(team), None)
    space.solver.close()
    facts = {"iterations": space.solver.steps}
    return replace(
        posterior, targets=[replace(t, facts=t.facts | facts) for t in posterior.targets]
    )


def _at_owners(space: SpaceInParts, rows: Batch) -> Batch:
    """Rows whose points are nodes' numbers, each located on the rank that owns its node."""
    route, places = space.piece.spread.route(rows.X)
    arrays = {name: each for name, each in vars(rows).items() if isinstance(each, np.ndarray)}
    for name in sorted(set().union(*space.piece.team.gather(set(arrays))) - {"X"}):
        absent = np.zeros(rows.y.shape, bool) if name == "below" else np.ones(len(rows))
        arrays[name] = route.send(arrays.get(name, absent))
    arrays["X"] = space.ordinals[places, None].astype(float)
    return Batch(**arrays, where=lambda row: "a labelled row", is_located=True)


def embed_rows(
    rows: Rows | None, count: int, diffusion_time: float | None, team: RankTeam, **geometry: Any
) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
    """The report, and the nodes and coordinates of this rank's rows or else of a share of all."""
    space, nodes, _ = space_of(
        rows or Batch.unlabelled(np.arange(0)).in_batches, team, Settings(), **geometry
    )
    found, facts, spread = (
        Embedding.of(space, count, diffusion_time),
        space.report_facts(),
        space.piece.spread,
    )
    embedding = {"modes": np.arange(1, count + 1), "eigenvalues": found.eigenvalues}
    report = {"space": facts, "embedding": embedding, "notes": facts.pop("notes", [])}
    report["warnings"] = found.warnings
    if rows:
        return report, nodes, spread.fetcher(nodes)(found.coordinates)
    arrays = space.saved()[1] | {"coordinates": found.coordinates}
    keys, names, coordinates = (spread.placed(space.ordinals, each) for each in arrays.values())
    return report, np.array(store.node_labels(keys, names), object), coordinates


def warn(messages: list[str], team: RankTeam, depth: int) -> None:
    for message in messages if team.rank == 0 else ():
        warnings.warn(message, TrustWarning, stacklevel=depth)


def space_of(
    rows: Rows,
    team: RankTeam,
    settings: Settings,
    edges: Iterable[EdgeBlock] | None = None,
    **options: Any,
) -> tuple[SpaceInParts, np.ndarray, Batch]:
    """The space; all rows' nodes; and the labelled rows, with their nodes' numbers for points."""
    labels, read, labelled, places = Labels(), [], [], []
    if edges is None:
        check_metric(
            options["metric"], lonlat=options["lonlat"], standardize=options["standardize"]
        )
    for batch in map(Batch.counted, rows()):
        with batch.naming_rows():  # only here are their names known
            check_labels(batch, _most_lenient(settings, batch), settings)
            read.append(
                _embedded(batch.X, options)
                if edges is None
                else labels.keys(as_nodes(batch.X, "X"))
            )
        places.append(~np.isnan(batch.y).all(axis=1))
        labelled.append(replace(batch, X=read[-1], where=str).take(places[-1]))
    points = np.concatenate(read)
    team.agree({"the columns of X": points.shape[1:]})
    del read
    space: SpaceInParts
    if edges is None:
        space, nodes = CloudInParts.of(team, points, settings.laplacian, **options)
    else:
        space, nodes = GraphInParts.of(team, edges, labels, points, **options)
    return space, nodes, replace(Batch.joined(labelled), X=nodes[np.concatenate(places)])


def _most_lenient(settings: Settings, batch: Batch) -> Likelihood:
    """Of the likelihoods that the fit may try."""
    is_open = settings.likelihood == "auto" and batch.exposure is not None
    return as_likelihood("tweedie" if is_open else settings.likelihood)


def _embedded(X: Any, options: dict[str, Any]) -> np.ndarray:
    if not len(X):
        return np.empty((0, 3 if options["lonlat"] else np.shape(X)[1]))
    return embed(as_coordinates(X), options["lonlat"], options["metric"])
