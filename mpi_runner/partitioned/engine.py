"""From a team's rows and edges to a model in parts. The command and Python both come this way."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from graphfh import store
from graphfh.base.errors import TrustWarning
from graphfh.diagnostics import screen
from graphfh.estimators import Layout, settings_of
from graphfh.model import Batch, Rows
from graphfh.posterior import report as report_of
from graphfh.spaces import check_metric, embed
from mpi_runner._team import RankTeam
from mpi_runner.partitioned import folder
from mpi_runner.partitioned.cloud import CloudInParts
from mpi_runner.partitioned.directory import Labels
from mpi_runner.partitioned.embedding import Embedding
from mpi_runner.partitioned.folder import check_folder as check_folder
from mpi_runner.partitioned.graph import EdgeBlock, GraphInParts
from mpi_runner.partitioned.method import fit
from mpi_runner.partitioned.petsc import require_indices as require_indices
from mpi_runner.partitioned.petsc import start as start
from mpi_runner.partitioned.piece import Piece
from mpi_runner.partitioned.posterior import PosteriorInParts
from mpi_runner.partitioned.space import SpaceInParts


@dataclass
class Fitted:
    """It stands in for a fitted estimator, where the command writes predictions."""

    posterior_: PosteriorInParts
    layout_: Layout
    report_: dict[str, Any]
    piece: Piece | None = None  # a model that was read has left its edges in the folder

    @property
    def space_(self) -> PosteriorInParts:
        return self.posterior_

    def write(self, path: Any) -> None:
        fit, model = self.posterior_, self.posterior_.manifest["model"]
        assert self.piece is not None
        model = model | {"fitted": {"layout": self.layout_, "report": self.report_}}
        folder.write(
            path, fit.manifest | {"model": model}, fit.arrays, self.piece.rows(), fit.spread
        )


def read_model(path: Any, team: RankTeam) -> Fitted:
    posterior = PosteriorInParts(*folder.read(path, team))
    fitted = posterior.manifest["model"]["fitted"]
    return Fitted(posterior, fitted["layout"], fitted["report"])


def fit_rows(model: Any, layout: Layout, rows: Rows, team: RankTeam, **geometry: Any) -> Fitted:
    """With `edges` among the `geometry` the rows are on a graph; otherwise they are a cloud."""
    settings = settings_of(model, layout)
    settings = replace(settings, seed=team.share(lambda: settings.seed))
    screen(rows, settings, team)
    with team.phase("space"):
        space, labelled, _ = space_of(rows, team, settings.laplacian, **geometry)
    with team.phase("solving"):
        manifest, arrays = fit(space, labelled, settings)
    facts: Any = SimpleNamespace(report_facts=space.facts().copy)
    report = report_of(manifest["posterior"], facts, settings, team)
    described = store.describe(model)
    posterior = PosteriorInParts(manifest | {"model": described}, arrays, space.piece.spread)
    return Fitted(posterior, layout, report, space.piece)


def embed_rows(
    rows: Rows | None, count: int, diffusion_time: float | None, team: RankTeam, **geometry: Any
) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
    """The report, and the nodes and coordinates of this rank's rows or else of a share of all."""
    space, _, nodes = space_of(
        rows or Batch.unlabelled(np.arange(0)).in_batches, team, None, **geometry
    )
    found, facts, spread = (
        Embedding.of(space, count, diffusion_time),
        space.facts(),
        space.piece.spread,
    )
    embedding = {"modes": np.arange(1, count + 1), "eigenvalues": found.eigenvalues}
    report = {"space": facts, "embedding": embedding, "notes": facts.pop("notes", [])}
    report["warnings"] = found.warnings
    if rows:
        return report, nodes, spread.fetcher(nodes)(found.coordinates)
    arrays = space.saved(space.own_name(None))[1] | {"coordinates": found.coordinates}
    keys, names, coordinates = (spread.placed(space.ordinals, each) for each in arrays.values())
    return report, np.array(store.node_labels(keys, names), object), coordinates


def warn(messages: list[str], team: RankTeam, depth: int) -> None:
    for message in messages if team.rank == 0 else ():
        warnings.warn(message, TrustWarning, stacklevel=depth)


def space_of(
    rows: Rows,
    team: RankTeam,
    laplacian: str | None,
    edges: Iterable[EdgeBlock] | None = None,
    **options: Any,
) -> tuple[SpaceInParts, Batch, np.ndarray]:
    """The space; the labelled rows, with their nodes' numbers for points; and all rows' nodes."""
    labels, read, labelled, places = Labels(), [], [], []
    if edges is None:
        check_metric(
            options["metric"], lonlat=options["lonlat"], standardize=options["standardize"]
        )
    for batch in map(Batch.counted, rows()):
        with batch.naming_rows():
            read.append(_embedded(batch.X, options) if edges is None else labels.keys(batch.X))
        places.append(~np.isnan(batch.y).all(axis=1))
        labelled.append(replace(batch, X=read[-1], where=str).take(places[-1]))
    points = np.concatenate(read)
    del read
    space: SpaceInParts
    if edges is None:
        space, nodes = CloudInParts.of(team, points, laplacian, **options)
    else:
        space, nodes = GraphInParts.of(team, edges, labels, points, **options)
    return space, replace(Batch.joined(labelled), X=nodes[np.concatenate(places)]), nodes


def _embedded(X: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    if not len(X):
        return np.empty((0, 3 if options["lonlat"] else X.shape[1]))
    return embed(X, options["lonlat"], options["metric"])
