"""A function for each command that reads data."""

import json
import os
from collections.abc import Iterable, Sequence
from typing import Any

from ._call import ModelLike, Progress, call
from ._inputs import Inputs, read_data
from ._model import Model
from ._results import Alignment, Alignments, Comparison, Counts, Discovery, Fit, Gradient, Reconstruction, Scores
from ._simulation import Simulation

Data = str | os.PathLike[str] | Simulation | Alignment | Iterable[Any]


def train(model: ModelLike | None = None, data: Data | None = None, *, progress: Progress = None, **flags: Any) -> Fit:
    """Fits a model to data. Nothing is written unless ``out``, ``report`` or ``checkpoint`` names a file.

    ``model`` is a :class:`Model`, a file or a built-in name. ``data`` is a path, a :class:`Simulation`, a list of
    ``(ancestor, descendant)`` tuples, a family (a list of sequences, a dict or an alignment), or a list of families or
    paths. Biopython's records and alignments serve, and ``tree`` takes its trees or Newick text.

    The other keywords are the flags of ``branchhmm train``, such as ``time=0.5``, ``substitution="HKY85"``,
    ``set={"mu": 0.1}``, ``fix=["pi"]`` or ``threads=4``. ``progress`` is True, False, or a function that is given each
    line. By default, a long call shows its progress in a terminal or a notebook.

    With ``reference``, the model is ``reads`` by default. ``counts`` takes the paths of shards in place of ``data``.
    """
    return Fit(call("train", [model], Inputs([]) if data is None else read_data(data), flags, progress))


def score(model: ModelLike, data: Data, *, progress: Progress = None, **flags: Any) -> Scores:
    """The log-likelihood of each record. The arguments are as for :func:`train`."""
    return Scores(call("score", [model], read_data(data), flags, progress))


def gradient(model: ModelLike, data: Data, *, progress: Progress = None, **flags: Any) -> Gradient:
    """The log-likelihood, with its derivative by each of the model's numbers. See :func:`score`."""
    return Gradient(call("score", [model], read_data(data), {**flags, "gradient": True}, progress))


def counts(model: ModelLike, data: Data, *, progress: Progress = None, **flags: Any) -> Counts:
    """The expected counts of every transition and emission. The arguments are as for :func:`train`."""
    return Counts(call("counts", [model], read_data(data), flags, progress))


def compare(models: Sequence[ModelLike], data: Data, *, progress: Progress = None, **flags: Any) -> Comparison:
    """Trains several models on the same data, and ranks them by cross-validation. See :func:`train`."""
    listed = [models] if isinstance(models, str | os.PathLike | Model) else list(models)
    return Comparison(call("compare", listed, read_data(data), flags, progress))


def discover(data: Data, *, model: ModelLike = "affine", progress: Progress = None, **flags: Any) -> Discovery:
    """Learns a topology from pairs, starting from ``model``. ``states`` and ``time_limit`` bound the search."""
    return Discovery(call("discover", [model], read_data(data), flags, progress))


def align(
    data: Data, *, model: ModelLike | None = None, add: Data | None = None, progress: Progress = None, **flags: Any
) -> Alignments:
    """Aligns each pair or family. By default the model is a trained one that suits the data.

    With ``add``, those sequences are put into the alignment ``data``, whose columns stay as they are.

    >>> align(["MKWVCHDEF", "MKWVCPHDEF", "KWICHDEF"]).rows
    ['MKWVC-HDEF', 'MKWVCPHDEF', '-KWIC-HDEF']
    """
    inputs = read_data(data)
    inputs.flags.pop("alignment", None)
    if add is not None:
        new = read_data(add)
        renamed = {name: f"<new {name[1:]}" for name in [*new.paths, *new.files] if name.startswith("<")}
        inputs.files |= {renamed[name]: content for name, content in new.files.items()}
        flags["add"] = [renamed.get(path, path) for path in new.paths]
    output = call("align", [model], inputs, flags, progress)
    found = json.loads(output.fields()["alignments"])
    return Alignments(Alignment(fields.pop("names"), fields.pop("rows"), fields) for fields in found)


def ancestors(data: Data, *, model: ModelLike | None = None, progress: Progress = None, **flags: Any) -> Reconstruction:
    """Reconstructs the inner nodes of each family's ``tree``, and the insertions and deletions on its branches.

    A family with no tree gets one by neighbour joining. With no model, ``long-indel`` is fitted to the data.
    """
    return Reconstruction(call("ancestors", [model], read_data(data), flags, progress))
