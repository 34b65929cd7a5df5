//! What is wrong in a subscriber file, and where.

use std::fmt;

/// A fault and its place. It never holds a cell's content: any cell might be a key in the wrong column.
#[derive(Debug)]
pub(super) struct Mistake {
    pub(super) line: u64,
    pub(super) cell: Option<usize>,
    pub(super) column: Option<String>,
    pub(super) problem: String,
    /// The row is sound, but is of no use to this HSS. It is left out, with a warning.
    pub(super) skips_row: bool,
}

impl Mistake {
    pub(super) fn in_line(line: u64, problem: impl Into<String>) -> Self {
        Self { line, cell: None, column: None, problem: problem.into(), skips_row: false }
    }

    pub(super) fn skipping_row(self) -> Self {
        Self { skips_row: true, ..self }
    }
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}", self.line)?;
        if let Some(cell) = self.cell {
            write!(f, ", cell {}{}", letters(cell), self.line)?;
        }
        if let Some(column) = &self.column {
            write!(f, " (column {column})")?;
        }
        write!(f, ": {}", self.problem)
    }
}

/// A column's name in a spreadsheet: A to Z, then AA.
pub(super) fn letters(position: usize) -> String {
    let before = if position < 26 { String::new() } else { letters(position / 26 - 1) };
    format!("{before}{}", char::from(b'A' + (position % 26) as u8))
}
