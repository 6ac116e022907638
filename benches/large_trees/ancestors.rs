//! Which columns each ancestor has: `ancestors` beside Dollo parsimony, PRANK and indelMaP, against INDELible's truth.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use branchhmm::ehmm::Phylogeny;

use crate::common::{Result, run};
use crate::families::{Family, random_tree, read_rows};

const FAMILIES: u64 = 20;
const LENGTH: usize = 300;

/// The leaves, and the mean branch length.
const CASES: [(usize, f64); 3] = [(64, 0.05), (64, 0.2), (16, 0.4)];

/// The upper ends of the bins in which probabilities are checked.
const BINS: [f64; 7] = [0.01, 0.1, 0.3, 0.7, 0.9, 0.99, 1.0];

/// For each inner node, known by the leaves below it: whether it has each column.
type Presence = BTreeMap<BTreeSet<String>, Vec<bool>>;

/// Each inner node's name, with the leaves below it.
fn clades(tree: &Phylogeny) -> Vec<(&str, BTreeSet<String>)> {
    let mut below = vec![BTreeSet::new(); tree.nodes().len()];
    for leaf in tree.leaves() {
        let path = std::iter::successors(Some(leaf), |&node| tree.nodes()[node].parent);
        path.for_each(|node| _ = below[node].insert(tree.nodes()[leaf].name.clone()));
    }
    tree.nodes()
        .iter()
        .zip(below)
        .filter(|(node, _)| !node.is_leaf)
        .map(|(node, below)| (&*node.name, below))
        .collect()
}

fn read_presence(family: &Family, rows: &str, tree: &str) -> Result<Presence> {
    let (rows, tree) = (read_rows(&family.path(rows))?, Phylogeny::read(family.path(tree))?);
    let of_clade = |(name, clade): (&str, _)| {
        Ok((
            clade,
            rows.get(name).ok_or(format!("{name} has no row"))?.iter().map(u8::is_ascii_alphabetic).collect(),
        ))
    };
    clades(&tree).into_iter().map(of_clade).collect()
}

/// With `-keep`, PRANK 170427 writes the ancestors' rows in postorder, under names that are in another order.
fn read_in_postorder(family: &Family, rows: &str, tree: &str) -> Result<Presence> {
    let (rows, tree) = (read_rows(&family.path(rows))?, Phylogeny::read(family.path(tree))?);
    let last_below =
        |node| std::iter::successors(Some(node), |&node| tree.children(node).last().copied()).last();
    let inner = (0..tree.nodes().len()).filter(|&node| !tree.nodes()[node].is_leaf);
    let mut nodes = Vec::from_iter(inner.zip(clades(&tree)));
    nodes.sort_by_key(|&(node, _)| (last_below(node), std::cmp::Reverse(node)));
    let rows = rows.iter().filter(|(name, _)| name.starts_with('#'));
    let presence = rows.map(|(_, row)| row.iter().map(u8::is_ascii_alphabetic).collect());
    Ok(nodes.into_iter().map(|(_, (_, clade))| clade).zip(presence).collect())
}

/// A column is in the nodes on the paths between the leaves that have it.
fn dollo(family: &Family) -> Result<Presence> {
    let (rows, tree) = (read_rows(&family.path("family.fa"))?, Phylogeny::read(family.path("tree.nwk"))?);
    let clades = clades(&tree);
    let mut presence = vec![Vec::new(); clades.len()];
    for column in 0..rows["s0"].len() {
        let has = |name: &&String| rows[*name][column] != b'-';
        let counts = Vec::from_iter(clades.iter().map(|(_, clade)| clade.iter().filter(has).count()));
        // In preorder, the common ancestor is the last node that is above them all.
        let origin = counts.iter().rposition(|&count| count == counts[0]).filter(|_| counts[0] > 1);
        for (node, row) in presence.iter_mut().enumerate() {
            row.push(counts[node] > 0 && origin.is_some_and(|origin| node >= origin));
        }
    }
    Ok(clades.into_iter().map(|(_, clade)| clade).zip(presence).collect())
}

