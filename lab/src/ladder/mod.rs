//! Records who sent what to whom, and draws it.

mod describe;

use std::net::SocketAddr;
use std::sync::Arc;

use diameter::{Message, Tap};
use messages::applications;
use parking_lot::Mutex;

/// From one party's line to the next.
const COLUMN_WIDTH: usize = 12;

/// A message between two parties, which are named by their columns.
#[derive(Clone, serde::Serialize)]
pub struct Arrow {
    pub from: &'static str,
    pub to: &'static str,
    /// What fits on the arrow: at most 7 characters.
    pub label: String,
    /// What stands beside it: the message's name, then a line for each thing in it.
    pub details: Vec<String>,
}

enum Entry {
    /// Who receives it is known only when that end's tap has seen the connection too.
    Diameter {
        from: &'static str,
        local: SocketAddr,
        remote: SocketAddr,
        message: Message,
    },
    Other(Arrow),
}

#[derive(Default)]
struct Record {
    entries: Vec<Entry>,
    /// The party at the local end of each connection.
    ends: foldhash::HashMap<(SocketAddr, SocketAddr), &'static str>,
    recording: Option<messages::record::Recording>,
}

/// Clones share the record.
#[derive(Clone, Default)]
pub struct Ladder(Arc<Mutex<Record>>);

impl Ladder {
    /// Writes the Diameter messages to a capture too.
    pub fn record_to(&self, recording: Option<messages::record::Recording>) {
        self.0.lock().recording = recording;
    }

    /// Records what the Diameter node in this column sends.
    pub fn tap(&self, column: &'static str) -> Tap {
        let ladder = self.clone();
        Tap::new(move |traffic| {
            let (local, remote) = (traffic.local, traffic.remote);
            let mut record = ladder.0.lock();
            record.ends.insert((local, remote), column);
            if traffic.sent
                && let Ok(message) = Message::parse(traffic.bytes.to_vec())
            {
                record.recording.iter().for_each(|recording| recording.add(local, remote, traffic.bytes));
                record.entries.push(Entry::Diameter { from: column, local, remote, message });
            }
        })
    }

    /// Records a message that is not Diameter.
    pub fn arrow(&self, from: &'static str, to: &'static str, label: &str, details: &[&str]) {
        let details = details.iter().map(|&line| line.to_owned()).collect();
        self.0.lock().entries.push(Entry::Other(Arrow { from, to, label: label.to_owned(), details }));
    }

    /// The messages so far, in the order they were sent.
    pub fn arrows(&self) -> Vec<Arrow> {
        let (record, dictionary) = (self.0.lock(), applications::dictionary());
        let arrow = |entry: &Entry| match entry {
            Entry::Other(arrow) => Some(arrow.clone()),
            Entry::Diameter { from, local, remote, message } => {
                let (label, details) = describe::message(message, &dictionary);
                Some(Arrow { from, to: record.ends.get(&(*remote, *local))?, label, details })
            }
        };
        record.entries.iter().filter_map(arrow).collect()
    }

    /// Prints the ladder with these columns, from left to right.
    pub fn print(&self, columns: &[&str]) {
        let headings: String = columns.iter().map(|name| format!("{name:^COLUMN_WIDTH$}")).collect();
        outln!("{}", headings.trim_end());
        let margin = " ".repeat((COLUMN_WIDTH - 1) / 2);
        let rails = vec!["│"; columns.len()].join(&" ".repeat(COLUMN_WIDTH - 1));
        for arrow in self.arrows() {
            let place = |name| columns.iter().position(|column| *column == name);
            let Some((from, to)) = place(arrow.from).zip(place(arrow.to)) else { continue };
            let mut details = arrow.details.iter().map(|line| text::safe(line));
            outln!("{margin}{}  {}", rung(&rails, from, to, &arrow.label), details.next().unwrap_or_default());
            details.for_each(|line| outln!("{margin}{rails}    {line}"));
        }
    }
}

/// The rails, with an arrow drawn between two of them.
fn rung(rails: &str, from: usize, to: usize, label: &str) -> String {
    let span = from.min(to) * COLUMN_WIDTH + 1..from.max(to) * COLUMN_WIDTH;
    let shaft = format!("{:─^width$}", format!(" {label} "), width = span.len().saturating_sub(1));
    let arrow = if from < to { format!("{shaft}>") } else { format!("<{shaft}") };
    rails.chars().take(span.start).chain(arrow.chars()).chain(rails.chars().skip(span.end)).collect()
}
