//! A model's substitution alone, for programs that infer trees: in PAML's layout, and as a mixture for IQ-TREE.

use super::Exported;
use crate::model::substitution::residue_pairs;
use crate::model::{Compiled, Evaluator, Processes};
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

/// The lower triangle, with a line for each residue but the first. The exchangeabilities are scaled to a mean of 1.
fn triangle(exchangeabilities: &[f64], size: usize) -> String {
    let (mean, mut rows) =
        (exchangeabilities.iter().sum::<f64>() / exchangeabilities.len() as f64, vec![Vec::new(); size]);
    residue_pairs(size).zip(exchangeabilities).for_each(|((_, later), value)| rows[later].push(value / mean));
    String::from_iter(rows.into_iter().skip(1).map(|row| numbers(row, " ") + "\n"))
}

fn losses(model: &Compiled, evaluator: &Evaluator<'_>) -> Vec<String> {
    let others = (evaluator.processes().len() > 1).then_some("every match state but the first");
    let gamma = model.processes().any(|process| process.gamma.is_some()).then_some("the gamma shape: add +G");
    ["the gaps"].into_iter().chain(others).chain(gamma).map(str::to_owned).collect()
}

pub(super) fn paml(evaluator: &Evaluator<'_>, title: &str) -> Result<Exported> {
    let (model, processes) = (evaluator.model, first(evaluator)?);
    let (exchangeabilities, equilibrium) =
        (&processes.matrices[0].exchangeabilities, processes.equilibrium());
    let text = format!(
        "{}\n{}\n\n{}\n\n{title}\n",
        triangle(exchangeabilities, equilibrium.len()),
        frequencies(&equilibrium, " "),
        model.alphabet.residues().join(" ")
    );
    let mut loses = losses(model, evaluator);
    loses.extend(
        (processes.matrices.len() > 1)
            .then(|| "the classes of site, of which it has the mean frequencies".to_owned()),
    );
    let usage = match model.alphabet {
        Alphabet::Dna | Alphabet::Rna => {
            let ratios = exchangeabilities[..5].iter().map(|value| value / exchangeabilities[5]);
            format!(
                "iqtree2 -s alignment.fa -m 'GTR{{{}}}+F{{{}}}'",
                numbers(ratios, ","),
                frequencies(&equilibrium, ",")
            )
        }
        _ => "iqtree2 -s alignment.fa -m FILE".to_owned(),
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
    let whole = if classes.len() > 1 { format!("MIX{{{}}}", classes.join(",")) } else { "CLASS1".to_owned() };
    let title = title.replace(['[', ']'], " ");
    Ok(Exported {
        text: format!("#nexus\n[{title}]\nbegin models;\n{lines}model TRAINED = {whole};\nend;\n"),
        loses: losses(model, evaluator),
        usage: "iqtree2 -s alignment.fa --mdef FILE -m TRAINED".to_owned(),
    })
}
