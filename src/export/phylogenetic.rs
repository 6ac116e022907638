//! A model's substitution alone, for programs that infer trees: in PAML's layout, and as a mixture for IQ-TREE.

use super::Exported;
use crate::model::substitution::residue_pairs;
use crate::model::{Evaluator, Processes};
use crate::{Alphabet, Error, Result};

/// IQ-TREE refuses a frequency of 0.
const LEAST_FREQUENCY: f64 = 1e-7;

/// The processes of the first match state.
fn first<'a>(evaluator: &'a Evaluator<'_>) -> Result<&'a Processes<'a>> {
    let first = evaluator.processes().first();
    let first = first.ok_or_else(|| Error::model("the model has no substitution process with a rate"))?;
    if first.matrices[0].process.frame.is_some() || evaluator.model.alphabet.span() > 1 {
        let help = "give the other program `kappa` and `omega` instead, which `check` prints";
        return Err(
            Error::model("a process on codons has no matrix of exchangeabilities to export").with_help(help)
        );
    }
    Ok(first)
}

fn numbers(values: impl IntoIterator<Item = f64>, separator: &str) -> String {
    Vec::from_iter(values.into_iter().map(|value| format!("{value:.9}"))).join(separator)
}

fn frequencies(values: &[f64], separator: &str) -> String {
    let raised = Vec::from_iter(values.iter().map(|value| value.max(LEAST_FREQUENCY)));
    numbers(raised.iter().map(|value| value / raised.iter().sum::<f64>()), separator)
}

/// The exchangeabilities, scaled to a mean of 1. Programs read those of proteins as a lower triangle, and those of bases as
/// an upper one: AC, AG, AT, CG, CT and GT.
fn triangle(exchangeabilities: &[f64], size: usize) -> String {
    let mean = exchangeabilities.iter().sum::<f64>() / exchangeabilities.len() as f64;
    let mut rows = vec![Vec::new(); size];
    for ((earlier, later), value) in residue_pairs(size).zip(exchangeabilities) {
        rows[if size == 4 { earlier } else { later }].push(value / mean);
    }
    String::from_iter(rows.into_iter().filter(|row| !row.is_empty()).map(|row| numbers(row, " ") + "\n"))
}

fn losses(evaluator: &Evaluator<'_>) -> Vec<String> {
    let others = (evaluator.processes().len() > 1).then_some("every match state but the first");
    ["the gaps"].into_iter().chain(others).map(str::to_owned).collect()
}

/// The shape of the gamma distribution of rates, and the number of its classes.
fn gamma(processes: &Processes<'_>) -> Option<(f64, usize)> {
    let matrix = &processes.matrices[0];
    matrix.shape.zip(matrix.process.gamma.map(|(_, classes)| classes).filter(|&classes| classes > 1))
}

/// What IQ-TREE and RAxML-NG add to a model's name for that.
fn gamma_suffix(processes: &Processes<'_>) -> String {
    gamma(processes).map_or(String::new(), |(shape, classes)| format!("+G{classes}{{{shape:.9}}}"))
}

pub(super) fn paml(evaluator: &Evaluator<'_>, title: &str) -> Result<Exported> {
    let (model, processes) = (evaluator.model, first(evaluator)?);
    let (exchangeabilities, equilibrium) =
        (&processes.matrices[0].exchangeabilities, processes.equilibrium());
    let mut text = format!(
        "{}\n{}\n\n{}\n\n{title}\n",
        triangle(exchangeabilities, equilibrium.len()),
        frequencies(&equilibrium, " "),
        model.alphabet.residues().join(" ")
    );
    // The layout has no place for the shape, but programs ignore what follows the frequencies.
    if let Some((shape, classes)) = gamma(processes) {
        text += &format!("For PAML: fix_alpha = 1, alpha = {shape:.9}, ncatG = {classes}\n");
    }
    let (mut loses, gamma) = (losses(evaluator), gamma_suffix(processes));
    loses.extend(
        (processes.matrices.len() > 1)
            .then(|| "the classes of site, of which it has the mean frequencies".to_owned()),
    );
    let usage = match model.alphabet {
        Alphabet::Dna | Alphabet::Rna => {
            let ratios = exchangeabilities[..5].iter().map(|value| value / exchangeabilities[5]);
            format!(
                "iqtree2 -s alignment.fa -m 'GTR{{{}}}+F{{{}}}{gamma}'",
                numbers(ratios, ","),
                frequencies(&equilibrium, ",")
            )
        }
        _ if gamma.is_empty() => "iqtree2 -s alignment.fa -m FILE".to_owned(),
        _ => format!("iqtree2 -s alignment.fa -m FILE'{gamma}'"),
    };
    Ok(Exported { text, loses, usage })
}

pub(super) fn iq_tree(evaluator: &Evaluator<'_>, title: &str) -> Result<Exported> {
    let (model, processes) = (evaluator.model, first(evaluator)?);
    if model.alphabet != Alphabet::Protein {
        let error = Error::model("a mixture is exported only for proteins");
        return Err(
            error.with_help("use [`format = paml`], which also gives IQ-TREE's name for a model of DNA")
        );
    }
    let (mut lines, mut classes) = (String::new(), Vec::new());
    for (number, (matrix, (rate, share))) in
        (1..).zip(processes.matrices.iter().zip(evaluator.rates(processes).into_iter().zip(processes.shares)))
    {
        let exchangeabilities = triangle(&matrix.exchangeabilities, matrix.frequencies.len());
        lines += &format!(
            "model CLASS{number} =\n{exchangeabilities}{};\n",
            frequencies(&matrix.frequencies, " ")
        );
        classes.push(format!("CLASS{number}:{rate:.9}:{share:.9}"));
    }
    // IQ-TREE takes no bare name of a matrix as a model's definition, but it takes a mixture of one.
    let classes = if classes.len() > 1 { classes.join(",") } else { "CLASS1".to_owned() };
    let whole = format!("MIX{{{classes}}}{}", gamma_suffix(processes));
    let title = title.replace(['[', ']'], " ");
    Ok(Exported {
        text: format!("#nexus\n[{title}]\nbegin models;\n{lines}model TRAINED = {whole};\nend;\n"),
        loses: losses(evaluator),
        usage: "iqtree2 -s alignment.fa --mdef FILE -m TRAINED".to_owned(),
    })
}
