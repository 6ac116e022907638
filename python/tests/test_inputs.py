"""Every form of data and tree against the same data in files."""

import io
from pathlib import Path

import pandas
import polars
import pytest
from Bio import Align, AlignIO, Phylo, SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

import branchhmm


def test_pairs_read_alike_in_every_form(pairs):
    expected = branchhmm.score("affine", "sims").log_likelihood
    records = list(SeqIO.parse("sims/pairs.fa", "fasta"))
    for data in [
        pairs,
        Path("sims/pairs.fa"),
        ["sims/pairs.fa"],
        Path("sims/pairs.fa").read_text(),
        [(*pair, 0.5) for pair in pairs.pairs],
        ((Seq(above), Seq(below), 0.5) for above, below in pairs.pairs),
        list(zip(records[::2], records[1::2], strict=True)),
        SeqIO.parse("sims/pairs.fa", "fasta"),
        SeqIO.to_dict(records),
        pandas.DataFrame(pairs.pairs, columns=["acg", "tac"]).assign(t=0.5),
        polars.DataFrame([(*pair, 0.5) for pair in pairs.pairs], orient="row"),
    ]:
        assert branchhmm.score("affine", data).log_likelihood == expected


def test_families_and_trees_read_alike_in_every_form(families):
    files = ["families/family1.fa", "families/family2.fa"]
    expected = branchhmm.score("tkf91", files, tree="families/tree.nwk").log_likelihood
    tree = Phylo.read("families/tree.nwk", "newick")
    for data, trees in [
        (families, Path("families/tree.nwk")),
        (families.families, families.tree),
        ([AlignIO.read(file, "fasta") for file in files], tree),
        ([Align.read(file, "fasta") for file in files], [tree.root, families.tree]),
        (files, [tree, tree]),
    ]:
        assert branchhmm.score("tkf91", data, tree=trees).log_likelihood == pytest.approx(expected, abs=1e-9)


def test_each_family_gets_its_own_tree_with_every_digit():
    family, newicks = {"a,1": "ACGT", "b": "AC-T"}, ["('a,1':0.123456789,b:1e-07);", "('a,1':0.5,b:0.25);"]
    trees = [Phylo.read(io.StringIO(newick), "newick") for newick in newicks]
    apart = [branchhmm.score("tkf91", family, tree=newick).log_likelihood for newick in newicks]
    assert branchhmm.score("tkf91", [family] * 2, tree=trees).records["log_likelihood"].tolist() == apart


@pytest.mark.parametrize("names", [["human", "mouse", "rat"], ["s1", "s2", "s3"], ["CAT", "RAT", "APE"]])
def test_names_with_their_sequences_are_a_family_and_not_pairs(names):
    named = list(zip(names, ["MKWVCHDEFGHIKLMN", "MKWVCPHDEFGHIKLMN", "KWICHDEFGHIKLMN"], strict=True))
    expected = branchhmm.align(dict(named))
    for data in [named, [list(row) for row in named], pandas.DataFrame(named), [named]]:
        aligned = branchhmm.align(data)
        assert (aligned[0].names, aligned.rows) == (names, expected.rows)


def test_short_or_masked_ancestors_are_not_taken_for_names():
    for pairs in [[("acgtta", "ACGTA"), ("ggCATT", "GGCAT")], [("A", "ACGT"), ("", "GT")], [("MKV", "MKVLE")]]:
        names = branchhmm.score("tkf91", pairs, time=1).records["names"]
        assert names[0] == ["pair1/ancestor", "pair1/descendant"]


def test_an_alignment_without_gaps_still_counts_as_aligned():
    text = ">a\nACGTTA\n>b\nCGTTAA\n"
    given, summed = (branchhmm.score("affine", text, time=1, alignment=mode) for mode in ["homology", "ignore"])
    found = branchhmm.score("affine", AlignIO.read(io.StringIO(text), "fasta"), time=1)
    assert found.log_likelihood == given.log_likelihood != summed.log_likelihood


def test_a_time_of_none_is_estimated_and_a_name_keeps_its_words():
    scores = branchhmm.score("tkf91", [("ACGT", "ACTT", None), ("ACGT", "AGT", 0.5)])
    assert scores.records["time_source"] == ["estimated", "given"]
    family = {"Homo sapiens": "ACGT", "Homo erectus": "AC-T"}
    scores = branchhmm.score("tkf91", family, tree="('Homo sapiens':0.1,'Homo erectus':0.2);")
    assert scores.records["names"] == [["Homo_sapiens", "Homo_erectus"]]
    with pytest.raises(branchhmm.ModelError, match="fit.model"):
        branchhmm.score(scores, family)


