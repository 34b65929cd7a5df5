//! Holding back lines that repeat.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use super::line::Line;

pub(super) const WINDOW: Duration = Duration::from_secs(10);
/// Lines in a window that differ at most in a port or a number.
const SAME_LINE: u32 = 5;
/// Lines in a window from one place in the code.
const SAME_PLACE: u32 = 50;
/// Past this many held back, only one line in [`SAMPLE`] is looked at: an overloaded node must refuse cheaply.
const TORRENT: u64 = 10_000;
const SAMPLE: u64 = 61;

/// What each place in the code has logged in this window.
pub(super) struct Floods<Place = tracing::callsite::Identifier>(HashMap<Place, Tally>);

#[derive(Default)]
struct Tally {
    written: u32,
    /// By fingerprint; only written lines enter, which bounds it.
    repeats: HashMap<u64, u32>,
    held_back: u64,
    last_held_back: Option<Line>,
}

impl<Place> Default for Floods<Place> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<Place: Hash + Eq> Floods<Place> {
    /// Whether the place's next line has been counted as held back, and need not even be put together.
    pub(super) fn counts_unseen(&mut self, place: &Place) -> bool {
        let torrent = self.0.get_mut(place).filter(|tally| tally.held_back > TORRENT && tally.held_back % SAMPLE != 0);
        torrent.map(|tally| tally.held_back += 1).is_some()
    }

    /// The line, unless it is held back.
    pub(super) fn admit(&mut self, place: Place, line: Line) -> Option<Line> {
        let tally = self.0.entry(place).or_default();
        if tally.written < SAME_PLACE {
            let repeats = tally.repeats.entry(fingerprint(&line)).or_default();
            if *repeats < SAME_LINE {
                *repeats += 1;
                tally.written += 1;
                return Some(line);
            }
        }
        tally.held_back += 1;
        tally.last_held_back = Some(line);
        None
    }

    /// For each place, the last line that was held back, with their number.
    pub(super) fn end_window(&mut self) -> Vec<Line> {
        let summary = |tally: Tally| {
            let mut line = tally.last_held_back?;
            line.fields.push(("suppressed", tally.held_back.into()));
            Some(line)
        };
        self.0.drain().filter_map(|(_, tally)| summary(tally)).collect()
    }
}

/// Leaves out ports, which differ with each connection, and numeric fields.
fn fingerprint(line: &Line) -> u64 {
    let mut hasher = DefaultHasher::new();
    for text in line.fields.iter().filter_map(|(_, value)| value.as_str()).chain([line.message.as_str()]) {
        for (index, part) in text.split(':').enumerate() {
            part.trim_start_matches(|c: char| index > 0 && c.is_ascii_digit()).hash(&mut hasher);
        }
    }
    hasher.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(message: String) -> Line {
        Line { level: tracing::Level::WARN, target: "t", message, fields: Vec::new() }
    }

    #[test]
    fn a_flood_is_counted_and_hides_no_other_fault() {
        let mut floods = Floods::default();
        let written = (0..1000).filter_map(|port| floods.admit(1, line(format!("refused 192.0.2.1:{port}")))).count();
        assert_eq!(written, 5);
        assert!(floods.admit(1, line("refused 192.0.2.2:1".into())).is_some());
        assert_eq!(floods.end_window()[0].fields, [("suppressed", 995.into())]);
        assert!(floods.admit(1, line("refused 192.0.2.1:1".into())).is_some());
    }

    #[test]
    fn a_torrent_is_counted_in_full_but_hardly_read() {
        let (mut floods, mut read) = (Floods::default(), 0);
        for _ in 0..100_000 {
            if !floods.counts_unseen(&1) {
                read += 1;
                floods.admit(1, line("busy".into()));
            }
        }
        assert!(read < 12_000, "{read}");
        assert_eq!(floods.end_window()[0].fields, [("suppressed", 99_995.into())]);
    }

    #[test]
    fn varying_the_text_does_not_help() {
        let mut floods = Floods::default();
        assert_eq!((0..1000).filter_map(|n| floods.admit(1, line(format!("refused peer{n}")))).count(), 50);
        assert!(floods.admit(2, line("another place".into())).is_some());
    }
}
