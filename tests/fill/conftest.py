import numpy as np
import pytest


@pytest.fixture
def survey():
    """For a seed: a generator, a smooth field between 0 and 1 on a small grid, and its gaps."""

    def drawn(seed):
        rng = np.random.default_rng(seed)
        row, column = np.mgrid[: rng.integers(17, 24), : rng.integers(17, 24)]
        field = 0.5 + 0.2 * np.sin(column / 8 + rng.random()) + 0.2 * np.cos(row / 9)
        gaps = rng.random(field.shape) < rng.uniform(0.02, 0.3)
        return rng, field + rng.normal(0, 0.003, field.shape), gaps

    return drawn


@pytest.fixture
def fill(graphfh):
    """A quick fit with fixed settings, written into the gaps."""

    def run(source, target, output, more=""):
        line = f"fit {source} --target {target} --modes 40 --filter sharp {more}"
        return graphfh(f"{line} --fill --predictions {output}")

    return run
