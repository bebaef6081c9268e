"""The direction of imports, and the public surface."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import graphfh as fh
import mpi_runner
from graphfh.cli import _options

ROOT = Path(__file__).parents[1]
LAYERS = [
    "filters",
    "eigen",
    "spaces",
    "quadrature",
    "linalg",
    "fitting",
    "estimators",
    "io",
    "store",
    "theory",
    "datasets",
    "plot",
    "cli",
]
SOURCES = [p for p in (ROOT / "graphfh").rglob("*.py") if p.name != "__main__.py"]
# Changing this list breaks a promise to users, or makes a new one.
PUBLIC = {
    fh: "Ball Basis Cube FHClassifier FHRegressor Graph Grassmannian InputError LaplacianEigenmap "
    "Mesh Moments PointCloud Product Rule Simplex Space Sphere Torus TrustWarning datasets eigen "
    "filters io load plot quadrature save theory",
    fh.datasets: "SobolevTarget random_rules rotated_rules shifted_grids wendland_wu",
    fh.eigen: "ConvergenceError Eigenpairs lowest",
    fh.filters: "Filter FlatTop Heat Matern Sharp Smooth",
    fh.io: "read_graph read_mesh",
    fh.plot: "filter fit modes validation weights",
    fh.quadrature: "NoRuleError Rule compress from_measure kernel_weights place solve",
    fh.theory: "degree_for kernel lebesgue_constant max_servers",
    mpi_runner: "fit",
}


def layer(name):
    """Private modules at the top of the package lie below all the layers."""
    return LAYERS.index(name) if name in LAYERS else -1


def nodes(path):
    own = layer(path.relative_to(ROOT / "graphfh").parts[0].removesuffix(".py"))
    return ((own, node) for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def test_imports_point_one_way_and_never_at_mpi():
    wrong = []
    for path in SOURCES:
        for own, node in nodes(path):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for top, part, *_ in (f"{start}{alias.name}.".split(".") for alias in node.names):
                    if top in ("mpi4py", "mpi_runner") or (top == "graphfh" and layer(part) > own):
                        wrong.append(f"{path}:{node.lineno}")
    assert len(SOURCES) > 100 and wrong == []


def test_only_the_command_line_prints_or_exits():
    wrong = [
        f"{path}:{node.lineno}"
        for path in SOURCES
        for own, node in nodes(path)
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) in ("print", "sys.exit", "exit")
        and own < layer("cli")
    ]
    assert wrong == []


def loaded_by(code):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules))"
    done = subprocess.run(
        [sys.executable, "-c", f"{report}; {code}"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_help_loads_no_numerical_library_and_a_small_fit_no_compiler(examples):
    for package in ("graphfh", "mpi_runner"):
        assert not {"numpy", "mpi4py"} & loaded_by(
            f"from {package}.cli import main; main(['--help'])"
        )
    line = ["fit", "sensors.csv", "--target", "speed", "--predictions", "out.csv"]
    loaded = loaded_by(f"from graphfh.cli import main; sys.exit(main({line}))")
    assert "pyarrow" in loaded and not {"numba", "matplotlib", "networkx", "mpi4py"} & loaded


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_the_public_names_are_the_promised_ones_and_each_has_an_example(module):
    assert sorted(module.__all__) == sorted(PUBLIC[module].split())
    for value in (getattr(module, name) for name in module.__all__):
        assert inspect.ismodule(value) or ">>>" in value.__doc__, value


@pytest.mark.parametrize("command", _options._COMMANDS)
def test_each_commands_help_shows_an_example(command, capsys):
    with pytest.raises(SystemExit):
        _options.parse([command, "--help"])
    assert f"example:\n  graphfh {command}" in capsys.readouterr().out
