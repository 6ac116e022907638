//! A family's tree beside its alignment, with a row for every node.

use std::collections::HashMap;
use std::fmt::Write;

use super::sections::table;
use crate::ancestors::{Ancestor, Event, EventKind, FamilyAncestors};
use crate::text::{counted, escape, shorten, significant};
use crate::tree::Tree;

/// In pixels: the height of a row, which the style sheet repeats, the width of the tree, and that of a letter in a name.
const ROW: usize = 16;
const TREE: f64 = 260.0;
const LETTER: f64 = 7.3;

const LONGEST_NAME: usize = 28;

/// A cell is shaded if it is wrong with at least the first probability, and more deeply from the second.
const DOUBTS: [f64; 2] = [0.05, 0.3];

/// The table lists the events that are at least this probable.
const LEAST_LISTED: f64 = 0.2;

pub(super) const LEGEND: &str = "<p class=\"legend\">Ancestors have grey rows. Against its parent, a node has \
    <span class=\"row\"><b>substitutions</b></span>, <span class=\"row\"><ins>insertions</ins></span> and \
    <span class=\"row\"><del>deletions</del></span>. A line under a cell means that its letter or gap is \
    <span class=\"row\"><u>below 95%</u></span> or <span class=\"row\"><u class=\"low\">below 70%</u></span> probable. \
    Point at such a cell for the probabilities.</p>";

/// The nodes from the top of the page down. An inner node comes after the subtree of its first child.
fn in_order(tree: &Tree) -> Vec<usize> {
    let (children, mut order, mut pending) = (tree.children(), Vec::new(), vec![(0, false)]);
    while let Some((node, is_due)) = pending.pop() {
        match children[node].split_first().filter(|_| !is_due) {
            Some((&first, rest)) => pending
                .extend(rest.iter().rev().map(|&child| (child, false)).chain([(node, true), (first, false)])),
            None => order.push(node),
        }
    }
    order
}

fn drawing(tree: &Tree, order: &[usize]) -> String {
    let (mut depths, mut heights) = (vec![0.0; order.len()], vec![0; order.len()]);
    order.iter().enumerate().for_each(|(row, &node)| heights[node] = ROW * (row + 1) + ROW / 2);
    for (index, node) in tree.nodes.iter().enumerate() {
        depths[index] = node.parent.map_or(0.0, |parent| depths[parent] + node.length.unwrap_or(1.0));
    }
    let deepest = depths.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let x = |node: usize| 4.0 + (TREE - 12.0) * (depths[node] / deepest);
    let (mut branches, mut guides, mut names, mut longest) = (String::new(), String::new(), String::new(), 0);
    for (index, node) in tree.nodes.iter().enumerate() {
        let (y, name) = (heights[index], shorten(&node.name, LONGEST_NAME));
        node.parent.iter().for_each(|&above| {
            _ = write!(branches, "M{:.1} {}V{y}H{:.1}", x(above), heights[above], x(index))
        });
        let _ = write!(guides, "M{:.1} {y}H{}", x(index), TREE - 3.0);
        let class = if node.is_leaf { "" } else { " class=\"inner\"" };
        let _ = write!(names, "<text x=\"{TREE}\" y=\"{}\"{class}>{}</text>", y + 4, escape(&name));
        longest = longest.max(name.chars().count());
    }
    let (width, height) = (TREE + LETTER * longest as f64 + 8.0, ROW * (order.len() + 1));
    format!(
        "<svg role=\"img\" aria-label=\"The tree\" style=\"width:{width:.0}px;height:{height}px\"><text x=\"4\" y=\"12\" class=\"inner\">depth {}</text>\
         <path class=\"guides\" d=\"{guides}\"/><path class=\"branches\" d=\"{branches}\"/>{names}</svg>",
        significant(deepest, 3)
    )
}

