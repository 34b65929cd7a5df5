//! The subscriber file as a table: its separator, its header and its rows, however a spreadsheet saved them.

use std::fmt;

use csv::{ReaderBuilder, StringRecord};

/// How far down the header may stand, not counting comments and blank lines.
const MAX_TITLE_LINES: usize = 100;
/// Room for the largest GUSS in a cell.
const MAX_LINE: usize = 1 << 20;
const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Column {
    Impi,
    K,
    Opc,
    Op,
    Sqn,
    Amf,
    PublicIds,
    Msisdn,
    Guss,
    Uicc,
    Kind,
    Password,
}

/// Each column's name, and then its other headings without case, spaces or punctuation.
const HEADINGS: [(Column, &[&str]); 12] = [
    (Column::Impi, &["impi", "imsi", "privateid", "privateidentity"]),
    (Column::K, &["k", "ki", "key"]),
    (Column::Opc, &["opc"]),
    (Column::Op, &["op"]),
    (Column::Sqn, &["sqn"]),
    (Column::Amf, &["amf"]),
    (
        Column::PublicIds,
        &["public_ids", "publicids", "publicid", "publicidentities", "publicidentity", "impu", "impus"],
    ),
    (Column::Msisdn, &["msisdn"]),
    (Column::Guss, &["guss", "gussfile"]),
    (Column::Uicc, &["uicc", "uicctype"]),
    (Column::Kind, &["kind", "gbatype"]),
    (Column::Password, &["password"]),
];

impl Column {
    fn from_heading(heading: &str) -> Option<Self> {
        let plain = heading.chars().filter(|c| c.is_alphanumeric()).collect::<String>().to_lowercase();
        HEADINGS.iter().find(|(_, names)| names.contains(&plain.as_str())).map(|(column, _)| *column)
    }

    fn name(self) -> &'static str {
        HEADINGS[self as usize].1[0]
    }
}

/// A fault and its place. It never holds a cell's content: any cell might be a key in the wrong column.
#[derive(Debug)]
pub(super) struct Mistake {
    line: u64,
    cell: Option<usize>,
    column: Option<Column>,
    problem: String,
}

impl Mistake {
    fn in_line(line: u64, problem: impl Into<String>) -> Self {
        Self { line, cell: None, column: None, problem: problem.into() }
    }
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}", self.line)?;
        if let Some(cell) = self.cell {
            write!(f, ", cell {}{}", letters(cell), self.line)?;
        }
        if let Some(column) = self.column {
            write!(f, " (column {})", column.name())?;
        }
        write!(f, ": {}", self.problem)
    }
}

/// A column's name in a spreadsheet: A to Z, then AA.
fn letters(position: usize) -> String {
    let before = if position < 26 { String::new() } else { letters(position / 26 - 1) };
    format!("{before}{}", char::from(b'A' + (position % 26) as u8))
}

fn trim(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'))
}

/// A cell without the space around it, or the marks that make a spreadsheet keep it as text: `="…"` and `'…`.
fn unwrap(cell: &str) -> &str {
    let cell = trim(cell);
    let quoted = cell.strip_prefix('=').unwrap_or(cell).strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let marked = || cell.strip_prefix('\'').map(|rest| rest.strip_suffix('\'').unwrap_or(rest));
    trim(quoted.or_else(marked).unwrap_or(cell))
}

fn is_comment(text: &str) -> bool {
    trim(text).starts_with('#')
}

fn records(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).comment(Some(b'#'));
    builder.buffer_capacity(text.len().clamp(1, 1 << 16)).from_reader(text.as_bytes())
}

struct Header {
    line: u64,
    /// For each cell: its column, and whether it has a heading at all.
    cells: Vec<(Option<Column>, bool)>,
}

impl Header {
    /// Reads a line as a header with the separator that finds the most columns. An IMPI's must be among them.
    fn parse(text: &str, line: u64) -> Option<(Self, u8)> {
        let with = |separator| {
            let record = records(text.trim_start_matches('#'), separator).into_records().next()?.ok()?;
            let cells = record.iter().map(|heading| (Column::from_heading(heading), !unwrap(heading).is_empty()));
            let header = Self { line, cells: cells.collect() };
            (header.position(Column::Impi).is_some() && header.known() > 1).then_some((header, separator))
        };
        SEPARATORS.into_iter().filter_map(with).max_by_key(|(header, _)| header.known())
    }

    fn known(&self) -> usize {
        self.cells.iter().filter(|(column, _)| column.is_some()).count()
    }

    fn position(&self, wanted: Column) -> Option<usize> {
        self.cells.iter().position(|(column, _)| *column == Some(wanted))
    }

    fn mistake(&self, cell: Option<usize>, problem: impl Into<String>) -> Mistake {
        Mistake { cell, ..Mistake::in_line(self.line, problem) }
    }

    fn check(&self) -> Result<(), Mistake> {
        for (cell, column) in self.cells.iter().enumerate().filter_map(|(cell, (column, _))| Some((cell, (*column)?))) {
            if let Some(first) = self.position(column).filter(|first| *first != cell) {
                let problem = format!("column {} is {} too; remove or rename one", letters(first), column.name());
                return Err(self.mistake(Some(cell), problem));
            }
        }
        let has = |column| self.position(column).is_some();
        let lacking = match (has(Column::K), has(Column::Opc) || has(Column::Op)) {
            (false, _) if !has(Column::Password) => "k",
            (true, false) => "opc (or op)",
            _ => return Ok(()),
        };
        Err(self.mistake(None, format!("the header has no column {lacking}; it needs at least impi,k,opc")))
    }
}

