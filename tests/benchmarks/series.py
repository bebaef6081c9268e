"""Fits in space and time: sensor networks with gaps, moving platforms, and their cost.

    GRAPHFH_DATA=FOLDER python tests/benchmarks/series.py [--small] [SECTION ...]

All fits use the default settings, on one thread. GPBoost joins `argo` if it is installed.
"""

import time
from contextlib import chdir, redirect_stdout
from importlib.util import find_spec
from io import StringIO
from itertools import product
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import series_sets
import sets
from gaps import crps, rms
from measure import Timed, measure, print_table, run_sections
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from sklearn.neighbors import kneighbors_graph

import graphfh as fh
from graphfh.cli import main

GENERATED = {
    "40 stations, 600 hours": {},
    "On a graph": {"on_graph": True},
    "Smooth, with little noise": {"smooth": True, "noise": 0.02},
    "Mostly noise": {"noise": 1.5},
    "A tide of 12.42 hours": {"period": 12.42},
    "Uneven times": {"clock": "uneven"},
    "Each with its own clock": {"clock": "own"},
    "6 stations": {"n": 6},
    "100 stations, 20 times": {"n": 100, "count": 20, "day": 4, "cycle": 0},
    "85 % missing": {"singles": 0.85},
    "Regions go out": {"more": "regions"},
    "All go out": {"more": "blackouts"},
    "Some start late": {"more": "late starts"},
}
KINDS = ["Single readings", "Outages", "Unseen stations"]


def scores(mean, std, truth):
    return rms(mean - truth), crps(mean, std, truth), np.mean(abs(mean - truth) < 1.645 * std)


def ours(network):
    """For each kind of gap its scores; and the seconds to tune and to fill."""
    begin, model = time.process_time(), network.fit()
    found = [
        scores(*model.predict(network.rows(cells), return_std=True), network.Y[cells])
        for cells in network.gaps.values()
    ]
    return np.array(found), time.process_time() - begin


def of_peer(network, peer):
    """RMSE, and the CRPS of a normal that is given that very RMSE as its spread."""
    missed = peer(network) - network.Y
    errors = [missed[cells] for cells in network.gaps.values()]
    return np.array([(rms(each), crps(each, rms(each), 0)) for each in errors])


def cell(figures):
    shown = [f"{figure:#.3g}" for figure in figures[:2]] + [f"{f:.0%}" for f in figures[2:]]
    return "–" if np.isnan(figures[0]) else " / ".join(shown)


def stations(small):
    """The means over five masks."""
    rows = []
    for name in ["molene"] if small else series_sets.STEPS_A_DAY:
        cases = [series_sets.real(name, seed) for seed in range(10, 11 if small else 15)]
        found, seconds = (np.mean(each, axis=0) for each in zip(*map(ours, cases), strict=True))
        rows.append([f"`{name}`", f"graphfh, in {seconds:.0f} s", *map(cell, found)])
        for label, peer in series_sets.PEERS.items():
            rows.append(["", label, *map(cell, np.mean([of_peer(c, peer) for c in cases], axis=0))])
    print_table(["Set", "RMSE / CRPS / 90 % cover", *KINDS], rows)


def generated(small):
    """Our RMSE over that of the best peer for each kind of gap, and the cover, on three seeds."""
    rows = []
    for label, options in list(GENERATED.items())[: 1 if small else None]:
        found = []
        for seed in (10,) if small else (10, 11, 12):
            network = series_sets.generated(seed=seed, **options)
            peers = [of_peer(network, peer)[:, 0] for peer in series_sets.PEERS.values()]
            error, _, cover = ours(network)[0].T
            found.append([error / np.nanmin(peers, axis=0), cover])
        rows.append([label, *(f"{r:.2f} / {c:.0%}" for r, c in np.mean(found, axis=0).T)])
    print_table(["RMSE over the best peer's / 90 % cover", *KINDS], rows)