@pytest.mark.parametrize("lone", [Seq("ACGCGCGT"), SeqRecord(Seq("ACGCGCGT"), id="x")])
def test_a_lone_sequence_is_not_split_into_letters(lone):
    assert branchhmm.score("cpg", lone).log_likelihood == branchhmm.score("cpg", ["ACGCGCGT"]).log_likelihood
    added = branchhmm.align(["ACGCG-CGT", "ACGCGACGT"], add=lone)
    assert added.rows[2:] == ["ACGCG-CGT"] and added.to_dict()["alignments"][0]["rows"] == added.rows


def test_a_reference_in_memory_serves_as_its_file_does():
    genome = branchhmm.simulate("tkf91", pairs=1, length=5000).pairs[0][0].replace("-", "")
    record = SeqRecord(Seq(genome), id="genome", description="")
    SeqIO.write(record, "genome.fa", "fasta")
    reads = branchhmm.simulate(model="reads", reference=record, reads=10, length=500)
    fits = [
        branchhmm.train(data=reads, reference=reference)
        for reference in ["genome.fa", Path("genome.fa").read_text(), record, {"genome": genome}]
    ]
    assert len({fit.log_likelihood for fit in fits}) == 1 and fits[0].model.name == "reads"


def test_shards_take_the_place_of_data(pairs):
    branchhmm.counts("affine", pairs, out="all.counts")
    from_shards = branchhmm.train("affine", counts=["all.counts"]).parameters["s"].estimate
    with pytest.warns(branchhmm.BranchHMMWarning, match="not converged"):
        one_step = branchhmm.train("affine", pairs, method="em", iterations=1, no_std_errors=True)
    assert from_shards == pytest.approx(one_step.parameters["s"].estimate)
    with pytest.raises(branchhmm.OptionError, match="data"):
        branchhmm.train("affine")


def test_the_result_of_align_is_data():
    aligned = branchhmm.align({"x": "MKWVCHDEF", "y": "MKWVCPHDEF", "z": "KWICHDEF"})
    for data in [aligned, aligned[0], str(aligned[0])]:
        assert branchhmm.ancestors(data, model="tkf91", sweeps=20).families[0].leaves["y"] == "MKWVCPHDEF"


@pytest.mark.parametrize(
    ("data", "flags", "kind", "words"),
    [
        ("missing.fa", {}, OSError, "missing.fa: cannot read"),
        (["missing.fa", "too.fa"], {}, branchhmm.FileError, "missing.fa"),
        ([], {}, branchhmm.DataError, "empty"),
        (3, {}, branchhmm.DataError, "not int"),
        ([("A", "C"), ("A",)], {}, branchhmm.DataError, "pair 2"),
        ([SeqRecord(None, id="u"), "AC"], {}, branchhmm.DataError, "`u` has no letters"),
        ([("AC", Seq(None, 4))], {}, branchhmm.DataError, "`pair1/descendant` has no letters"),
        ([("A", None)], {}, branchhmm.DataError, "pair1/descendant"),
        ([("A\n>x\nA", "C")], {}, branchhmm.DataError, "pair1/ancestor"),
        ([("AC", "A@")], {}, branchhmm.DataError, "<data>:4"),
        ([("AC", "A", float("nan"))], {}, branchhmm.InputError, "<data>:3"),
        ([("AC", "A")], {"time": 0}, branchhmm.ImpossibleError, 'time="estimate"'),
        ([("AC", "A")], {"memory_limit": 1e-9}, branchhmm.LimitError, "`memory_limit`"),
        ([("AC", "A")], {"alignment": "all"}, branchhmm.OptionError, "homology"),
        ([("AC", "A")], {"memory_limt": 1}, TypeError, "memory_limit"),
        ([("AC", "A")], {"set": {"nu": 1}}, branchhmm.OptionError, "`nu`"),
        (["AC", "A"], {"tree": 3}, branchhmm.DataError, "not int"),
        (["AC", "A"], {"tree": "(a:1,b"}, branchhmm.FormatError, "<tree>"),
    ],
)
def test_bad_input_raises_an_error_of_its_kind_that_names_the_place(data, flags, kind, words):
    with pytest.raises(kind) as raised:
        branchhmm.score("tkf91", data, **flags)
    assert isinstance(raised.value, branchhmm.InputError) and isinstance(raised.value, ValueError)
    assert words in str(raised.value) and "--" not in str(raised.value)


def test_flags_that_do_not_go_together_raise_and_do_not_exit():
    with pytest.raises(branchhmm.InputError, match='strategy="resampled"'):
        branchhmm.align(["ACGT", "AGT"], iterations=3)
