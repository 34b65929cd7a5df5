//! Recent requests and their answers, within a budget of octets and of time.

use std::borrow::Cow;
use std::time::{Duration, Instant};

use foldhash::HashMap;

/// An answer is kept for one to two of these. RFC 6733 §3 keeps an End-to-End Identifier unique for 4 minutes.
const GENERATION: Duration = Duration::from_secs(120);

/// What a retransmission has in common with its original.
#[derive(PartialEq, Hash)]
pub(super) struct Essence<'a> {
    /// The command, the application and the End-to-End Identifier.
    pub(super) header: [[u8; 4]; 3],
    pub(super) avps: Cow<'a, [u8]>,
}

/// Two generations of entries; when the newer is full or old, the older is emptied and takes its place. Nothing is
/// allocated or freed for a single entry.
#[derive(Default)]
pub(super) struct Duplicates {
    newer: Generation,
    older: Generation,
    turnover: Option<Instant>,
}

#[derive(Default)]
struct Generation {
    /// Each request, then its answer.
    octets: Vec<u8>,
    /// Where the request starts, where the answer starts, and where that ends.
    index: HashMap<u64, [u32; 3]>,
    /// How far forgotten entries reach in the buffer. Under load they are soon overwritten, and a wipe of the whole
    /// would only empty the processor's cache.
    unwiped: usize,
}

impl Duplicates {
    pub(super) fn answer(&self, key: u64, request: &Essence<'_>) -> Option<&[u8]> {
        [&self.newer, &self.older].into_iter().find_map(|generation| {
            let [start, middle, end] = generation.index.get(&key)?.map(|at| at as usize);
            let avps = generation.octets[start..middle].strip_prefix(request.header.as_flattened())?;
            (avps == &*request.avps).then(|| &generation.octets[middle..end])
        })
    }

    pub(super) fn keep(&mut self, key: u64, request: &Essence<'_>, answer: &[u8], budget: usize, now: Instant) {
        let length = size_of_val(&request.header) + request.avps.len();
        let (size, room) = (length + answer.len(), (budget / 2).min(u32::MAX as usize));
        if size > room {
            return;
        }
        if self.newer.octets.len() + size > room {
            self.turn_over(now);
        }
        let Generation { octets, index, .. } = &mut self.newer;
        // All at once: growing would leave unwiped copies behind. Pages that are not written cost nothing.
        octets.reserve_exact(room - octets.len());
        let start = octets.len();
        octets.extend_from_slice(request.header.as_flattened());
        octets.extend_from_slice(&request.avps);
        octets.extend_from_slice(answer);
        index.insert(key, [start, start + length, start + size].map(|at| at as u32));
        self.turnover.get_or_insert_with(|| now + GENERATION);
    }

    pub(super) fn expire(&mut self, now: Instant) {
        match self.turnover {
            Some(due) if due > now => {}
            _ if self.newer.index.is_empty() => *self = Self::default(),
            _ => {
                self.turn_over(now);
                self.newer.wipe_forgotten();
            }
        }
    }

    fn turn_over(&mut self, now: Instant) {
        // What its own entries did not overwrite.
        self.newer.wipe_forgotten();
        self.older.forget();
        std::mem::swap(&mut self.newer, &mut self.older);
        self.turnover = Some(now + GENERATION);
    }
}

impl Generation {
    fn forget(&mut self) {
        self.unwiped = self.unwiped.max(self.octets.len());
        self.octets.clear();
        self.index.clear();
    }

    /// Answers may hold keys.
    fn wipe_forgotten(&mut self) {
        let kept = self.octets.len();
        self.octets.resize(std::mem::take(&mut self.unwiped).max(kept), 0);
        zeroize::optimization_barrier(self.octets.as_slice());
        self.octets.truncate(kept);
    }
}

impl Drop for Generation {
    fn drop(&mut self) {
        self.forget();
        self.wipe_forgotten();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_steady_load_does_not_overwrite_is_wiped_at_the_next_turnover() {
        let (mut duplicates, now) = (Duplicates::default(), Instant::now());
        let request = Essence { header: [[0; 4]; 3], avps: Cow::Borrowed(&[]) };
        let unwiped = [88, 60, 60, 60].map(|answer| {
            duplicates.keep(0, &request, &vec![1; answer], 200, now);
            [duplicates.newer.unwiped, duplicates.older.unwiped]
        });
        assert_eq!(unwiped, [[0, 0], [0, 0], [100, 0], [72, 0]]);
    }
}
