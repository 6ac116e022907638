//! Finds the leaves of rows whose names a tree program has altered.

use std::collections::HashMap;

/// PHYLIP and Clustal cut names to these lengths.
const CUT_LENGTHS: [usize; 2] = [10, 30];

/// IQ-TREE, RAxML's wrappers and ETE write `_` for each mark that they do not allow.
fn underscored(name: &str) -> String {
    name.replace(|letter: char| !letter.is_ascii_alphanumeric() && !"-.".contains(letter), "_")
}

/// Other programs drop such marks, merge them, or ignore case.
fn bare(name: &str) -> String {
    let words = name.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    Vec::from_iter(words).join("_").to_lowercase()
}

/// The part of a name that some programs keep.
const PARTS: [fn(&str) -> String; 2] = [
    // FastTree ends a name at the first mark that Newick reserves.
    |name| name.split(['(', ')', ',', ':']).next().unwrap_or_default().to_owned(),
    // UniProt's FASTA has `sp|P99999|CYC_HUMAN` where its flat files have the last part alone.
    |name| name.rsplit('|').next().unwrap_or_default().to_owned(),
];

/// For each row, given as its name and its header, its place among the `leaves`. It has one only if no other row or
/// leaf would do as well.
pub(super) fn find(rows: &[[&str; 2]], leaves: &[&str]) -> Vec<Option<usize>> {
    let mut found = vec![None; rows.len()];
    let mut try_forms = |of_row: &dyn Fn(&str) -> String, of_leaf: &dyn Fn(&str) -> String| {
        for part in 0..2 {
            let mut is_free = vec![true; leaves.len()];
            for &leaf in found.iter().flatten() {
                is_free[leaf] = false;
            }
            let mut by_form: HashMap<String, (Vec<usize>, Vec<usize>)> = HashMap::new();
            for row in (0..rows.len()).filter(|&row| found[row].is_none()) {
                by_form.entry(of_row(rows[row][part])).or_default().0.push(row);
            }
            for leaf in (0..leaves.len()).filter(|&leaf| is_free[leaf]) {
                by_form.entry(of_leaf(leaves[leaf])).or_default().1.push(leaf);
            }
            for (form, (rows, leaves)) in by_form {
                if let ([row], [leaf], false) = (&rows[..], &leaves[..], form.is_empty()) {
                    found[*row] = Some(*leaf);
                }
            }
        }
    };
    try_forms(&underscored, &underscored);
    try_forms(&bare, &bare);
    // These lose letters, so one side must have been changed, and the other not: `x:1-9` is not `x:11-19`.
    for form in &PARTS {
        try_forms(form, &str::to_owned);
        try_forms(&str::to_owned, form);
    }
    // MAFFT's guide tree puts the number of each row before its name.
    let unnumbered = |leaf: &str| bare(leaf.trim_start_matches(|letter: char| letter.is_ascii_digit()));
    if leaves
        .iter()
        .all(|leaf| leaf.split_once('_').is_some_and(|(number, _)| number.parse::<usize>().is_ok()))
    {
        try_forms(&bare, &unnumbered);
    }
    for length in CUT_LENGTHS {
        let cut = |name: &str| {
            underscored(name).chars().take(length).collect::<String>().trim_end_matches('_').to_owned()
        };
        let is_short = |name: &str| name.chars().count() <= length;
        if leaves.iter().all(|leaf| is_short(leaf)) || rows.iter().all(|row| is_short(row[0])) {
            try_forms(&cut, &cut);
        }
    }
    found
}
