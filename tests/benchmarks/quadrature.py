"""Solved weights and the torus's fast transforms, against nnls and a bare FFT.

python tests/benchmarks/quadrature.py [--small] [--threads N]
"""

import argparse
import warnings
from time import perf_counter
from timeit import repeat

import numpy as np
from measure import Timed, hardware, measure, print_table
from scipy.fft import fft2
from scipy.optimize import nnls

import graphfh as fh
from graphfh.base.machine import thread_count
from graphfh.datasets import wendland_wu

# The quick timings are the best of so many runs.
REPEATS = 5


def solved(rows, degree):
    """Our weights on random points of the sphere; without a degree, the highest there is."""
    warnings.simplefilter("ignore", fh.TrustWarning)  # the table shows NΣw²
    sphere = fh.Sphere()
    fh.quadrature.solve(sphere, sphere.sample(3000, 1), degree=8)  # loads the libraries
    X, begin = sphere.sample(rows, 0), perf_counter()
    rule = fh.quadrature.solve(sphere, X, degree=degree)
    return Timed((rule.degree, rule.residual, rule.variance_factor), perf_counter() - begin)


def by_nnls(rows, degree):
    """SciPy's weights on the same points. Forming Φ is not counted."""
    sphere = fh.Sphere()
    modes = sphere.basis(degree=degree)(sphere.sample(rows, 0)).T
    integrals, begin = np.eye(1, len(modes))[0], perf_counter()
    weights, _ = nnls(modes, integrals, maxiter=50 * rows)
    seconds = perf_counter() - begin
    residual = np.abs(modes @ weights - integrals).max()
    return Timed((degree, residual, rows * weights @ weights), seconds)


def grid_fit(n):
    """Seconds for a quadrature fit of degree n on the 3n × 3n grid, and for fft2 of its values."""
    torus = fh.Torus(2)
    X = torus.rule(3 * n - 1).points
    y, model = wendland_wu(X), fh.FHRegressor(torus, degree=n, method="quadrature")
    model.fit(X, y)  # computes the basis
    jobs = [lambda: model.fit(X, y), lambda: fft2(y.reshape(3 * n, -1), workers=thread_count())]
    return [min(repeat(job, number=1, repeat=REPEATS)) for job in jobs]


def scattered_fit(rows, degree):
    """The RMSE of a least-squares fit to clean values at random points of the torus."""
    torus = fh.Torus(2)
    X, new = torus.sample(rows, 0), torus.sample(10_000, 1)
    y, begin = wendland_wu(X), perf_counter()
    model = fh.FHRegressor(torus, degree=degree, filter="flattop").fit(X, y)
    seconds = perf_counter() - begin
    return Timed(np.sqrt(np.mean((model.predict(new) - wendland_wu(new)) ** 2)), seconds)


def cost(run):
    return f"{run.seconds:.2f}", f"{run.peak_bytes / 1e9:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="small sizes, for a test")
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    small, threads = options.small, options.threads
    print(f"{hardware()}; {threads} thread(s)\n")

    contest = (600, 8) if small else (8000, 30)
    cases = [("scipy.optimize.nnls", by_nnls, *contest), ("solve", solved, *contest)]
    if not small:
        cases += [("solve", solved, 20_000, 40), ("solve", solved, 200_000, 210)]
    cases.append(("solve, highest degree", solved, 600 if small else 200_000, None))
    table = []
    for name, function, rows, degree in cases:
        run = measure(function, rows, degree, threads=threads)
        reached, residual, factor = run.result
        quality = f"{reached:g}", f"{residual:.0e}", f"{factor:.2f}"
        table.append([name, f"{rows:,}", *quality, *cost(run)])
    header = ["Weights on the sphere", "Points", "Degree", "Residual", "NΣw²", "Seconds", "Peak GB"]
    print_table(header, table)

    n = 40 if small else 400
    ours, bare = measure(grid_fit, n, threads=threads).result
    row = [
        f"{3 * n:,} × {3 * n:,}",
        n,
        f"{1e3 * ours:.1f}",
        f"{1e3 * bare:.1f}",
        f"{ours / bare:.1f}",
    ]
    print_table(["Torus grid", "Degree", "Quadrature fit, ms", "fft2, ms", "Ratio"], [row])

    rows, degree = (20_000, 8) if small else (1_000_000, 40)
    run = measure(scattered_fit, rows, degree, threads=threads)
    row = [f"{rows:,}", degree, f"{run.result:.1e}", *cost(run)]
    print_table(["Scattered torus points", "Degree", "RMSE", "Seconds", "Peak GB"], [row])


if __name__ == "__main__":
    main()
