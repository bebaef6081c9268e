"""`graphfh demo`."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._demo_rates import show_rates
from graphfh.cli._examples import write_examples
from graphfh.cli._hills import write_survey
from graphfh.cli._options import Options, parse
from graphfh.cli._terminal import execute, show
from graphfh.io.tables import open_table

_GRAPH = "fit sensors.csv --graph roads.csv --edge-length km --target speed"
_CLOUD = "fit hills.csv --target elevation --grid 0.002"


def run(options: Options, team: Team) -> None:
    if options.output and any(Path(options.output).glob("*")):
        raise InputError(f"{options.output} is not empty: name a new folder")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(options.output or scratch)
        folder.mkdir(parents=True, exist_ok=True)
        with chdir(folder):
            write_examples(Path())
            write_survey("hills.csv")
            for title, command, name in [
                ("A map from real data: spot heights in Tennessee", _CLOUD, "heights"),
                (
                    "A made road network, with speeds known at 30 % of its junctions",
                    _GRAPH,
                    "speeds",
                ),
            ]:
                picture = f" --plot {name}.png" if options.output else ""
                command += f" --predictions {name}.csv{picture}"
                show(f"# {title}\n$ graphfh {command}")
                execute(parse(command.split()))
                show("")
            show_rates("rates.png" if options.output else None)
            show("")
            _on_two_ranks()
    hint = "To keep the files and see pictures, run: graphfh demo -o FOLDER"
    show(f"\nThe files and pictures are in {options.output}." if options.output else f"\n{hint}")


def _on_two_ranks() -> None:
    command = f"{_CLOUD} --predictions heights-mpi.csv"
    show(f"# The same map on two ranks\n$ mpirun -n 2 graphfh-mpi {command}")
    # The launcher that came with this environment matches its MPI library.
    launcher = shutil.which("mpirun", path=sysconfig.get_path("scripts")) or shutil.which("mpirun")
    if launcher is None:
        show("Skipped: there is no mpirun. Use your cluster's MPI, or: pip install mpich")
        return
    # Open MPI otherwise refuses a machine with one core.
    environment = {"OMPI_MCA_rmaps_base_oversubscribe": "1", **os.environ}

    def fails(*words: str) -> bool:
        launch = [launcher, "-n", "2", sys.executable, *words]
        return subprocess.run(launch, env=environment, stdin=subprocess.DEVNULL).returncode != 0

    if fails("-c", "pass"):
        show(f"Skipped: {launcher} cannot start two processes here, as it says above.")
        return
    if fails("-m", "mpi_runner", *command.split()):
        raise InputError(f"the fit under {launcher} failed, as it says above")
    one, two = (
        np.concatenate([block.numbers("prediction") for block in open_table(name).blocks()])
        for name in ("heights.csv", "heights-mpi.csv")
    )
    show(f"One process and two ranks differ by at most {np.nanmax(abs(one - two)):.0e}.")
