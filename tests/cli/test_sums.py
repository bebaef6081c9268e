"""Moments as files: `moments`, `merge` and `--checkpoint`."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import graphfh as fh
from graphfh import store
from graphfh.cli import main

CASES = {
    "graph": ("sensors.csv", "--graph roads.csv --target speed", ["node"]),
    "landmarks": ("terrain.csv", "--target height --landmarks 200", ["x", "y"]),
    "sphere": ("globe.csv", "--target temperature --space sphere --degree 4", ["lon", "lat"]),
}


def predictions(model, case):
    table, _, columns = CASES[case]
    return fh.load(model).predict(pd.read_csv(table)[columns].to_numpy(), return_std=True)


@pytest.mark.parametrize("case", CASES)
def test_merged_sums_of_regions_give_the_fit_on_all_rows(graphfh, case):
    name, options, _ = CASES[case]
    graphfh(f"fit {name} {options} -o whole.npz")
    table = pd.read_csv(name)
    table = table.sort_values(table.columns[1])
    for number, part in enumerate([table[:0], table[:50], table[50:]]):
        part.to_csv(f"site{number}.csv", index=False)
        graphfh(f"moments site{number}.csv --like whole.npz -o site{number}.npz")
    assert store.read("site1.npz", "moments")["tally"].footprint is None
    assert graphfh("merge site0.npz site1.npz site2.npz -o merged.npz")["rows"] == len(table)
    np.testing.assert_allclose(
        *(predictions(m, case) for m in ("merged.npz", "whole.npz")), atol=1e-9
    )


def test_sums_on_different_bases_or_of_the_same_rows_are_refused(graphfh, capsys):
    for number in (0, 1):
        graphfh(f"fit terrain.csv --target height --landmarks {50 + number} -o model.npz")
        graphfh(f"moments terrain.csv --like model.npz -o {number}.npz")
    for parts, message in [(["0.npz", "1.npz"], "different bases"), (["0.npz"] * 2, "same rows")]:
        assert main(["merge", *parts, "-o", "merged.npz"]) == 1
        assert message in capsys.readouterr().err and not Path("merged.npz").exists()


@pytest.mark.parametrize("case", CASES)
def test_an_interrupted_fit_resumes_without_reading_finished_pieces(graphfh, monkeypatch, case):
    from graphfh.cli._tables import Tables

    line = "fit {} {}".format(*CASES[case])
    whole = graphfh(f"{line} -o whole.npz")
    write, blocks, saves, read = store.write, Tables.blocks, [], []

    def dying(path, *content):
        if len(saves) == 4:
            raise KeyboardInterrupt
        saves.append(write(path, *content))

    def watched(*arguments):
        for share, block in blocks(*arguments):
            read.append(len(block))
            yield share, block

    monkeypatch.setattr("graphfh.cli._checkpoint.BATCH_ROWS", 200)
    monkeypatch.setattr("graphfh.cli._checkpoint._WORK_PER_SAVE", 0)
    monkeypatch.setattr(store, "write", dying)
    assert main(shlex.split(f"{line} -o resumed.npz --checkpoint saved")) == 130
    monkeypatch.setattr(store, "write", write)
    monkeypatch.setattr(Tables, "blocks", watched)
    assert graphfh(f"{line} -o resumed.npz --checkpoint saved")["rows"] == whole["rows"]
    assert 0 < sum(read) < whole["rows"] - 250
    np.testing.assert_allclose(
        *(predictions(m, case) for m in ("resumed.npz", "whole.npz")), atol=1e-9
    )


def test_two_jobs_at_once_on_one_checkpoint_leave_each_piece_counted_once(graphfh, monkeypatch):
    line = "fit terrain.csv --target height --landmarks 50 --checkpoint saved"
    write, saves, reports = store.write, [], []

    def overtaken(path, *content):
        saves.append(write(path, *content))
        if len(saves) == 3:  # the other job starts, and ends, while this one is under way
            reports.append(graphfh(line))

    monkeypatch.setattr("graphfh.cli._checkpoint.BATCH_ROWS", 200)
    monkeypatch.setattr("graphfh.cli._checkpoint._WORK_PER_SAVE", 0)
    monkeypatch.setattr(store, "write", overtaken)
    reports += [graphfh(line), graphfh(line)]
    assert len(list(Path("saved").glob("sums-*"))) >= 2
    assert [report["targets"][0]["labelled_rows"] for report in reports] == [1119] * 3


def test_a_checkpoint_of_other_input_is_refused(graphfh, capsys):
    line = "fit terrain.csv --target height --landmarks 50 --checkpoint saved"
    graphfh(line)
    assert main([*line.split(), "--seed", "1"]) == 1
    with open("terrain.csv", "a") as file:
        file.write("1,1,1\n")
    assert main(line.split()) == 1
    assert capsys.readouterr().err.count("made from other files or options") == 2
