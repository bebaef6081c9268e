"""The default fit beside GPBoost on the real clouds, and beside kriging with the true covariance.

    GRAPHFH_DATA=FOLDER python tests/benchmarks/spatial.py [--small] [SECTION ...]

All runs on one thread. GPBoost is optional; it takes about ten minutes on `heaton`.
"""

import time
from functools import partial

import numpy as np
import peers
import sets
from gaps import argo, crps, heaton, rms
from measure import print_table, run_sections
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

import graphfh as fh

# The half-width of a 95 % interval, in standard deviations.
Z_95 = 1.96


def ours(X, y, new, lonlat, with_new=True):
    """Columns beyond the place's are covariates."""
    width = 2 if lonlat is not None else X.shape[1]
    points = np.vstack([X, new] if with_new else [X])[:, :width]
    space = fh.PointCloud(points, lonlat=bool(lonlat))
    model = fh.FHRegressor(space, covariates=list(range(width, X.shape[1])))
    return model.fit(X, y).predict(new, return_std=True)


def gpboost(X, y, new, lonlat):
    if lonlat:
        return peers.gpboost(sets.on_globe(X), y, sets.on_globe(new))
    return peers.gpboost(X, y, new, covariates=0 if lonlat is None else X.shape[1] - 2)


def real_sets(small):
    """Each with its splits, and whether it is on the globe; None if all its columns are places."""
    rain, soil = sets.table("sic97", "points.csv"), sets.table("meuse", "points.csv")
    split = rain.rainfall.notna().to_numpy(), rain.truth.notna().to_numpy()
    y = rain.rainfall.fillna(rain.truth).to_numpy()
    yield "sic97", rain[["x", "y"]].to_numpy(), y, [split], False
    if small:
        return
    orders = [np.random.default_rng(seed).permutation(len(soil)) for seed in range(5)]
    folds = [(np.setdiff1d(o, test), test) for o in orders for test in np.array_split(o, 5)]
    X = np.c_[soil.x, soil.y, np.sqrt(soil.dist)]
    yield "meuse", X, np.log(soil.zinc.to_numpy()), folds, False
    for name in sets.CLOUDS:
        X, y = sets.cloud(name)
        yield name, X, y, [sets.split(len(y), 2)], (name == "airs_co2") or None
    X, y, split, _ = argo(small)
    yield "argo", X, y, [(split == "train", split != "train")], True
    X, y, *split = heaton(small)
    yield "heaton", X, y, [split], False


def scores(method, X, y, splits, lonlat):
    """RMSE, CRPS, the 95 % intervals' score and cover, and seconds."""
    begin = time.process_time()
    answers = [(*method(X[a], y[a], X[b], lonlat), y[b]) for a, b in splits]
    seconds = time.process_time() - begin
    mean, std, truth = map(np.concatenate, zip(*answers, strict=True))
    outside = np.maximum(abs(mean - truth) - Z_95 * std, 0)
    interval = np.mean(2 * Z_95 * std + 40 * outside)
    return rms(mean - truth), crps(mean, std, truth), interval, np.mean(outside == 0), seconds


def clouds(small):
    methods = {"graphfh": ours, "graphfh, training rows": partial(ours, with_new=False)}
    if peers.HAS_GPBOOST:
        methods["GPBoost"] = gpboost
    else:
        print("Skipped GPBoost: install gpboost.\n")
    rows, ratios = [], []
    for name, *case in real_sets(small):
        found = {label: scores(method, *case) for label, method in methods.items()}
        for label, (*errors, cover, seconds) in found.items():
            cells = [f"{each:.5g}" for each in errors]
            rows.append([name, label, *cells, f"{cover:.1%}", f"{seconds:.0f}"])
        ratios += [found["graphfh"][1] / found["GPBoost"][1]] if peers.HAS_GPBOOST else []
    print_table(["Set", "Method", "RMSE", "CRPS", "Interval score", "95 % cover", "Seconds"], rows)
    if ratios:
        mean = np.exp(np.mean(np.log(ratios)))
        print(f"CRPS over GPBoost's: {mean:.3f} in the geometric mean, at most {max(ratios):.3f}\n")


def exponential_field(shape, length, rng):
    """A draw on a grid, and the product with its covariance, by embedding it in a torus."""
    torus = [2 * size for size in shape]
    lags = np.meshgrid(*(fft.fftfreq(size, 1 / size) for size in torus), indexing="ij")
    spectrum = fft.rfft2(np.exp(-np.hypot(*lags) / length)).real.clip(0)

    def filtered(values, gain):
        return fft.irfft2(gain * fft.rfft2(values, torus), torus)[: shape[0], : shape[1]]

    return filtered(rng.standard_normal(torus), np.sqrt(spectrum)), filtered, spectrum


def kriging(small):
    """Under the clouds of `heaton`, with a range of 60 cells and a noise of 0.05."""
    clear, rows, noise = heaton(False)[2].reshape(300, 500), [], 0.05
    clear = clear[::10, ::10] if small else clear
    X = np.argwhere(np.ones_like(clear)).astype(float)
    for seed in range(1 if small else 2):
        rng = np.random.default_rng(seed)
        field, filtered, spectrum = exponential_field(clear.shape, 60, rng)
        y = field + noise * rng.standard_normal(clear.shape)

        def spread(dual, gain, filtered=filtered):
            values = np.zeros(clear.shape)
            values[clear] = dual
            return filtered(values, gain)

        system, inverse = (
            LinearOperator([clear.sum()] * 2, lambda v, gain=gain: spread(v, gain)[clear])
            for gain in (spectrum + noise**2, 1 / (spectrum + noise**2))
        )
        dual, unfinished = cg(system, y[clear], M=inverse, rtol=1e-6)
        assert not unfinished
        best = rms(spread(dual, spectrum)[~clear] - y[~clear])
        mean, std = ours(X[clear.ravel()], y[clear], X[~clear.ravel()], False)
        error, cover = rms(mean - y[~clear]), np.mean(abs(mean - y[~clear]) < Z_95 * std)
        cells = [f"{each:.4f}" for each in (best, error, error / best, crps(mean, std, y[~clear]))]
        rows.append([seed, *cells, f"{cover:.1%}"])
    print_table(["Seed", "Kriging's RMSE", "Ours", "Ratio", "Our CRPS", "95 % cover"], rows)


if __name__ == "__main__":
    on_real_data = [clouds, kriging]
    run_sections(__doc__, on_real_data, on_real_data)