def kriged(train, test):
    """Universal kriging on elevation at each time. The exponential covariance's range and nugget
    are those that predict the training stations best from one another."""
    stations = train.groupby("station")[["lon", "lat", "elevation"]].first()
    table = train.pivot(index="date", columns="station", values="tmax")[stations.index]

    def system(rows, length, nugget):
        places = sets.on_globe(rows[["lon", "lat"]].to_numpy())
        drift = np.c_[np.ones(len(rows)), rows.elevation / 1000]
        K = np.exp(-cdist(places, places) / length) + nugget * np.eye(len(rows))
        return np.block([[K, drift], [drift.T, np.zeros((2, 2))]])

    def left_out(settings):
        whole, total = system(stations, *settings), 0
        for y in table.to_numpy()[::7]:
            known = np.r_[~np.isnan(y), True, True]
            inverse = np.linalg.inv(whole[known][:, known])[:-2, :-2]
            total += np.mean((inverse @ y[known[:-2]] / inverse.diagonal()) ** 2)
        return total

    best = min(product([0.01, 0.03, 0.1, 0.3], [0.01, 0.03, 0.1, 0.3]), key=left_out)
    found = pd.Series(np.nan, test.index)
    for date, asked in test.groupby("date"):
        known = train[train.date == date]
        whole = system(pd.concat([known, asked]), *best)
        own = np.r_[: len(known), -2, -1]
        dual = np.linalg.solve(whole[own][:, own], np.r_[known.tmax, 0, 0])
        found[asked.index] = whole[len(known) : -2][:, own] @ dual
    return found.to_numpy()


def held_out_stations(table, split, method):
    """Each fold's rows, and what a method makes of them."""
    folds = [(table[table[split] != k], table[table[split] == k]) for k in table[split].unique()]
    truth = np.concatenate([test.tmax for _, test in folds])
    return np.concatenate([method(*fold) for fold in folds], axis=-1), truth


def with_elevation(train, test):
    columns = ["lon", "lat", "elevation", "date"]
    model = fh.FHRegressor(time="date", covariates=["elevation"]).fit(train[columns], train.tmax)
    return model.predict(test[columns], return_std=True)


def colorado(small):
    """Whole stations are held out."""
    table = sets.table("colorado", "points.csv")
    table = table[(table.date < "1990") & (table.lon > -104)] if small else table
    rows = [["graphfh"], ["Universal kriging at each time"]]
    for split in ("fold", "block"):
        found, truth = held_out_stations(table, split, with_elevation)
        rows[0].append("{:.3f} / {:.3f} / {:.0%}".format(*scores(*found, truth)))
        rows[1].append(f"{rms(np.subtract(*held_out_stations(table, split, kriged))):.3f}")
    print_table(["RMSE / CRPS / 90 % cover", "Random folds", "Blocks"], rows)


def gpboost(X, y, train):
    """An exponential covariance with a range in space and one in time, and 20 neighbours."""
    import gpboost

    days = (X.time - X.time.min()).dt.total_seconds() / 86_400
    coords = np.column_stack([days, sets.on_globe(X[["lon", "lat"]].to_numpy())])
    options = {"cov_function": "matern_space_time", "cov_fct_shape": 0.5, "num_neighbors": 20}
    model = gpboost.GPModel(
        gp_coords=coords[train], gp_approx="vecchia", num_parallel_threads=1, **options
    )
    model.fit(y[train], X=np.ones((train.sum(), 1)))
    ones = np.ones(((~train).sum(), 1))
    found = model.predict(gp_coords_pred=coords[~train], X_pred=ones, predict_var=True)
    return found["mu"], np.sqrt(found["var"])


def platforms(X, y, train):
    space = fh.PointCloud(X[["lon", "lat"]], lonlat=True)
    return fh.FHRegressor(space, time="time").fit(X[train], y[train]).predict(X[~train], True)


