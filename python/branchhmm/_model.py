"""Models: reading, building, editing and drawing them."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native, _ron
from ._errors import ModelError

Row = Mapping[str, float | str | Sequence[float]]

# In these maps a string is a declaration, such as `Rate(1.0)`, and goes into the file as it is.
_DECLARED = {"parameters", "priors", "states", "emissions"}
_MAPS = _DECLARED | {"definitions", "classes", "groups", "transitions"}


@dataclass(frozen=True)
class Matrices:
    """A model at one branch length, as arrays. Matrices are indexed ``[from, to]``."""

    states: list[str]
    """START, END, and then the states as written."""
    transitions: NDArray[np.float64]
    effective_states: list[str]
    """START, END, and then the states that read or write a residue."""
    effective: NDArray[np.float64]
    """The weights between those, summed over all paths through the others."""
    tables: dict[str, NDArray[np.float64]]
    """Each match state's P(descendant | ancestor), as ``[ancestor, descendant]``."""
    frequencies: dict[str, NDArray[np.float64]]
    """The residue frequencies of each insert state."""


def _entry(field: str, name: str, value: Any) -> str:
    if field not in _DECLARED:
        return _ron.written(value)
    if not isinstance(value, str):
        raise ModelError(f"`{name}` in {field} must be a declaration such as 'Rate(1.0)' or 'Delete', not {value!r}")
    return value


def _edited(text: str, changes: Mapping[str, Any]) -> str:
    fields = _ron.entries(text)
    fields.pop("training", None)
    for field, change in changes.items():
        if change is None:
            fields.pop(field, None)
        elif field in _MAPS:
            entries = _ron.entries(fields.get(field, "{}"))
            for name, value in change.items():
                if value is not None:
                    entries[_ron.written(name)] = _entry(field, name, value)
                elif entries.pop(_ron.written(name), None) is None:
                    raise ModelError(f"there is no `{name}` in {field} to remove")
            fields[field] = _ron.joined(entries)
        elif field == "root":
            fields[field] = _ron.joined({key: _ron.written(value) for key, value in change.items()}, "(", ")")
        elif field in ("kind", "alphabet"):
            fields[field] = change[:1].upper() + change[1:]
        else:
            fields[field] = _ron.written(change)
    return _ron.joined(fields, "Model(", ")")


class Model:
    """A valid Branch HMM or Generator. ``str(model)`` is its file, and it can be pickled.

    The keywords of ``Model(name, ...)`` are the fields of a model file. Parameters and states are declared as they are
    there, and a row of ``transitions`` holds numbers or expressions:

    >>> model = Model(
    ...     "gaps",
    ...     parameters={"s": "Rate(1.0)", "pi": "Frequencies", "x": "Probability(0.1)"},
    ...     states={"W": "Wait", "M": 'Match(F81(rate: "s", frequencies: "pi"))', "D": "Delete"},
    ...     transitions={"START": {"W": 1}, "M": {"W": 1}, "D": {"W": 1}, "W": {"M": "1 - x", "D": "x", "END": 1}},
    ... )
    >>> model.transitions()["W"]["D"]
    0.1
    """

    def __init__(self, name: str, *, states: Mapping[str, str], transitions: Mapping[str, Row], **fields: Any) -> None:
        changes = {"name": name, "states": states, "transitions": transitions, **fields}
        self._native = _native.Model.from_ron(_edited("Model(format: 1, kind: Branch)", changes))

    @classmethod
    def _wrap(cls, native: _native.Model) -> Self:
        model = cls.__new__(cls)
        model._native = native
        return model

    @classmethod
    def load(cls, name: str | PathLike[str]) -> Self:
        """Reads the file at ``name``, or else the built-in model called that."""
        return cls._wrap(_native.Model.load(name))

    @classmethod
    def from_ron(cls, text: str) -> Self:
        """Reads a model from the text of its file."""
        return cls._wrap(_native.Model.from_ron(text))

    @staticmethod
    def built_in() -> list[str]:
        """The names of the built-in models."""
        return _native.Model.built_in()

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model's file. An earlier file is replaced only once the new one is whole."""
        self._native.save(path)

    def _time(self, time: float | None) -> float:
        return self._native.typical_time() if time is None else time

    def _describe(self, time: float | None = None) -> Any:
        return json.loads(self._native.describe(self._time(time)))

    @property
    def name(self) -> str:
        """The name in the file."""
        return str(self._describe()["name"])

    @property
    def residues(self) -> list[str] | None:
        """The residues, in the order of every array, or None if the model takes its alphabet from the data."""
        listing: str | None = self._describe()["alphabet"]
        return None if listing is None else listing.split() if " " in listing else list(listing)

    @property
    def states(self) -> dict[str, str]:
        """The kind of each state, such as ``Match`` or ``Wait``."""
        return dict(self._describe()["states"])

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's value: a number, or an array for a distribution or a table."""
        values = self._describe()["parameters"]
        return {name: np.array(value) if isinstance(value, list) else value for name, value in values.items()}

    def transitions(self, time: float | None = None) -> dict[str, dict[str, float]]:
        """The weight of each transition as written, at a branch length that is by default a typical one."""
        return dict(self._describe(time)["transitions"])

    def matrices(self, time: float | None = None, alphabet: str | None = None) -> Matrices:
        """The transitions and the emissions as arrays. A model that names no alphabet is by default taken for DNA."""
        return Matrices(**self._native.matrices(self._time(time), alphabet))

    def with_values(self, values: Mapping[str, ArrayLike] | None = None, /, **more: ArrayLike) -> Self:
        """A copy in which these parameters have new values, as with ``--set``."""
        native = self._native
        for name, value in {**(values or {}), **more}.items():
            native = native.with_values(name, np.asarray(value, dtype=float).ravel().tolist())
        return self._wrap(native)

    def with_fixed(self, *names: str) -> Self:
        """A copy in which these parameters or free rows are kept out of training."""
        native = self._native
        for name in names:
            native = native.with_fixed(name)
        return self._wrap(native)

    def with_alphabet(self, alphabet: str) -> Self:
        """A copy for ``dna``, ``rna``, ``protein`` or ``codon``, if this model names no alphabet."""
        return self._wrap(self._native.with_alphabet(alphabet))

    def with_substitution(self, process: str, alphabet: str | None = None) -> Self:
        """A copy with another substitution process, such as ``HKY85`` or ``LG+G``, and by default for DNA."""
        return self._wrap(self._native.with_alphabet(alphabet).with_substitution(process))

    def replace(self, **fields: Any) -> Self:
        """A copy with some fields of the file changed, and no record of training.

        In a map such as ``states`` or ``transitions``, the entries that are given are added or replaced, and those that
        are None are removed. The result must be valid, so give all the changes in one call.
        """
        return self.from_ron(_edited(str(self), fields))

    def diagram(self, time: float | None = None) -> str:
        """The states and transitions as a piece of HTML. A notebook shows this for a model."""
        return self._native.diagram(self._time(time))

    def _repr_html_(self) -> str:
        return self.diagram()

    def __str__(self) -> str:
        return self._native.to_ron()

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {', '.join(self.states)}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))

    def __reduce__(self) -> tuple[Callable[[str], Self], tuple[str]]:
        return type(self).from_ron, (str(self),)
