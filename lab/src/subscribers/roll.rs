//! Enrols the rows of a file, and keeps its mistakes and warnings.

use std::path::Path;

use gba::MncDigits;

use super::Subscribers;
use super::columns::Column;
use super::mistake::Mistake;
use super::row::Reader;
use super::table::{Header, Origin, Row, Rows};

/// Past this many, more mistakes would only hide the first.
const MAX_MISTAKES: usize = 10;

pub(super) struct Roll<'a> {
    reader: Reader<'a>,
    subscribers: Subscribers,
    /// The line and the origin of the latest header.
    header: (u64, Origin),
    ignored: Option<Mistake>,
    doubts: Vec<Mistake>,
    mistakes: Vec<Mistake>,
    /// The first of the faults that cost a row, or a part of one, and how many there were.
    skipped: Vec<Mistake>,
    skipped_rows: usize,
    shared_ids: Option<(Mistake, usize)>,
}

impl<'a> Roll<'a> {
    /// GUSS files are sought in `folder`.
    pub(super) fn new(folder: &'a Path, mnc_digits: MncDigits) -> Self {
        Self {
            reader: Reader::new(folder, mnc_digits),
            subscribers: Subscribers { mnc_digits, ..Subscribers::default() },
            header: (1, Origin::Sheet),
            ignored: None,
            doubts: Vec::new(),
            mistakes: Vec::new(),
            skipped: Vec::new(),
            skipped_rows: 0,
            shared_ids: None,
        }
    }

    /// Returns the subscribers and warnings, or else the first mistakes.
    pub(super) fn finish(mut self) -> Result<(Subscribers, Vec<String>), Vec<Mistake>> {
        if !self.mistakes.is_empty() {
            return Err(self.mistakes);
        }
        if self.subscribers.all.is_empty() {
            let empty = Mistake::in_line(self.header.0, "no subscriber follows the header; add a row for each");
            self.skipped.extend((self.skipped_rows == 0).then_some(empty));
            return Err(self.skipped);
        }
        let mut warnings: Vec<_> =
            self.doubts.iter().chain(&self.ignored).chain(&self.skipped).map(ToString::to_string).collect();
        if self.skipped_rows > 0 {
            warnings.push(format!("{} row(s) cannot be served, and are left out", self.skipped_rows));
        }
        if let Some((first, count)) = self.shared_ids {
            warnings.push(format!("{count} row(s) are served without their public identities; the first: {first}"));
        }
        Ok((self.subscribers, warnings))
    }

    fn enrol(&mut self, row: &Row<'_>) -> Result<(), Mistake> {
        let mut subscriber = self.reader.subscriber(row)?;
        if let Some(other) = self.subscribers.by_impi.get(&subscriber.impi) {
            let line = self.subscribers.all[*other].line;
            return Err(row.mistake(Column::Impi, format!("line {line} has the same IMPI; remove one")));
        }
        // TS 33.223 §4.3.1: a public identity must lead to a single private one.
        if let Some(other) = subscriber.public_ids.iter().find_map(|id| self.subscribers.by_public_id(id)) {
            let column = if row.get(Column::PublicIds).is_none() { Column::Msisdn } else { Column::PublicIds };
            let problem = format!("line {} has the same public identity; each must belong to one IMPI", other.line);
            let mistake = row.mistake(column, problem);
            if row.header.origin == Origin::Sheet {
                return Err(mistake);
            }
            self.shared_ids.get_or_insert((mistake, 0)).1 += 1;
            subscriber.public_ids.clear();
        }
        self.subscribers.add(subscriber);
        Ok(())
    }
}

impl Rows for Roll<'_> {
    fn header(&mut self, header: &Header) {
        self.header = (header.line, header.origin);
        self.ignored = self.ignored.take().or_else(|| header.ignored());
    }

    fn warn(&mut self, doubt: Mistake) {
        self.doubts.push(doubt);
    }

    fn row(&mut self, row: Result<Row<'_>, Mistake>) -> bool {
        match row.and_then(|row| self.enrol(&row)) {
            Ok(()) => {}
            Err(mistake) if mistake.skips_row || self.header.1 == Origin::Dump => {
                self.skipped_rows += 1;
                self.skipped.extend((self.skipped.len() < MAX_MISTAKES).then_some(mistake));
            }
            Err(mistake) => self.mistakes.push(mistake),
        }
        self.mistakes.len() < MAX_MISTAKES
    }
}
