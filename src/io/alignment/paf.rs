//! PAF, as minimap2 writes it. The `cs` tag gives the read's bases, and the `cg` tag only its gaps.

use noodles_sam::alignment::record::Flags;

use super::mapped::{Kind, MappedRead, NamedSequences, Op, ReadPairer, WRONG_REFERENCE};
use super::sam::parse_cigar;
use super::{Block, Record};
use crate::io::Text;
use crate::seq::reverse_complement;
use crate::{Error, Result};

/// The fields of a line. Coordinates count from 0, on each sequence's own forward strand.
struct Line<'a> {
    read: &'a str,
    read_length: usize,
    read_range: std::ops::Range<usize>,
    strand: &'a str,
    target: &'a str,
    target_length: usize,
    target_range: std::ops::Range<usize>,
    quality: u8,
    tags: Vec<&'a str>,
}

impl<'a> Line<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let mut fields: Vec<&str> = line.trim().split('\t').collect();
        let tags = fields.split_off(fields.len().min(12));
        let [read, a, b, c, strand @ ("+" | "-" | "*"), target, d, e, f, _, _, quality] = fields[..] else {
            return None;
        };
        let [a, b, c, d, e, f] = [a, b, c, d, e, f].map(|number| number.parse().ok());
        Some(Self {
            read,
            read_length: a?,
            read_range: b?..c?,
            strand,
            target,
            target_length: d?,
            target_range: e?..f?,
            quality: quality.parse().ok()?,
            tags,
        })
    }

    fn tag(&self, prefix: &str) -> Option<&'a str> {
        self.tags.iter().find_map(|tag| tag.strip_prefix(prefix))
    }

    fn whole_read<'b>(&self, reads: Option<&'b NamedSequences>) -> Option<&'b [u8]> {
        reads?.get(self.read).filter(|whole| whole.len() == self.read_length)
    }

    /// The aligned part of the read, on the reference's strand.
    fn bases_from(&self, reads: Option<&NamedSequences>) -> Result<Vec<u8>> {
        let Some(reads) = reads else {
            let help = "give their FASTA or FASTQ file to [`reads`], or run minimap2 with --cs";
            return Err(
                Error::options("this PAF line has no `cs` tag, so it lacks the read's bases").with_help(help)
            );
        };
        let whole = self.whole_read(Some(reads));
        let Some(bases) = whole.and_then(|whole| whole.get(self.read_range.clone())) else {
            let (name, length) = (self.read, self.read_length);
            return Err(Error::data(format!("{} has no read `{name}` of {length} bases", reads.file)));
        };
        let mut bases = bases.to_vec();
        if self.strand == "-" {
            reverse_complement(&mut bases);
        }
        Ok(bases)
    }
}

pub(super) fn detect(line: &str, _: &str) -> bool {
    Line::parse(line).is_some()
}

pub(super) fn parse(text: &Text, pairer: &mut ReadPairer) -> Result<Vec<Block>> {
    let mut blocks = Vec::new();
    let lines = text.lines().filter(|(_, line)| !line.trim().is_empty());
    for (number, line) in lines.skip_while(|(_, line)| !line.contains('\t')) {
        match Line::parse(line) {
            Some(line) => {
                add(&line, number, pairer, &mut blocks).map_err(|error| text.at_line(number, error))?
            }
            None if line.starts_with('#') => {}
            None => {
                return Err(text.error_at(number, "a PAF line needs twelve fields, with tabs between them"));
            }
        }
    }
    Ok(blocks)
}

