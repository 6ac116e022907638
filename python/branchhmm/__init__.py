"""Train Branch HMMs: the transducers that model evolution along one branch of a tree.

>>> import branchhmm
>>> data = branchhmm.simulate("long-indel", pairs=1000, seed=1)
>>> fit = branchhmm.train("affine", data)
>>> round(fit.parameters["s"].estimate, 2)
1.0

Keyword arguments are the flags of the command of the same name, with ``_`` for ``-``.
"""

from ._commands import align, ancestors, compare, counts, discover, gradient, score, train
from ._errors import (
    BranchHMMError,
    BranchHMMWarning,
    DataError,
    FileError,
    FormatError,
    ImpossibleError,
    InputError,
    LimitError,
    ModelError,
    NumericalError,
    OptionError,
)
from ._layer import Derivatives, Emissions, forward_backward, forward_backward_batch
from ._model import Matrices, Model
from ._native import __version__
from ._results import (
    Alignment,
    Alignments,
    Ancestor,
    Comparison,
    Counts,
    Discovery,
    Estimate,
    Family,
    Fit,
    Gradient,
    Reconstruction,
    Scores,
)
from ._simulation import Simulation, simulate
from ._table import Table

__all__ = [
    "Alignment",
    "Alignments",
    "Ancestor",
    "BranchHMMError",
    "BranchHMMWarning",
    "Comparison",
    "Counts",
    "DataError",
    "Derivatives",
    "Discovery",
    "Emissions",
    "Estimate",
    "Family",
    "FileError",
    "Fit",
    "FormatError",
    "Gradient",
    "ImpossibleError",
    "InputError",
    "LimitError",
    "Matrices",
    "Model",
    "ModelError",
    "NumericalError",
    "OptionError",
    "Reconstruction",
    "Scores",
    "Simulation",
    "Table",
    "__version__",
    "align",
    "ancestors",
    "compare",
    "counts",
    "discover",
    "forward_backward",
    "forward_backward_batch",
    "gradient",
    "score",
    "simulate",
    "train",
]
