"""The Python side of `cargo bench --bench python`. It answers each line of its input with two numbers."""

import sys
import timeit

import numpy as np

import branchhmm


def time_call(call: str, alignment: str, pairs: list[tuple[str, str]]) -> list[float]:
    """The seconds that the call takes, and its log-likelihood."""
    start = timeit.default_timer()
    found = getattr(branchhmm, call)("affine", pairs, time=0.5, alignment=alignment, threads=1).log_likelihood
    return [timeit.default_timer() - start, found]


def time_layer() -> list[float]:
    """The million cells a second of `forward_backward`, and of `counts` on the same pairs."""
    model = branchhmm.Model.load("affine")
    pairs = [(a.replace("-", ""), b.replace("-", "")) for a, b in branchhmm.simulate("long-indel", pairs=100).pairs]
    matrices, kinds = model.matrices(0.5), model.states.values()
    tables = [matrices.tables["M"][np.ix_(*([*map("ACGT".index, row)] for row in pair))] for pair in pairs]
    scores = [branchhmm.Emissions(np.log(table), np.log(0.25)) for table in tables]
    works = [
        lambda: branchhmm.forward_backward_batch(kinds, matrices.transitions, scores, threads=1),
        lambda: branchhmm.counts(model, pairs, time=0.5, threads=1),
    ]
    cells = sum(table.size for table in tables)
    return [cells / min(timeit.repeat(work, number=1, repeat=3)) / 1e6 for work in works]


if __name__ == "__main__":
    simulated = branchhmm.simulate("long-indel", pairs=int(sys.argv[1])).pairs
    for request in sys.stdin:
        call, _, alignment = request.strip().partition(" ")
        print(*(time_layer() if call == "layer" else time_call(call, alignment, simulated)), flush=True)
