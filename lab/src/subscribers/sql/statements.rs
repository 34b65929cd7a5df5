//! The rows that an SQL dump puts into its tables. Nothing is executed: other statements are passed over, or refused.

use foldhash::HashMap;

use super::super::mistake::Mistake;
use super::tokens::{Token, Tokens};

/// More than any database allows.
const MAX_COLUMNS: usize = 4096;
/// The first words of a table's constraints and indexes.
const NOT_COLUMNS: [&str; 8] = ["PRIMARY", "UNIQUE", "KEY", "INDEX", "CONSTRAINT", "FOREIGN", "FULLTEXT", "CHECK"];

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Value {
    Null,
    Number(String),
    Text(Vec<u8>),
    /// Surely not text: it was written in hex, or its column is binary.
    Octets(Vec<u8>),
    /// A function's result, or a variable.
    Computed,
}

pub(super) enum Statement<'a> {
    Row {
        table: &'a str,
        columns: &'a [String],
        values: Vec<Value>,
        line: u64,
    },
    /// An UPDATE, with the names that it sets.
    Update {
        table: &'a str,
        columns: &'a [String],
        line: u64,
    },
}

#[derive(Default)]
struct Schema {
    names: Vec<String>,
    binary: Vec<String>,
}

pub(super) struct Dump<'a> {
    tokens: Tokens<'a>,
    schemas: HashMap<String, Schema>,
}

impl<'a> Dump<'a> {
    pub(super) fn new(dump: &'a [u8]) -> Self {
        Self { tokens: Tokens::new(dump), schemas: HashMap::default() }
    }

