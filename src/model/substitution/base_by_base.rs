//! A table of codons, P(Y | X), as the probability of each base of the descendant given the bases before it.
//!
//! By the chain rule, the three factors of a codon that no gap touches multiply to P(Y | X) exactly. A gap may then
//! fall anywhere, since each factor is a distribution over one base, whatever came before. The weights are laid out as
//! one table for the bases that are in no codon, and then a block for each codon X.

use crate::seq::{Context, GeneticCode, Reading, TRIPLETS, bases_of};

/// A block holds the bases at each place on their own, the second after the first, and the third after both.
const PLAIN: usize = 16;
const SECOND: usize = 12;
const THIRD: usize = SECOND + 16;
const BLOCK: usize = THIRD + TRIPLETS;

/// A stop is this likely beside the codons that begin as it does. A pseudogene then needs no frameshift to have one.
const STOP: f64 = 1e-5;

/// Each triplet gets this much more, times `PER_CHANGE` for each change, so that no condition has probability 0.
const FLOOR: f64 = 1e-12;
const PER_CHANGE: f64 = 1e-3;

pub(crate) fn slots(code: &GeneticCode) -> usize {
    PLAIN + BLOCK * code.triplets.len()
}

/// Where the weight of a match is.
pub(crate) fn slot(above: Reading, below: Reading) -> usize {
    let Context::Codon { codon, place } = above.context else { return 4 * above.residue + below.residue };
    let first = match (place, below.context) {
        (1, Context::After { residues, .. }) => SECOND + 4 * (residues % 4),
        (2, Context::After { length: 2, residues }) => THIRD + 4 * residues,
        _ => 4 * place,
    };
    PLAIN + BLOCK * codon + first + below.residue
}

/// The entries of a block that a triplet adds to. Each run of four is then scaled to sum to 1.
fn entries(triplet: usize) -> [usize; 5] {
    let [first, second, third] = bases_of(triplet);
    [first, 4 + second, 8 + third, SECOND + triplet / 4, THIRD + triplet]
}

/// Visits each triplet with a codon that gives it weight, and the share that it gives.
fn for_each_share(code: &GeneticCode, mut visit: impl FnMut(usize, usize, f64)) {
    for (codon, &triplet) in code.triplets.iter().enumerate() {
        visit(triplet, codon, 1.0);
        let begin_alike = (0..4).map(|base| triplet - triplet % 4 + base);
        begin_alike.filter(|&other| code.is_stop(other)).for_each(|stop| visit(stop, codon, STOP));
    }
}

/// One codon's block, before it is scaled.
fn sums(code: &GeneticCode, codon: usize, row: &[f64]) -> [f64; BLOCK] {
    let own = bases_of(code.triplets[codon]);
    let mut weights: [f64; TRIPLETS] = std::array::from_fn(|triplet| {
        bases_of(triplet).iter().zip(&own).filter(|(a, b)| a != b).fold(FLOOR, |floor, _| floor * PER_CHANGE)
    });
    for_each_share(code, |triplet, codon, share| weights[triplet] += share * row[codon]);
    let mut sums = [0.0; BLOCK];
    for (triplet, weight) in weights.into_iter().enumerate() {
        entries(triplet).into_iter().for_each(|entry| sums[entry] += weight);
    }
    sums
}

/// For each base, one over the number of places in codons that hold it.
fn shares_of_plain(code: &GeneticCode) -> [f64; 4] {
    let mut places = [0.0; 4];
    code.triplets.iter().flat_map(|&triplet| bases_of(triplet)).for_each(|base| places[base] += 1.0);
    places.map(f64::recip)
}

/// Fills the weights from the `table` of codons. The plain table is the mean over all places in all codons.
pub(crate) fn fill(code: &GeneticCode, table: &[f64], weights: &mut [f64]) {
    let ((plain, blocks), shares) = (weights.split_at_mut(PLAIN), shares_of_plain(code));
    plain.fill(0.0);
    for (codon, (row, block)) in table.chunks(code.triplets.len()).zip(blocks.chunks_mut(BLOCK)).enumerate() {
        for (weights, sums) in block.chunks_mut(4).zip(sums(code, codon, row).chunks(4)) {
            let total: f64 = sums.iter().sum();
            weights.iter_mut().zip(sums).for_each(|(weight, sum)| *weight = sum / total);
        }
        for (base, alone) in bases_of(code.triplets[codon]).into_iter().zip(block.chunks(4)) {
            plain[4 * base..].iter_mut().zip(alone).for_each(|(mean, weight)| *mean += shares[base] * weight);
        }
    }
}

/// From a quantity's derivatives by the weights, those by the `table` of codons.
pub(crate) fn pull_back(code: &GeneticCode, table: &[f64], by_weight: &[f64]) -> Vec<f64> {
    let (size, shares, mut by_table) = (code.triplets.len(), shares_of_plain(code), vec![0.0; table.len()]);
    for (codon, (row, by_row)) in table.chunks(size).zip(by_table.chunks_mut(size)).enumerate() {
        let mut by_entry = by_weight[PLAIN + BLOCK * codon..][..BLOCK].to_vec();
        for (base, alone) in bases_of(code.triplets[codon]).into_iter().zip(by_entry.chunks_mut(4)) {
            alone
                .iter_mut()
                .zip(&by_weight[4 * base..])
                .for_each(|(by, by_mean)| *by += shares[base] * by_mean);
        }
        for (by, sums) in by_entry.chunks_mut(4).zip(sums(code, codon, row).chunks(4)) {
            let total: f64 = sums.iter().sum();
            let mean = by.iter().zip(sums).map(|(by, sum)| by * sum).sum::<f64>() / total;
            by.iter_mut().for_each(|by| *by = (*by - mean) / total);
        }
        for_each_share(code, |triplet, to, share| {
            by_row[to] += share * entries(triplet).iter().map(|&entry| by_entry[entry]).sum::<f64>()
        });
    }
    by_table
}

/// Counts of the weights, summed into one table of bases.
pub(crate) fn by_base(code: &GeneticCode, counts: &[f64]) -> Vec<f64> {
    let mut table = counts[..PLAIN].to_vec();
    for (&triplet, block) in code.triplets.iter().zip(counts[PLAIN..].chunks(BLOCK)) {
        for (entry, count) in block.iter().enumerate() {
            let place = if entry < SECOND { entry / 4 } else { 1 + usize::from(entry >= THIRD) };
            table[4 * bases_of(triplet)[place] + entry % 4] += count;
        }
    }
    table
}
