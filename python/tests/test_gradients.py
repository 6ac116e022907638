import numpy as np
import pytest

import branchhmm
from branchhmm import Emissions, Model, forward_backward

KINDS = ["Insert", "Match", "Silent", "Delete", "Match", "Wait"]


def random_layer(seed, n=4, m=3):
    random = np.random.default_rng(seed)
    transitions = random.uniform(0.01, 0.3, (8, 8))
    transitions[:, 0] = transitions[1] = 0
    return [transitions, random.normal(size=(2, n, m)), random.normal(size=m), np.array(random.normal())]


def test_the_gradient_of_a_model_matches_finite_differences(pairs):
    def score(mu=0.06, time=0.4):
        return branchhmm.score("tkf92", pairs, set={"mu": mu}, time=time).log_likelihood

    found = branchhmm.gradient("tkf92", pairs, set={"mu": 0.06}, time=0.4)
    assert found.log_likelihood == pytest.approx(score(), abs=1e-8) and found.values[found.labels.index("mu")] == 0.06
    assert found["mu"] == pytest.approx((score(mu=0.060001) - score(mu=0.059999)) / 2e-6, rel=1e-5)
    assert found.time_gradient == pytest.approx([(score(time=0.400001) - score(time=0.399999)) / 2e-6], rel=1e-5)


def test_the_layer_gives_the_likelihood_and_the_counts_of_the_engine():
    model, (above, below) = Model.load("blocks"), ("GGCTGTTTACCCAATAGCATT", "GGCTTTACGTAATAGGAT")
    matrices, (x, y) = model.matrices(0.5), ([*map("ACGT".index, row)] for row in (above, below))
    match = np.log([table[np.ix_(x, y)] for table in matrices.tables.values()])
    insert = np.log([frequencies[y] for frequencies in matrices.frequencies.values()])
    found = forward_backward(model.states.values(), matrices.transitions, match, insert)
    expected = branchhmm.counts(model, [(above, below)], time=0.5)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-10)
    counts, place = found.transitions * matrices.transitions, matrices.states.index
    for source, target, count in zip(*expected.table.values(), strict=True):
        assert counts[place(source), place(target)] == pytest.approx(count, abs=1e-8)


def test_every_derivative_of_the_layer_matches_finite_differences_in_the_shape_of_its_input():
    inputs = random_layer(1)
    inputs[0][3, 5] = 0
    found = forward_backward(KINDS, *inputs)
    for place, derivatives in enumerate([found.transitions, found.match, found.insert, found.delete]):
        assert derivatives.shape == inputs[place].shape
        for at in np.ndindex(derivatives.shape):
            if place == 0 and (at[0] == 1 or at[1] == 0):
                continue
            moved = [array.copy() for array in inputs]
            moved[place][at] += 1e-7
            slope = (forward_backward(KINDS, *moved).log_likelihood - found.log_likelihood) / 1e-7
            assert derivatives[at] == pytest.approx(slope, abs=1e-5, rel=1e-5)


def test_a_batch_takes_any_lengths_and_any_layout():
    transitions, *_ = random_layer(0)
    pairs = [Emissions(*random_layer(2, n, m)[1:]) for n, m in [(5, 9), (0, 3), (2, 0), (0, 0)]]
    apart = [forward_backward(KINDS, transitions, *pair).log_likelihood for pair in pairs]
    strided = [pair._replace(match=np.asfortranarray(pair.match)) for pair in pairs]
    together = branchhmm.forward_backward_batch(KINDS, np.asfortranarray(transitions), strided, threads=2)
    assert [result.log_likelihood for result in together] == apart and np.isfinite(apart).all()


@pytest.mark.parametrize(
    ("place", "value", "kind", "words"),
    [
        (0, np.ones((8, 8)), branchhmm.ModelError, "START"),
        (0, np.ones((3, 3)), branchhmm.ModelError, "3 by 3"),
        (0, np.ones(3), branchhmm.ModelError, "2 axes"),
        (0, np.full((8, 8), np.nan), branchhmm.ModelError, "NaN"),
        (0, np.zeros((8, 8)), branchhmm.ImpossibleError, "no path"),
        (1, np.zeros((3, 4, 3)), branchhmm.DataError, r"\(2, 4, 3\)"),
        (2, np.inf, branchhmm.DataError, "inf"),
        (3, np.nan, branchhmm.DataError, "NaN"),
    ],
)
def test_bad_arrays_are_refused(place, value, kind, words):
    inputs = random_layer(0)
    inputs[place] = value
    with pytest.raises(kind, match=words):
        forward_backward(KINDS, *inputs)
