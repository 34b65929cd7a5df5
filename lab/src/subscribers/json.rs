//! Subscribers as `mongoexport` writes those of Open5GS and free5GC: a document on each line, or an array of them.

use csv::StringRecord;
use serde_json::{Deserializer, Value};

use super::columns::Column;
use super::mistake::Mistake;
use super::table::{Header, Origin, Row, Rows};

pub(super) fn is_json(text: &str) -> bool {
    let inner = without_remarks(text);
    inner.strip_prefix('[').unwrap_or(inner).trim_start().starts_with('{')
}

/// From the first line that is not empty, a comment or Markdown's fence.
fn without_remarks(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        if !["#", "//", "```"].iter().any(|mark| text.starts_with(mark)) {
            return text;
        }
        text = text.split_once('\n').map_or("", |(_, rest)| rest);
    }
}

pub(super) fn read(text: &str, rows: &mut impl Rows) -> Result<(), Mistake> {
    let (mut at, mut line, mut last) = (0, 1, None);
    loop {
        // Documents are read one by one, so that a large array takes no more memory than a list does.
        let rest = without_remarks(&text[at..]).trim_start_matches(|c: char| c.is_whitespace() || "[,]".contains(c));
        let rest = without_remarks(rest);
        line += text[at..text.len() - rest.len()].matches('\n').count() as u64;
        let mut documents = Deserializer::from_str(rest).into_iter::<Value>();
        let Some(document) = documents.next() else { return Ok(()) };
        let not_json = |error: serde_json::Error| {
            let advice = "this is not valid JSON; if it is from MongoDB's shell, use mongoexport instead";
            Mistake::in_line(line + error.line().saturating_sub(1) as u64, advice)
        };
        if !listed(&document.map_err(not_json)?).iter().all(|subscriber| take(subscriber, line, &mut last, rows)) {
            return Ok(());
        }
        at = text.len() - rest.len() + documents.byte_offset();
        line += rest[..documents.byte_offset()].matches('\n').count() as u64;
    }
}

/// The document, or the subscribers in it if it only wraps a list of them, as `{"subscribers": […]}` does.
fn listed(document: &Value) -> &[Value] {
    let has_name = |value: &Value| {
        let is_name = |name: &String| Column::from_heading(name).is_some_and(|(column, _)| column == Column::Impi);
        value.as_object().is_some_and(|members| members.keys().any(is_name))
    };
    let members = document.as_object().filter(|_| !has_name(document)).into_iter().flat_map(|members| members.values());
    let mut lists = members.filter_map(Value::as_array).filter(|list| list.first().is_some_and(has_name));
    match (lists.next(), lists.next()) {
        (Some(only), None) => only,
        _ => std::slice::from_ref(document),
    }
}

/// Passes on a subscriber, and returns whether more are wanted. `last` has the fields' names of the one before.
fn take(subscriber: &Value, line: u64, last: &mut Option<(Vec<String>, Header)>, rows: &mut impl Rows) -> bool {
    let mut fields = Vec::new();
    flatten("", subscriber, &mut fields);
    let (names, record): (Vec<_>, Vec<_>) = fields.into_iter().unzip();
    let (_, header) = match last.take().filter(|(known, _)| *known == names) {
        Some(same) => last.insert(same),
        None => {
            let header = Header::new(names.iter().map(String::as_str), line, Origin::Dump);
            rows.header(&header);
            last.insert((names, header))
        }
    };
    let record = StringRecord::from(record);
    let checked = header.check().map_err(|mistake| Mistake { line, ..mistake });
    rows.row(checked.map(|()| Row { header, record: &record, line }))
}

/// Adds each field under its path. An object or a list with nothing known in it counts as one field.
fn flatten(path: &str, value: &Value, fields: &mut Vec<(String, String)>) {
    let column = || Column::from_heading(path).map(|(column, _)| column);
    let cell = match value {
        Value::Object(members) => {
            let start = fields.len();
            for (name, member) in members {
                flatten(&if path.is_empty() { name.clone() } else { format!("{path}.{name}") }, member, fields);
            }
            if path.is_empty() || fields[start..].iter().any(|(path, _)| Column::from_heading(path).is_some()) {
                return;
            }
            fields.truncate(start);
            String::new()
        }
        Value::Array(items) => items.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(","),
        Value::Null => return fields.push((path.to_owned(), String::new())),
        Value::String(text) if !path.contains(".$number") => text.clone(),
        // A number is decimal, even with twelve digits.
        _ => {
            let digits = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            let sqn = digits.parse::<u64>().ok().filter(|_| column() == Some(Column::Sqn));
            sqn.map_or(digits, |sqn| format!("{sqn:#x}"))
        }
    };
    let is_list = value.is_array() && column() == Some(Column::Msisdn);
    fields.push((path.to_owned(), if is_list { format!("[{cell}]") } else { cell }));
}
