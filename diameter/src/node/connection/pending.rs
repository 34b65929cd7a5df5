//! The requests that await one peer's answers (RFC 6733 §5.5.4), and the room for more.

use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::Offer;
use super::share::{Holdings, Share};
use crate::{Header, Message, OwnKeys};

/// The window never closes further than this.
const LEAST_WINDOW: usize = 128;
/// Deadlines are met to within this, so that a run of time-outs shares one pass over the table.
const SWEEP_PAUSE: Duration = Duration::from_millis(10);

pub(crate) type Ticket = oneshot::Receiver<Outcome>;

pub(crate) enum Outcome {
    Answer(Message),
    Timeout,
    /// The connection failed, or became suspect.
    Lost,
    /// Half the time is gone and the peer has fallen silent. It may yet answer, on the new ticket.
    Silent(Ticket),
}

struct Entry {
    reply: oneshot::Sender<Outcome>,
    /// Command, application and End-to-End Identifier.
    expected: [u32; 3],
    share: Share,
    sent: Instant,
    allowed: Duration,
    /// Its half-time has been looked at.
    checked: bool,
}

#[derive(Default)]
pub(super) struct Pending {
    entries: OwnKeys<u32, Entry>,
    holdings: Holdings,
    /// By how much slow answers have narrowed the window.
    narrowed: usize,
    limit: usize,
    next_sweep: Option<Instant>,
}

/// What a sweep found.
#[derive(Default)]
pub(super) struct Swept {
    pub(super) timeouts: u64,
    pub(super) silent: u64,
}

impl Pending {
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
        self.narrow(0);
    }

    pub(super) fn has_room_for(&self, share: Share) -> bool {
        self.holdings.has_room_for(share, self.limit - self.narrowed, self.limit)
    }

    pub(super) fn holds(&self, hop_by_hop: u32) -> bool {
        self.entries.contains_key(&hop_by_hop)
    }

    pub(super) fn insert(&mut self, hop_by_hop: u32, offer: &Offer<'_>) -> Ticket {
        let (reply, ticket) = oneshot::channel();
        let entry = Entry {
            reply,
            expected: fingerprint(offer.header),
            share: offer.share,
            sent: offer.now,
            allowed: offer.deadline - offer.now,
            checked: false,
        };
        self.next_sweep = Some(self.next_sweep.map_or(entry.due(), |next| next.min(entry.due())));
        self.holdings.take(offer.share);
        self.entries.insert(hop_by_hop, entry);
        ticket
    }

    /// Who waits for this answer. §6.2.1: one that matches no request is ignored.
    pub(super) fn take(&mut self, answer: Header, now: Instant) -> Option<oneshot::Sender<Outcome>> {
        let entry = self.entries.remove(&answer.hop_by_hop)?;
        if entry.expected != fingerprint(answer) {
            self.entries.insert(answer.hop_by_hop, entry);
            return None;
        }
        self.holdings.release(entry.share);
        // A queue upstream is kept to about a quarter of the time-out: a longer one would only grow time-outs.
        if (now - entry.sent) * 4 > entry.allowed {
            self.narrow(2);
        } else {
            self.narrowed = self.narrowed.saturating_sub(1);
        }
        Some(entry.reply)
    }

    pub(super) fn next_sweep(&self) -> Option<Instant> {
        self.next_sweep
    }

    pub(super) fn sweep(&mut self, now: Instant, last_heard: Instant) -> Swept {
        let mut swept = Swept::default();
        let expired: Vec<_> = self.entries.extract_if(|_, entry| entry.sent + entry.allowed <= now).collect();
        for (_, entry) in expired {
            self.holdings.release(entry.share);
            self.narrow(2);
            entry.reply.send(Outcome::Timeout).ok();
            swept.timeouts += 1;
        }
        for entry in self.entries.values_mut().filter(|entry| entry.due() <= now) {
            entry.checked = true;
            if last_heard + entry.allowed / 4 <= now {
                let (reply, ticket) = oneshot::channel();
                std::mem::replace(&mut entry.reply, reply).send(Outcome::Silent(ticket)).ok();
                swept.silent += 1;
            }
        }
        self.next_sweep = self.entries.values().map(Entry::due).min().map(|due| due.max(now + SWEEP_PAUSE));
        swept
    }

    /// Gives every request back to its sender, and returns how many there were.
    pub(super) fn fail_over(&mut self) -> u64 {
        let entries = std::mem::replace(self, Self { limit: self.limit, ..Self::default() }).entries;
        entries.into_values().map(|entry| entry.reply.send(Outcome::Lost)).filter(Result::is_ok).count() as u64
    }

    fn narrow(&mut self, by: usize) {
        self.narrowed = (self.narrowed + by).min(self.limit.saturating_sub(LEAST_WINDOW));
    }
}

impl Entry {
    fn due(&self) -> Instant {
        self.sent + if self.checked { self.allowed } else { self.allowed / 2 }
    }
}

fn fingerprint(header: Header) -> [u32; 3] {
    [header.command, header.application, header.end_to_end]
}
