import json
import subprocess
import sysconfig
from pathlib import Path

import pytest

import branchhmm


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def program():
    """Runs the command that the wheel installed, and returns its JSON."""

    def run(arguments):
        command = [Path(sysconfig.get_path("scripts"), "branchhmm"), *arguments.split(), "--json"]
        return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)

    return run


@pytest.fixture
def pairs():
    return branchhmm.simulate("long-indel", pairs=60, length=80, seed=3, out="sims")


@pytest.fixture
def families():
    tree = "((a:0.2,b:0.1):0.1,c:0.3);"
    return branchhmm.simulate("tkf91", tree=tree, families=2, length=40, seed=2, out="families")