pub(super) struct Table<'a> {
    header: Header,
    body: &'a str,
    records: csv::Reader<&'a [u8]>,
    record: StringRecord,
}

impl<'a> Table<'a> {
    /// Finds the header, below any title.
    pub(super) fn open(text: &'a str) -> Result<Self, Mistake> {
        let lines = text.split_inclusive('\n').zip(1..).scan(0, |end, (line, number)| {
            *end += line.len();
            Some((line, number, *end))
        });
        if let Some((_, line, _)) = lines.clone().find(|(line, ..)| line.len() > MAX_LINE) {
            return Err(Mistake::in_line(line, "it is longer than 1 MiB; check that this is the right file"));
        }
        let find = |commented: bool| {
            let candidates = lines.clone().filter(|(line, ..)| !trim(line).is_empty() && is_comment(line) == commented);
            let mut candidates = candidates.take(MAX_TITLE_LINES).filter(|(line, ..)| line.len() <= 4096);
            candidates.find_map(|(line, number, end)| Some((Header::parse(line, number)?, end)))
        };
        // Some tools write the header as a comment; a comment may also just list the columns.
        let advice = "there is no header; begin the file with a row of column names, at least impi,k,opc";
        let ((header, separator), end) =
            find(false).or_else(|| find(true)).ok_or_else(|| Mistake::in_line(1, advice))?;
        header.check()?;
        Ok(Self { header, body: &text[end..], records: records(&text[end..], separator), record: StringRecord::new() })
    }

    /// The next row that is not empty, a comment, or the header again.
    pub(super) fn next_row(&mut self) -> Option<Result<Row<'_>, Mistake>> {
        let impi = self.header.position(Column::Impi)?;
        let start = loop {
            let start = self.records.position().clone();
            // The text is UTF-8 and rows may have any length, so nothing else can fail.
            self.records.read_record(&mut self.record).ok().filter(|read| *read)?;
            let first = self.record.iter().map(unwrap).find(|cell| !cell.is_empty());
            let repeats_header = self.record.get(impi).and_then(Column::from_heading) == Some(Column::Impi);
            if first.is_some_and(|cell| !is_comment(cell)) && !repeats_header {
                break start;
            }
        };
        // The reader's position lies before the blank lines and comments that it skipped.
        let skipped =
            self.body[start.byte() as usize..].lines().take_while(|line| line.is_empty() || line.starts_with('#'));
        let line = self.header.line + start.line() + skipped.count() as u64;
        let row = Row { header: &self.header, record: &self.record, line };
        Some(row.check().map(|()| row))
    }

    pub(super) fn at_header(&self, problem: &str) -> Mistake {
        self.header.mistake(None, problem)
    }

    /// A warning for each heading that names no column, as it may be a misspelt one.
    pub(super) fn ignored_columns(&self) -> Vec<Mistake> {
        let known = HEADINGS.map(|(column, _)| column.name()).join(", ");
        let unknown = self.header.cells.iter().enumerate().filter(|(_, cell)| matches!(cell, (None, true)));
        let warn =
            |(cell, _)| self.header.mistake(Some(cell), format!("ignoring this column; those known are {known}"));
        unknown.take(10).map(warn).collect()
    }
}

pub(super) struct Row<'a> {
    header: &'a Header,
    record: &'a StringRecord,
    pub(super) line: u64,
}

impl Row<'_> {
    fn check(&self) -> Result<(), Mistake> {
        let fault = |(cell, content): (usize, &str)| {
            let column = self.header.cells.get(cell).map(|(column, _)| *column);
            let problem = match column {
                None if !unwrap(content).is_empty() => {
                    "the row is longer than the header; put quotes around a cell that holds the separator"
                }
                // An open quote swallows the rows below it, and they would go missing in silence.
                Some(None | Some(Column::Password | Column::PublicIds | Column::Msisdn))
                    if self.swallows_rows(content) =>
                {
                    "a quote opens here and runs into the next rows; close it"
                }
                _ => return None,
            };
            Some(Mistake { line: self.line, cell: Some(cell), column: column.flatten(), problem: problem.into() })
        };
        self.record.iter().enumerate().find_map(fault).map_or(Ok(()), Err)
    }

    fn swallows_rows(&self, content: &str) -> bool {
        let separators = |line: &str| line.bytes().filter(|octet| SEPARATORS.contains(octet)).count();
        content.lines().skip(1).any(|line| separators(line) + 1 >= self.header.known().max(3))
    }

    /// The cell in this column, unless it is empty or the column is absent.
    pub(super) fn get(&self, column: Column) -> Option<&str> {
        let cell = self.record.get(self.header.position(column)?)?;
        // A password's quotes are part of it.
        Some(if column == Column::Password { trim(cell) } else { unwrap(cell) }).filter(|cell| !cell.is_empty())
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
        Mistake { line: self.line, cell: self.header.position(column), column: Some(column), problem: problem.into() }
    }
}
