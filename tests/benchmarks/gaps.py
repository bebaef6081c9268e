"""Whether the reported error and the intervals hold where labels are missing, noisy or few.

    GRAPHFH_DATA=FOLDER python tests/benchmarks/gaps.py [--small] [SECTION ...]

All fits use the default settings, on one thread.
"""

import numpy as np
import sets
from measure import print_table, run_sections
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.stats import norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

import graphfh as fh


def crps(mean, std, truth):
    z = (truth - mean) / std
    return np.mean(std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5))


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def fit(space, X, y, train, test):
    model = fh.FHRegressor(space).fit(X[train], y[train])
    mean, std = model.predict(X[test], return_std=True)
    return model, mean, std, abs(mean - y[test]) < 1.645 * std


def by_fifths(keys, covered):
    return [covered[part].mean() for part in np.array_split(np.argsort(keys, kind="stable"), 5)]


def heaton(small):
    rows = sets.table("heaton", "points.csv")[:: 61 if small else 1]
    y = rows.temp.fillna(rows.truth).to_numpy()
    return (
        rows[["x", "y"]].to_numpy(),
        y,
        rows.temp.notna().to_numpy(),
        rows.truth.notna().to_numpy(),
    )


def argo(small):
    rows = sets.table("argo", "points.csv")[:: 20 if small else 1]
    y = rows.temp100.fillna(rows.truth).to_numpy()
    return rows[["lon", "lat"]].to_numpy(), y, rows.split.to_numpy(), rows["float"].to_numpy()


def outside_discs(xyz, seed):
    """All but the 30 % of the points that are nearest to 30 of them."""
    centres = xyz[np.random.default_rng(seed).choice(len(xyz), 30)]
    distance = cKDTree(centres).query(xyz)[0]
    return distance > np.quantile(distance, 0.3)


def outside_clouds(X):
    """Under the clouds of `heaton`, mirrored and stretched over the first two coordinates."""
    cells, _, clear, _ = heaton(False)
    cells, places = ((a - a.min(0)) / np.ptp(a, axis=0) for a in (cells, X[:, :2]))
    return clear[cKDTree(cells).query(1 - places)[1]]


def holes(small):
    cases = {"heaton": (*heaton(small), False)}
    for name in sets.CLOUDS[: 0 if small else None]:
        X, y = sets.cloud(name)
        xyz = sets.on_globe(X) if (lonlat := name == "airs_co2") else X
        for mask, train in [("discs", outside_discs(xyz, 7)), ("clouds", outside_clouds(X))]:
            cases[f"{name}, {mask}"] = X, y, train, ~train, lonlat
    rows = []
    for name, (X, y, train, test, lonlat) in cases.items():
        model, mean, std, covered = fit(fh.PointCloud(X, lonlat=lonlat), X, y, train, test)
        xyz = sets.on_globe(X) if lonlat else X
        furthest = by_fifths(cKDTree(xyz[train]).query(xyz[test])[0], covered)[-1]
        errors = model.report_["targets"][0]["validation_rmse"], rms(mean - y[test])
        errors += (crps(mean, std, y[test]),)
        rows.append(
            [name, *(f"{e:.5g}" for e in errors), f"{covered.mean():.1%}", f"{furthest:.1%}"]
        )
    print_table(
        ["Field and gaps", "Reported", "True", "CRPS", "90 % cover", "Furthest fifth"], rows
    )


def tracks(small):
    X, y, split, floats = argo(small)
    train, test, rows = split == "train", split == "float", []
    cells = np.stack(np.meshgrid(np.arange(-179.5, 180), np.arange(-89.5, 90)), -1).reshape(-1, 2)
    cases = {"All rows": (X, train), "Training rows": (X[train], train)}
    for seed in range(0 if small else 2):
        kept = train & (np.random.default_rng(seed).random(floats.max() + 1) < 0.8)[floats]
        cases[f"80 % of the floats, seed {seed}"] = X[kept], kept
    for name, (points, kept) in cases.items():
        model, mean, std, _ = fit(fh.PointCloud(points, lonlat=True), X, y, kept, test)
        values = model.predict(cells[:: 50 if small else 1])
        rows.append(
            [
                name,
                f"{rms(mean - y[test]):.3f} / {crps(mean, std, y[test]):.3f}",
                f"{values.min():.1f} to {values.max():.1f}",
            ]
        )
    rows.append(["The data", "", f"{y[train].min():.1f} to {y[train].max():.1f}"])
    print_table(["The cloud holds", "RMSE / CRPS on whole floats", "A 1° map"], rows)