fn errors(found: &Presence, truth: &Presence) -> Result<usize> {
    let of_node =
        |(clade, truth): (_, &Vec<bool>)| match found.get(clade).filter(|row| row.len() == truth.len()) {
            Some(row) => Ok(row.iter().zip(truth).filter(|(a, b)| a != b).count()),
            None => Err("a program changed the tree or the columns".into()),
        };
    truth.iter().map(of_node).sum()
}

/// Runs a command, and returns the ancestors in the files that it writes, and its seconds.
fn run_on(family: &Family, command: &str, [rows, tree]: [&str; 2]) -> Result<(Presence, f64)> {
    let words = Vec::from_iter(command.split(' '));
    let seconds = run(words[0], &words[1..], &family.path(""))?;
    let read = if words[0] == "prank" { read_in_postorder } else { read_presence };
    Ok((read(family, rows, tree)?, seconds))
}

/// Adds each of our probabilities to its bin, which holds their number, their sum and how many came true.
fn calibrate(family: &Family, truth: &Presence, bins: &mut [[f64; 3]; BINS.len()]) -> Result<()> {
    let (tree, table) =
        (Phylogeny::read(family.path("ours.nwk"))?, std::fs::read_to_string(family.path("ours.tsv"))?);
    let clades = BTreeMap::from_iter(clades(&tree));
    for line in table.lines().skip(1) {
        let cells = Vec::from_iter(line.split('\t'));
        let (is_present, probability) =
            (truth[&clades[cells[1]]][cells[2].parse::<usize>()? - 1], cells[4].parse()?);
        let bin = &mut bins[BINS.partition_point(|&end| end < probability)];
        *bin = [bin[0] + 1.0, bin[1] + probability, bin[2] + f64::from(is_present)];
    }
    Ok(())
}

pub fn compare() -> Result<()> {
    let ours = concat!(
        env!("CARGO_BIN_EXE_branchhmm"),
        " ancestors --data family.fa --tree tree.nwk --threads 1 --out ours.fa --tree-out ours.nwk --posteriors-out ours.tsv"
    );
    let prank = "prank -d=family.fa -t=tree.nwk -keep -showanc -o=prank";
    let mut programs = vec![
        ("`ancestors`", ours.to_owned(), ["ours.fa", "ours.nwk"]),
        ("PRANK", prank.to_owned(), ["prank.anc.fas", "prank.anc.dnd"]),
    ];
    programs.extend(std::env::var("INDELMAP").ok().map(|command| {
        let command =
            format!("{command} --msa_file family.fa --tree_file tree.nwk --alphabet DNA --output_file map");
        ("indelMaP", command, ["map_internal_ancestral_reconstruction.fas", "map_tree.nwk"])
    }));
    println!(
        "| leaves | mean branch | method | errors | seconds for each family |\n| --- | --- | --- | --- | --- |"
    );
    let mut bins = [[0.0; 3]; BINS.len()];
    for (leaves, mean) in CASES {
        let mut totals = vec![(0, 0.0); programs.len() + 1];
        for seed in 1..=FAMILIES {
            let family = Family::from_indelible(&random_tree(leaves, mean, seed), LENGTH, seed)?;
            let (truth, start) = (read_presence(&family, "truth.fa", "truth.nwk")?, Instant::now());
            let parsimony = Ok((dollo(&family)?, start.elapsed().as_secs_f64()));
            let results = programs.iter().map(|(_, command, files)| run_on(&family, command, *files));
            for (total, result) in totals.iter_mut().zip(results.chain([parsimony])) {
                let (found, seconds) = result?;
                *total = (total.0 + errors(&found, &truth)?, total.1 + seconds / FAMILIES as f64);
            }
            calibrate(&family, &truth, &mut bins)?;
        }
        for (name, (errors, seconds)) in
            programs.iter().map(|(name, ..)| *name).chain(["Dollo parsimony"]).zip(totals)
        {
            println!("| {leaves} | {mean} | {name} | {errors} | {seconds:.2} |");
        }
    }
    println!("\n| stated, up to | cells | mean stated | truly present |\n| --- | --- | --- | --- |");
    for (end, [cells, stated, present]) in BINS.iter().zip(bins) {
        println!("| {end} | {cells} | {:.4} | {:.4} |", stated / cells, present / cells);
    }
    Ok(())
}
