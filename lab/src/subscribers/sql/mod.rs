//! Subscribers in an SQL dump, such as those of OAI and FHoSS: the rows of each table that has a name and a key.

mod statements;
mod tokens;

use csv::StringRecord;
use foldhash::HashMap;

use super::columns::Column;
use super::mistake::Mistake;
use super::table::{Header, Origin, Row, Rows};
use statements::{Dump, Statement, Value};

/// FHoSS ships its subscribers apart from its schema, and without the columns' names.
const FHOSS_IMPI: &str = "id,id_imsu,identity,k,auth_scheme,default_auth_scheme,amf,op,sqn,ip,line_identifier,\
                          zh_uicc_type,zh_key_life_time,zh_default_auth_scheme";

pub(super) fn is_dump(file: &[u8]) -> bool {
    let starts = |line: &[u8], words: &str| {
        line.get(..words.len()).is_some_and(|start| start.eq_ignore_ascii_case(words.as_bytes()))
    };
    let mut lines =
        file.strip_prefix(b"\xef\xbb\xbf").unwrap_or(file).split(|octet| *octet == b'\n').map(<[u8]>::trim_ascii_start);
    lines.any(|line| {
        ["INSERT INTO", "INSERT IGNORE INTO", "REPLACE INTO", "CREATE TABLE"].iter().any(|words| starts(line, words))
    })
}

/// The table whose rows are being read.
struct Table {
    name: String,
    columns: Vec<String>,
    /// Unless it holds no subscribers.
    header: Option<Header>,
}

pub(super) fn read(dump: &[u8], rows: &mut impl Rows) -> Result<(), Mistake> {
    let public_ids = fhoss_public_ids(dump)?;
    let (mut table, mut found, mut nearest, mut changed) = (None::<Table>, Vec::new(), None, None);
    Dump::new(dump).read(&mut |statement| match statement {
        Statement::Update { table, columns, line } => {
            let sets_known = columns.iter().any(|name| Column::from_heading(name).is_some());
            changed = changed.or((sets_known && found.iter().any(|name| name == table)).then_some(line));
            true
        }
        Statement::Row { table: name, columns, values, line } => {
            let current = match table.take().filter(|table| table.name == name && table.columns == columns) {
                Some(same) => table.insert(same),
                None => {
                    let header = header(name, columns, values.len(), line);
                    let header = header.map_err(|(known, why)| keep_nearest(&mut nearest, known, why)).ok();
                    header.iter().for_each(|header| rows.header(header));
                    if header.is_some() && !found.iter().any(|known| known == name) {
                        found.push(name.to_owned());
                    }
                    table.insert(Table { name: name.to_owned(), columns: columns.to_vec(), header })
                }
            };
            let Some(header) = &current.header else { return true };
            match record(header, name == "impi", &values, &public_ids) {
                Ok(record) => rows.row(Ok(Row { header, record: &record, line })),
                Err((cell, problem)) => rows.row(Err(header.mistake(line, cell, problem))),
            }
        }
    })?;
    if let Some(line) = changed {
        let advice = "this statement changes subscribers, and only inserted rows are read; load the script, and dump the database";
        return Err(Mistake::in_line(line, advice));
    }
    let none = || Mistake::in_line(1, "this SQL dump inserts no rows; dump the table that has the subscribers' keys");
    if found.is_empty() { Err(nearest.map_or_else(none, |(_, why)| why)) } else { Ok(()) }
}

fn keep_nearest(nearest: &mut Option<(usize, Mistake)>, known: usize, why: Mistake) {
    if nearest.as_ref().is_none_or(|(most, _)| known > *most) {
        *nearest = Some((known, why));
    }
}

/// The header of a table of subscribers; else how many of its columns are known, and what it lacks.
fn header(table: &str, columns: &[String], width: usize, line: u64) -> Result<Header, (usize, Mistake)> {
    let mut names: Vec<_> = columns.iter().map(String::as_str).collect();
    if table == "impi" {
        let usual: Vec<_> = FHOSS_IMPI.split(',').collect();
        if names.is_empty() && width == usual.len() {
            names = usual;
        }
        names.extend((names.first() == Some(&"id") && names.contains(&"identity")).then_some("impu"));
    }
    if names.is_empty() {
        let advice =
            "the dump does not name this table's columns; dump it with its CREATE TABLE, or with --complete-insert";
        return Err((0, Mistake::in_line(line, advice)));
    }
    let header = Header::new(names, line, Origin::Dump);
    header.check().map_err(|why| (header.known(), why))?;
    Ok(header)
}

