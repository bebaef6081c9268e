"""No output of any command replaces anything that the command reads."""

import argparse
import shutil

import pytest

from graphfh.cli import _options, _paths

ROADS = "sensors.csv --graph roads.csv"
FIT = f"fit {ROADS} --target speed --modes 5"


@pytest.mark.parametrize(
    "line",
    [
        f"{FIT} --features f.csv --predictions f.csv",
        f"{FIT} --features 'f*.csv' --predictions ./f.csv",
        f"{FIT} --features f.own -o f.own",
        f"{FIT} --features sensors.csv --fill --predictions sensors.csv",
        f"{FIT} --fill --predictions roads.csv",
        f"{FIT} --fill --predictions out.csv -o sensors.csv",
        f"{FIT} --checkpoint saved -o saved/setup.npz",
        f"{FIT} --plot link.png",
        "predict m.npz sensors.csv -o m.npz",
        "predict m.npz sensors.csv --mean-by node -o sensors.csv",
        "predict m.npz --grid 1 -o m.npz",
        f"embed {ROADS} -o roads.csv",
        f"weights {ROADS} -o roads.csv",
        f"place {ROADS} -m 1 -o sensors.csv",
        "moments sensors.csv --like m.npz -o m.npz",
        "merge m.npz -o m.npz",
    ],
)
def test_an_output_that_is_an_input_is_refused(graphfh, refusal, examples, line):
    graphfh(f"{FIT} -o m.npz --checkpoint saved")
    for name in "f.csv", "f.own":
        shutil.copy("sensors.csv", name)
    (examples / "link.png").symlink_to("roads.csv")
    assert "is also an input" in refusal(line)


def test_a_model_may_lie_in_the_folder_of_its_checkpoint(graphfh):
    for _ in range(2):
        assert graphfh(f"{FIT} --checkpoint saved -o saved/m.npz")["written"] == ["saved/m.npz"]


def test_every_option_that_names_a_file_is_listed_as_read_or_as_written():
    (commands,) = (
        a for a in _options.build()._actions if isinstance(a, argparse._SubParsersAction)
    )
    kinds = "FILE", "FOLDER", "MODEL", "OUT", "PART", "EDGES", "TABLE"
    actions = [action for parser in commands.choices.values() for action in parser._actions]
    named = {a.dest for a in actions if any(kind in (a.metavar or "") for kind in kinds)}
    assert named == {"tables", *_paths._READ, *_paths._WRITTEN}
