//! Samples a descendant from a Branch model, by walking its machine as written.

use super::{Branch, LONGEST, Site, too_long};
use crate::Result;
use crate::machine::{END, Machine, START};
use crate::random::{Random, choose};
use crate::seq::{Codes, Column};

/// One alignment from a given ancestor, whose ambiguous residues are drawn first.
pub(crate) fn sample_columns(
    machine: &Machine,
    codes: &Codes,
    ancestor: &[u8],
    random: &mut Random,
) -> Result<Vec<Column>> {
    let site = |&code: &u8| {
        let residues = codes.members(usize::from(code));
        Site { residue: residues[choose(residues.iter().map(|_| 1.0), random)] as u8, class: 0 }
    };
    let ancestor: Vec<Site> = ancestor.iter().map(site).collect();
    Ok(sample(machine, codes.residues(), &ancestor, random)?.columns)
}

/// Evolves the sequence `above`, of residues numbered below `size`. The machine must be normalised.
pub(super) fn sample(machine: &Machine, size: usize, above: &[Site], random: &mut Random) -> Result<Branch> {
    let mut branch = Branch { descendant: Vec::new(), columns: Vec::new() };
    let (mut state, mut position) = (START, 0);
    // Silent steps count too, since a cycle may be very hard to leave.
    for _ in 0..8 * LONGEST {
        let next = above.get(position).map(|site| usize::from(site.residue));
        // The weights with which a state can write each residue, or read the next one.
        let emission = |state: usize| match (machine.states[state].column, next) {
            (Some(Column::Match), Some(residue)) => &machine.states[state].emission[residue * size..][..size],
            (Some(Column::Delete), Some(residue)) => &machine.states[state].emission[residue..=residue],
            (Some(Column::Insert), _) => &machine.states[state].emission[..],
            (None, None) => &[1.0],
            (None, Some(_)) if state != END => &[1.0],
            _ => &[],
        };
        let step = |(to, &weight): (usize, &f64)| {
            if weight > 0.0 { weight * emission(to).iter().sum::<f64>() } else { 0.0 }
        };
        state = choose(machine.transitions.row(state).iter().enumerate().map(step), random);
        if state == END {
            return Ok(branch);
        }
        if let Some(column) = machine.states[state].column {
            if column != Column::Delete {
                let residue = choose(emission(state).iter().copied(), random) as u8;
                branch.descendant.push(Site { residue, class: 0 });
            }
            position += column.advance().0;
            branch.columns.push(column);
        }
        if branch.descendant.len() > LONGEST {
            break;
        }
    }
    Err(too_long())
}
