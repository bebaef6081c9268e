"""Redraw the figures of Montúfar and Wang's paper, and print the rates beside the theorems'.

python docs/examples/paper.py [--small] [--out DIR]
"""

import argparse
import warnings
from functools import cache, reduce
from itertools import product
from operator import add
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import graphfh as fh
from graphfh import datasets, theory

TORUS, SPHERE = fh.Torus(2), fh.Sphere()
SPACES = {"torus": TORUS, "sphere": SPHERE}
R, D = 2, 2  # the smoothness of the targets, and the dimension
SIGMA = 0.1  # the noise, a tenth of the targets' spread
DRAWS = 8  # draws of the noise that each error is averaged over
SERVERS = 4  # the paper's number; with noise we take as many as the theorems allow


def fit(space, n, X, y, weights=None, shards=None, **options):
    """The paper's estimator of degree n."""
    model = fh.FHRegressor(space, degree=n, method="quadrature", **options)
    return model.fit(X, y, sample_weight=weights, shards=shards)


def measured(values, sigma, rng):
    """One column of noisy values for each draw."""
    return values[:, None] + sigma * rng.standard_normal((len(values), DRAWS if sigma else 1))


def mse(model, X, truth, weights=None):
    squares = (model.predict(X).reshape(len(X), -1) - truth.reshape(len(X), -1)) ** 2
    return np.average(squares.mean(axis=1), weights=weights)


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def panels(rows, columns):
    figure = Figure(figsize=(4.2 * columns, 3.3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def ingredients(small):
    """The filter, the target, and a fit of noisy data."""
    figure, axes = panels(1, 3)
    t = np.linspace(0, 2.5, 200)
    axes[0].plot(t, fh.filters.FlatTop()(t))
    axes[0].set(title="The C⁵ filter", xlabel="t", ylabel="H(t)")
    X, fine = TORUS.rule(23).points, TORUS.rule(127).points - np.pi
    y = measured(datasets.wendland_wu(X), 0.01, np.random.default_rng(0))[:, 0]
    maps = {
        "The Wendland–Wu function": datasets.wendland_wu(fine),
        "Its fit: n = 8, N = 576, σ = 0.01": fit(TORUS, 8, X, y).predict(fine),
    }
    for ax, (title, values) in zip(axes[1:], maps.items(), strict=True):
        image = ax.imshow(values.reshape(128, 128), extent=[-np.pi, np.pi] * 2, vmin=0, vmax=1)
        ax.set_title(title)
    figure.colorbar(image)
    return figure


def torus(small):
    """The paper's experiment, on one grid and on four shifted ones."""
    degrees = np.array([2, 8, 16] if small else [2, 4, 5, 8, 10, 16, 20, 30, 40])
    sigmas = [0, 0.1] if small else [0, 1e-5, 1e-4, 1e-3, 1e-2, 0.1]
    fine, rng = TORUS.rule(127 if small else 511).points, np.random.default_rng(0)
    truth, (figure, axes) = datasets.wendland_wu(fine), panels(1, 2)
    for ax, m in zip(axes, [1, SERVERS], strict=True):
        for sigma in sigmas:
            errors = []
            for n in degrees:
                X, weights, shards = datasets.shifted_grids(TORUS, 3 * n - 1, m)
                clean = datasets.wendland_wu(X)
                y = measured(clean, sigma, rng)
                model = fit(TORUS, n, X, y, weights, shards)
                errors.append([mse(model, fine, truth), mse(model, X, clean), mse(model, X, y)])
            everywhere, on_grid, _ = np.transpose(errors)
            (line,) = ax.loglog(m * 9 * degrees**2, everywhere, ".-", label=f"σ = {sigma:g}")
            ax.loglog(m * 9 * degrees**2, on_grid, ":", color=line.get_color())
            if sigma == 0:
                print(f"\nWendland–Wu on {m} grid(s), no noise\n   n  RMSE")
                for n, error in zip(degrees, everywhere**0.5, strict=True):
                    print(f"{n:4d}  {error:.6e}")
                rate = slope(degrees[-3:] ** 2, everywhere[-3:] ** 0.5)
                print(f"slope against N over the last three: {rate:.2f} (the paper sees -4)")
        if m == 1:
            print(f"\nPlateaus at n = {degrees[-1]}, as multiples of σ²")
            places = ["over the torus", "on the grid", "against the noisy values"]
            for place, error in zip(places, errors[-1], strict=True):
                print(f"  {error / sigmas[-1] ** 2:.3f} {place}")
        title = f"{m} server{'s' * (m > 1)} (dotted: on the samples)"
        ax.set(title=title, xlabel="samples N", ylabel="mean squared error", ylim=(1e-18, 1))
    axes[0].legend(fontsize=8)
    return figure


def draw(space, N, n, m, random, rng):
    """About N samples on m servers, each of which holds a rule exact below the degree 3n."""
    if random:
        return datasets.random_rules(space, 3 * n - 1e-3, N // m, m, rng)
    if space == TORUS:
        return datasets.shifted_grids(space, round((N / m) ** 0.5) - 1, m)
    return datasets.rotated_rules(space.rule(round((2 * N / m) ** 0.5) - 1), m, rng)


@cache
def sobolev(space, small):
    """A target of smoothness R, and the function that gives a model's squared L² error."""
    target = datasets.SobolevTarget(space, R, n_modes=4000 if small else 40_000)
    rule = space.rule(2 * target.basis.frequencies[-1])
    truth = target(rule.points)
    return target, lambda model: mse(model, rule.points, truth, rule.weights)


def setting(noisy, random, small):
    """Sample sizes at which the advised degree is a whole number, and the theorem's slope."""
    steps = 3 if small else 6
    if noisy:
        return np.arange(4, 4 + steps) ** (2 * R + D), -2 * R / (2 * R + D)
    if random:
        return (2 * np.arange(4, 4 + steps)) ** (2 * D), -R / D
    return (3 * 4 * np.arange(2, 2 + steps)) ** D, -2 * R / D


@cache
def convergence(space, noisy, random, many, *, small):
    """Sample sizes, servers and errors, with the degree and the servers that the theory advises."""
    rng, kind = np.random.default_rng(0), {"noisy": noisy, "random": random}
    (target, error_of), runs = sobolev(space, small), []
    for N in setting(noisy, random, small)[0]:
        n, m = theory.degree_for(N, R, D, **kind), 1
        if many and noisy:
            m = max(2, theory.max_servers(N, R, D, **kind))
        elif many:  # each server holds a sample that carries the degree
            N, m = SERVERS * N, SERVERS
        X, weights, shards = draw(space, N, n, m, random, rng)
        y = measured(target(X), SIGMA * noisy, rng)
        runs.append((len(X), m, error_of(fit(space, n, X, y, weights, shards))))
    return tuple(zip(*runs, strict=True))


def rates(small):
    """All eight settings, on both spaces."""
    print(f"\nSlope of the mean squared error against N, for r = {R}")
    print("space   values  points         servers  N                  measured  theorem")
    figure, axes = panels(2, 2)
    figure.set_figheight(8.4)  # room for the legends
    for column, (name, space) in enumerate(SPACES.items()):
        for noisy, random, many in product([False, True], repeat=3):
            counts, servers, errors = convergence(space, noisy, random, many, small=small)
            _, theorem = setting(noisy, random, small)
            values, points = "noisy" if noisy else "clean", "random" if random else "deterministic"
            m = "-".join(map(str, sorted({servers[0], servers[-1]})))
            span, rate = f"{counts[0]:,}-{counts[-1]:,}", slope(counts, errors)
            print(f"{name:8}{values:8}{points:15}{m:9}{span:19}{rate:8.2f}{theorem:9.2f}")
            ax = axes[int(noisy), column]
            label = f"{points}, m = {m}: slope {rate:.2f}, theorem {theorem:.2f}"
            ax.loglog(counts, errors, "x--" if many else ".-", color=f"C{random:d}", label=label)
            ax.set(title=f"{name}, {values}", xlabel="samples N", ylabel="mean squared error")
            ax.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.22), frameon=False)
    return figure


def averaged(space, n, X, y, m):
    """The paper's way: each server solves a rule of its own, and their fits are averaged."""
    with warnings.catch_warnings():  # shards that are too small are the point here
        warnings.simplefilter("ignore", fh.TrustWarning)
        return fit(space, n, X, y, n_shards=m)


def added(space, n, X, y, m):
    """The servers' moments are added, and solved once by least squares with the same filter."""
    basis = space.basis(degree=2 * n)
    moments = reduce(add, (fh.Moments.of(basis, X[j::m], y[j::m]) for j in range(m)))
    return fh.FHRegressor(space, degree=n, filter="flattop").fit_moments(moments)


def servers(small):
    """One noisy random sample, dealt to more and more servers."""
    N, counts = (4096, [1, 2, 10]) if small else (15_625, [1, 2, 5, 10, 20, 50, 100, 200, 500])
    n, limit = (advice(N, R, D, random=True) for advice in (theory.degree_for, theory.max_servers))
    figure, axes = panels(1, 2)
    for ax, (name, space) in zip(axes, SPACES.items(), strict=True):
        rng, (target, error_of) = np.random.default_rng(0), sobolev(space, small)
        X = space.sample(N, rng)
        y = measured(target(X), SIGMA, rng)
        print(f"\n{N:,} random points on the {name}, n = {n}: mean squared error")
        print("servers  " + "".join(f"{m:9d}" for m in counts))
        for combine, combined in {"average": averaged, "exact": added}.items():
            errors = [error_of(combined(space, n, X, y, m)) for m in counts]
            print(f"{combine:9}" + "".join(f"{error:9.1e}" for error in errors))
            ax.loglog(counts, errors, ".-", label=f'combine="{combine}"')
        ax.axvline(limit, color="gray", linestyle=":", label="theory.max_servers")
        ax.set(title=f"{name}: N = {N:,}, n = {n}", xlabel="servers", ylabel="mean squared error")
    axes[0].legend(fontsize=8)
    return figure


def lebesgue(small):
    """Bounded with the paper's filter, growing with the sharp cut-off."""
    degrees = [2, 4, 8] if small else [2, 4, 8, 16, 32, 64]
    figure, axes = panels(1, 2)
    print("\nLebesgue constants\nn               " + "".join(f"{n:7d}" for n in degrees))
    for ax, (name, space) in zip(axes, SPACES.items(), strict=True):
        x = space.sample(1, 0)  # all points of these spaces are alike
        for H in "flattop", "sharp":
            constants = [theory.lebesgue_constant(space, degree=n, filter=H, X=x) for n in degrees]
            print(f"{name:8}{H:8}" + "".join(f"{constant:7.2f}" for constant in constants))
            ax.semilogx(degrees, constants, ".-", base=2, label=H)
        ax.set(title=name, xlabel="degree n", ylabel="Lebesgue constant", ylim=(0, None))
    axes[0].legend(fontsize=8)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="small sizes, for a test")
    parser.add_argument("--out", type=Path, default=Path("figures"), help="folder for the figures")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for experiment in ingredients, torus, rates, servers, lebesgue:
        experiment(options.small).savefig(options.out / f"paper-{experiment.__name__}.png", dpi=90)
    print(f"\nThe figures are in {options.out}")


if __name__ == "__main__":
    main()
