import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import graphfh as fh
from tests.benchmarks import sets
from tests.benchmarks.sets import split

ACCURACY = Path(__file__).parents[2] / "docs" / "benchmarks.md"
# The command's test RMSE on the first split. It sees the unlabelled rows too, and any mesh.
BY_THE_COMMAND = {
    "pems": 11.02,
    "us_county": 0.2393,
    "chameleon": 1.387,
    "california_housing": 53_030,
    "fsaverage5": 0.1382,
}


def documented_error(name):
    """From the column 'graphfh' of the set's row in the manual, or of its headline."""
    tables = re.findall(r"(?:^\|.*\n)+", ACCURACY.read_text("utf-8"), re.MULTILINE)
    named = re.compile(rf"\| {name} \||`{name}`").search
    head, *rows = next(filter(named, tables)).splitlines()
    row = next(filter(named, rows))
    cell = row.split(" | ")[head.split(" | ").index("graphfh")]
    return float(re.search(r"\d[\d,.]*", cell)[0].replace(",", ""))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
@pytest.mark.parametrize("name", sets.GRAPHS + sets.CLOUDS)
def test_a_real_sets_error_is_within_two_percent_of_the_manuals(real_data, name):
    W, X, y = sets.graph(name) if name in sets.GRAPHS else (None, *sets.cloud(name))
    errors = []
    for seed in range(5):
        train, test = split(len(y), seed)
        space = fh.PointCloud(X[train], lonlat=name == "airs_co2") if W is None else fh.Graph(W)
        missed = fh.FHRegressor(space).fit(X[train], y[train]).predict(X[test]) - y[test]
        errors.append(np.sqrt(np.mean(missed**2)))
    assert np.mean(errors) < 1.02 * documented_error(name)


@pytest.mark.parametrize("name", BY_THE_COMMAND)
def test_blanked_targets_are_filled_within_two_percent_of_the_recorded_error(
    graphfh, real_data, name
):
    folder = real_data / name
    file, options = "points.csv", ""
    if (folder / "edges.csv").exists():
        file, options = "nodes.csv", f"--graph {folder / 'edges.csv'}"
    if (folder / "mesh.ply").exists():
        file, options = "values.csv", f"--mesh {folder / 'mesh.ply'}"
    table = pd.read_csv(folder / file, dtype={"node": str})
    target = "target" if "target" in table else table.columns[-1]
    labelled = np.flatnonzero(table[target].notna())
    test = labelled[split(len(labelled), 0)[1]]
    truth = table[target][test]
    table.assign(**{target: table[target].drop(test)}).to_csv("in.csv", index=False)
    graphfh(f"fit in.csv {options} --target {target} --predictions out.csv")
    out = pd.read_csv("out.csv").loc[test]
    error = np.sqrt(np.mean((out.prediction - truth) ** 2))
    assert error < 1.02 * BY_THE_COMMAND[name]
    assert 0.8 < np.mean(abs(out.prediction - truth) < 1.645 * out["std"]) < 0.96


def test_five_shifted_sensors_have_among_the_ten_largest_residuals(graphfh, real_data):
    table = pd.read_csv(real_data / "pems/nodes.csv")
    broken = np.random.default_rng(0).choice(table.dropna().index, 5, replace=False)
    table.loc[broken, "target"] += 80
    table.to_csv("in.csv", index=False)
    graphfh(f"fit in.csv --graph {real_data}/pems/edges.csv --target target --predictions out.csv")
    assert set(broken) <= set(pd.read_csv("out.csv").cv_residual.abs().nlargest(10).index)


def test_cora_is_classified(graphfh, real_data):
    report = graphfh(
        f"fit {real_data}/cora/nodes.csv --graph {real_data}/cora/edges.csv --target target"
    )
    assert report["targets"][0]["accuracy"] > 0.84 and len(report["targets"][0]["classes"]) == 7


def test_the_co2_map_has_no_seam_and_an_empty_south_cap(graphfh, real_data):
    graphfh(
        f"fit {real_data}/airs_co2/points.csv --target co2 --space sphere --degree 12 -o model.npz"
    )
    graphfh("predict model.npz --grid 1 -o map.parquet --no-std")
    grid = pd.read_parquet("map.parquet").pivot(index="lat", columns="lon", values="prediction")
    steps = abs(grid - np.roll(grid, 1, axis=1))
    assert steps[-179.5].max() < steps.max().quantile(0.99) and steps.loc[89.5].max() < 0.02
    assert grid.loc[:-70].isna().all(axis=None) and grid.loc[-55:].notna().mean(axis=None) > 0.99
