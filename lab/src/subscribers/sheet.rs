//! Subscribers in lines of cells: as spreadsheets, srsRAN, SIM vendors and databases' shells write them.

use csv::{ReaderBuilder, StringRecord};

use super::columns::{Column, Guard};
use super::mistake::Mistake;
use super::table::{Header, Origin, Row, Rows, has_key, is_nothing, trim, unwrap};

/// How far down the header may stand, not counting comments and blank lines.
const MAX_TITLE_LINES: usize = 100;
/// Room for the largest GUSS in a cell.
const MAX_LINE: usize = 1 << 20;
const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// Any number of spaces and tabs, as SIM vendors have between cells.
const SPACES: u8 = b' ';
/// srsRAN has no header but a comment, which people remove.
const SRSRAN: &str = "Name,Auth,IMSI,Key,OP_Type,OP/OPc,AMF,SQN,QCI,IP_alloc";

/// A line, its number, and where it ends.
type Line<'a> = (&'a str, u64, usize);

struct Layout {
    header: Header,
    separator: u8,
    /// Where the rows start, and how many lines stand before that.
    body: (usize, u64),
}

pub(super) fn read(text: &str, rows: &mut impl Rows) -> Result<(), Mistake> {
    let Layout { mut header, separator, body: (start, lines_before) } = layout(text)?;
    header.check()?;
    rows.header(&header);
    let (title, body) = text.split_at(start);
    transport_key(title).into_iter().for_each(|warning| rows.warn(warning));
    let separator = separator_of_rows(body, separator, header.width());
    let mut take = |record: &StringRecord, line| {
        let line = lines_before + line;
        // Files that were joined may each have their own columns.
        if let Some(next) = later_header(record, line) {
            header = next;
            rows.header(&header);
            return header.check().map_err(|mistake| rows.row(Err(mistake))).is_ok();
        }
        let row = Row { header: &header, record, line };
        !is_row(&row) || rows.row(check(&row, separator).map(|()| row))
    };
    if separator == SPACES {
        body.lines().zip(1..).all(|(line, number)| take(&cells(line, SPACES), number));
        return Ok(());
    }
    let (mut records, mut record) = (records(body, separator), StringRecord::new());
    loop {
        let start = records.position().clone();
        // The reader's position lies before the blank lines and comments that it skips.
        let skipped = body[start.byte() as usize..].lines().take_while(|line| line.is_empty() || line.starts_with('#'));
        // The text is UTF-8 and rows may have any length, so nothing can fail.
        if !records.read_record(&mut record).unwrap_or(false) || !take(&record, start.line() + skipped.count() as u64) {
            return Ok(());
        }
    }
}

/// A vendor's title may name the key under which the cards' keys travel. Some name one for keys in the clear too.
fn transport_key(title: &str) -> Option<Mistake> {
    let names_key = |line: &str| {
        line.split_once([':', '=']).is_some_and(|(label, value)| {
            Column::from_heading(label).is_some_and(|(column, _)| column == Column::Guard(Guard::Encryption))
                && !is_nothing(trim(value))
        })
    };
    let (_, line) = title.lines().zip(1..).find(|(line, _)| names_key(line))?;
    Some(Mistake::in_line(line, "the keys may be encrypted, and are used as they stand; if so, decrypt them first"))
}

/// The header's separator, unless the first row lacks it and fits with another.
fn separator_of_rows(body: &str, of_header: u8, width: usize) -> u8 {
    let first = body.lines().take(MAX_TITLE_LINES).find(|line| has_key(line) && !is_comment(line));
    let first = first.filter(|line| cells(line, of_header).len() == 1);
    let fits = |separator: &u8| first.is_some_and(|line| cells(line, *separator).len() == width);
    SEPARATORS.into_iter().chain([SPACES]).find(fits).unwrap_or(of_header)
}

fn later_header(record: &StringRecord, line: u64) -> Option<Header> {
    let is_heading = |cell: &str| {
        !cell.contains(['@', '0', '.']) && Column::from_heading(cell).is_some_and(|(column, _)| column == Column::Impi)
    };
    let may_be = !has_key(record.as_slice()) && !is_comment(record.as_slice()) && record.iter().any(is_heading);
    may_be.then(|| Header::new(record, line, Origin::Sheet)).filter(|header| header.known() > 1)
}

fn records(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).comment(Some(b'#'));
    builder.buffer_capacity(text.len().clamp(1, 1 << 16)).from_reader(text.as_bytes())
}

fn cells(line: &str, separator: u8) -> StringRecord {
    if separator == SPACES {
        return line.split_whitespace().collect();
    }
    records(line, separator).into_records().next().and_then(Result::ok).unwrap_or_default()
}

fn is_comment(text: &str) -> bool {
    trim(text).starts_with('#')
}

/// Finds the header, below any title.
fn layout(text: &str) -> Result<Layout, Mistake> {
    let lines = text.split_inclusive('\n').zip(1..).scan(0, |end, (line, number)| {
        *end += line.len();
        Some((line, number, *end))
    });
    if let Some((_, line, _)) = lines.clone().find(|(line, ..)| line.len() > MAX_LINE) {
        return Err(Mistake::in_line(line, "it is longer than 1 MiB; check that this is the right file"));
    }
    let top = |commented: bool| -> Vec<Line<'_>> {
        let candidates = lines.clone().filter(|(line, ..)| !trim(line).is_empty() && is_comment(line) == commented);
        candidates.take(MAX_TITLE_LINES).filter(|(line, ..)| line.len() <= 4096).collect()
    };
    // Some tools write the header as a comment; a comment may also just list the columns.
    let (plain, comments) = (top(false), top(true));
    let read =
        |separators: &'static [u8]| plain.iter().chain(&comments).filter_map(|line| as_header(*line, separators));
    let names_subscriber = |layout: &Layout| layout.header.has(Column::Impi) && layout.header.known() > 1;
    // A sentence has spaces too, so only a header that lacks nothing may have them for its separator.
    let spaced = || read(&[SPACES]).find(|layout| layout.header.check().is_ok());
    let found =
        read(&SEPARATORS).find(names_subscriber).or_else(spaced).or_else(|| plain.first().copied().and_then(srsran));
    let advice = "there is no header; begin the file with a row of column names, at least impi,k,opc";
    found.or_else(|| with_other_names(&plain)).ok_or_else(|| Mistake::in_line(1, advice))
}

