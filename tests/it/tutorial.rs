//! Runs the examples in the manual, and compares what they print with what the pages show.
//!
//! In a `console` block, a line that begins with `$ ` is a command. The lines below it are what a terminal shows
//! once the command has ended: standard output and standard error together, without the progress display. A line
//! `...` stands for any number of lines. The commands of one page run in order, in one folder that starts empty.

#![cfg(unix)]

use std::path::Path;
use std::process::{Command, Stdio};

use tempfile::TempDir;

/// The pages with examples, other than the tutorial.
const REFERENCE_PAGES: [&str; 17] = [
    "alignment",
    "ancestors",
    "clusters",
    "codons",
    "context",
    "data",
    "discovery",
    "export",
    "generators",
    "large-trees",
    "models",
    "reads",
    "simulation",
    "site-classes",
    "training",
    "trees",
    "usage",
];

/// A command, and the output that a page shows for it.
struct Example<'a> {
    command: &'a str,
    shown: Vec<&'a str>,
}

fn read_page(path: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

/// The lines of each fenced block in this language.
fn blocks<'a>(page: &'a str, language: &str) -> Vec<Vec<&'a str>> {
    let mut lines = page.lines();
    let mut blocks = Vec::new();
    while lines.any(|line| line.strip_prefix("```") == Some(language)) {
        blocks.push(lines.by_ref().take_while(|&line| line != "```").collect());
    }
    blocks
}

fn examples(page: &str) -> Vec<Example<'_>> {
    let mut examples = Vec::new();
    for block in blocks(page, "console") {
        for lines in block.chunk_by(|_, next| !next.starts_with("$ ")) {
            let command = lines[0].strip_prefix("$ ").expect("a console block begins with a command");
            examples.push(Example { command, shown: lines[1..].to_vec() });
        }
    }
    examples
}

/// Whether a line reports progress. A terminal erases these, and a log gets more of them on a slower machine.
fn is_progress(line: &str) -> bool {
    (line.contains("iteration ") && line.contains(": objective "))
        || (line.contains("standard errors: ") && line.ends_with(|last: char| last.is_ascii_digit()))
        || (line.contains("iteration ") && line.contains(": sampled "))
        || [
            "estimating branch lengths",
            "aligning the families",
            "sampling the likelihood",
            "sampling ancestors",
        ]
        .iter()
        .any(|step| line.ends_with(step))
}

/// Whether two words are the same decimal number, apart from rounding.
///
/// Processors with and without fused multiply-add differ in the last few of a double's digits. That can also tip
/// the last digit of a rounded number, so that digit may be off by one if it is the third or a later one.
fn is_same_number(shown: &str, printed: &str) -> bool {
    let (Ok(expected), Ok(found)) = (shown.parse::<f64>(), printed.parse::<f64>()) else { return false };
    let (mantissa, exponent) = shown.split_once('e').unwrap_or((shown, "0"));
    let Some((_, decimals)) = mantissa.split_once('.') else { return false };
    let last_digit = 10f64.powi(exponent.parse::<i32>().unwrap() - decimals.len() as i32);
    let rounding = if expected.abs() >= 99.5 * last_digit { 1.5 * last_digit } else { 0.0 };
    (expected - found).abs() <= rounding.max(1e-8 * expected.abs().max(1.0))
}

/// Cuts a line into words and punctuation. The width of the spaces is lost, since it depends on the numbers.
fn words(line: &str) -> Vec<&str> {
    let is_punctuation = |letter| ",:;()[]{}".contains(letter);
    let pieces = line.split_whitespace().flat_map(|word| word.split_inclusive(is_punctuation));
    let halves = pieces.map(|piece| piece.split_at(piece.trim_end_matches(is_punctuation).len()));
    halves.flat_map(|(word, punctuation)| [word, punctuation]).filter(|word| !word.is_empty()).collect()
}

fn is_same_line(shown: &str, printed: &str) -> bool {
    let (shown, printed) = (words(shown), words(printed));
    shown.len() == printed.len() && shown.iter().zip(printed).all(|(&a, b)| a == b || is_same_number(a, b))
}

fn is_same_output(shown: &[&str], printed: &[&str]) -> bool {
    match (shown, printed) {
        ([], _) => printed.is_empty(),
        (["...", rest @ ..], _) => (0..=printed.len()).any(|skip| is_same_output(rest, &printed[skip..])),
        ([line, rest @ ..], [first, others @ ..]) => {
            is_same_line(line, first) && is_same_output(rest, others)
        }
        (_, []) => false,
    }
}

