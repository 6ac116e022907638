//! Aligns sequences to a profile's columns.

use serde::Serialize;

use super::estimate::{INSERT, MATCH};
use crate::decode::{Decoder, Options, Rule};
use crate::io::alignment::Format;
use crate::random::choose_or_best;
use crate::text::size;
use crate::{Dataset, Error, Model, Result};

/// Sequences aligned to a profile, as in A2M.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Alignment {
    /// The sequences' names.
    pub names: Vec<String>,
    /// Equally long. The profile's columns hold upper case or `-`. Insertions are in lower case, padded with `.`.
    pub rows: Vec<String>,
    #[serde(skip)]
    headers: Vec<String>,
}

impl Alignment {
    /// The text of a file. FASTA is then A2M.
    pub fn to_text(&self, format: Format) -> String {
        let format = if format == Format::A2m { Format::Fasta } else { format };
        format.write(&self.headers, &self.rows)
    }
}

/// Where a residue lies: 2k for an insertion after k columns, and 2k + 1 for a match in the next column.
type Site = usize;

/// Fails unless the model is a profile, so that no data need be read in vain.
pub fn check(model: &Model) -> Result<()> {
    let emitting = model.file.states.values().filter(|state| !state.sequences().is_empty()).count();
    let sizes = [MATCH, INSERT].map(|name| model.file.groups.get(name).map_or(0, Vec::len));
    if model.sequences() == Some(1) && emitting > 1 && sizes == [emitting / 2, emitting / 2 + 1] {
        return Ok(());
    }
    Err(Error::model(format!("`{}` is not a profile", model.name())).with_help(
        "a profile writes one sequence, by states in two groups, in order: `match`, and `insert` with one more",
    ))
}

/// Aligns each sequence by its Viterbi path, or with [`Rule::Posterior`] so that the most residues are expected
/// to be in the right state.
pub fn align(model: &Model, data: &Dataset, options: &Options) -> Result<Alignment> {
    check(model)?;
    let decoder = Decoder::new(model, data, options)?;
    let kinds = [INSERT, MATCH].map(|name| &decoder.generator().groups[name]);
    let states: Vec<usize> = (0..2 * kinds[1].len() + 1).map(|site| kinds[site % 2][site / 2]).collect();
    let sites = match options.rule {
        Rule::Viterbi => by_viterbi(&decoder, &states)?,
        Rule::Posterior => by_accuracy(&decoder, &states, options.memory_limit)?,
    };

    let mut widths: Vec<usize> = (0..states.len()).map(|site| site % 2).collect();
    for run in sites.iter().flat_map(|path| path.chunk_by(|a, b| a == b)) {
        widths[run[0]] = widths[run[0]].max(run.len());
    }
    let sequences = || (0..sites.len()).map(|record| decoder.sequence(record));
    Ok(Alignment {
        names: sequences().map(|sequence| sequence.name.clone()).collect(),
        headers: sequences().map(|sequence| sequence.header.clone()).collect(),
        rows: sequences().zip(&sites).map(|(sequence, path)| row(&sequence.letters, path, &widths)).collect(),
    })
}

/// `widths` has one for each site. An insertion before the first column is right-justified.
fn row(letters: &[u8], sites: &[Site], widths: &[usize]) -> String {
    let (mut row, mut residues) = (String::new(), sites.iter().zip(letters).peekable());
    for (site, &width) in widths.iter().enumerate() {
        let text = std::iter::from_fn(|| residues.next_if(|(at, _)| **at == site));
        let text: String = text.map(|(_, &letter)| char::from(letter)).collect();
        row += &match site {
            0 => format!("{}{}", ".".repeat(width - text.len()), text.to_ascii_lowercase()),
            _ if site % 2 == 0 => text.to_ascii_lowercase() + &".".repeat(width - text.len()),
            _ => format!("{:-<1}", text.to_ascii_uppercase()),
        };
    }
    row
}

/// `states` has one for each site.
fn by_viterbi(decoder: &Decoder<'_>, states: &[usize]) -> Result<Vec<Vec<Site>>> {
    let (mut site_of, mut all) = (vec![0; decoder.generator().group_of.len()], Vec::new());
    states.iter().enumerate().for_each(|(site, &state)| site_of[state] = site);
    decoder.each_path(&mut |path| {
        let sites: Vec<Site> = path.emitters().map(|state| site_of[state]).collect();
        if !sites.is_sorted_by(|a, b| a + a % 2 <= *b) {
            let name = &decoder.sequence(path.record).name;
            let cause = format!("the path of `{name}` does not pass the profile's columns in order");
            return Err(Error::model(cause));
        }
        all.push(sites);
        Ok(())
    })?;
    Ok(all)
}

/// The sites, in a possible order, whose posterior probabilities have the greatest sum.
fn by_accuracy(decoder: &Decoder<'_>, states: &[usize], memory_limit: usize) -> Result<Vec<Vec<Site>>> {
    const INSERTS: u8 = 0;
    const MATCHES: u8 = 1;
    let (width, mut all) = (states.len() / 2 + 1, Vec::new());
    // The best sum for the residues so far within each number of columns, and for each residue how that was reached.
    let (mut best, mut traceback) = (vec![0.0; width], Vec::new());
    let sets: Vec<&[usize]> = states.chunks(1).collect();
    decoder.each_posterior(&sets, &mut |record, posteriors| {
        if let Some(posteriors) = posteriors {
            if traceback.len() > memory_limit {
                let (name, limit) = (&decoder.sequence(record).name, size(memory_limit));
                let error =
                    Error::limit(format!("aligning `{name}` would take more than the limit of {limit}"));
                return Err(error.with_help("use [`decoding = viterbi`], or raise [`memory_limit`]"));
            }
            let (mut matched, mut deleted) = (f64::NEG_INFINITY, f64::NEG_INFINITY);
            for (best, here) in best.iter_mut().zip(posteriors.chunks(2)) {
                let choices = [*best + here[0], matched, deleted];
                let choice = choose_or_best(choices.into_iter(), None);
                matched = *best + here.last().copied().unwrap_or(0.0);
                (*best, deleted) = (choices[choice], choices[choice]);
                traceback.push(choice as u8);
            }
            return Ok(());
        }
        let mut columns = width - 1;
        let site = |choices: &[u8]| {
            columns = choices[..=columns].iter().rposition(|&by| by == INSERTS || by == MATCHES).unwrap_or(0);
            let is_match = usize::from(choices[columns] == MATCHES);
            columns -= is_match;
            2 * columns + is_match
        };
        let mut sites: Vec<Site> = traceback.chunks(width).rev().map(site).collect();
        sites.reverse();
        all.push(sites);
        best.fill(0.0);
        traceback.clear();
        Ok(())
    })?;
    Ok(all)
}
