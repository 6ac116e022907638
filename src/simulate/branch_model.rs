//! Samples a descendant from a Branch model, by walking its machine as written.

use super::{Branch, LONGEST, Site, too_long};
use crate::Result;
use crate::machine::{END, Machine, START};
use crate::random::{Random, choose};
use crate::seq::{Codes, Column, Side};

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
    Ok(sample(machine, codes, &ancestor, random)?.columns)
}

/// Evolves the sequence `above`. The machine must be normalised.
pub(super) fn sample(
    machine: &Machine,
    codes: &Codes,
    above: &[Site],
    random: &mut Random,
) -> Result<Branch> {
    let mut branch = Branch { descendant: Vec::new(), columns: Vec::new() };
    let (size, width) = (codes.residues(), codes.readings(Side::Descendant).len());
    let in_context = codes.in_context(Side::Ancestor, &Vec::from_iter(above.iter().map(|site| site.residue)));
    let (mut state, mut position) = (START, 0);
    // Silent steps count too, since a cycle may be very hard to leave.
    for _ in 0..8 * LONGEST {
        let reading = |site: &Site| {
            codes.readings_of(Side::Ancestor, in_context[position].into())[0] + size * usize::from(site.class)
        };
        let next = above.get(position).map(reading);
        let first = codes.reading_after(branch.descendant.iter().rev().map(|site| site.residue), 0);
        // The weights with which a state can write each residue, or read the next one.
        let emission =
            |state: usize| match (machine.states[state].column, next, &machine.states[state].emission) {
                (Some(Column::Match), Some(reading), table) => &table[reading * width + first..][..size],
                (Some(Column::Delete), Some(reading), weights) => &weights[reading..=reading],
                // A machine has contexts or classes of site, but not both.
                (Some(Column::Insert), _, weights) if width > size => &weights[first..][..size],
                (Some(Column::Insert), _, weights) => &weights[..],
                (None, None, _) => &[1.0],
                (None, Some(_), _) if state != END => &[1.0],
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
                let site = Site::numbered(choose(emission(state).iter().copied(), random), size);
                branch.descendant.push(if column == Column::Match {
                    Site { class: above[position].class, ..site }
                } else {
                    site
                });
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
