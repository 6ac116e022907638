import math
import pickle

import numpy as np
import pytest

import branchhmm
from branchhmm import Model


@pytest.mark.parametrize("name", Model.built_in())
def test_every_built_in_model_is_pickled_drawn_and_taken_apart_whole(name):
    model = Model.load(name)
    assert pickle.loads(pickle.dumps(model)) == model and "<svg" in model._repr_html_()
    edited = model.replace(description='odd: "(text], here', states={}, transitions={}, parameters={})
    assert edited.transitions(0.3) == model.transitions(0.3) and "(text], here" in str(edited.replace())


def test_a_model_that_is_built_has_the_likelihood_of_its_closed_form():
    model = Model(
        "deletions",
        alphabet="dna",
        parameters={"s": "Rate(1.0)", "pi": "Frequencies", "mu": "Rate(1.0)"},
        definitions={"kept": "exp(-mu * t)"},
        states={"W": "Wait", "M": 'Match(F81(rate: "s", frequencies: "pi"))', "D": "Delete"},
        transitions={"START": {"W": 1}, "M": {"W": 1}, "D": {"W": 1}, "W": {"M": "kept", "D": "1 - kept", "END": 1}},
    ).with_values({"mu": np.float32(0.5)}, pi=np.array([0.1, 0.2, 0.3, 0.4]))
    kept, same = math.exp(-0.5 * 2), math.exp(-2)
    expected = math.log(kept * (same + (1 - same) * 0.2) * (1 - kept))
    assert branchhmm.score(model, [("CA", "C-", 2)]).log_likelihood == pytest.approx(expected, abs=1e-12)
    assert model.matrices(2).tables["M"][0, 3] == pytest.approx((1 - same) * 0.4)
    assert model.residues == list("ACGT") and model.parameters["mu"] == 0.5


def test_edits_reach_training_and_leave_the_original_alone(pairs):
    affine = Model.load("affine")
    shared = affine.replace(states={"WI": None}, transitions={"WI": None, "I": {"I": np.float64(0.5), "W": 0.5}})
    fit = branchhmm.train(shared.with_fixed("I").with_substitution("K80"), pairs)
    assert fit.model.transitions()["I"] == {"I": 0.5, "W": 0.5} and "kappa" in fit.parameters
    assert affine == Model.load("affine") and "WI" not in fit.model.states


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda model: model.replace(transitions={"M": {"I": 0.5, "W": 0.1}}), "sums to"),
        (lambda model: model.replace(states={"D": None}), "`D`"),
        (lambda model: model.replace(states={"X": None}), "`X`"),
        (lambda model: model.replace(parameters={"x": 1.0}), "declaration"),
        (lambda model: model.replace(colour="red"), "colour"),
        (lambda model: model.with_values(s=-1), "`s`"),
        (lambda model: model.with_substitution("LG"), "LG"),
        (lambda model: model.matrices(alphabet="greek"), "greek"),
        (lambda model: model.matrices(time=-1), "-1"),
    ],
)
def test_a_bad_edit_fails_at_once(edit, words):
    with pytest.raises(branchhmm.InputError, match=words):
        edit(Model.load("affine"))
