//! The configuration's text, and messages that point into it.

use std::fmt::Display;
use std::path::Path;

use serde::de::DeserializeOwned;
use text::error::{Result, usage};
use toml::de::{DeTable, DeValue};

use super::FilePath;

/// How many mistakes one run reports.
const MAX_SHOWN: usize = 20;

/// The mistakes that the checks found, each under a key like `route[0].peers[1]` (counted from 0).
#[derive(Default)]
pub(crate) struct Findings {
    errors: Vec<(String, String)>,
    warnings: Vec<(String, String)>,
}

impl Findings {
    /// Notes a mistake. If the file lacks `key`, the line is that of the nearest table around it.
    pub(crate) fn error(&mut self, key: impl Display, message: impl Display) {
        self.errors.push((key.to_string(), format!("{message:#}")));
    }

    /// Notes what is allowed but probably not meant.
    pub(crate) fn warn(&mut self, key: impl Display, message: impl Display) {
        self.warnings.push((key.to_string(), message.to_string()));
    }

    pub(super) fn first_error(&self) -> Option<String> {
        self.errors.first().map(|(key, message)| format!("{}: {message}", without_indexes(key)))
    }

    /// The value of `outcome`, or nothing once its error is noted under `key`.
    pub(crate) fn ok<T>(&mut self, key: impl Display, outcome: Result<T, impl Display>) -> Option<T> {
        outcome.map_err(|error| self.error(key, error)).ok()
    }
}

pub(super) struct Source<'a> {
    text: &'a str,
    path: &'a Path,
}

impl<'a> Source<'a> {
    pub(super) fn new(text: &'a str, path: &'a Path) -> Self {
        Self { text, path }
    }

    pub(super) fn deserialize<T: DeserializeOwned>(&self) -> Result<T> {
        let parsed = toml::Deserializer::parse(self.text).map_err(|error| {
            let offset = error.span().map(|span| span.start);
            usage(self.describe(offset, "", &format!("{}{}", error.message(), self.syntax_hint(offset))))
        })?;
        let folder = self.path.parent().unwrap_or(Path::new(""));
        FilePath::relative_to(folder, || serde_path_to_error::deserialize(parsed)).map_err(|error| {
            let (key, cause) = (error.path().to_string(), error.inner());
            let offset = cause.span().filter(|span| !span.is_empty()).map(|span| span.start);
            usage(self.describe(offset, key.trim_matches('.'), &reword(cause.message())))
        })
    }

    /// Fails with the errors, or else gives the warnings, each with its line.
    pub(super) fn judge(&self, Findings { errors, warnings }: Findings) -> Result<Vec<String>> {
        let findings = if errors.is_empty() { &warnings } else { &errors };
        if findings.is_empty() {
            return Ok(Vec::new());
        }
        let root = DeValue::Table(DeTable::parse(self.text)?.into_inner());
        let describe = |(key, message): &(String, String)| self.describe(locate(&root, key), key, message);
        let mut lines: Vec<_> = findings.iter().take(MAX_SHOWN).map(describe).collect();
        if findings.len() > MAX_SHOWN {
            lines.push(format!("and {} more", findings.len() - MAX_SHOWN));
        }
        if errors.is_empty() { Ok(lines) } else { Err(usage(lines.join("\n"))) }
    }

    /// The line itself is not quoted: it may hold a password.
    fn describe(&self, offset: Option<usize>, key: &str, message: &str) -> String {
        let line = offset.map(|offset| format!(", line {}", self.line_number(offset))).unwrap_or_default();
        let key = without_indexes(key);
        format!("{}{line}: {key}{}{message}", self.path.display(), if key.is_empty() { "" } else { ": " })
    }

    fn line_number(&self, offset: usize) -> usize {
        self.text.bytes().take(offset).filter(|&octet| octet == b'\n').count() + 1
    }

    fn syntax_hint(&self, offset: Option<usize>) -> &'static str {
        let line = offset.and_then(|offset| self.text.lines().nth(self.line_number(offset) - 1)).unwrap_or_default();
        if line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']) {
            "; replace the typographic quotes with plain ones (\")"
        } else if line.contains('\u{a0}') {
            "; replace the no-break space with a plain one"
        } else if line.contains('\\') {
            "; put text with backslashes in single quotes"
        } else {
            ""
        }
    }
}

/// The offset of `key`'s value, or of the nearest value around it.
fn locate(root: &DeValue, key: &str) -> Option<usize> {
    let (mut value, mut offset) = (root, None);
    for step in key.split(['.', '[', ']']).filter(|step| !step.is_empty()) {
        let Some(inner) = step.parse::<usize>().map_or_else(|_| value.get(step), |index| value.get(index)) else {
            break;
        };
        (value, offset) = (inner.get_ref(), Some(inner.span().start));
    }
    offset
}

/// `route[0].peers[1]` becomes `route.peers`: the line says which one.
fn without_indexes(key: &str) -> String {
    key.split('[').map(|part| part.split_once(']').map_or(part, |(_, rest)| rest)).collect()
}

/// Puts serde's words into TOML's.
fn reword(message: &str) -> String {
    [
        ("unknown field", "unknown key"),
        ("missing field", "missing key"),
        ("unknown variant", "unknown value"),
        ("there are no fields", "this table takes no keys"),
        ("invalid type: map, expected a sequence", "expected a list; a table that can repeat is written [[like_this]]"),
        ("expected a sequence", "expected a list in [brackets]"),
        ("expected a boolean", "expected true or false, without quotes"),
        ("expected usize", "expected a whole number, 0 or more"),
        ("expected u32", "expected a whole number from 0 to 4294967295"),
        ("expected a nonzero usize", "expected a whole number above 0"),
        ("expected u8", "expected a small whole number"),
        ("expected struct ", "expected a table: "),
    ]
    .iter()
    .fold(message.to_owned(), |message, (theirs, ours)| message.replace(theirs, ours))
}
