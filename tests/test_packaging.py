import importlib.metadata
import os
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The source archive, and the wheel that is built from it."""
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, "-m", "build", "-n", "-o", folder, ROOT], check=True)
    return next(folder.glob("*.tar.gz")), next(folder.glob("*.whl"))


def test_the_archives_hold_the_sources_and_nothing_else(built):
    sources = {
        path.relative_to(ROOT).as_posix()
        for package in ("graphfh", "mpi_runner")
        for pattern in ("*.py", "py.typed")
        for path in (ROOT / package).rglob(pattern)
    }
    with tarfile.open(built[0]) as archive, zipfile.ZipFile(built[1]) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == sources
        names = {name.partition("/")[2] for name in archive.getnames()}
    assert sources | {"LICENSE", "README.md", "Makefile", "datasets/roads.csv"} <= names
    assert not [name for name in names if "cache" in name or name.startswith(("build", ".venv"))]


def test_the_installed_wheel_fits_outside_the_checkout(built, examples):
    site = examples / "site"
    install = ["-m", "pip", "install", "-q", "--no-deps", "--no-index", "--target", site, built[1]]
    subprocess.run([sys.executable, *install], check=True)

    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output([sys.executable, *words], env=environment, text=True)

    assert str(site) in run("-c", "import graphfh; print(graphfh.__file__)")
    line = ["fit", "sensors.csv", "--graph", "roads.csv", "--target", "speed"]
    for program in ("graphfh", "graphfh-mpi"):
        assert "leave-one-out" in run(site / "bin" / program, *line)


def test_the_demo_runs_from_the_wheel_with_no_extra_but_mpich(built, tmp_path):
    site = tmp_path / "site"
    install = ["-m", "pip", "install", "-q", "--no-deps", "--no-index", "--target", site, built[1]]
    subprocess.run([sys.executable, *install], check=True)
    (wheel,) = importlib.metadata.distributions(path=[str(site)])
    assert not [need for need in wheel.requires if "finufft" in need and "extra" not in need]
    # In every process that the demo starts, the libraries of the other extras cannot be imported.
    absent = ["finufft", "rasterio", "netCDF4", "xarray", "cftime", "pyproj", "pyogrio", "shapely"]
    (site / "sitecustomize.py").write_text(
        f"import sys; sys.modules.update(dict.fromkeys({absent}))"
    )
    printed = subprocess.check_output(
        [sys.executable, site / "bin" / "graphfh", "demo", "-o", "demo"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        text=True,
    )
    assert "One process and two ranks differ" in printed
