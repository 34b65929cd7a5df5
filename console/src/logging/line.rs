//! One event as one line, whatever its fields hold.

use std::fmt::{self, Write};
use std::time::SystemTime;

use serde_json::Value;
use tracing::field::{Field, Visit};
use tracing::{Event, Level};

/// Characters of one field; a peer chooses the length of some.
const MAX_FIELD: usize = 4096;

pub(super) struct Line {
    pub(super) level: Level,
    pub(super) target: &'static str,
    pub(super) message: String,
    pub(super) fields: Vec<(&'static str, Value)>,
}

impl Line {
    pub(super) fn of(event: &Event) -> Self {
        let metadata = event.metadata();
        let mut line =
            Self { level: *metadata.level(), target: metadata.target(), message: String::new(), fields: Vec::new() };
        event.record(&mut line);
        line
    }

    pub(super) fn text(&self, time: SystemTime) -> String {
        let time = humantime::format_rfc3339_millis(time);
        let mut line = format!("{time} {:<5} {}", self.level, text::safe(&self.message));
        for (name, value) in &self.fields {
            let is_word = |text: &str| !text.is_empty() && !text.contains([' ', '"', '=']);
            let _ = match value.as_str() {
                Some(text) if is_word(text) => write!(line, " {name}={}", text::safe(text)),
                Some(text) => {
                    write!(line, " {name}=\"{}\"", text::safe(&text.replace('\\', "\\\\").replace('"', "\\\"")))
                }
                None => write!(line, " {name}={value}"),
            };
        }
        line + "\n"
    }

    pub(super) fn json(&self, time: SystemTime) -> String {
        let (time, message) = (humantime::format_rfc3339_millis(time), Value::from(self.message.as_str()));
        let mut line =
            format!(r#"{{"time":"{time}","level":"{}","target":"{}","message":{message}"#, self.level, self.target);
        for (name, value) in &self.fields {
            let _ = write!(line, ",{}:{value}", Value::from(*name));
        }
        text::safe_json(&line).into_owned() + "}\n"
    }
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        let value = match value.char_indices().nth(MAX_FIELD) {
            Some((end, _)) => format!("{}...", &value[..end]),
            None => value.to_owned(),
        };
        if field.name() == "message" { self.message = value } else { self.fields.push((field.name(), value.into())) }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.fields.push((field.name(), value.into()));
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.fields.push((field.name(), value.into()));
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.fields.push((field.name(), value.into()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peers_text_forges_neither_a_line_nor_a_field() {
        let forged = "a\" ok=true\n2026 INFO \u{1b}[2J\u{9b}\u{2028}";
        let line =
            Line { level: Level::WARN, target: "t", message: forged.into(), fields: vec![("peer", forged.into())] };
        let (text, json) = (line.text(SystemTime::UNIX_EPOCH), line.json(SystemTime::UNIX_EPOCH));
        for shown in [&text, &json] {
            assert!(!shown.strip_suffix('\n').unwrap().contains(text::is_unsafe), "{shown}");
        }
        assert!(text.contains(r#" peer="a\" ok=true\n2026"#), "{text}");
        assert_eq!(serde_json::from_str::<Value>(&json).unwrap()["peer"], forged);
    }
}