    /// Passes on each statement, for as long as `take` returns true.
    pub(super) fn read(mut self, take: &mut impl FnMut(Statement<'_>) -> bool) -> Result<(), Mistake> {
        while let Some(first) = self.tokens.next() {
            let line = self.tokens.line;
            if first == Token::Mark(b';') {
                continue;
            }
            let (head, end) = self.until(|token| *token == Token::Mark(b'(') || token.is("VALUES") || token.is("SET"));
            let table = head.last().and_then(name).unwrap_or_default().to_ascii_lowercase();
            let mut end = end.filter(|end| *end != Token::Mark(b';'));
            let is_insert = first.is("INSERT") || first.is("REPLACE");
            let mut listed = None;
            if end == Some(Token::Mark(b'('))
                && (is_insert || first.is("COPY") || head.iter().any(|token| token.is("TABLE")))
            {
                listed = self.list();
                end = if is_insert { self.tokens.next() } else { end };
            }
            let named = listed.as_ref().map(|list| list.iter().filter_map(|item| name(item.first()?)).collect());
            let mut is_ended = end.is_none();
            if first.is("CREATE") {
                self.schemas.extend(listed.map(|list| (table, schema(&list))));
            } else if is_insert && end.as_ref().is_some_and(|end| end.is("VALUES") || end.is("VALUE")) {
                match self.tuples(&table, named, take)? {
                    Some(last) => is_ended = last == Token::Mark(b';'),
                    None => return Ok(()),
                }
            } else if first.is("COPY") && listed.is_some() {
                is_ended = true;
                if !self.copy(&table, &named.unwrap_or_default(), take) {
                    return Ok(());
                }
            } else if (first.is("UPDATE") || is_insert) && !is_ended {
                let (assignments, end) = self.until(|token| token.is("WHERE"));
                is_ended = end == Some(Token::Mark(b';'));
                let set = assignments.windows(2).filter(|pair| pair[1] == Token::Mark(b'='));
                let columns: Vec<_> = set.filter_map(|pair| name(&pair[0])).collect();
                take(Statement::Update { table: &table, columns: &columns, line });
            }
            if !is_ended {
                self.tokens.find(|token| *token == Token::Mark(b';'));
            }
        }
        Ok(())
    }

    /// The tokens before the first that `ends` the search or the statement, and that one.
    fn until(&mut self, ends: impl Fn(&Token) -> bool) -> (Vec<Token>, Option<Token>) {
        let mut before = Vec::new();
        for token in self.tokens.by_ref() {
            if ends(&token) || token == Token::Mark(b';') {
                return (before, Some(token));
            }
            before.extend((before.len() < MAX_COLUMNS).then_some(token));
        }
        (before, None)
    }

    /// The first tokens of each item up to the closing parenthesis, if that comes.
    fn list(&mut self) -> Option<Vec<Vec<Token>>> {
        let (mut items, mut depth) = (vec![Vec::new()], 0_usize);
        loop {
            let token = self.tokens.next().filter(|_| items.len() <= MAX_COLUMNS)?;
            match token {
                Token::Mark(b')') if depth == 0 => return Some(items),
                Token::Mark(b',') if depth == 0 => items.push(Vec::new()),
                _ => {
                    depth = depth + usize::from(token == Token::Mark(b'(')) - usize::from(token == Token::Mark(b')'));
                    let item = items.last_mut()?;
                    item.extend((item.len() < 8).then_some(token));
                }
            }
        }
    }

    /// Reads the rows behind VALUES. Returns the token behind them, unless reading is to stop.
    fn tuples(
        &mut self,
        table: &str,
        named: Option<Vec<String>>,
        take: &mut impl FnMut(Statement<'_>) -> bool,
    ) -> Result<Option<Token>, Mistake> {
        loop {
            match self.tokens.next() {
                Some(Token::Mark(b'(')) => {}
                Some(Token::Mark(b',')) => continue,
                other => return Ok(other),
            }
            let line = self.tokens.line;
            let unclosed =
                || Mistake::in_line(line, "this row is never closed: the dump is cut short, or a quote is open");
            let items = self.list().ok_or_else(unclosed)?;
            let schema = self.schemas.get(table);
            let columns = named.as_deref().or(schema.map(|schema| &schema.names[..])).unwrap_or_default();
            let is_binary =
                |at: usize| schema.zip(columns.get(at)).is_some_and(|(schema, name)| schema.binary.contains(name));
            let values = items.iter().enumerate().map(|(at, item)| value(item, is_binary(at))).collect();
            if !take(Statement::Row { table, columns, values, line }) {
                return Ok(None);
            }
        }
    }

    /// Reads the lines behind PostgreSQL's COPY. Returns whether reading is to go on.
    fn copy(&mut self, table: &str, columns: &[String], take: &mut impl FnMut(Statement<'_>) -> bool) -> bool {
        self.tokens.raw_line();
        loop {
            let line = self.tokens.line;
            let Some(text) = self.tokens.raw_line().filter(|text| text.trim_ascii() != b"\\.") else { return true };
            let value = |cell: &[u8]| match cell.trim_ascii() {
                b"\\N" => Value::Null,
                cell => text_value(cell.strip_prefix(b"\\").unwrap_or(cell), false),
            };
            if !take(Statement::Row {
                table,
                columns,
                values: text.split(|octet| *octet == b'\t').map(value).collect(),
                line,
            }) {
                return false;
            }
        }
    }
}

fn name(token: &Token) -> Option<String> {
    match token {
        Token::Word(word) => Some(word.clone()),
        Token::Text(text) => Some(String::from_utf8_lossy(text).into_owned()),
        _ => None,
    }
}

fn schema(items: &[Vec<Token>]) -> Schema {
    let mut schema = Schema::default();
    for item in items {
        let (Some(column), kind) = (item.first().and_then(name), item.get(1).and_then(name)) else { continue };
        let kind = kind.unwrap_or_default().to_ascii_lowercase();
        // A column may be called `key`, and then a type follows.
        let is_type = ["binary", "blob", "char", "text", "bytea"].iter().any(|known| kind.ends_with(known));
        if is_type || !NOT_COLUMNS.iter().any(|word| item[0].is(word)) {
            schema.binary.extend((kind.ends_with("binary") || kind.ends_with("blob")).then(|| column.clone()));
            schema.names.push(column);
        }
    }
    schema
}

fn value(item: &[Token], is_binary: bool) -> Value {
    match item {
        [null] if null.is("NULL") => Value::Null,
        [Token::Word(digits)] if digits.bytes().all(|digit| digit.is_ascii_digit()) => Value::Number(digits.clone()),
        [Token::Mark(b'-'), Token::Word(digits)] => Value::Number(format!("-{digits}")),
        [Token::Octets(octets)] | [Token::Word(_), Token::Octets(octets)] => Value::Octets(octets.clone()),
        [Token::Text(text)] => text_value(text, is_binary),
        // A character set's name, such as `_binary`.
        [set @ Token::Word(_), Token::Text(text)] => text_value(text, is_binary || set.is("_binary")),
        [function, Token::Mark(b'('), Token::Text(digits), Token::Mark(b')')] if function.is("UNHEX") => {
            hex::decode(digits).map_or(Value::Computed, Value::Octets)
        }
        _ => Value::Computed,
    }
}

fn text_value(text: &[u8], is_binary: bool) -> Value {
    // PostgreSQL's bytea.
    let bytea = text.strip_prefix(b"\\x").and_then(|digits| hex::decode(digits).ok());
    match bytea {
        Some(octets) if !is_binary => Value::Octets(octets),
        _ if is_binary || text.iter().any(|octet| !octet.is_ascii() || *octet == 0) => Value::Octets(text.into()),
        _ => Value::Text(text.into()),
    }
}
