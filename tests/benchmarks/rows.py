"""Many rows on a surface: time, memory and error, beside scikit-learn and across threads and ranks.

    python tests/benchmarks/rows.py [--small] [SECTION ...]

Targets have unit variance and noise of 0.1. Errors are on 200,000 held-out noisy rows.
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import peers
import pyarrow as pa
import pyarrow.parquet as pq
import sets
from measure import Timed, chosen_sections, command, hardware, measure, plain_loop, print_table

import graphfh as fh

NOISE, HELD_OUT = 0.1, 200_000
# The peer's settings in the order of their cost: components, and rows of the sample.
NYSTROEM = {100: [30_000, 300_000], 300: [30_000, 300_000], 1000: [100_000, 300_000]}
GRAPHFH, RUNNER = [sys.executable, "-m", "graphfh"], [sys.executable, "-m", "mpi_runner"]


def mpirun(ranks):
    return [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks), *RUNNER]


def noisy(kind, rows, seed):
    rng = np.random.default_rng(seed)
    X, values = sets.FIELDS[kind](rows, rng)
    return X, values + NOISE * rng.standard_normal(rows)


@cache
def stored(folder, kind, rows, seed=0, suffix=".parquet"):
    """A file of rows, written a million at a time."""
    path, step = Path(folder) / f"{kind}-{rows}-{seed}{suffix}", 10**6
    names = {"globe": ["lon", "lat"], "terrain": ["x", "y"]}.get(kind, ["x", "y", "z"])
    schema = pa.schema([(name, pa.float64()) for name in [*names, "t"]])
    if suffix == ".csv":
        from pyarrow.csv import CSVWriter as Writer
    else:
        Writer = pq.ParquetWriter
    with Writer(path, schema) as writer:
        for start in range(0, rows, step):
            X, y = noisy(kind, min(step, rows - start), [seed, start])
            writer.write_table(pa.Table.from_arrays([*X.T.copy(), y], schema=schema))
    return str(path)


def arrays(path):
    table = pq.read_table(path).to_pandas().to_numpy()
    return np.ascontiguousarray(table[:, :-1]), table[:, -1].copy()


def rmse(values, truth):
    return float(np.sqrt(np.mean((values - truth) ** 2)))


def cost(run):
    return f"{run.seconds:.1f} s, {run.peak_bytes / 1e9:.2f} GB"


def our_fit(train, test):
    """The seconds are the fit's, with its tuning."""
    warnings.simplefilter("ignore")
    (X, y), (X_test, truth), model = arrays(train), arrays(test), fh.FHRegressor()
    begin = time.perf_counter()
    model.fit(X, y)
    seconds = time.perf_counter() - begin
    return Timed(rmse(model.predict(X_test), truth), seconds)


def nystroem_fit(train, test, wanted):
    """At its cheapest setting that is within 1 % of the `wanted` error, or else at its dearest.

    The seconds leave out its tuning. The result is the error, the components and the rows.
    """
    (X, y), (X_test, truth) = arrays(train), arrays(test)
    for components, counts in NYSTROEM.items():
        model = peers.tuned_nystroem(X, y, components)
        for count in counts:
            begin = time.perf_counter()
            model.fit(X[:count], y[:count])
            seconds = time.perf_counter() - begin
            found = Timed((rmse(model.predict(X_test), truth), components, count), seconds)
            if found.result[0] <= 1.01 * wanted:
                return found
    return found