fn record(
    header: &Header,
    is_fhoss: bool,
    values: &[Value],
    public_ids: &HashMap<String, String>,
) -> Result<StringRecord, (Option<usize>, String)> {
    let is_fhoss = is_fhoss && header.column(header.width() - 1) == Some(Column::PublicIds);
    let width = header.width() - usize::from(is_fhoss);
    if values.len() != width {
        return Err((None, format!("the row has {} values for {width} columns", values.len())));
    }
    let cell = |(at, value)| match header.column(at) {
        Some(column) => cell(column, value, is_fhoss).map_err(|problem| (Some(at), problem)),
        None => Ok(text(value)),
    };
    let mut record = values.iter().enumerate().map(cell).collect::<Result<StringRecord, _>>()?;
    if is_fhoss {
        record.push_field(public_ids.get(&text(&values[0])).map_or("", String::as_str));
    }
    Ok(record)
}

fn cell(column: Column, value: &Value, is_fhoss: bool) -> Result<String, String> {
    let size = match column {
        Column::K | Column::Op | Column::Opc | Column::OpValue => 16,
        Column::Amf => 2,
        _ => 0,
    };
    match value {
        Value::Computed => Err("the dump computes this value; load it, and dump the database".into()),
        Value::Number(digits) if column == Column::Sqn => {
            Ok(digits.parse().map_or_else(|_| digits.clone(), |sqn: u64| format!("{sqn:#x}")))
        }
        // FHoSS has a password there, and fills it up with zeros.
        Value::Text(short) | Value::Octets(short)
            if is_fhoss && column == Column::K && (1..16).contains(&short.len()) =>
        {
            Ok(format!("0x{:0<32}", hex::encode(short)))
        }
        Value::Text(octets) if is_fhoss && size > 0 && octets.len() == size => Ok(format!("0x{}", hex::encode(octets))),
        Value::Octets(octets) if size > 0 && octets.len() == size => Ok(format!("0x{}", hex::encode(octets))),
        Value::Octets(octets) if size > 0 && !octets.iter().all(u8::is_ascii_hexdigit) => Err(format!(
            "it has {} octets, not {size}; if an editor has changed the dump's encoding, dump again with --hex-blob",
            octets.len()
        )),
        _ => Ok(text(value)),
    }
}

fn text(value: &Value) -> String {
    match value {
        Value::Null | Value::Computed => String::new(),
        Value::Number(digits) => digits.clone(),
        Value::Text(text) | Value::Octets(text) => String::from_utf8_lossy(text).into_owned(),
    }
}

/// The public identities that FHoSS's tables `impu` and `impi_impu` give each row of `impi`, by that row's id.
fn fhoss_public_ids(dump: &[u8]) -> Result<HashMap<String, String>, Mistake> {
    let (mut identities, mut links) = (HashMap::default(), Vec::new());
    Dump::new(dump).read(&mut |statement| {
        if let Statement::Row { table, columns, values, .. } = statement {
            let field = |name: &str, usual: usize| {
                let at =
                    if columns.is_empty() { Some(usual) } else { columns.iter().position(|column| column == name) };
                values.get(at?).map(text)
            };
            match table {
                "impu" => identities.extend(field("id", 0).zip(field("identity", 1))),
                "impi_impu" => links.extend(field("id_impi", 1).zip(field("id_impu", 2))),
                _ => {}
            }
        }
        true
    })?;
    let mut public_ids = HashMap::<String, String>::default();
    for (impi, identity) in links.into_iter().filter_map(|(impi, impu)| Some((impi, identities.get(&impu)?))) {
        public_ids.entry(impi).or_default().extend([" ", identity]);
    }
    Ok(public_ids)
}