/// Reads a line as a header, with the separator that finds the most columns.
fn as_header((line, number, end): Line<'_>, separators: &[u8]) -> Option<Layout> {
    let line = line.trim_start_matches([' ', '#']);
    let with = |&separator: &u8| {
        // A label may bring it in: `Columns: "…"` in srsRAN's comment, or `Var_Out: …/…` in a vendor's file.
        let label = line.split_once(':').filter(|(label, _)| !label.bytes().any(|octet| SEPARATORS.contains(&octet)));
        let listed =
            label.filter(|(_, list)| list.starts_with([' ', '"']) || separator == SPACES).map(|(_, list)| list.trim());
        let unquoted = |list: &str| match list.strip_prefix('"').and_then(|list| list.strip_suffix('"')) {
            Some(inner) if !inner.contains('"') => inner.to_owned(),
            _ => list.to_owned(),
        };
        let list = match listed {
            Some(list) if separator == SPACES => list.replace('/', " "),
            Some(list) => unquoted(list),
            None => line.to_owned(),
        };
        let header = Header::new(&cells(&list, separator), number, Origin::Sheet);
        Layout { header, separator, body: (end, number) }
    };
    separators.iter().map(with).max_by_key(|layout| (layout.header.known(), layout.header.width()))
}

fn srsran((line, number, end): Line<'_>) -> Option<Layout> {
    let cells: Vec<_> = line.split(',').map(|cell| trim(cell).to_ascii_lowercase()).collect();
    let is_among = |cell: usize, words: [&str; 2]| cells.get(cell).is_some_and(|cell| words.contains(&cell.as_str()));
    let header = Header::new(SRSRAN.split(','), number, Origin::Sheet);
    let layout = Layout { header, separator: b',', body: (end - line.len(), number - 1) };
    (is_among(1, ["mil", "xor"]) && is_among(4, ["op", "opc"])).then_some(layout)
}

/// The line that stands where a header would: the last above the first key, with as many cells. Failing that, one that
/// has a known heading. It will not pass, but the refusal can then say what it lacks.
fn with_other_names(lines: &[Line<'_>]) -> Option<Layout> {
    let any = [b',', b';', b'\t', b'|', SPACES];
    let first_row = lines.iter().position(|(line, ..)| has_key(line));
    let mut above = lines[..first_row.unwrap_or(lines.len())].iter().rev().filter(|(line, ..)| !is_rule(line));
    let fits = |line: &Line<'_>| {
        any.iter().filter_map(|separator| as_header(*line, &[*separator])).find(
            |Layout { header, separator, .. }| {
                let is_as_wide = first_row.is_some_and(|row| cells(lines[row].0, *separator).len() == header.width());
                header.width() > 1 && (is_as_wide || header.known() > 0 && *separator != SPACES)
            },
        )
    };
    above.find_map(fits)
}

/// A line that a database's shell or Markdown has drawn around a table.
fn is_rule(text: &str) -> bool {
    text.starts_with("```") || text.contains("--") && text.chars().all(|c| "-+|=:".contains(c) || c.is_whitespace())
}

/// Whether it is not empty, a comment, or part of a drawn table's frame.
fn is_row(row: &Row<'_>) -> bool {
    let Some(first) = row.record.iter().map(unwrap).find(|cell| !cell.is_empty()) else { return false };
    let count = first.trim_start_matches('(').trim_start_matches(|c: char| c.is_ascii_digit());
    let is_footer = count.starts_with(" row") && !has_key(row.record.as_slice());
    !is_comment(first) && !is_rule(row.record.as_slice()) && !is_footer
}

fn check(row: &Row<'_>, separator: u8) -> Result<(), Mistake> {
    let (header, record) = (row.header, row.record);
    if separator == SPACES && record.len() != header.width() {
        let counts = format!("the row has {} cells, and the header {}", record.len(), header.width());
        return Err(
            row.mistake_at(None, format!("{counts}; where spaces part the cells, none may be empty or hold a space"))
        );
    }
    // An open quote swallows the rows below it, and they would go missing in silence.
    let swallows_rows = |content: &str| {
        let separators = |line: &str| line.bytes().filter(|octet| SEPARATORS.contains(octet)).count();
        content.lines().skip(1).any(|line| separators(line) + 1 >= header.known().max(3))
    };
    let fault = |(cell, content): (usize, &str)| {
        let problem = match header.column(cell) {
            _ if cell >= header.width() && !unwrap(content).is_empty() => {
                "the row is longer than the header; put quotes around a cell that holds the separator"
            }
            None | Some(Column::Password | Column::PublicIds | Column::Msisdn) if swallows_rows(content) => {
                "a quote opens here and runs into the next rows; close it"
            }
            _ => return None,
        };
        Some(row.mistake_at(Some(cell), problem))
    };
    record.iter().enumerate().find_map(fault).map_or(Ok(()), Err)
}