def beside_nystroem(folder, kind, scale):
    files = [stored(folder, kind, n // scale, n) for n in (2 * 10**6, HELD_OUT)]
    ours = measure(our_fit, *files, threads=2)
    return ours, measure(nystroem_fit, *files, ours.result, threads=2)


def commands(folder, scale):
    """A million rows, fitted and predicted from the command line, imports and files included."""
    rows, out = [], f"{folder}/out.parquet"
    for kind in ("smooth", "rough")[: 2 if scale == 1 else 1]:
        train, test = (stored(folder, kind, n // scale, n) for n in (10**6, HELD_OUT))
        both = f"{folder}/both.parquet"
        frames = [pd.read_parquet(train), pd.read_parquet(test).assign(t=np.nan)]
        pd.concat(frames, ignore_index=True).to_parquet(both, row_group_size=100_000)
        truth = arrays(test)[1]
        for name, launch in [("`graphfh fit`", GRAPHFH), ("`mpirun -n 2`", mpirun(2))]:
            run = command([*launch, "fit", both, "--target", "t", "--predictions", out], threads=2)
            error = rmse(pd.read_parquet(out).prediction[-len(truth) :], truth)
            rows.append([kind, name, cost(run), f"{error:.5f}"])
    print_table(["Target", "1,000,000 rows", "Time, peak of a process", "RMSE"], rows)


def per_row(train, test):
    """Seconds to predict, ours and kNN's; then for a row's sums and its bare landmark query."""
    from scipy.spatial import cKDTree
    from sklearn.neighbors import KNeighborsRegressor

    warnings.simplefilter("ignore")
    (X, y), (X_test, _) = arrays(train), arrays(test)
    model, peer = fh.FHRegressor().fit(X, y), KNeighborsRegressor(n_jobs=1).fit(X, y)
    tree = cKDTree(model.space_.rule().points)
    steps = [
        lambda: model.predict(X_test),
        lambda: peer.predict(X_test),
        lambda: fh.Moments.of(model.basis_, X, y),
        lambda: tree.query(X),
    ]
    marks = [time.perf_counter()]
    for step in steps:
        step()
        marks.append(time.perf_counter())
    return np.diff(marks)


def predict(folder, scale):
    files = [stored(folder, "smooth", n // scale, n) for n in (2 * 10**6, 10**6)]
    ours, knn, sums, query = measure(per_row, *files, threads=1).result
    pairs = {
        "Predicting 1,000,000 rows; `KNeighborsRegressor`": (ours, knn),
        "The sums of 2,000,000 rows; their `cKDTree` query alone": (sums, query),
    }
    rows = [[name, f"{a:.2f} s", f"{b:.2f} s", f"{a / b:.2f}"] for name, (a, b) in pairs.items()]
    print_table(["One thread", "graphfh", "Beside it", "Ratio"], rows)


def threads(folder, scale):
    files = [stored(folder, "smooth", n // scale, n) for n in (2 * 10**6, HELD_OUT)]
    runs = {
        "Fitting 2,000,000 rows": [measure(our_fit, *files, threads=n) for n in (1, 2)],
        "A plain loop": [measure(plain_loop, n, threads=n) for n in (1, 2)],
    }
    rows = [[k, cost(a), cost(b), f"{a.seconds / b.seconds:.2f}×"] for k, (a, b) in runs.items()]
    print_table(["Work", "One thread", "Two threads", "Gain"], rows)


def fit_file(launch, path, threads, *more):
    return command([*launch, "fit", path, "--target", "t", "--json", *more], threads)


def growth(folder, scale):
    paths = [stored(folder, "smooth", n // scale, n) for n in (10**6, 10**7)]
    few, many = (fit_file(GRAPHFH, path, 2) for path in paths)
    ratios = f"{many.seconds / few.seconds:.1f}×, {many.peak_bytes / few.peak_bytes:.2f}×"
    print_table(
        ["Parquet", "10⁶ rows", "10⁷ rows", "Ratios"],
        [["`graphfh fit`", cost(few), cost(many), ratios]],
    )


def on_ranks(*line):
    """A fit on one single-threaded rank and on two; and from its phases, what many could gain."""
    one, two = (command([*mpirun(n), "fit", *line, "--json"], 1) for n in (1, 2))
    phases = json.loads(one.result)["ranks"][0]["phases"]
    by_rows = sum(phases[k]["seconds"] for k in ("sampling", "sums", "predictions") if k in phases)
    serial = 1 - by_rows / one.seconds
    gains = one.seconds / two.seconds, 1 / (serial + (1 - serial) / 64)
    return two, [cost(one), cost(two), f"{gains[0]:.2f}×", f"{serial:.0%}", f"{gains[1]:.1f}×"]


ON_RANKS = ["The command", "One rank", "Two ranks", "Gain", "Serial share", "Allowed on 64"]


def ranks(folder, scale):
    rows = []
    tables = [(1000, ".csv"), (10**7, ".csv")] if scale == 1 else []
    for count, suffix in [*tables, (10**7, ".parquet")]:
        path = stored(folder, "smooth", count // scale, count, suffix)
        two, cells = on_ranks(path, "--target", "t")
        rows.append([f"{count:,} rows, {suffix[1:]}", *cells])
    print_table(ON_RANKS, rows)
    few = fit_file(mpirun(2), stored(folder, "smooth", 10**6 // scale, 10**6, suffix), 1)
    facts = [json.loads(run.result)["ranks"] for run in (few, two)]
    rows = [
        [f"{sum(r['rows'] for r in each):,}", cost(run), f"{each[0]['bytes_reduced'] / 1e6:.1f} MB"]
        + [f"{r['busy_seconds']:.1f} s" for r in each]
        for run, each in zip((few, two), facts, strict=True)
    ]
    print_table(["Rows", "Two ranks", "Reduced by a rank", "Rank 0 busy", "Rank 1 busy"], rows)


def huge(folder, scale):
    path = stored(folder, "smooth", 10**8 if scale == 1 else 100, 10**8)
    print_table(ON_RANKS, [["10⁸ rows, parquet", *on_ranks(path, "--target", "t")[1]]])


def detail(folder, scale):
    """Ten million rough rows, beside block means with linear interpolation."""
    rows, model = [], f"{folder}/model.npz"
    for kind in ("terrain", "globe"):
        train, test = (stored(folder, kind, n // scale, n) for n in (10**7, HELD_OUT))
        X_test, truth = arrays(test)
        values, side = peers.block_mean(*arrays(train), X_test, wraps=kind == "globe")
        rows.append([kind, f"block means, {side:,} across", "", f"{rmse(values, truth):.4f}", ""])
        for options in [[], ["--landmarks", "20000"]] if scale == 1 else [["--landmarks", "30"]]:
            run = fit_file(mpirun(2), train, 2, *options, "-o", model)
            error = rmse((fitted := fh.load(model)).predict(X_test), truth)
            ratio, name = f"{error / rmse(values, truth):.3f}", " ".join(options) or "default"
            rows.append([kind, f"{name}: {fitted.space_}", cost(run), f"{error:.4f}", ratio])
    print_table(["Field", "Fit", "Two ranks", "RMSE", "Ratio"], rows)


def start(folder, scale):
    """The least of five runs each."""
    path = stored(folder, "smooth", 1000, suffix=".csv")
    imports = "import sklearn.gaussian_process, pyarrow"
    lines = {
        "`graphfh --help`": [*GRAPHFH, "--help"],
        "Importing scikit-learn's Gaussian process and Arrow": [sys.executable, "-c", imports],
        "`graphfh fit` of 1,000 rows": [*GRAPHFH, "fit", path, "--target", "t"],
    }
    repeats = range(5 if scale == 1 else 1)
    times = {name: min(command(line, 2).seconds for _ in repeats) for name, line in lines.items()}
    print_table(["Command", "Time"], [[name, f"{t:.2f} s"] for name, t in times.items()])


def targets(folder, scale):
    """1,000 sensors with 288 columns and 30 % gaps, at once and column by column."""
    edges, table = sets.sensor_network(1000 if scale == 1 else 60, 288 if scale == 1 else 6)
    edges.to_csv(f"{folder}/edges.csv", index=False)
    table.to_csv(f"{folder}/wide.csv", index=False)
    line = [
        *GRAPHFH,
        "fit",
        f"{folder}/wide.csv",
        "--graph",
        f"{folder}/edges.csv",
        "--predictions",
    ]
    whole = command([*line, f"{folder}/all.csv", "--target", "t*"], 2)
    names, together, times, gaps = table.columns[1:], pd.read_csv(f"{folder}/all.csv"), [], []
    for name in names[:: max(len(names) // 12, 3)]:
        times.append(command([*line, f"{folder}/one.csv", "--target", name], 2).seconds)
        alone = pd.read_csv(f"{folder}/one.csv").prediction
        gaps.append(abs(alone - together[f"{name}_prediction"]).max())
    apart = len(names) * np.mean(times)
    row = [
        f"{whole.seconds:.1f} s",
        f"{apart:.0f} s",
        f"{whole.seconds / apart:.3f}",
        f"{max(gaps):.0e}",
    ]
    print_table(
        ["One command", f"One each, from {len(times)} of them", "Ratio", "Difference"], [row]
    )


SECTIONS = {
    f.__name__: f for f in (start, commands, predict, threads, growth, ranks, huge, detail, targets)
}


def main():
    sections, small = chosen_sections(__doc__, SECTIONS)
    warnings.simplefilter("ignore")
    print(f"{hardware()}.\n", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        if not small:  # compiling happens once for an installation
            warm = ["fit", stored(folder, "smooth", 600_000), "--target", "t"]
            subprocess.run([*GRAPHFH, *warm, "--predictions", f"{folder}/warm.parquet"],
                           check=True, capture_output=True)  # fmt: skip
        for name in sections:
            SECTIONS[name](folder, 10_000 if small else 1)


if __name__ == "__main__":
    main()
