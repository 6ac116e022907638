//! Counts the residues in the columns of some aligned rows, and the gaps between those columns.

/// A column is counted if it has a residue in this share of the rows that span it. Other residues are insertions.
const LEAST_FILLED: f64 = 0.15;

/// One row of an alignment.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    pub codes: &'a [u8],
    pub columns: &'a [usize],
}

/// The share of the rows that take each step between two columns, or at an end.
#[derive(Clone, Copy, Default)]
pub(super) struct Steps {
    /// `[from][to]`, with a match first and a deletion second. A match before an insertion is not among them.
    pub between: [[f64; 2]; 2],
    pub insertions: f64,
    /// The residues in those insertions.
    pub inserted: f64,
    pub begin: f64,
    pub end: f64,
}

pub(super) struct ColumnCounts {
    /// The alignment's columns that were counted.
    pub columns: Vec<usize>,
    /// `[column][residue]`: the share of the rows that have it.
    pub residues: Vec<f32>,
    /// One more than there are columns.
    pub steps: Vec<Steps>,
    size: usize,
}

/// The weights of Henikoff and Henikoff (1994), which give a group of like rows no more say than one unusual row. The
/// alphabet has `size` residues.
pub(super) fn row_weights(rows: &[Row<'_>], width: usize, size: usize) -> Vec<f64> {
    let (mut counts, mut kinds, mut depths) =
        (vec![0u32; width * size], vec![0u32; width], vec![0u32; width]);
    for (column, residue) in rows.iter().flat_map(|row| row.known(size)) {
        kinds[column] += u32::from(counts[column * size + residue] == 0);
        counts[column * size + residue] += 1;
        depths[column] += 1;
    }
    let weight = |row: &Row<'_>| {
        // Each column counts by its depth, so that a row gains nothing by residues that only it has.
        let (mut sum, mut total) = (1.0, 1.0);
        for (column, residue) in row.known(size) {
            let depth = f64::from(depths[column]);
            sum += depth * depth / (f64::from(kinds[column]) * f64::from(counts[column * size + residue]));
            total += depth;
        }
        sum / total
    };
    rows.iter().map(weight).collect()
}

impl Row<'_> {
    /// The column and the number of each residue that is not ambiguous.
    fn known(self, size: usize) -> impl Iterator<Item = (usize, usize)> {
        let cells = self.columns.iter().zip(self.codes).map(|(&column, &code)| (column, usize::from(code)));
        cells.filter(move |&(_, code)| code < size)
    }
}

impl ColumnCounts {
    /// The gaps at the ends of a row are missing data, and not deletions.
    pub fn new(rows: &[Row<'_>], weights: &[f64], width: usize, size: usize) -> Self {
        let total: f64 = weights.iter().sum();
        let weighted = || rows.iter().zip(weights.iter().map(move |weight| weight / total));
        let (mut filled, mut spanning) = (vec![0.0; width], vec![0.0; width + 1]);
        for (row, share) in weighted() {
            let Some((first, last)) = row.columns.first().zip(row.columns.last()) else { continue };
            row.columns.iter().for_each(|&column| filled[column] += share);
            spanning[*first] += share;
            spanning[last + 1] -= share;
        }
        (1..width).for_each(|column| spanning[column] += spanning[column - 1]);
        let is_kept =
            |&column: &usize| filled[column] > 0.0 && filled[column] >= LEAST_FILLED * spanning[column];
        let (columns, mut places) = (Vec::from_iter((0..width).filter(is_kept)), vec![None; width]);
        columns.iter().enumerate().for_each(|(place, &column)| places[column] = Some(place));

        let (mut residues, mut steps) =
            (vec![0f32; columns.len() * size], vec![Steps::default(); columns.len() + 1]);
        for (row, share) in weighted() {
            let mut previous: Option<(usize, usize)> = None;
            for (position, (&column, &code)) in row.columns.iter().zip(row.codes).enumerate() {
                let Some(place) = places[column] else { continue };
                if usize::from(code) < size {
                    residues[place * size + usize::from(code)] += share as f32;
                }
                match previous.replace((position, place)) {
                    Some(last) => add_step(&mut steps[last.1 + 1..=place], position - last.0 - 1, share),
                    None => steps[place].begin += share,
                }
            }
            previous.into_iter().for_each(|(_, place)| steps[place + 1].end += share);
        }
        Self { columns, residues, steps, size }
    }

    /// How many independent rows the counts are worth, judged by the variety in their columns.
    pub fn effective_rows(&self) -> f64 {
        let (mut entropy, mut total) = (0.0, 1e-9);
        for counts in self.residues.chunks_exact(self.size) {
            let seen: f32 = counts.iter().sum();
            let terms = counts.iter().filter(|&&count| count > 0.0).map(|count| count * (seen / count).ln());
            (entropy, total) =
                (entropy + f64::from(seen * terms.sum::<f32>()), total + f64::from(seen * seen));
        }
        // A small alphabet shows less variety than the amino acids do for as many changes.
        (entropy / total * 20f64.log(self.size.max(2) as f64).max(1.0)).exp()
    }
}

/// Counts the way from one match to the next, across these junctions and so many inserted residues.
fn add_step(junctions: &mut [Steps], inserted: usize, share: f64) {
    let last = junctions.len() - 1;
    if inserted > 0 {
        junctions[0].insertions += share;
        junctions[0].inserted += share * inserted as f64;
    }
    for (index, steps) in junctions.iter_mut().enumerate().filter(|_| inserted == 0 || last > 0) {
        steps.between[usize::from(index > 0)][usize::from(index < last)] += share;
    }
}

#[test]
fn rare_columns_are_insertions_and_ends_are_not_deletions() {
    // AC-GT six times, A--GT twice, ACTGT once, and the fragment ---GT once.
    let (whole, short, long, fragment) = (
        Row { codes: &[0, 1, 2, 3], columns: &[0, 1, 3, 4] },
        Row { codes: &[0, 2, 3], columns: &[0, 3, 4] },
        Row { codes: &[0, 1, 3, 2, 3], columns: &[0, 1, 2, 3, 4] },
        Row { codes: &[2, 3], columns: &[3, 4] },
    );
    let counts = ColumnCounts::new(&[whole, short, long, fragment], &[6.0, 2.0, 1.0, 1.0], 5, 4);
    assert_eq!(counts.columns, [0, 1, 3, 4]);
    let tenths = |share: f64| (10.0 * share).round() as u8;
    let summary = |steps: &Steps| {
        (steps.between.map(|row| row.map(tenths)), [steps.insertions, steps.begin, steps.end].map(tenths))
    };
    let expected = [
        ([[0, 0], [0, 0]], [0, 9, 0]),
        ([[7, 2], [0, 0]], [0, 0, 0]),
        ([[6, 0], [2, 0]], [1, 1, 0]),
        ([[10, 0], [0, 0]], [0, 0, 0]),
        ([[0, 0], [0, 0]], [0, 0, 10]),
    ];
    assert_eq!(Vec::from_iter(counts.steps.iter().map(summary)), expected);
    assert_eq!(tenths(counts.residues[4 + 1].into()), 7);
}