def argo(small):
    table = sets.table("argo", "points.csv")
    table = table[table.float % 20 == 0] if small else table
    X = table[["lon", "lat"]].assign(time=pd.to_datetime(table.time))
    y, train = table.temp100.fillna(table.truth).to_numpy(), (table.split == "train").to_numpy()
    methods, rows = {"graphfh": platforms}, []
    methods |= {"GPBoost": gpboost} if find_spec("gpboost") and not small else {}
    for label, method in methods.items():
        begin = time.process_time()
        mean, std = method(X, y, train)
        kinds = [(table.split == kind).to_numpy()[~train] for kind in ("random", "float")]
        found = [cell(scores(mean[k], std[k], y[~train][k])) for k in kinds if k.any()]
        rows.append([label, *found, f"{time.process_time() - begin:.0f}"])
    print_table(["RMSE / CRPS / 90 % cover", "Random rows", "Whole floats", "Seconds"], rows)


def filled(n, count):
    """Fit a wide table that lacks 30 % of its cells, and predict them all. Returns the RMSE."""
    rng = np.random.default_rng(0)
    xy, Y = rng.random((n, 2)), np.empty((count, n))
    modes = np.cos(xy @ rng.normal(0, 12, (2, 100)) + rng.uniform(0, 7, 100))
    np.matmul(lfilter([0.04], [1, -0.95], rng.standard_normal((count, 100)), axis=0), modes.T, Y)
    for row, values in enumerate(Y):
        values += np.sin(2 * np.pi * row / 24) + 0.2 * rng.standard_normal(n)
    gaps = rng.random(Y.shape, np.float32) < 0.3
    truth, Y[gaps], times = Y[gaps], np.nan, np.arange(count)
    begin, graph = time.process_time(), fh.Graph(kneighbors_graph(xy, 6))
    mean = fh.FHRegressor(graph, time=0).fit(times, Y).predict(times)
    return Timed(rms(mean[gaps] - truth), time.process_time() - begin)


def size(small):
    rows = []
    for n, count in [(20, 100)] if small else [(2000, 1000), (2000, 10_000)]:
        run = measure(filled, n, count, threads=1)
        figures = f"{run.seconds:.0f}", f"{run.peak_bytes / 1e9:.2f}", f"{run.result:.3f}"
        rows.append([f"{n:,}", f"{count:,}", *figures])
    print_table(["Stations", "Times", "Seconds", "Peak GB", "RMSE, with noise of 0.2"], rows)


def cube_filled(side, count):
    """Fill a NetCDF cube, a third of which is under clouds, by the command. Returns the RMSE there,
    and that of lines through time."""
    import xarray as xr

    rng, shape = np.random.default_rng(0), (count, side, side)

    def field(*widths):
        values = gaussian_filter(rng.standard_normal(shape), widths, mode="wrap")
        return values / values.std()

    truth = 15 + 2 * field(30, 20, 20) + field(2, 10, 10) + 0.3 * field(1, 2.5, 2.5)
    cloud = field(0, 8, 8) > 0.5
    sst = np.where(cloud, np.nan, truth + 0.1 * rng.standard_normal(shape))
    axes = {"time": pd.date_range("2024", periods=count), "y": range(side), "x": range(side)}
    with TemporaryDirectory() as folder, chdir(folder), redirect_stdout(StringIO()):
        xr.Dataset({"sst": (list(axes), sst)}, axes).to_netcdf("cube.nc")
        begin = time.process_time()
        assert not main(["fit", "cube.nc", "--target", "sst", "--fill", "--predictions", "out.nc"])
        seconds, found = time.process_time() - begin, xr.load_dataset("out.nc").sst.to_numpy()
    lines = pd.DataFrame(sst.reshape(count, -1)).interpolate(limit_direction="both").to_numpy()
    return Timed([rms((each.reshape(shape) - truth)[cloud]) for each in (found, lines)], seconds)


def cube(small):
    side, count = (12, 30) if small else (200, 100)
    run = measure(cube_filled, side, count, threads=1)
    figures = f"{run.seconds:.0f}", f"{run.peak_bytes / 1e9:.2f}", *(f"{e:.3f}" for e in run.result)
    print_table(
        ["Cells", "Steps", "Seconds", "Peak GB", "RMSE", "Linear in time"],
        [[f"{side} × {side}", count, *figures]],
    )


if __name__ == "__main__":
    every = [stations, generated, colorado, argo, size, cube]
    run_sections(__doc__, every, real=[stations, colorado, argo])
