import os
import shlex
import shutil
import subprocess
import sys
import sysconfig

import pytest


@pytest.fixture(scope="session")
def launcher():
    """The environment's own mpirun, or the command in GRAPHFH_MPIRUN."""
    found = shutil.which("mpirun", path=sysconfig.get_path("scripts")) or shutil.which("mpirun")
    command = os.environ.get("GRAPHFH_MPIRUN") or found
    assert command, "there is no mpirun: install the extra 'mpich'"
    return shlex.split(command)


@pytest.fixture(scope="session")
def mpirun(launcher):
    """Run Python on some ranks. A job that hangs fails the test."""

    def run(ranks, line, status=0):
        words = [*launcher, "-n", str(ranks), sys.executable, *shlex.split(line)]
        done = subprocess.run(words, capture_output=True, text=True, timeout=300)
        assert (done.returncode != 0) == bool(status), done.stdout + done.stderr
        return done

    return run
