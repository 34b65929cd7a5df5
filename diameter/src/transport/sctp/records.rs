//! Cuts outgoing octets into one record for each message, and gives each a stream.

use std::hash::BuildHasher;
use std::io::{self, IoSlice};
use std::task::Poll;

const HEADER: usize = 20;
/// The version and the length.
const PREFIX: usize = 4;

#[derive(Default)]
pub(super) struct Records {
    /// The start of a message whose end has not been written yet.
    held: Vec<u8>,
    streams: u16,
    received: u8,
}

impl Records {
    pub(super) fn set_streams(&mut self, streams: u16) {
        self.streams = streams;
    }

    pub(super) fn streams(&self) -> u16 {
        self.streams
    }

    pub(super) fn note_received(&mut self) {
        self.received = self.received.saturating_add(1);
    }

    /// Passes each whole message to `send` with its stream, and returns how many octets were taken.
    pub(super) fn write(
        &mut self,
        octets: &[u8],
        mut send: impl FnMut(&[IoSlice<'_>], u16) -> Poll<io::Result<()>>,
    ) -> Poll<io::Result<usize>> {
        let mut rest = octets;
        while !rest.is_empty() {
            let Some((end, after)) = self.missing(rest).and_then(|missing| rest.split_at_checked(missing)) else {
                self.held.extend_from_slice(rest);
                break;
            };
            let stream =
                if self.held.is_empty() { self.stream_for(end) } else { self.stream_for(&[&self.held, end].concat()) };
            match send(&[IoSlice::new(&self.held), IoSlice::new(end)], stream) {
                Poll::Ready(Ok(())) => (self.held, rest) = (Vec::new(), after),
                _ if rest.len() < octets.len() => return Poll::Ready(Ok(octets.len() - rest.len())),
                stopped => return stopped.map_ok(|()| 0),
            }
        }
        Poll::Ready(Ok(octets.len()))
    }

    /// How many octets of `next` end the current message, once its length is known.
    fn missing(&self, next: &[u8]) -> Option<usize> {
        let length =
            self.held.iter().chain(next).take(PREFIX).skip(1).fold(0, |sum, &octet| sum << 8 | usize::from(octet));
        // A length that cannot be right comes from a tester, who wants the octets sent as they are.
        (self.held.len() + next.len() >= PREFIX)
            .then(|| if length < HEADER { next.len() } else { length - self.held.len() })
    }

    /// The base protocol stays in order on stream 0. So does all else until the peer has sent something after its CER
    /// or CEA, lest a request overtake our CEA. Then sessions are spread by their first AVP, the Session-Id, which keeps
    /// each in order.
    fn stream_for(&self, message: &[u8]) -> u16 {
        let Some((header, avps)) = message.split_first_chunk::<HEADER>() else { return 0 };
        if self.streams < 2 || self.received < 2 || header[8..12] == [0; 4] {
            return 0;
        }
        let length = avps.get(6..8).map_or(0, |length| usize::from(length[0]) << 8 | usize::from(length[1]));
        let hash = foldhash::quality::FixedState::default().hash_one(avps.get(..length));
        1 + (hash % u64::from(self.streams - 1)) as u16
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn message(application: u8, session: u8, length: usize) -> Vec<u8> {
        let mut message = vec![session; length];
        message[..4].copy_from_slice(&(0x0100_0000 | length as u32).to_be_bytes());
        message[8..12].copy_from_slice(&[0, 0, 0, application]);
        message[20..28].copy_from_slice(&[0, 0, 1, 7, 0x40, 0, 0, 12]);
        message
    }

    #[test]
    fn any_cut_of_the_octets_gives_one_message_in_each_record() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let messages: Vec<_> = (0..20).map(|n| message(1, n, 32 + 4 * random.usize(..20))).collect();
            let (octets, mut records, mut sent) = (messages.concat(), Records::default(), Vec::new());
            let mut rest = &octets[..];
            while !rest.is_empty() {
                let offered = &rest[..random.usize(1..=rest.len().min(if seed % 2 == 0 { 5 } else { 400 }))];
                let taken = records.write(offered, |parts, _| {
                    if random.bool() {
                        return Poll::Pending;
                    }
                    sent.push([&*parts[0], &*parts[1]].concat());
                    Poll::Ready(Ok(()))
                });
                if let Poll::Ready(taken) = taken {
                    rest = &rest[taken.unwrap()..];
                }
            }
            assert_eq!(sent, messages, "seed {seed}");
        }
    }

    #[test]
    fn sessions_spread_only_once_the_peer_is_open() {
        let mut records = Records::default();
        records.set_streams(4);
        records.note_received();
        assert_eq!(records.stream_for(&message(1, 1, 32)), 0);
        records.note_received();
        assert_eq!(records.stream_for(&message(0, 1, 32)), 0);
        assert_eq!(records.stream_for(&message(1, 1, 32)), records.stream_for(&message(1, 1, 64)));
        let used: HashSet<u16> = (0..100).map(|session| records.stream_for(&message(1, session, 32))).collect();
        assert_eq!(used, HashSet::from([1, 2, 3]));
    }
}