def places(small):
    X, y, split, _ = argo(small)
    cases, rows = {"argo": (X, y, split == "train", split != "train", True)}, []
    for name in sets.CLOUDS[: 0 if small else None]:
        X, y = sets.cloud(name)
        cases[name] = X, y, *sets.split(len(y), 1), name == "airs_co2"
    for name, (X, y, train, test, lonlat) in cases.items():
        _, mean, std, covered = fit(fh.PointCloud(X, lonlat=lonlat), X, y, train, test)
        xyz = sets.on_globe(X) if lonlat else X
        spread = y[train][cKDTree(xyz[train]).query(xyz[test], 20)[1]].std(axis=1)
        fifths = ", ".join(f"{100 * share:.0f}" for share in by_fifths(spread, covered))
        rows.append([name, f"{crps(mean, std, y[test]):.5g}", f"{fifths} %"])
    print_table(["Set", "CRPS", "90 % cover, from the quietest fifth on"], rows)


def small_surveys(seed):
    rng = np.random.default_rng(seed)
    sites = rng.random((300, 2))
    X = np.r_[sites[:20].repeat(5, axis=0) + 0.008 * rng.standard_normal((100, 2)), sites]
    for name, nu, length, noise in [("rough", 0.5, 0.2, 0.2), ("smooth", 2.5, 0.18, 0.1)]:
        root = np.linalg.cholesky(Matern(length, nu=nu)(X) + 1e-9 * np.eye(len(X)))
        y = root @ rng.standard_normal(len(X)) + noise * rng.standard_normal(len(X))
        yield f"Simulated, {name}", X, y, np.arange(250), np.arange(250, len(X))
    soil, rain = sets.table("meuse", "points.csv"), sets.table("sic97", "points.csv")
    for name, rows, y, count in [
        ("meuse, log zinc", soil, np.log(soil.zinc), 124),
        ("sic97", rain, rain.rainfall.fillna(rain.truth), 250),
    ]:
        yield name, rows[["x", "y"]].to_numpy(float), y.to_numpy(), *sets.split(len(y), seed, count)


def surveys(small):
    """Beside an exact Matérn 3/2 process, fitted by maximum likelihood."""
    scores = {}
    for seed in range(10, 11 if small else 26):
        for name, X, y, train, test in (
            list(small_surveys(seed))[2:3] if small else small_surveys(seed)
        ):
            unit = X / np.median(cdist(X, X))
            peer = GaussianProcessRegressor(1.0 * Matern(0.3) + WhiteKernel(0.1), normalize_y=True)
            answers = [peer.fit(unit[train], y[train]).predict(unit[test], return_std=True)]
            answers += [fit(fh.PointCloud(A), X, y, train, test)[1:3] for A in (X[train], X)]
            scores.setdefault(name, []).append([crps(*answer, y[test]) for answer in answers])
    means = {name: np.mean(each, axis=0) for name, each in scores.items()}
    rows = [[name, *(f"{ours / m[0]:.3f}" for ours in m[1:])] for name, m in means.items()]
    print_table(["CRPS over the process's", "Training rows", "All points"], rows)


def few(small):
    """Twelve labels, among points that the space holds or on a square."""
    spaces = {"Training rows": lambda X: None, "All points": fh.PointCloud}
    spaces["`Cube`"] = lambda X: fh.Cube(2, bounds=(0, 1))
    covers = {name: [] for name in spaces}
    for seed in range(100, 102 if small else 150):
        rng = np.random.default_rng(seed)
        X = rng.random((100, 2))
        y = sets.rough_field(X + seed, 8 if seed % 2 else 60) + 0.1 * rng.standard_normal(100)
        for name, space in spaces.items():
            covers[name].append(fit(space(X), X, y, np.s_[:12], np.s_[12:])[3].mean())
    print_table(["Space", "90 % cover"], [[k, f"{np.mean(v):.1%}"] for k, v in covers.items()])


if __name__ == "__main__":
    on_real_data = [holes, tracks, places, surveys]
    run_sections(__doc__, [*on_real_data, few], on_real_data)
