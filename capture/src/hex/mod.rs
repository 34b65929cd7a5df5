//! Octets that people pasted as text.
//!
//! No tool's format is known here. Each line passes four steps:
//!
//! 1. [`plain`] undoes what editors and terminals did to it.
//! 2. [`runs`] finds its runs of numbers, and [`strings`] its byte strings and Base64.
//! 3. [`rows`] decides which of them are data. A Diameter header shows where the data starts and in which notation;
//!    later lines continue it if their offsets follow on, or if they look like the line before.
//! 4. [`assembly`] joins the rows into messages, or into frames, which are then read as those of a capture are.

mod assembly;
mod offsets;
mod plain;
mod rows;
mod runs;
mod strings;

use crate::packet::Dissector;
use assembly::Assembly;
use rows::Rows;

#[derive(Default)]
pub(crate) struct Text {
    rows: Rows,
    pub assembly: Assembly,
    after_cr: bool,
}

impl Text {
    /// Reads a line, with its end. Returns false for the LF of a CRLF, in UTF-16 too, which is no line of its own.
    pub fn line(&mut self, line: &[u8], number: u64, dissector: &mut Dissector) -> bool {
        if std::mem::replace(&mut self.after_cr, line.ends_with(b"\r")) && matches!(line, b"\n" | b"\0\n") {
            return false;
        }
        let line = plain::text(line);
        let mut read = |rows: Vec<_>, assembly: &mut Assembly| {
            rows.into_iter().for_each(|row| assembly.add(row, number, dissector));
        };
        if let Some(rows) = self.rows.strings(&line, self.assembly.wants_more()) {
            read(rows, &mut self.assembly);
        } else {
            // A log in JSON has a whole dump in one string.
            for piece in line.split("\\n") {
                read(self.rows.numbers(piece, self.assembly.wants_more()), &mut self.assembly);
            }
        }
        true
    }
}
