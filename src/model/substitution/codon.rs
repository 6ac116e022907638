//! Processes on codons, in which one base changes at a time.
//!
//! A change is `kappa` times as fast if it is a transition, and `omega` times as fast if it changes the amino acid.
//! In GY94 (Goldman and Yang 1994) it is also in proportion to the frequency of the new codon. In MG94 (Muse and
//! Gaut 1994) it is in proportion to that of the new base. Both are reversible, so both are written here as
//! exchangeabilities and frequencies, which are nodes of the model's expressions.

use std::ops::Range;

use super::named::{CodonTarget, residue_pairs};
use super::written::Arguments;
use crate::Result;
use crate::model::expression_graph::{Input, Node, NodeId, Operator};
use crate::model::parameters::Scope;
use crate::seq::{GeneticCode, bases_of};

/// The exchangeabilities and the frequencies of the codons.
pub(super) fn inputs(
    target: CodonTarget,
    arguments: &Arguments,
    code: &GeneticCode,
    scope: &mut Scope,
    path: &[&str],
) -> Result<[Vec<Input>; 2]> {
    let kappa = scope.timeless(&arguments["kappa"], path, "kappa")?;
    let omega = scope.timeless(&arguments["omega"], path, "omega")?;
    let names = Vec::from_iter(arguments["frequencies"].text().unwrap_or_default().split(',').map(str::trim));
    let of_codons = match (target, &names[..]) {
        (CodonTarget::Codon, [name]) => scope.distribution(name, code.triplets.len(), "codon", path).ok(),
        _ => None,
    };
    let by_place: Vec<Range<usize>> = match names.len() {
        _ if of_codons.is_some() => Vec::new(),
        1 | 3 => names
            .iter()
            .cycle()
            .take(3)
            .map(|name| scope.distribution(name, 4, "base", path))
            .collect::<Result<_>>()?,
        _ => {
            let cause = "`frequencies` must name one distribution, or one for each of a codon's three bases";
            return Err(scope.source.error(path, cause));
        }
    };

    let graph = &mut scope.expressions;
    let of_base: Vec<Vec<NodeId>> = by_place
        .into_iter()
        .map(|range| range.map(|value| graph.push(Node::Value(value))).collect())
        .collect();
    let one = graph.push(Node::Constant(1.0));
    let mut apply = |operator, a, b| graph.push(Node::Binary(operator, a, b));
    let frequencies = match of_codons {
        Some(range) => range.map(Input::Value).collect(),
        None => {
            let product = |&triplet: &usize| {
                let factors = of_base.iter().zip(bases_of(triplet)).map(|(nodes, base)| nodes[base]);
                factors.fold(one, |product, factor| apply(Operator::Multiply, product, factor))
            };
            let products = Vec::from_iter(code.triplets.iter().map(product));
            let total = products.iter().copied().reduce(|a, b| apply(Operator::Add, a, b)).unwrap_or(one);
            products.iter().map(|&product| Input::Node(apply(Operator::Divide, product, total))).collect()
        }
    };
    let ratios = [[one, omega], [kappa, apply(Operator::Multiply, kappa, omega)]];
    let exchangeability = |(a, b): (usize, usize)| {
        let [from, to] = [a, b].map(|codon| bases_of(code.triplets[codon]));
        let (changed, kept): (Vec<usize>, Vec<usize>) = (0..3).partition(|&place| from[place] != to[place]);
        let [place] = changed[..] else { return Input::Constant(0.0) };
        // In the order ACGT, a transition is between bases that are two apart.
        let is_transition = from[place].abs_diff(to[place]) == 2;
        let ratio = ratios[usize::from(is_transition)][usize::from(code.amino_acid(a) != code.amino_acid(b))];
        // The new codon's frequency has a factor for each base that stays, which MG94 must cancel.
        let cancelled = kept.into_iter().filter(|_| target == CodonTarget::Base);
        Input::Node(
            cancelled.fold(ratio, |ratio, place| apply(Operator::Divide, ratio, of_base[place][to[place]])),
        )
    };
    Ok([residue_pairs(code.triplets.len()).map(exchangeability).collect(), frequencies])
}