/// The opening tag for an ancestor's cell that is in doubt.
fn doubt(ancestor: &Ancestor, column: usize, letters: &str) -> Option<String> {
    let (present, posterior) = (ancestor.present[column], &ancestor.posteriors[column]);
    let best = posterior.iter().copied().reduce(f32::max);
    let unknown = if ancestor.row.as_bytes()[column] == b'-' { present } else { 1.0 - present };
    let wrong = best.map_or(unknown, |best| 1.0 - present * f64::from(best));
    (wrong >= DOUBTS[0]).then(|| {
        let likely = letters.chars().zip(posterior).filter(|(_, probability)| **probability >= 0.05);
        let likely =
            String::from_iter(likely.map(|(letter, probability)| format!(", {letter} {probability:.2}")));
        let class = if wrong >= DOUBTS[1] { " class=\"low\"" } else { "" };
        format!("<u{class} title=\"present {present:.2}{}\">", escape(&likely))
    })
}

/// A row's cells. `deleted` has the columns that its branch may have deleted, which leaves out a fragment's missing ends.
fn cells(row: &str, above: &str, deleted: &[bool], doubt: &dyn Fn(usize) -> Option<String>) -> String {
    let tag = |column: usize| match (above.as_bytes()[column], row.as_bytes()[column]) {
        (parent, child) if parent.eq_ignore_ascii_case(&child) => "",
        (b'-', _) => "ins",
        (_, b'-') if deleted[column] => "del",
        (_, b'-') => "",
        _ => "b",
    };
    let mut html = String::new();
    for run in Vec::from_iter(0..row.len()).chunk_by(|&a, &b| tag(a) == tag(b)) {
        let letters = String::from_iter(run.iter().map(|&column| {
            let letter = escape(&row[column..=column]);
            doubt(column).map_or(letter.clone(), |tag| format!("{tag}{letter}</u>"))
        }));
        html += &match tag(run[0]) {
            "" => letters,
            tag => format!("<{tag}>{letters}</{tag}>"),
        };
    }
    html
}

pub(super) fn render(family: &FamilyAncestors, letters: &str) -> String {
    let (tree, width) = (&family.nodes, family.rows[0].len());
    let ancestors: HashMap<&str, &Ancestor> =
        family.ancestors.iter().map(|ancestor| (&*ancestor.name, ancestor)).collect();
    let leaves: HashMap<&str, &str> =
        family.names.iter().zip(&family.rows).map(|(name, row)| (&**name, &**row)).collect();
    let ancestor = |node: usize| ancestors.get(&*tree.nodes[node].name).filter(|_| !tree.nodes[node].is_leaf);
    let row = |node: usize| {
        ancestor(node).map_or_else(|| leaves[&*tree.nodes[node].name], |ancestor| &ancestor.row)
    };
    let events: HashMap<&str, &[Event]> = family
        .events
        .chunk_by(|a, b| a.branch == b.branch)
        .map(|events| (&*events[0].branch, events))
        .collect();

    let order = in_order(tree);
    let ruler = String::from_iter((1..=width / 10).map(|ten| format!("{:>10}", 10 * ten)));
    let mut rows = format!("<div class=\"row ruler\">{ruler:<width$}</div>");
    for &node in &order {
        let (mut deleted, on_branch) = (vec![false; width], events.get(&*tree.nodes[node].name).copied());
        let deletions = on_branch.into_iter().flatten().filter(|event| event.kind == EventKind::Deletion);
        deletions.for_each(|event| deleted[event.start - 1..event.end].fill(true));
        let doubt = |column| doubt(ancestor(node)?, column, letters);
        let cells = cells(row(node), row(tree.nodes[node].parent.unwrap_or(0)), &deleted, &doubt);
        let _ = write!(
            rows,
            "<div class=\"row{}\">{cells}</div>",
            if tree.nodes[node].is_leaf { "" } else { " inner" }
        );
    }
    let listed = family.events.iter().filter(|event| event.probability >= LEAST_LISTED);
    let count = counted(listed.clone().count(), "event");
    let listed = listed.map(|Event { branch, kind, start, end, probability }| {
        vec![
            escape(branch),
            kind.to_string(),
            start.to_string(),
            end.to_string(),
            format!("{probability:.2}"),
        ]
    });
    format!(
        "<section><div class=\"family\" tabindex=\"0\">{}<div>{rows}</div></div></section>\
         <section class=\"events\"><h2>{count} with a probability of {LEAST_LISTED} or more</h2>{}</section>",
        drawing(tree, &order),
        table(&["branch above", "kind", "first column", "last column", "probability"], listed)
    )
}
