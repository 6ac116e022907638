"""The Python side of `cargo bench --bench python`."""

import sys
import timeit

import numpy as np

import branchhmm


def time_call(call: str, alignment: str, count: str) -> None:
    """Prints the better of two times, and the log-likelihood."""
    pairs, found = branchhmm.simulate("long-indel", pairs=int(count)).pairs, []

    def work() -> None:
        found.append(getattr(branchhmm, call)("affine", pairs, time=0.5, alignment=alignment, threads=1).log_likelihood)

    print(min(timeit.repeat(work, number=1, repeat=2)), found[0])


def time_layer() -> None:
    """Prints the million cells a second of `forward_backward`, and of `counts` on the same pairs."""
    model = branchhmm.Model.load("affine")
    pairs = [(a.replace("-", ""), b.replace("-", "")) for a, b in branchhmm.simulate("long-indel", pairs=100).pairs]
    matrices, kinds = model.matrices(0.5), model.states.values()
    tables = [matrices.tables["M"][np.ix_(*([*map("ACGT".index, row)] for row in pair))] for pair in pairs]
    scores = [branchhmm.Emissions(np.log(table), np.log(0.25)) for table in tables]
    for work in [
        lambda: branchhmm.forward_backward_batch(kinds, matrices.transitions, scores, threads=1),
        lambda: branchhmm.counts(model, pairs, time=0.5, threads=1),
    ]:
        print(sum(table.size for table in tables) / min(timeit.repeat(work, number=1, repeat=3)) / 1e6)


if __name__ == "__main__":
    if sys.argv[1] == "layer":
        time_layer()
    else:
        time_call(*sys.argv[1:])
