//! Which flags each command shows. `-h` has those that most runs need, and `--help` has all that have an effect.

use clap::{Arg, Command};

/// Each command's flags for `-h`. A command that is not listed has few, and shows them all.
const COMMON: &[(&str, &str)] = &[
    ("simulate", "scenario process set time tree pairs length out"),
    ("train", "files model out report tree time substitution fix"),
    ("score", "files model tree time alignment"),
    ("counts", "files model tree time alignment out shard"),
    ("manifest", "files model out"),
    ("compare", "files model folds report tree time"),
    ("discover", "files model out report states time_limit"),
    ("align", "files model out format tree_out add"),
    ("ancestors", "files model tree outgroup out tree_out events_out report"),
    ("decode", "files model group bed bedgraph"),
    ("ehmm", "files model tree out ancestors"),
];

const FOR_READS: &str = "reference reads strand skip_duplicates skip_supplementary min_mapping_quality";

/// The shared flags that have no effect on a command. It still takes them, so that a script can give every command the
/// same ones, as the Snakemake workflow does.
const UNUSED: &[(&str, &[&str])] = &[
    ("score", &["fix"]),
    (
        "manifest",
        &[
            "set fix substitution band joint engine keep_ends inference sweeps root outgroup corner_cutting epsilon recursion",
        ],
    ),
    ("discover", &["labels label_rest keep_root"]),
    ("align", &["fix joint labels label_rest keep_empty keep_ends"]),
    ("ancestors", &[FOR_READS]),
    ("ehmm", &["fix labels label_rest", FOR_READS]),
];

fn is_in(names: &str, flag: &Arg) -> bool {
    names.split(' ').any(|name| flag.get_id() == name)
}

/// The program's definition, with the flags hidden that it should not show.
pub fn arranged(mut program: Command) -> Command {
    for &(name, common) in COMMON {
        let hide = |flag: Arg| if is_in(common, &flag) { flag } else { flag.hide_short_help(true) };
        program = program.mut_subcommand(name, |command| command.mut_args(hide));
    }
    for &(name, unused) in UNUSED {
        let hide =
            |flag: Arg| if unused.iter().any(|names| is_in(names, &flag)) { flag.hide(true) } else { flag };
        program = program.mut_subcommand(name, |command| command.mut_args(hide));
    }
    program
}
