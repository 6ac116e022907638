//! Turns the library's advice, which names its own options and functions, into advice that names flags.

/// The items whose flag or command is not simply their name with dashes.
const SPELLINGS: &[(&str, &str)] = &[
    ("adaptive_band", "--band auto"),
    ("align::align_dataset", "branchhmm align"),
    ("ancestors::reconstruct", "branchhmm ancestors"),
    ("counts::score", "score --tree-out"),
    ("ehmm::histories", "ehmm --data"),
    ("fit::count_shard", "counts --out"),
    ("fit::step", "train --counts"),
    ("Model::built_in", "branchhmm models"),
    ("Model::fix", "--fix"),
    ("Model::load", "--model"),
    ("Model::set", "--set"),
    ("Model::set_substitution", "--substitution"),
    ("part", "--shard"),
    ("profile::from_alignment", "branchhmm profile"),
    ("profile::from_sequences", "--unaligned"),
    ("Scenario::set_ancestor", "--length"),
    ("times", "--time"),
    ("times = estimated", "--time estimate"),
];

/// The flag for an `item`, which is a name, `name = value` or `name(value)`.
pub fn flag_for(item: &str) -> String {
    if let Some((_, flag)) = SPELLINGS.iter().find(|(name, _)| *name == item) {
        return (*flag).to_owned();
    }
    match item.strip_suffix(')').and_then(|call| call.split_once('(')).or(item.split_once(" = ")) {
        Some((name, value)) => format!("{} {value}", flag_for(name)),
        None => format!("--{}", item.replace('_', "-")),
    }
}