/// Runs an example in `folder`, with the built program first on the path. It must fail only if it shows an error.
fn check(path: &str, Example { command, shown }: &Example<'_>, folder: &Path) {
    let program_folder = Path::new(env!("CARGO_BIN_EXE_branchhmm")).parent().unwrap();
    let output = Command::new("sh")
        .args(["-c", &format!("exec 2>&1; PATH=\"$1:$PATH\"; {command}"), "sh"])
        .arg(program_folder)
        .current_dir(folder)
        .stdin(Stdio::null())
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let printed: Vec<&str> = text.lines().filter(|line| !is_progress(line)).collect();
    assert!(
        is_same_output(shown, &printed),
        "{path} shows:\n$ {command}\n{}\n\nbut the command prints:\n{}\n",
        shown.join("\n"),
        printed.join("\n")
    );
    let shows_error = shown.iter().any(|line| line.starts_with("error:"));
    assert_eq!(output.status.success(), !shows_error, "{path}: `{command}` ended with {}", output.status);
}

/// Checks every example on a page, and returns their commands.
fn check_page(path: &str) -> Vec<String> {
    let (page, folder) = (read_page(path), TempDir::new().unwrap());
    let examples = examples(&page);
    let prompts = page.lines().filter(|line| line.trim_start().starts_with("$ ")).count();
    assert!(prompts > 0, "{path} has no commands");
    assert_eq!(examples.len(), prompts, "{path} has commands outside its console blocks");
    examples.iter().for_each(|example| check(path, example, folder.path()));
    examples.iter().map(|example| example.command.to_owned()).collect()
}

#[test]
fn the_tutorial_shows_what_its_commands_print() {
    let commands = check_page("docs/tutorial.md");
    for step in ["simulate", "train", "compare", "align"] {
        let start = format!("branchhmm {step} ");
        assert!(commands.iter().any(|command| command.starts_with(&start)), "the tutorial has no `{step}`");
    }
}

#[test]
fn the_reference_pages_show_what_their_commands_print() {
    for name in REFERENCE_PAGES {
        check_page(&format!("docs/{name}.md"));
    }
}

#[test]
fn the_readme_shows_what_its_first_command_prints() {
    let page = read_page("README.md");
    let (_, arguments) = blocks(&page, "sh")[0][0].split_once(" -- ").expect("it is `cargo run ... -- ...`");
    let example =
        Example { command: &format!("branchhmm {arguments}"), shown: blocks(&page, "text").remove(0) };
    assert!(example.shown.iter().any(|line| line.starts_with("log-likelihood")));
    check("README.md", &example, TempDir::new().unwrap().path());
}

#[test]
fn the_comparison_allows_rounding_and_finds_planted_differences() {
    let printed =
        ["t = 0.5; after 25 iterations", "s  0.99700  7.767e-9", "Rate(-1.2345678901234),", "AC--GT"];
    let passes_with = |right: &str, planted: &str| {
        let page = printed.join("\n");
        assert!(page.contains(right));
        is_same_output(&page.replacen(right, planted, 1).lines().collect::<Vec<_>>(), &printed)
    };
    for (right, planted) in [
        ("s  ", "s "),
        ("0.99700", "0.99701"),
        ("7.767e-9", "7.768e-9"),
        ("8901234", "8909999"),
        ("s  0.99700  7.767e-9\nRate(-1.2345678901234),", "..."),
        ("AC--GT", "..."),
    ] {
        assert!(passes_with(right, planted), "`{planted}` should pass for `{right}`");
    }
    for (right, planted) in [
        ("after", "before"),
        ("25", "26"),
        ("0.5", "0.6"),
        ("0.99700", "0.99702"),
        ("0.99700", "NaN"),
        ("e-9", "e-6"),
        ("-1.2", "1.2"),
        ("1.234567", "1.234568"),
        ("),", ")"),
        (" iterations", ""),
        ("AC--GT", "A--CGT"),
        ("\nAC--GT", ""),
        ("AC--GT", "AC--GT\nmore"),
        ("AC--GT", "...\nmore"),
        ("t = 0.5; after 25 iterations", "...\nAC--GT\n..."),
    ] {
        assert!(!passes_with(right, planted), "`{planted}` should not pass for `{right}`");
    }
}

#[test]
#[should_panic(expected = "but the command prints")]
fn a_page_with_the_wrong_output_fails() {
    let page = "```console\n$ echo one\ntwo\n```\n";
    check("a page", &examples(page)[0], TempDir::new().unwrap().path());
}
