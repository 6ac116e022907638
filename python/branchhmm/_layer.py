"""The sum over alignments as a differentiable function of arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._errors import DataError, ModelError, OptionError

Array = NDArray[np.float64]


class Emissions(NamedTuple):
    """The logarithms of the emission weights at each position of one pair, of lengths n and m.

    Each array has an axis of states first, for the states of its kind in their order. Without that axis, all the states
    of the kind share the scores. They may be ``-inf``.
    """

    match: ArrayLike
    """Of shape (states, n, m)."""
    insert: ArrayLike = 0.0
    """Of shape (states, m), or anything that broadcasts to it."""
    delete: ArrayLike = 0.0
    """Of shape (states, n), or anything that broadcasts to it."""


@dataclass(frozen=True)
class Derivatives:
    """A pair's log-likelihood, and its derivatives. Each has the shape of the array that it is for.

    The derivative by a score is the posterior probability of that emission. That by a transition, times its weight, is
    the expected count.
    """

    log_likelihood: float
    transitions: Array
    match: Array
    insert: Array
    delete: Array


def _broadcast(kinds: Sequence[str], pair: Emissions) -> list[Array]:
    if np.ndim(pair.match) not in (2, 3):
        raise DataError(f"the match scores must have 2 or 3 axes, not {np.ndim(pair.match)}")
    n, m = np.shape(pair.match)[-2:]
    arrays = []
    for kind, scores, lengths in [
        ("Match", pair.match, (n, m)),
        ("Delete", pair.delete, (n,)),
        ("Insert", pair.insert, (m,)),
    ]:
        shape = (kinds.count(kind), *lengths)
        try:
            arrays.append(np.ascontiguousarray(np.broadcast_to(np.asarray(scores, dtype=float), shape)))
        except ValueError:
            raise DataError(f"the {kind.lower()} scores have the shape {np.shape(scores)}, not {shape}") from None
    return arrays


def _summed_to(derivatives: Array, scores: ArrayLike) -> Array:
    """Undoes broadcasting: a score that was shared has the sum of its copies' derivatives."""
    shape = (1,) * (derivatives.ndim - np.ndim(scores)) + np.shape(scores)
    axes = tuple(axis for axis, size in enumerate(shape) if size != derivatives.shape[axis])
    return np.reshape(derivatives.sum(axes) if axes else derivatives, np.shape(scores))


def forward_backward_batch(
    kinds: Iterable[str], transitions: ArrayLike, pairs: Iterable[Emissions], *, threads: int = 0
) -> list[Derivatives]:
    """:func:`forward_backward` for many pairs, on so many ``threads``, or by default on one for each core."""
    kinds, pairs = list(kinds), [Emissions(*pair) for pair in pairs]
    if np.ndim(transitions) != 2:
        raise ModelError(f"the transitions must have 2 axes, not {np.ndim(transitions)}")
    if not 0 <= threads <= 1024:
        raise OptionError(f"threads is {threads}, but must be from 0 to 1024")
    matrix = np.ascontiguousarray(transitions, dtype=float)
    results = _native.differentiate(kinds, matrix, [_broadcast(kinds, pair) for pair in pairs], threads)
    return [
        Derivatives(value, by_weight, *map(_summed_to, (match, insert, delete), pair))
        for (value, (by_weight, match, delete, insert)), pair in zip(results, pairs, strict=True)
    ]


def forward_backward(
    kinds: Iterable[str], transitions: ArrayLike, match: ArrayLike, insert: ArrayLike = 0.0, delete: ArrayLike = 0.0
) -> Derivatives:
    """The log-likelihood of one pair over all its alignments, with its derivatives by every input.

    ``kinds`` gives ``Match``, ``Insert``, ``Delete``, ``Wait`` or ``Silent`` for each state. ``transitions`` holds
    weights, not logarithms, indexed ``[from, to]`` over START, END and then those states. Its rows need not sum to 1.
    ``model.states.values()`` and ``model.matrices(time).transitions`` have this form. The scores are as in
    :class:`Emissions`.
    """
    return forward_backward_batch(kinds, transitions, [Emissions(match, insert, delete)])[0]
