//! From FASTA texts to a data set: one alphabet, coded residues, and pairs with their times.

use std::sync::Arc;

use super::pair::{Pair, Sequence};
use super::pairing::are_plainly_pairs;
use super::sources::{Source, Sources};
use super::{Dataset, Pairing, ReadOptions, Times};
use crate::error::counted;
use crate::io::Text;
use crate::io::fasta::{self, Record};
use crate::seq::{Alphabet, Codes, columns_of_rows, is_gap};
use crate::{Error, Result};

pub(super) fn build(sources: Sources, options: &ReadOptions) -> Result<Dataset> {
    if let Times::Fixed(time) = options.times {
        crate::model::check_time(time)?;
    }
    options.alphabet.iter().try_for_each(Alphabet::validate)?;
    let letters = options.alphabet.as_ref().map_or("", Alphabet::letters);
    let files =
        sources.files.iter().map(|source| fasta::parse(&source.text, letters)).collect::<Result<Vec<_>>>()?;
    let detected = Alphabet::detect(files.iter().flatten().map(|record| &record.row[..]));
    let mut data = Dataset {
        alphabet: options.alphabet.clone().unwrap_or(detected),
        pairs: Vec::new(),
        aligned: files.iter().flatten().any(Record::has_gaps),
        simulation: sources.simulation(),
        inputs: sources.inputs,
        files: 0,
        pairings: Vec::new(),
        warnings: sources.warnings,
    };
    let codes = Codes::new(&data.alphabet);
    let mut unpaired = 0;
    for (source, records) in sources.files.iter().zip(files) {
        unpaired += data.add_file(source, &records, &codes, options)?;
    }
    if unpaired > 0 {
        data.warnings.push(format!("left out {} with no partner", counted(unpaired, "sequence")));
    }
    if data.pairs.is_empty() {
        return Err(Error::new("the data hold no pair of sequences").in_file(&data.inputs.join(", ")));
    }
    Ok(data)
}

impl Dataset {
    /// Returns the number of records that are in no pair.
    fn add_file(
        &mut self,
        Source { text, named }: &Source,
        records: &[Record],
        codes: &Codes,
        options: &ReadOptions,
    ) -> Result<usize> {
        match records {
            [only] if *named => {
                return Err(text.at_line(
                    only.line,
                    Error::new(format!(
                        "`{}` is the only sequence in the file, and a pair needs two",
                        only.name()
                    )),
                ));
            }
            [_] => return Ok(1),
            _ if options.refuse_families && options.pairing.is_none() && !are_plainly_pairs(records) => {
                let cause =
                    format!("the file has {} sequences, and only pairs can be aligned", records.len());
                return Err(Error::new(cause).in_file(&text.name).with_help(
                    "say which pairs with `--pairing consecutive`, `cherries`, `all` or `reference`",
                ));
            }
            _ => {}
        }
        let looks_like = Alphabet::detect(records.iter().map(|record| &record.row[..]));
        // Nucleotides are all letters of the protein alphabet, so they would be misread in silence.
        let residues =
            records.iter().flat_map(|record| &record.row).filter(|&&letter| !is_gap(letter)).count();
        if self.alphabet == Alphabet::Protein && looks_like.is_nucleotide() && residues >= 40 {
            self.warnings.push(format!("{} looks like {looks_like}, but is read as protein", text.name));
        }
        let file: Arc<str> = text.name.as_str().into();
        let encode = |record| self.encode(record, text, &file, codes, &looks_like).map(Arc::new);
        let sequences = records.iter().map(encode).collect::<Result<Vec<_>>>()?;

        let pairing = options.pairing.unwrap_or_else(|| Pairing::detect(records));
        let indices = pairing.pairs(records, text)?;
        let first_family = self.pairs.last().map_or(0, |pair| pair.family + 1);
        for (number, &(above, below)) in indices.iter().enumerate() {
            let rows = (&records[above].row, &records[below].row);
            let time = match options.times {
                Times::Recorded => records[below].time(text)?,
                Times::Estimated => None,
                Times::Fixed(time) => Some(time.abs()),
            };
            self.pairs.push(Pair {
                ancestor: sequences[above].clone(),
                descendant: sequences[below].clone(),
                columns: (rows.0.len() == rows.1.len()).then(|| columns_of_rows(rows.0, rows.1)),
                time,
                family: first_family + if pairing == Pairing::Consecutive { number } else { 0 },
            });
        }
        self.files += 1;
        if !self.pairings.contains(&pairing) {
            self.pairings.push(pairing);
        }
        Ok(if pairing == Pairing::Cherries { records.len() % 2 } else { 0 })
    }

    fn encode(
        &self,
        record: &Record,
        text: &Text,
        file: &Arc<str>,
        codes: &Codes,
        looks_like: &Alphabet,
    ) -> Result<Sequence> {
        let letters: Vec<u8> = record.row.iter().copied().filter(|&letter| !is_gap(letter)).collect();
        let unknown = |position: usize, letter: u8| {
            let cause = format!(
                "`{}` has `{}` as residue {}, which is not in the {} alphabet",
                record.name(),
                char::from(letter),
                position + 1,
                self.alphabet
            );
            let error = record.at_letter(text, letter, Error::new(cause));
            match looks_like {
                Alphabet::Protein if self.alphabet.is_nucleotide() => error.with_help("the file looks like protein: use a model for proteins, or one that names no alphabet, and do not mix it with DNA"),
                _ => error,
            }
        };
        let coded = letters
            .iter()
            .enumerate()
            .map(|(position, &letter)| codes.code(letter).ok_or_else(|| unknown(position, letter)));
        Ok(Sequence {
            name: record.name().to_owned(),
            header: record.header.clone(),
            codes: coded.collect::<Result<_>>()?,
            letters,
            file: file.clone(),
            line: record.line,
            width: record.row.len(),
        })
    }
}
