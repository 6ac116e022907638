"""What the functions return. Each wraps the JSON of its command, and can be pickled."""

import html
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import DataError
from ._model import Model
from ._table import Table

Array = NDArray[np.float64]


class _Result:
    def __init__(self, output: _native.Output) -> None:
        self._fields = output.fields()
        self._models = [Model._wrap(model) for model in output.models]

    def _field(self, name: str) -> Any:
        return json.loads(self._fields.get(name, "null"))

    def to_dict(self) -> dict[str, Any]:
        """All that the command prints with ``--json``."""
        return {name: self._field(name) for name in self._fields}


class _Likelihood(_Result):
    @property
    def log_likelihood(self) -> float:
        """The sum over the records, as a natural logarithm."""
        return float(self._field("log_likelihood"))

    @property
    def monte_carlo_error(self) -> float | None:
        """The standard error of the log-likelihood, if it was sampled."""
        error: float | None = self._field("monte_carlo_error")
        return error

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: log-likelihood {self.log_likelihood:.4f}>"


class Scores(_Likelihood):
    """The result of :func:`score`."""

    @cached_property
    def records(self) -> Table:
        """Each record's ``names`` and ``log_likelihood``, with a pair's ``time`` or a family's ``tree``."""
        return Table.from_rows(self._field("records"))


class Counts(_Likelihood):
    """The result of :func:`counts`."""

    @cached_property
    def transitions(self) -> dict[str, dict[str, float]]:
        """The expected uses of each transition as written, as ``[from][to]``."""
        return dict(self._field("transitions"))

    @cached_property
    def emissions(self) -> dict[str, Array]:
        """The expected emissions of each state. A match state's are indexed ``[ancestor, descendant]``."""
        return {state: np.array(counts) for state, counts in self._field("emissions").items()}

    @cached_property
    def table(self) -> Table:
        """The transitions, with the columns ``from``, ``to`` and ``count``."""
        rows = self.transitions.items()
        return Table.from_rows([{"from": a, "to": b, "count": count} for a, row in rows for b, count in row.items()])


class Gradient(_Likelihood):
    """The result of :func:`gradient`. ``result["mu"]`` is the derivative by one number."""

    @cached_property
    def labels(self) -> list[str]:
        """Every number in the model, such as ``mu``, ``pi[A]`` or ``M->I``."""
        return list(self._field("labels"))

    @cached_property
    def values(self) -> Array:
        """Their values."""
        return np.array(self._field("values"))

    @cached_property
    def gradient(self) -> Array:
        """The derivative by each. Within a distribution, only the differences between these have a meaning."""
        return np.array(self._field("gradient"), dtype=float)

    @cached_property
    def times(self) -> Array:
        """The branch lengths, with one entry for all the pairs that were given the same."""
        return np.array(self._field("times"))

    @cached_property
    def time_gradient(self) -> Array:
        """The derivative by each of those."""
        return np.array(self._field("time_gradient"), dtype=float)

    def __getitem__(self, label: str) -> float:
        return float(dict(zip(self.labels, self.gradient, strict=True))[label])


@dataclass(frozen=True)
class Estimate:
    """A fitted parameter or transition. For a distribution, a table or a curve, each field is an array.

    What is not known is None, or NaN in an array.
    """

    estimate: Any
    std_error: Any
    interval: Any
    """The two ends of the 95% interval, on the last axis."""
    status: Any
    """Such as ``estimated``, ``fixed``, ``boundary`` or ``unidentifiable``."""
    truth: Any = None
    """The value that the data were simulated with."""
    monte_carlo_error: Any = None


def _estimate(fields: Mapping[str, Any]) -> Estimate:
    if not isinstance(fields["estimate"], list):
        return Estimate(**{**fields, "interval": fields["interval"] and tuple(fields["interval"])})
    status = np.array(fields["status"])
    flat = [entry for row in fields["interval"] for entry in row] if status.ndim == 2 else fields["interval"]
    interval = np.array([ends or [np.nan] * 2 for ends in flat]).reshape(*status.shape, 2)
    numbers = {name: np.array(value, float) for name, value in fields.items() if name not in ("status", "interval")}
    return Estimate(**numbers, status=status, interval=interval)


def _rows(label: str, found: Estimate, suffixes: list[str]) -> Iterator[dict[str, Any]]:
    ends = np.reshape(np.array(found.interval if found.interval is not None else [None] * 2, float), (-1, 2))
    for place, suffix in enumerate(suffixes):
        estimate, std_error, truth = (
            np.ravel(np.array(value, float))[place] for value in (found.estimate, found.std_error, found.truth)
        )
        numbers = {"estimate": estimate, "std_error": std_error, "low": ends[place, 0], "high": ends[place, 1]}
        yield {"parameter": label + suffix, **numbers, "truth": truth, "status": str(np.ravel(found.status)[place])}


class _WithRates(_Result):
    @cached_property
    def derived(self) -> dict[str, Estimate]:
        """The rates in plain terms, such as ``indel_rate`` and ``deletions_per_insertion``."""
        return {name: _estimate(fields) for name, fields in (self._field("derived") or {}).items()}


