"""Each mistake gives one line that names it, a non-zero status, and no change on disk."""

import shlex
from pathlib import Path

import pytest

from graphfh.cli import main

FILES = {
    "text.csv": "x,y,t\n0,0,1\n1,east,2\n2,0,3\n",
    "hole.csv": "x,y,t\n0,0,1\n1,,2\n2,,3\n",
    "stray.csv": "x,y,t\n0,0,1\n1,1,2\n2,0,high\n",
    "units.csv": "x,t\n" + "".join(f"{i},{i} mph\n" for i in range(50)),
    "one.csv": "x,y,t\n0,0,1\n1,1,\n",
    "none.csv": "x,y,t\n0,0,\n1,1,\n",
    "header.csv": "x,y,t\n",
    "names.csv": "a,b,t\n0,0,1\n1,1,2\n",
    "taken.csv": "x,t,Prediction\n0,0,1\n1,1,2\n",
    "swapped.csv": "lon,lat,t\n10,20,1\n20,120,2\n",
    "ids.csv": "node,t\nJ000,1\n1,2\n2,3\n",
    "old.npz": "an earlier model",
}
ROADS = "sensors.csv --graph roads.csv --target speed"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.csv --target t", "cannot read absent.csv: No such file"),
        ("'absent*.csv' --target t", "matches no table"),
        ("terrain.csv --target t", "no column 't'; its columns are 'x', 'y', 'height'"),
        ("terrain.csv globe.csv --target height", "globe.csv has no column 'x'"),
        ("terrain.csv globe.csv --target height --dry-run", "globe.csv has no column 'x'"),
        ("terrain.csv ./terrain.csv --target height", "named twice"),
        ("names.csv --target t", "--coords A,B, or give --graph; the columns of names.csv are 'a'"),
        ("text.csv --target t", "text.csv, line 3, column 'y': 'east' is not a number"),
        ("hole.csv --target t", "hole.csv, line 3: 'y' is missing or infinite (2 such rows)"),
        ("stray.csv --target t", "stray.csv, line 4, column 't': 'high' is not a number"),
        ("units.csv --target t", "holds numbers, but cells such as '0 mph' are none"),
        ("one.csv --target t", "only one labelled row"),
        ("none.csv --target t", "none.csv: no row has a value in 't'"),
        ("header.csv --target t", "header.csv: no row has a value"),
        ("taken.csv --target t", "already has a column 'prediction'"),
        ("swapped.csv --target t", "swapped.csv, line 3: latitude 120"),
        ("ids.csv --graph roads.csv --target t", "the table has '1', and the graph 'J001'"),
        (
            "terrain.csv --target height --space ball",
            "terrain.csv, line 3: (0.895, 1.747) is outside",
        ),
        ("terrain.csv --target height --space klein", "unknown space"),
        ("terrain.csv --target height --coords x,height", "'height' is given two parts"),
        ("terrain.csv --target height --edge-length km", "--edge-length needs --graph"),
        (f"{ROADS} --filter gauss", "unknown filter"),
        (f"{ROADS} --laplacian knn5", "laplacian must be one of uniform"),
        (f"{ROADS} --degree 1 --modes 4", "not both"),
        (f"{ROADS} --edge-weight time", "have no 'time'; they have 'km'"),
        (f"{ROADS} --plot absent/a.png", "the folder absent does not exist"),
        (f"{ROADS} --plot a.doc", "end the name in .png"),
        (f"{ROADS} -o roads.csv", "roads.csv is also an input"),
        (f"{ROADS} --predictions sensors.csv", "sensors.csv is also an input"),
        (f"{ROADS} --predictions out.ply", "needs a fit on a mesh"),
    ],
)
def test_a_mistake_in_fit(refused, line, message):
    assert message in refused(f"fit -o old.npz --predictions out.csv {line}")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict model.npz ids.csv -o out.csv", "ids.csv, line 3: unknown node '1'"),
        ("predict model.npz --grid 1 -o out.csv", "has no grid"),
        ("predict model.npz -o out.csv", "either a TABLE or --grid"),
        ("predict old.npz sensors.csv -o out.csv", "old.npz is not a graphfh model"),
        ("info absent.npz", "cannot read absent.npz"),
        ("merge model.npz -o out.npz", "model.npz is not a graphfh moments file"),
        ("weights globe.csv --space sphere --degree 60 -o out.csv", "cannot carry degree 60"),
        ("place --graph roads.csv -m 601 -o out.csv", "only 600 distinct candidates"),
    ],
)
def test_a_mistake_in_another_command(graphfh, refused, line, message):
    graphfh(f"fit {ROADS} --modes 5 --filter sharp -o model.npz")
    assert message in refused(line)


@pytest.fixture
def refused(examples, capsys, monkeypatch):
    monkeypatch.setattr("graphfh.cli._progress._LOG_SECONDS", 1e9)  # no progress on a busy machine
    for name, text in FILES.items():
        Path(name).write_text(text)

    def run(line):
        before = {path: path.read_bytes() for path in examples.iterdir()}
        assert main(shlex.split(line)) == 1
        printed = capsys.readouterr()
        assert not printed.out and printed.err.count("\n") == 1
        assert {path: path.read_bytes() for path in examples.iterdir()} == before
        return printed.err

    return run


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("", "required: --target"),
        ("--target t --modse 3", "unrecognized arguments: --modse 3"),
        ("--target t --modes x", "argument --modes"),
        ("--target t --partition", "--partition needs graphfh-mpi"),
    ],
)
def test_a_malformed_command_line_gets_one_line_that_points_to_its_help(capsys, more, message):
    with pytest.raises(SystemExit, match="2"):
        main(f"fit a.csv {more}".split())
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and line.endswith("(see graphfh fit --help)")
