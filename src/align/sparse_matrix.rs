//! Sparse matrices of probabilities, stored row by row.

pub(super) struct Sparse {
    /// Where each row starts among the entries, and where the last ends.
    starts: Vec<u32>,
    /// A column and its value, in no order within a row.
    entries: Vec<(u32, f32)>,
}

impl Sparse {
    /// From entries in any order, as (row, column, value).
    pub fn new(rows: usize, entries: impl Iterator<Item = (usize, usize, f32)> + Clone) -> Self {
        // While it is filled, each row's start runs one place ahead, so it ends as the next one's.
        let mut starts = vec![0; rows + 2];
        entries.clone().for_each(|(row, ..)| starts[row + 2] += 1);
        (2..rows + 2).for_each(|row| starts[row] += starts[row - 1]);
        let mut placed = vec![(0, 0.0); starts.pop().unwrap_or(0) as usize];
        entries.for_each(|(row, column, value)| {
            placed[starts[row + 1] as usize] = (column as u32, value);
            starts[row + 1] += 1;
        });
        Self { starts, entries: placed }
    }

    /// Each row is what `fill` adds to it, without the values below `least`.
    pub fn from_sums(
        [rows, columns]: [usize; 2],
        least: f32,
        mut fill: impl FnMut(usize, &mut RowSum),
    ) -> Self {
        let mut sum = RowSum { values: vec![0.0; columns], touched: vec![0; columns + 1], count: 0 };
        let mut matrix = Self { starts: Vec::with_capacity(rows + 1), entries: Vec::new() };
        matrix.starts.push(0);
        for row in 0..rows {
            fill(row, &mut sum);
            for &column in &sum.touched[..std::mem::take(&mut sum.count)] {
                let value = std::mem::take(&mut sum.values[column as usize]);
                if value >= least {
                    matrix.entries.push((column, value));
                }
            }
            matrix.starts.push(matrix.entries.len() as u32);
        }
        matrix.entries.shrink_to_fit();
        matrix
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f32)> + Clone {
        let entries = &self.entries[self.starts[row] as usize..self.starts[row + 1] as usize];
        entries.iter().map(|&(column, value)| (column as usize, value))
    }

    /// As (row, column, value), row by row.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f32)> + Clone {
        (0..self.rows()).flat_map(|row| self.row(row).map(move |(column, value)| (row, column, value)))
    }

    pub fn transposed(&self, columns: usize) -> Self {
        Self::new(columns, self.entries().map(|(row, column, value)| (column, row, value)))
    }
}

/// A row that is being summed, which costs in proportion to what is added and not to its width.
pub(super) struct RowSum {
    values: Vec<f32>,
    /// The first `count` are the columns that are not zero. There is one place to spare.
    touched: Vec<u32>,
    count: usize,
}

impl RowSum {
    /// `value` must be above zero.
    #[inline]
    pub fn add(&mut self, column: usize, value: f32) {
        // An `if` here would often be mispredicted.
        self.touched[self.count] = column as u32;
        self.count += usize::from(self.values[column] == 0.0);
        self.values[column] += value;
    }
}
