//! The header and the rows of a subscriber file, whatever its format.

use csv::StringRecord;

use super::columns::{Column, Guard};
use super::mistake::{Mistake, letters};

/// Past this many, the names of ignored columns are only counted.
const MAX_LISTED: usize = 20;

pub(super) fn trim(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'))
}

/// A cell without the space around it, or the marks that make a spreadsheet keep it as text: `="…"` and `'…`.
pub(super) fn unwrap(cell: &str) -> &str {
    let cell = trim(cell);
    let quoted = cell.strip_prefix('=').unwrap_or(cell).strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let marked = || cell.strip_prefix('\'').map(|rest| rest.strip_suffix('\'').unwrap_or(rest));
    trim(quoted.or_else(marked).unwrap_or(cell))
}

/// As databases and people write an empty cell.
fn is_null(cell: &str) -> bool {
    cell == "\\N" || ["null", "(null)", "<null>", "n/a"].iter().any(|null| cell.eq_ignore_ascii_case(null))
}

/// Whether a cell says that something, such as encryption, is not in use.
pub(super) fn is_nothing(cell: &str) -> bool {
    cell.trim_start_matches("0x").bytes().all(|digit| digit == b'0')
        || ["false", "no", "none"].iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// Whether this could be a key, and so must not be quoted.
pub(super) fn has_key(text: &str) -> bool {
    text.split(|c: char| !c.is_ascii_hexdigit()).any(|digits| digits.len() >= 32)
}

/// Who wrote the file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// A person, or a spreadsheet. Cells have letters, and numbers may have lost digits.
    Sheet,
    /// A database. It may hold rows that were never usable, and nobody can be asked to mend a dump.
    Dump,
}

pub(super) struct Header {
    pub(super) line: u64,
    pub(super) origin: Origin,
    headings: Vec<String>,
    columns: Vec<Option<Column>>,
}

impl Header {
    pub(super) fn new<'a>(headings: impl IntoIterator<Item = &'a str>, line: u64, origin: Origin) -> Self {
        let headings: Vec<String> = headings.into_iter().map(|heading| unwrap(heading).to_owned()).collect();
        let found: Vec<_> = headings.iter().map(|heading| Column::from_heading(heading)).collect();
        let best = found.iter().flatten().filter(|(column, _)| *column == Column::Impi).map(|(_, rank)| *rank).min();
        let counts = |(column, rank): &(Column, usize)| *column != Column::Impi || Some(*rank) == best;
        let columns = found.into_iter().map(|found| Some(found.filter(counts)?.0)).collect();
        Self { line, origin, headings, columns }
    }

    pub(super) fn width(&self) -> usize {
        self.columns.len()
    }

    /// How many of its headings are surely those of a subscriber file.
    pub(super) fn known(&self) -> usize {
        self.columns.iter().flatten().filter(|column| !column.is_guard()).count()
    }

    pub(super) fn column(&self, cell: usize) -> Option<Column> {
        *self.columns.get(cell)?
    }

    pub(super) fn position(&self, wanted: Column) -> Option<usize> {
        self.columns.iter().position(|column| *column == Some(wanted))
    }

    pub(super) fn has(&self, column: Column) -> bool {
        self.position(column).is_some()
    }

    /// A cell's heading, fit to be printed.
    fn heading(&self, cell: usize) -> String {
        let heading = &self.headings[cell];
        let is_name =
            heading.len() <= 40 && heading.chars().filter(char::is_ascii_digit).count() <= 4 && !has_key(heading);
        if is_name { text::safe(heading).into_owned() } else { letters(cell) }
    }

    pub(super) fn mistake(&self, line: u64, cell: Option<usize>, problem: impl Into<String>) -> Mistake {
        let name = |cell| match self.column(cell).and_then(Column::name) {
            Some(name) => Some(name.to_owned()),
            None => self.headings.get(cell).filter(|heading| !heading.is_empty()).map(|_| self.heading(cell)),
        };
        let (column, cell) = (cell.and_then(name), cell.filter(|_| self.origin == Origin::Sheet));
        Mistake { cell, column, ..Mistake::in_line(line, problem) }
    }

    pub(super) fn check(&self) -> Result<(), Mistake> {
        for (cell, column) in self.columns.iter().enumerate().filter_map(|(cell, column)| Some((cell, (*column)?))) {
            let first = self.position(column).filter(|first| *first != cell);
            if let (Some(first), Some(name), false) = (first, column.name(), column == Column::Msisdn) {
                let first = if self.origin == Origin::Sheet { letters(first) } else { self.heading(first) };
                let problem = format!("column {first} is {name} too; remove or rename one");
                return Err(Mistake { column: None, ..self.mistake(self.line, Some(cell), problem) });
            }
        }
        let has_op = [Column::Opc, Column::Op, Column::OpValue].into_iter().any(|column| self.has(column));
        let lacking = match (self.has(Column::K), has_op) {
            _ if !self.has(Column::Impi) => "impi (or imsi)",
            (false, _) if !self.has(Column::Password) => "k (or ki)",
            (true, false) => "opc (or op)",
            _ if self.has(Column::OpValue) && !self.has(Column::OpType) => {
                "op_type, to say whether op/opc is OP or OPc"
            }
            _ => return Ok(()),
        };
        let others = self.list(|column| column.is_none_or(Column::is_guard));
        let advice = others
            .map_or("it needs at least impi,k,opc".into(), |others| format!("if it is among {others}, rename it"));
        Err(Mistake::in_line(self.line, format!("the header has no column {lacking}; {advice}")))
    }

    /// A warning about the headings that name no column, as one may be misspelt.
    pub(super) fn ignored(&self) -> Option<Mistake> {
        let ignored = self.list(|column| column.is_none())?;
        Some(Mistake::in_line(
            self.line,
            format!("ignoring the column(s) {ignored}; those known are {}", Column::all_names()),
        ))
    }

    fn list(&self, wanted: impl Fn(Option<Column>) -> bool) -> Option<String> {
        let cells: Vec<_> =
            (0..self.width()).filter(|cell| wanted(self.columns[*cell]) && !self.headings[*cell].is_empty()).collect();
        let mut list = cells.iter().take(MAX_LISTED).map(|cell| self.heading(*cell)).collect::<Vec<_>>().join(", ");
        if cells.len() > MAX_LISTED {
            list += &format!(" and {} more", cells.len() - MAX_LISTED);
        }
        (!cells.is_empty()).then_some(list)
    }
}