class Fit(Scores, _WithRates):
    """The result of :func:`train`. A notebook shows its estimates and its model."""

    @property
    def model(self) -> Model:
        """The trained model."""
        return self._models[0]

    @property
    def converged(self) -> bool:
        """Whether the objective stopped rising before the iterations ran out."""
        return bool(self._field("converged"))

    @property
    def iterations(self) -> int:
        """The number of iterations."""
        return int(self._field("iterations"))

    @property
    def trace(self) -> Array:
        """The objective after each iteration."""
        return np.array(self._field("trace"))

    @property
    def notes(self) -> list[str]:
        """What was decided on your behalf, and what the data could not settle."""
        return list(self._field("notes"))

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        """The estimate of each parameter."""
        return {name: _estimate(fields) for name, fields in self._field("parameters").items()}

    @cached_property
    def transitions(self) -> dict[str, dict[str, Estimate]]:
        """The estimate of each free transition, as ``[from][to]``."""
        rows = self._field("transitions").items()
        return {source: {target: _estimate(fields) for target, fields in row.items()} for source, row in rows}

    @cached_property
    def estimates(self) -> Table:
        """Every number of the model, with its standard error and the ends of its 95% interval."""
        residues, rows = self.model.residues or [], list[dict[str, Any]]()
        for name, found in self.parameters.items():
            axes = [residues if size == len(residues) else range(1, size + 1) for size in np.shape(found.estimate)]
            places = np.ndindex(np.shape(found.estimate))
            rows += _rows(name, found, ["".join(f"[{a[i]}]" for a, i in zip(axes, at, strict=True)) for at in places])
        for source, row in self.transitions.items():
            for target, found in row.items():
                knots = [f"@{knot + 1}" for knot in range(np.size(found.estimate))]
                rows += _rows(f"{source}->{target}", found, knots if np.ndim(found.estimate) else [""])
        return Table.from_rows(rows)

    def _heading(self) -> str:
        outcome = "converged" if self.converged else "not converged"
        return (
            f"{self.model.name}: {outcome} after {self.iterations} iterations; log-likelihood {self.log_likelihood:.4f}"
        )

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.estimates!r}"

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        panels = f'<div>{self.estimates._repr_html_()}</div><div style="flex: 1 1 420px">{self.model.diagram()}</div>'
        heading = f"<p><b>{html.escape(self._heading())}</b></p><ul>{notes}</ul>"
        return f'{heading}<div style="display: flex; flex-wrap: wrap; gap: 24px">{panels}</div>'


class Discovery(Fit):
    """The result of :func:`discover`: the fit of the model that was found, and how the search went."""

    @property
    def states(self) -> dict[str, str]:
        """The kind of each state."""
        return dict(self._field("states"))

    @cached_property
    def steps(self) -> Table:
        """Each change that was tried, with its gains and whether it was kept."""
        return Table.from_rows(self._field("steps"))

    def _repr_html_(self) -> str:
        return self.steps._repr_html_() + super()._repr_html_()


class Comparison(_Result):
    """The result of :func:`compare`."""

    @cached_property
    def table(self) -> Table:
        """Each model's likelihood, held-out likelihood, AIC and BIC. The best comes first."""
        return Table.from_rows(self._field("models"))

    @property
    def models(self) -> list[Model]:
        """The trained models, in the order of the table."""
        return list(self._models)

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()


@dataclass(frozen=True)
class Alignment:
    """One pair or family. Any function takes it as data, and ``str`` gives its FASTA."""

    names: list[str]
    rows: list[str]
    details: dict[str, Any]
    """The other fields of its JSON, such as a pair's ``time`` or a family's ``tree``."""

    def __str__(self) -> str:
        return "".join(f">{name}\n{row}\n" for name, row in zip(self.names, self.rows, strict=True))


class Alignments(list[Alignment]):
    """The result of :func:`align`: an alignment for each pair or family."""

    def to_dict(self) -> dict[str, Any]:
        """All that the command prints with ``--json``."""
        return {"alignments": [{"names": one.names, "rows": one.rows, **one.details} for one in self]}

    def _only(self) -> Alignment:
        if len(self) != 1:
            raise DataError(f"there are {len(self)} alignments: choose one by its index")
        return self[0]

    @property
    def names(self) -> list[str]:
        """Those of the only alignment."""
        return self._only().names

    @property
    def rows(self) -> list[str]:
        """Those of the only alignment."""
        return self._only().rows


@dataclass(frozen=True)
class Ancestor:
    """An inner node of a tree, over the columns of the alignment."""

    leaves: list[str]
    """The names of the sequences below it."""
    row: str
    present: Array
    """The probability that it has each column."""
    posteriors: Array
    """The probability of each residue, as ``[column, residue]``. It is NaN where the row has a gap."""


@dataclass(frozen=True)
class Family:
    """The reconstruction of one family."""

    tree: str
    """In Newick, with the names of the ancestors."""
    leaves: dict[str, str]
    """The rows of the sequences themselves."""
    ancestors: dict[str, Ancestor]
    events: Table
    """The insertions and deletions, with their ``branch``, ``kind``, ``start``, ``end`` and ``probability``."""


def _ancestor(fields: Mapping[str, Any]) -> Ancestor:
    unknown = [np.nan] * max(map(len, fields["posteriors"]), default=0)
    posteriors = np.array([column or unknown for column in fields["posteriors"]])
    return Ancestor(fields["leaves"], fields["row"], np.array(fields["present"]), posteriors)


def _family(fields: Mapping[str, Any]) -> Family:
    ancestors = {one["name"]: _ancestor(one) for one in fields["ancestors"]}
    events = Table.from_rows(fields["events"], ["branch", "kind", "start", "end", "probability"])
    return Family(fields["tree"], dict(zip(fields["names"], fields["rows"], strict=True)), ancestors, events)


class Reconstruction(_WithRates):
    """The result of :func:`ancestors`."""

    @property
    def model(self) -> Model:
        """The model that was given, or else the one that was fitted."""
        return self._models[0]

    @cached_property
    def families(self) -> list[Family]:
        """Each family's tree, ancestors and events."""
        return [_family(fields) for fields in self._field("families")]

    def __repr__(self) -> str:
        return f"<Reconstruction of {sum(len(family.ancestors) for family in self.families)} ancestors>"
