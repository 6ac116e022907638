"""Each function against the command line."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pandas
import polars
import pytest

import branchhmm


def test_train_gives_the_numbers_and_the_model_of_the_program(program, pairs):
    fit = branchhmm.train("affine", pairs, substitution="K80", set={"kappa": 3}, fix=["s"], no_prior=True, seed=None)
    assert os.listdir() == ["sims"]
    flags = "--substitution K80 --set kappa=3 --fix s --no-prior"
    expected = program(f"train --model affine --data sims {flags} --out cli.ron")
    assert fit.to_dict() == expected
    assert fit.model.replace() == branchhmm.Model.load("cli.ron").replace()
    assert fit.parameters["kappa"].std_error == expected["parameters"]["kappa"]["std_error"] > 0
    assert fit.transitions["I"]["I"].interval == tuple(expected["transitions"]["I"]["I"]["interval"])
    assert branchhmm.score(fit.model, pairs).log_likelihood == fit.log_likelihood


@pytest.mark.parametrize("command", ["score", "counts"])
def test_scores_and_counts_are_those_of_the_program(program, pairs, command):
    found = getattr(branchhmm, command)("tkf92", pairs.pairs, time=0.5, alignment="ignore")
    assert found.to_dict() == program(f"{command} --model tkf92 --data sims --alignment ignore")


def test_compare_and_discover_are_those_of_the_program(program, pairs):
    ranking = branchhmm.compare(["tkf91", branchhmm.Model.load("affine")], pairs, folds=2)
    assert ranking.to_dict() == program("compare --model tkf91 affine --data sims --folds 2")
    assert [model.name for model in ranking.models] == ranking.table["name"] == ["affine", "tkf91"]
    found = branchhmm.discover(pairs, states=4, name="mine")
    assert found.to_dict() == program("discover --data sims --states 4 --name mine")
    assert found.model.states == found.states and found.steps["change"][0] == "start from affine"


def test_alignments_and_ancestors_are_those_of_the_program(program, families):
    aligned = branchhmm.align("families/family1.fa")
    assert aligned.rows == program("align --data families/family1.fa")["alignments"][0]["rows"]
    found = branchhmm.ancestors(families, tree=families.tree, model="tkf91", sweeps=40)
    expected = program("ancestors --data families --tree families/tree.nwk --model tkf91 --sweeps 40")
    for family, fields in zip(found.families, expected["families"], strict=True):
        assert [one.row for one in family.ancestors.values()] == [one["row"] for one in fields["ancestors"]]
        assert family.events["probability"].tolist() == [event["probability"] for event in fields["events"]]
    with pytest.raises(branchhmm.DataError, match="2 alignments"):
        _ = branchhmm.align([("ACGT", "AGT"), ("GGA", "GA")], time=0.5).rows


def test_the_command_has_the_name_and_the_version_of_the_package():
    command = [sys.executable, "-m", "branchhmm", "--version"]
    assert subprocess.check_output(command, text=True).split() == ["branchhmm", branchhmm.__version__]


def test_tables_go_into_pandas_and_polars(pairs, families):
    fit, counts = branchhmm.train("affine", pairs), branchhmm.counts("affine", pairs)
    on_tree = branchhmm.score("tkf91", families, tree=families.tree)
    for table in [fit.estimates, fit.records, counts.table, on_tree.records]:
        rows = len(next(iter(table.values())))
        assert pandas.DataFrame(table).shape == polars.DataFrame(table).shape == (rows, len(table))
    estimates = pandas.DataFrame(fit.estimates).set_index("parameter")
    assert estimates.loc["pi[C]", "std_error"] == fit.parameters["pi"].std_error[1]
    assert estimates.loc["M->I", "high"] == fit.transitions["M"]["I"].interval[1]
    assert estimates.loc["s", "truth"] == 1
    assert fit.records["log_likelihood"].sum() == pytest.approx(fit.log_likelihood)
    matches = sum("-" not in column for pair in pairs.pairs for column in zip(*pair, strict=True))
    assert counts.emissions["M"].sum() == pytest.approx(matches)


def test_tables_and_curves_are_labelled_entry_by_entry():
    data = branchhmm.simulate("long-indel", pairs=40, length=60, time=[0.1, 0.9])
    fit = branchhmm.train("affine", data, substitution="TABLE", no_std_errors=True)
    estimates = dict(zip(fit.estimates["parameter"], fit.estimates["estimate"], strict=True))
    assert estimates["M->I@2"] == fit.transitions["M"]["I"].estimate[1]
    name, table = next((name, one) for name, one in fit.parameters.items() if np.ndim(one.estimate) == 2)
    assert estimates[f"{name}[C][T]"] == table.estimate[1, 3] and table.interval.shape == (4, 4, 2)


def test_results_survive_pickling_and_draw_themselves(pairs):
    fit = branchhmm.train(branchhmm.Model.load("affine").replace(name="<b>mine"), pairs, out="fit.ron", report="a.html")
    copy, data = pickle.loads(pickle.dumps((fit, pairs)))
    assert copy.to_dict() == fit.to_dict() and copy.model == branchhmm.Model.load("fit.ron")
    assert data.pairs == pairs.pairs and sorted(os.listdir()) == ["a.html", "fit.ron", "sims"]
    page = fit._repr_html_()
    assert "<svg" in page and "M-&gt;I" in page and "<b>mine" not in page


def test_sequences_in_memory_are_added_to_an_alignment():
    old = branchhmm.align({"a": "MKWVCHDEF", "b": "MKWVCPHDEF", "c": "KWICHDEF"})[0]
    larger = branchhmm.align(old, add={"d": "WICHDE"}, keep_length=True)
    assert (larger.names, larger.rows) == ([*old.names, "d"], [*old.rows, "--WIC-HDE-"])


def test_derived_rates_have_their_closed_form(pairs):
    fit = branchhmm.train("tkf91", pairs)
    ratio = fit.derived["deletions_per_insertion"]
    assert ratio.estimate == pytest.approx(fit.parameters["mu"].estimate / fit.parameters["lambda"].estimate, rel=1e-4)
    assert ratio.interval[0] < ratio.estimate < ratio.interval[1]