pub(super) struct Row<'a> {
    pub(super) header: &'a Header,
    pub(super) record: &'a StringRecord,
    pub(super) line: u64,
}

impl Row<'_> {
    fn cell(&self, position: usize) -> Option<&str> {
        Some(unwrap(self.record.get(position)?)).filter(|cell| !cell.is_empty() && !is_null(cell))
    }

    /// The cell in this column, unless it is empty or the column is absent.
    pub(super) fn get(&self, column: Column) -> Option<&str> {
        let position = self.header.position(column)?;
        if column != Column::Password {
            return self.cell(position);
        }
        // A password's quotes are part of it, and it may be any word.
        let is_absent = |cell: &&str| cell.is_empty() || is_null(cell) && self.get(Column::K).is_some();
        Some(trim(self.record.get(position)?)).filter(|cell| !is_absent(cell))
    }

    /// The cells that are not empty, with their columns and their places.
    pub(super) fn filled(&self) -> impl Iterator<Item = (Column, usize, &str)> {
        (0..self.header.width())
            .filter_map(|position| Some((self.header.column(position)?, position, self.cell(position)?)))
    }

    /// The cells of the columns that are not known, with their places.
    pub(super) fn strangers(&self) -> impl Iterator<Item = (usize, &str)> {
        let unknown = (0..self.header.width()).filter(|position| self.header.column(*position).is_none());
        unknown.filter_map(|position| Some((position, self.cell(position)?)))
    }

    pub(super) fn guards(&self) -> impl Iterator<Item = (Guard, usize, &str)> {
        self.filled().filter_map(|(column, position, cell)| match column {
            Column::Guard(guard) => Some((guard, position, cell)),
            _ => None,
        })
    }

    /// Reads the cell in this column, if there is one.
    pub(super) fn parse<T>(
        &self,
        column: Column,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>, Mistake> {
        self.get(column).map(parse).transpose().map_err(|problem| self.mistake(column, problem))
    }

    pub(super) fn mistake(&self, column: Column, problem: impl Into<String>) -> Mistake {
        let mistake = self.mistake_at(self.header.position(column), problem);
        Mistake { column: column.name().map(str::to_owned), ..mistake }
    }

    pub(super) fn mistake_at(&self, cell: Option<usize>, problem: impl Into<String>) -> Mistake {
        self.header.mistake(self.line, cell, problem)
    }
}

/// Takes the rows of a file, in any format.
pub(super) trait Rows {
    /// The rows that follow have this header.
    fn header(&mut self, header: &Header);

    fn warn(&mut self, doubt: Mistake);

    /// Returns whether more are wanted.
    fn row(&mut self, row: Result<Row<'_>, Mistake>) -> bool;
}
