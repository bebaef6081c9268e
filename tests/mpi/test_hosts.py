"""A job on three hosts that share no data: network namespaces, each with a private disk."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import graphfh as fh

HOSTS = [f"10.77.0.{number}" for number in (1, 2, 3)]
# Stands in for ssh. A host has its own network, name, shared memory, and folder `disk`.
ENTER = """#!/bin/bash
while [[ "$1" == -* ]]; do shift; done
export HOST=$1; shift
exec ip netns exec "$HOST" unshare --uts --ipc bash -ec '
  hostname "host${HOST##*.}"; mount -t tmpfs none /dev/shm; mount --bind "$TOP/$HOST" "$TOP/disk"
  for other in "$TOP"/10.*; do mount -t tmpfs none "$other"; done
  cd "$TOP"; eval "$@"' - "$@"
"""
# It runs in namespaces of its own, so nothing is left behind and no packet leaves them.
NETWORK = """
mount -t tmpfs none /run
ip link set lo up; ip link add hub type bridge; ip addr add 10.77.0.254/24 dev hub; ip link set hub up
for n in 1 2 3; do
  host=10.77.0.$n; ip netns add $host
  ip link add port$n type veth peer name eth0 netns $host; ip link set port$n master hub up
  ip -n $host addr add $host/24 dev eth0; ip -n $host link set eth0 up; ip -n $host link set lo up
done
exec "$@"
"""  # noqa: E501
PRIVATE = ["unshare", "--net", "--mount"]


def on_hosts(examples, launcher):
    """Make the hosts' disks, and return a function that runs a command with a rank on each."""
    allowed = shutil.which("ip") and shutil.which("unshare")
    if not allowed or subprocess.run([*PRIVATE, "bash", "-ec", NETWORK, "-", "true"]).returncode:
        pytest.skip("making network namespaces needs root, unshare and iproute2")
    for host in HOSTS:
        Path(host).mkdir()
    Path("disk").mkdir()
    Path("enter").write_text(ENTER)
    Path("enter").chmod(0o755)
    enter, hosts = str(examples / "enter"), ",".join(HOSTS)
    remote = ["-launcher", "ssh", "-launcher-exec", enter, "-iface", "hub", "-hosts", hosts]
    if "Open" in subprocess.check_output([launcher[0], "--version"], text=True):
        remote = [
            "--mca",
            "plm_rsh_agent",
            enter,
            "--mca",
            "plm_rsh_no_tree_spawn",
            "1",
            "-H",
            hosts,
        ]

    def run(line):
        job = [
            *launcher,
            *remote,
            "-n",
            "3",
            sys.executable,
            "-m",
            "mpi_runner",
            *shlex.split(line),
        ]
        done = subprocess.run(
            [*PRIVATE, "bash", "-ec", NETWORK, "-", *job],
            env=os.environ | {"TOP": str(examples)}, capture_output=True, text=True, timeout=120,
        )  # fmt: skip
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    return run


@pytest.mark.slow
def test_three_hosts_with_their_own_files_give_the_one_process_model(graphfh, examples, launcher):
    run, table = on_hosts(examples, launcher), pd.read_csv("terrain.csv")
    for host, (_, region) in zip(HOSTS, table.groupby(table.x.clip(upper=2.9) // 1), strict=True):
        region.to_csv(f"{host}/rows.csv", index=False)
    done = run("fit disk --target height --landmarks 200 --local-files -o disk/model.npz --json")
    assert [rank["host"] for rank in json.loads(done.stdout)["ranks"]] == [
        "host1",
        "host2",
        "host3",
    ]
    graphfh("fit terrain.csv --target height --landmarks 200 -o one.npz")
    X = table[["x", "y"]].to_numpy()
    spread, one = (fh.load(name).predict(X) for name in (f"{HOSTS[0]}/model.npz", "one.npz"))
    np.testing.assert_allclose(spread, one, atol=1e-9)
