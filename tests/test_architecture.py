"""The packages' borders, the direction of imports, and the public surface."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import graphfh as fh
import mpi_runner
from graphfh.cli import _options

ROOT = Path(__file__).parents[1]
LAYERS = [
    "base",
    "inputs",
    "filters",
    "eigen",
    "engines",
    "spaces",
    "quadrature",
    "model",
    "posterior",
    "selection",
    "correction",
    "paper",
    "fitting",
    "diagnostics",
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
    fh.plot: "calibration effect filter fit gaps modes validation variogram weights",
    fh.quadrature: "NoRuleError Rule compress from_measure kernel_weights place solve",
    fh.theory: "degree_for kernel lebesgue_constant max_servers",
    mpi_runner: "fit",
}


def layer(name):
    """The package's own `__init__` lies below all the layers."""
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


def parsed(sources):
    return {name: ast.parse(text) for name, text in sources.items()}


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


# By module, with a package as `package.__init__`.
TREES = parsed(
    {
        module_name(path): path.read_text(encoding="utf-8")
        for path in [*SOURCES, *(ROOT / "mpi_runner").rglob("*.py")]
    }
)


def package(module):
    """The folder under `graphfh`, or `mpi_runner`; a module at the top is its own package."""
    return ".".join(module.split(".")[: 1 + module.startswith("graphfh.")])


def imports(trees, module):
    """(our module, name) for each import anywhere in a module, lazy ones too."""
    for node in ast.walk(trees[module]):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = getattr(node, "module", None)
            for alias in node.names:
                whole = f"{start}.{alias.name}" if start else alias.name
                homes = [whole, f"{whole}.__init__", start, f"{start}.__init__"]
                if home := next((home for home in homes if home in trees), None):
                    yield home, alias.name


def circle(trees):
    graph = {module: {home for home, _ in imports(trees, module)} for module in trees}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def trespasses(trees):
    """Imports that go past another package's `__init__`, and reads of its private attributes."""
    defined = {}
    for module, tree in trees.items():
        own = defined.setdefault(package(module), set())
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                own.add(node.name)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                is_own = isinstance(node, ast.Name) or ast.unparse(node).startswith("self.")
                own.add(ast.unparse(node).removeprefix("self.") if is_own else "")
    for module, tree in trees.items():
        for home, name in imports(trees, module):
            # The modules of `base` share nothing, and `--help` must load only some of them.
            is_offered = home.endswith("__init__") or package(home) in (home, "graphfh.base")
            door = f"{package(home)}.__init__"
            is_exported = (
                not is_offered
                and home.endswith(f".{name}")
                and (home, name) in imports(trees, door)
            )
            if package(home) != package(module) and (
                is_private(name) or not (is_offered or is_exported)
            ):
                yield f"{module} imports {name} from {home}"
        for node in ast.walk(tree):
            is_hidden = isinstance(node, ast.Attribute) and is_private(node.attr)
            if is_hidden and node.attr not in defined[package(module)]:
                yield f"{module} uses {ast.unparse(node)}"


def questions(trees):
    """Places outside `spaces` that ask which class a space has, or look for a member of one."""
    kinds = {"NodalSpace", "NodeSpan"}
    kinds |= {
        n for n in fh.__all__ if inspect.isclass(c := getattr(fh, n)) and fh.Space in c.__mro__[1:]
    }
    for module, tree in trees.items():
        for node in ast.walk(tree) if package(module) != "graphfh.spaces" else ():
            text = ast.unparse(node) if isinstance(node, ast.expr | ast.pattern) else ""
            names_a_kind = kinds & set(re.findall(r"\w+", re.sub(r"'.*?'|\".*?\"", "", text)))
            if (
                (names_a_kind and isinstance(node, ast.Compare | ast.MatchClass))
                or (names_a_kind and re.match(r"(isinstance|issubclass)\(", text))
                or re.match(r"(hasattr|getattr)\([\w.]*space_?,", text)
                or text.endswith(".node_span")
                or text == "singledispatch"
            ):
                yield f"{module}: {text}"


def test_no_files_import_each_other_in_a_circle():
    assert circle(TREES) == []


def test_no_package_uses_anothers_private_module_or_attribute():
    assert list(trespasses(TREES)) == []


def test_no_code_outside_spaces_asks_which_space_it_has():
    assert list(questions(TREES)) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("check", "code"),
    [
        (circle, "def late():\n    from graphfh.store import load"),
        (trespasses, "from graphfh.spaces.graph import Graph"),
        (trespasses, "from graphfh.eigen import _routes"),
        (trespasses, "space._laplacian"),
        (trespasses, "model._posterior = 1"),
        (questions, "isinstance(space, (Mesh, fh.Graph))"),
        (questions, "space == Sphere()"),
        (questions, "type(space) is PointCloud"),
        (questions, "getattr(model.space_, 'lonlat', False)"),
    ],
)
def test_these_checks_notice_a_breach(check, code):
    assert list(check(TREES | parsed({"graphfh.fitting.fit": code})))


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