fn add(paf: &Line<'_>, line: usize, pairer: &mut ReadPairer, blocks: &mut Vec<Block>) -> Result<()> {
    let mut flags = Flags::empty();
    flags.set(Flags::UNMAPPED, paf.strand == "*");
    flags.set(Flags::REVERSE_COMPLEMENTED, paf.strand == "-");
    flags.set(Flags::SECONDARY, matches!(paf.tag("tp:A:"), Some("S" | "i")));
    if !flags.is_secondary() {
        // Mates share a name too, but each covers the same positions.
        let part = &paf.read_range;
        let first = pairer.file.first_parts.entry(paf.read.to_owned()).or_insert(part.clone());
        let overlap = first.end.min(part.end).saturating_sub(first.start.max(part.start));
        flags.set(Flags::SUPPLEMENTARY, overlap < first.len().min(part.len()) / 2);
    }
    if flags.is_unmapped() {
        if let Some(bases) = paf.whole_read(pairer.reads.as_ref()) {
            let read = Record { row: bases.to_vec(), ..Record::new(paf.read, line) };
            pairer.named.insert(paf.read.to_owned());
            return pairer.defer(read);
        }
    } else {
        pairer.file.mapped += 1;
        if pairer.reads.is_some() {
            pairer.named.insert(paf.read.to_owned());
        }
    }
    if !pairer.admits(flags, paf.quality) {
        return Ok(());
    }
    pairer.reference.require_length(paf.target, paf.target_length)?;
    let misfit =
        |tag: &str| Error::format(format!("the `{tag}` tag of `{}` does not fit its PAF line", paf.read));
    let (tag, (mut cigar, mut bases)) = match (paf.tag("cs:Z:"), paf.tag("cg:Z:")) {
        (Some(cs), _) => {
            let target = pairer.reference.target(paf.target, paf.read)?;
            let wraps = paf.target_range.end > target.len() && pairer.is_circular(paf.target);
            let twice = if wraps { target.repeat(2) } else { Vec::new() };
            let covered = if wraps { &twice } else { target }.get(paf.target_range.clone());
            let decoded = covered.and_then(|covered| decode_cs(cs, covered));
            ("cs", decoded.ok_or_else(|| misfit("cs").with_help(WRONG_REFERENCE))?)
        }
        (None, Some(cg)) => {
            ("cg", (parse_cigar(cg).ok_or_else(|| misfit("cg"))?, paf.bases_from(pairer.reads.as_ref())?))
        }
        (None, None) => {
            let error =
                Error::data("this PAF line has neither a `cs` nor a `cg` tag, so it holds no alignment");
            return Err(error.with_help("run minimap2 with --cs"));
        }
    };
    let on_reference = cigar.iter().filter(|operation| operation.kind().consumes_reference());
    let covered = on_reference.fold(0, |sum: usize, operation| sum.saturating_add(operation.len()));
    if covered != paf.target_range.len() || bases.len() != paf.read_range.len() {
        return Err(misfit(tag));
    }
    let mut clipped = [paf.read_range.start, paf.read_length.saturating_sub(paf.read_range.end)];
    let whole =
        paf.whole_read(pairer.reads.as_ref()).filter(|whole| whole.get(paf.read_range.clone()).is_some());
    let mut whole = whole.map(<[u8]>::to_vec);
    if flags.is_reverse_complemented() {
        clipped.reverse();
        reverse_complement(whole.as_deref_mut().unwrap_or_default());
    }
    if let Some(whole) = &whole {
        bases = [&whole[..clipped[0]], &bases, &whole[whole.len() - clipped[1]..]].concat();
        cigar.insert(0, Op::new(Kind::SoftClip, clipped[0]));
        cigar.push(Op::new(Kind::SoftClip, clipped[1]));
    }
    let read = MappedRead {
        name: paf.read.to_owned(),
        line,
        flags,
        target: paf.target.to_owned(),
        start: paf.target_range.start,
        cigar,
        bases,
        edits: paf.tag("NM:i:").and_then(|edits| edits.parse().ok()),
        is_split: flags.is_supplementary(),
        lost: whole.is_none().then_some(clipped),
    };
    pairer.add_mapped(&read, blocks)
}

/// The CIGAR and the read's bases, unless the tag is damaged or disagrees with the `reference` that it covers.
fn decode_cs(mut cs: &str, mut reference: &[u8]) -> Option<(Vec<Op>, Vec<u8>)> {
    let (mut cigar, mut bases) = (Vec::new(), Vec::new());
    while let Some((mark, rest)) = cs.split_at_checked(1) {
        let (word, letters);
        (word, cs) = rest.split_at(rest.find([':', '=', '*', '+', '-', '~']).unwrap_or(rest.len()));
        letters = word.as_bytes();
        // What the tag says of the reference, and of the read.
        let (kind, length, above, below): (_, _, &[u8], &[u8]) = match (mark, letters) {
            (":", _) => (Kind::Match, word.parse().ok()?, &[], reference.get(..word.parse().ok()?)?),
            ("=", _) => (Kind::Match, letters.len(), letters, letters),
            ("*", [_, _]) => (Kind::Match, 1, &letters[..1], &letters[1..]),
            ("+", _) => (Kind::Insertion, letters.len(), &[], letters),
            ("-", _) => (Kind::Deletion, letters.len(), letters, &[]),
            ("~", _) => (Kind::Skip, word.trim_matches(char::is_alphabetic).parse().ok()?, &[], &[]),
            _ => return None,
        };
        let covered = reference.split_off(..if kind == Kind::Insertion { 0 } else { length })?;
        // minimap2 writes N for any ambiguous base, and T for U.
        let is_plain = |base: &u8| b"ACGTacgt".contains(base);
        if above.iter().zip(covered).any(|(a, b)| is_plain(a) && is_plain(b) && !a.eq_ignore_ascii_case(b)) {
            return None;
        }
        bases.extend(below.to_ascii_uppercase());
        cigar.push(Op::new(kind, length));
    }
    cs.is_empty().then_some((cigar, bases))
}
