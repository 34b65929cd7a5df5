//! How many of a peer's requests are taken on, and when. A peer starts a fixed number in each turn, so a greedy one
//! gets no more than the others. The rest wait here; past a bound they are refused before any work is spent on them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use super::wire::Buffer;
use crate::{Config, Message};

/// How many requests a peer starts before the other tasks have their turn.
pub(super) const STARTS_PER_TURN: usize = 64;
/// How many octets of read buffers one peer's requests may keep alive.
const MAX_OCTETS: usize = 16 << 20;

/// A request that has been taken on.
pub(super) struct Arrival {
    pub(super) request: Message,
    pub(super) at: Instant,
    _buffer: Arc<Lease>,
}

/// A read buffer's share of the peer's memory. A small request keeps all of its buffer alive, so that is what counts.
struct Lease {
    buffer: (u64, Buffer),
    held: Arc<AtomicUsize>,
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.held.fetch_sub(self.buffer.1.size, Relaxed);
    }
}

#[derive(Default)]
pub(super) struct Intake {
    backlog: VecDeque<Arrival>,
    starts_left: usize,
    latest: Option<Arc<Lease>>,
    held: Arc<AtomicUsize>,
}

impl Intake {
    pub(super) fn waiting(&self) -> usize {
        self.backlog.len()
    }

    pub(super) fn has_room(&self, running: usize, config: &Config, now: Instant) -> bool {
        running + self.backlog.len() < config.max_in_flight
            && (self.held.load(Relaxed) < MAX_OCTETS || running + self.backlog.len() == 0)
            // A longer wait would only turn into time-outs.
            && self.backlog.front().is_none_or(|oldest| now - oldest.at < config.timeout / 4)
    }

    /// Takes on a request that was read into this buffer of this connection.
    #[inline]
    pub(super) fn arrival(&mut self, request: Message, buffer: (u64, Buffer), at: Instant) -> Arrival {
        self.latest.take_if(|latest| latest.buffer != buffer);
        let lease = self.latest.get_or_insert_with(|| {
            self.held.fetch_add(buffer.1.size, Relaxed);
            Arc::new(Lease { buffer, held: self.held.clone() })
        });
        Arrival { request, at, _buffer: lease.clone() }
    }

    /// Gives the request back if it may start now.
    #[inline]
    pub(super) fn offer(&mut self, arrival: Arrival) -> Option<Arrival> {
        if self.starts_left == 0 || !self.backlog.is_empty() {
            self.backlog.push_back(arrival);
            return None;
        }
        self.starts_left -= 1;
        Some(arrival)
    }

    pub(super) fn begin_turn(&mut self) {
        self.starts_left = STARTS_PER_TURN;
        if self.backlog.is_empty() {
            self.backlog.shrink_to(8 * STARTS_PER_TURN);
        }
    }

    /// The next waiting request that may start in this turn.
    pub(super) fn next_waiting(&mut self) -> Option<Arrival> {
        let left = self.starts_left.checked_sub(1)?;
        self.backlog.pop_front().inspect(|_| self.starts_left = left)
    }

    /// Nothing was done for these, so a peer that has lost its connection can send them again anywhere.
    pub(super) fn forget_waiting(&mut self) {
        self.backlog.clear();
    }
}
