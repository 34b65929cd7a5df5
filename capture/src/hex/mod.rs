//! Octets that people pasted as text.
//!
//! No tool's format is known here. Each line passes four steps:
//!
//! 1. [`plain`] undoes what editors and terminals did to it, and [`respell`] rewrites rarer notations as usual ones.
//! 2. [`runs`] finds its runs of numbers, with the help of [`groups`], and [`strings`] its byte strings and Base64.
//! 3. [`rows`] decides which of them are data. A Diameter header shows where the data starts and in which notation;
//!    later lines continue it if their offsets follow on, or if they look like the line before.
//! 4. [`assembly`] joins the rows into messages, or into frames, which are then read as those of a capture are.

mod assembly;
mod groups;
mod header;
mod offsets;
mod plain;
mod respell;
mod rows;
mod runs;
mod strings;

use crate::event::Problem;
use crate::packet::Dissector;
use assembly::Assembly;
use rows::Rows;

/// So much of a text's comments is kept, in case it has nothing else.
const MAX_COMMENTS: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Text {
    rows: Rows,
    pub assembly: Assembly,
    after_cr: bool,
    /// With their lines' numbers.
    comments: Vec<(u64, String)>,
    comments_size: usize,
    /// How many messages start in comments that have not been read.
    commented_out: u64,
}

impl Text {
    /// Reads a line, with its end. Returns false for the LF of a CRLF, in UTF-16 too, which is no line of its own.
    pub fn line(&mut self, line: &[u8], number: u64, dissector: &mut Dissector) -> bool {
        if std::mem::replace(&mut self.after_cr, line.ends_with(b"\r")) && matches!(line, b"\n" | b"\0\n") {
            return false;
        }
        self.read(&respell::respell(&plain::text(line)), number, dissector);
        true
    }

    /// Ends the text. If it has given no message, its comments are read: `#` is also a prompt, and a log's prefix.
    pub fn finish(&mut self, found_message: bool, dissector: &mut Dissector) -> Option<Problem> {
        self.assembly.finish(dissector);
        if !found_message && self.assembly.frames == 0 {
            self.rows = Rows::default();
            for (number, comment) in std::mem::take(&mut self.comments) {
                self.commented_out -= u64::from(starts_message(&comment));
                self.read(&comment, number, dissector);
            }
            self.assembly.finish(dissector);
        }
        (self.commented_out > 0).then_some(Problem::CommentedOut(self.commented_out))
    }

    fn read(&mut self, line: &str, number: u64, dissector: &mut Dissector) {
        let mut read = |rows: Vec<_>, assembly: &mut Assembly| {
            rows.into_iter().for_each(|row| assembly.add(row, number, dissector));
        };
        if let Some(rows) = self.rows.strings(line, self.assembly.wants_more()) {
            read(rows, &mut self.assembly);
        } else {
            // A log in JSON has a whole dump in one string.
            for piece in line.split("\\n") {
                read(self.rows.numbers(piece, self.assembly.wants_more()), &mut self.assembly);
            }
            rows::commented(line).into_iter().for_each(|comment| self.keep(comment, number));
        }
    }

    fn keep(&mut self, comment: &str, number: u64) {
        self.commented_out += u64::from(starts_message(comment));
        self.comments_size = self.comments_size.saturating_add(comment.len() + size_of::<(u64, String)>());
        self.comments.extend((self.comments_size <= MAX_COMMENTS).then(|| (number, comment.to_owned())));
    }
}

fn starts_message(line: &str) -> bool {
    Rows::default().numbers(line, false).iter().any(|row| header::is_header(&row.octets))
}
