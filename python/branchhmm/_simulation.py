"""Simulated data."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

from . import _ron
from ._call import ModelLike, call
from ._errors import DataError, OptionError
from ._inputs import Inputs
from ._model import Model

_FOLDER = "<simulation>"


class Simulation(Inputs):
    """The result of :func:`simulate`. Any function takes it as data, and a fit to it shows the true values."""

    def __init__(self, summary: str, files: dict[str, bytes]) -> None:
        super().__init__([_FOLDER], {f"{_FOLDER}/{name}": content for name, content in files.items()})
        self.summary = summary
        """One line on what was simulated."""

    def _records(self) -> list[list[tuple[str, str]]]:
        texts = [content.decode() for name, content in sorted(self.files.items()) if name.endswith(".fa")]
        entries = [[entry.split("\n") for entry in ("\n" + text).split("\n>")[1:]] for text in texts]
        return [[(lines[0], "".join(lines[1:])) for lines in file] for file in entries]

    @property
    def tree(self) -> str | None:
        """The tree in Newick, if there is one."""
        newick = self.files.get(f"{_FOLDER}/tree.nwk")
        return newick.decode().strip() if newick else None

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """Each ancestor with its descendant, aligned."""
        if f"{_FOLDER}/pairs.fa" not in self.files:
            raise DataError("the simulation did not make pairs: see its `families`")
        rows = [row for _, row in self._records()[0]]
        return list(zip(rows[::2], rows[1::2], strict=True))

    @property
    def families(self) -> list[dict[str, str]]:
        """The rows of each file by their names. On a tree, there is a file for each family."""
        return [{header.split()[0]: row for header, row in file} for file in self._records()]

    def __repr__(self) -> str:
        return f"<Simulation of {self.summary}>"


def simulate(
    scenario: str | os.PathLike[str] | Model | None = None, *, model: ModelLike | None = None, **flags: Any
) -> Simulation:
    """Simulates from a scenario, which is a file or a built-in name such as ``long-indel``, or from a model.

    The keywords include ``pairs``, ``length``, ``time``, ``tree``, ``families``, ``seed`` and ``set``, which takes a
    dict. With ``out``, the files are also left in that folder.
    """
    if isinstance(scenario, Model) and model is None:
        scenario, model = None, scenario
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(flags.pop("out", None) or scratch)
        if folder.suffix in (".fa", ".fasta") or str(folder) == "-":
            raise OptionError("`out` must be a folder")
        flags |= {"scenario": scenario, "out": folder}
        output = call("simulate", [model], Inputs([]), flags, False)
        record = (folder / "simulation.ron").read_text(encoding="utf-8")
        names = ["simulation.ron", *_ron.entries(record)["files"].split('"')[1::2]]
        return Simulation(
            json.loads(output.fields()["summary"]), {name: (folder / name).read_bytes() for name in names}
        )
