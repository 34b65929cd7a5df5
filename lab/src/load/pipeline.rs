//! A Diameter lane: many requests on one connection, written and read in batches.

use std::collections::VecDeque;
use std::io::Write;
use std::pin::pin;
use std::sync::Arc;
use std::time::Instant;

use anyhow::ensure;
use bytes::BytesMut;
use diameter::{AvpKey, Header, Message, MessageBuilder, Stream};
use dictionaries::{base, gba};
use meter::unix_now;
use parking_lot::Mutex;
use text::error::Result;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, sleep_until};

use super::link::{Link, next_message};
use super::schedule::{Schedule, Step};
use super::tally::{Tally, Times, Verdict};
use super::{RECONNECT_PAUSE, TICK};

/// The most that is written in one go, and so the most that waits outside the schedule.
const BATCH: usize = 64 << 10;

pub(super) type WriteAvps = Box<dyn Fn(&mut MessageBuilder) + Send + Sync>;
type WriteValue = Box<dyn Fn(u64, &mut Vec<u8>) + Send + Sync>;

/// The requests to make, whoever sends them.
pub(super) struct Requests {
    pub(super) command: u32,
    /// Writes the AVPs that every request has. Called again each second, for those that hold a time.
    pub(super) common: WriteAvps,
    /// The AVP that differs from one request to the next.
    pub(super) key: AvpKey,
    /// Writes its value for request number `index`.
    pub(super) value: WriteValue,
}

/// The requests without an answer, in the order of their Hop-by-Hop Identifiers.
#[derive(Default)]
struct Pending {
    slots: VecDeque<Option<Times>>,
    /// The identifier of the first slot.
    first: u32,
    count: usize,
}

impl Pending {
    fn add(&mut self, times: Times) -> u32 {
        self.slots.push_back(Some(times));
        self.count += 1;
        self.first.wrapping_add(self.slots.len() as u32 - 1)
    }

    fn take(&mut self, hop_by_hop: u32) -> Option<Times> {
        let times = self.slots.get_mut(hop_by_hop.wrapping_sub(self.first) as usize)?.take()?;
        self.count -= 1;
        Some(times)
    }

    /// Drops the oldest requests for as long as they are `late`, and returns how many those were.
    fn expire(&mut self, late: impl Fn(Times) -> bool) -> u64 {
        let before = self.count;
        while let Some(slot) = self.slots.pop_front_if(|slot| slot.is_none_or(&late)) {
            self.first = self.first.wrapping_add(1);
            self.count -= usize::from(slot.is_some());
        }
        (before - self.count) as u64
    }
}

pub(super) struct Pipeline<'a> {
    link: Link,
    requests: Arc<Requests>,
    schedule: Schedule,
    tally: &'a Mutex<Tally>,
    pending: Pending,
    /// Session-Id up to its last number.
    session: String,
    /// The encoded AVPs that all requests share, and the second in which they were made.
    common: (Vec<u8>, u64),
}

impl<'a> Pipeline<'a> {
    pub(super) fn new(link: Link, requests: Arc<Requests>, schedule: Schedule, tally: &'a Mutex<Tally>) -> Self {
        // Random starts keep this run's requests from passing for retransmissions of the last run's.
        let (pending, session) = (Pending { first: fastrand::u32(..), ..Pending::default() }, fastrand::u32(..));
        Self {
            session: format!("{};{session};", link.host),
            link,
            requests,
            schedule,
            tally,
            pending,
            common: Default::default(),
        }
    }

    /// Runs the schedule to its end, connecting again whenever the connection is lost.
    pub(super) async fn run(mut self, (mut stream, mut input): (Stream, BytesMut)) {
        loop {
            let Err(error) = self.offer(&mut stream, &mut input).await else {
                return self.link.close(stream, input).await;
            };
            drop(stream);
            self.tally.lock().counts.lost += self.pending.expire(|_| true);
            self.tally.lock().last_error = Some(format!("{error:#}"));
            let since = Instant::now();
            (stream, input) = loop {
                sleep(RECONNECT_PAUSE).await;
                if self.send_due(Instant::now(), None) == Step::Done {
                    return;
                }
                if let Some(rest) = self.schedule.stranded(since.elapsed()) {
                    self.tally.lock().counts.unsent += rest;
                    return;
                }
                match self.link.open().await {
                    Ok(opened) => break opened,
                    Err(error) => self.tally.lock().last_error = Some(format!("{error:#}")),
                }
            };
            self.tally.lock().reconnections += 1;
        }
    }

    async fn offer(&mut self, stream: &mut Stream, input: &mut BytesMut) -> Result<()> {
        let (mut reader, mut writer) = tokio::io::split(stream);
        let (mut output, mut unflushed, mut leaving) = (Vec::new(), false, false);
        let mut timer = pin!(sleep(TICK));
        loop {
            let now = Instant::now();
            while let Some(message) = next_message(input)? {
                if message.is_request() {
                    leaving |= message.command() == base::DISCONNECT_PEER;
                    output.extend(self.link.answer(&message));
                    ensure!(output.len() < 4 * BATCH, "the peer sends requests and reads no answers");
                } else if let Some(times) = self.pending.take(message.header().hop_by_hop) {
                    let (verdict, mut tally) = (verdict(&message), self.tally.lock());
                    if !verdict.success && verdict.result != Verdict::UNUSABLE.result {
                        tally.refused(|| messages::refusal::describe(&message));
                    }
                    tally.answer(verdict, times, now);
                }
            }
            let timeout = self.schedule.plan.timeout;
            self.tally.lock().counts.lost += self.pending.expire(|times| now - times.sent >= timeout);
            let wake = match self.send_due(now, Some(&mut output).filter(|_| !leaving)) {
                Step::Done if self.pending.count == 0 => return Ok(()),
                Step::Wait(until) => until.min(now + TICK),
                _ => now + TICK,
            };
            ensure!(!leaving || self.pending.count > 0 || unflushed || !output.is_empty(), "the peer sent a DPR");
            if timer.is_elapsed() || timer.deadline() > wake.into() {
                timer.set(sleep_until(wake.into()));
            }
            input.reserve(BATCH);
            let writing = async {
                if output.is_empty() { writer.flush().await.map(|()| 0) } else { writer.write(&output).await }
            };
            tokio::select! {
                biased;
                written = writing, if unflushed || !output.is_empty() => {
                    let written = written?;
                    unflushed = written > 0;
                    output.drain(..written);
                    // The peer may be waiting for us to read, and timing must not wait for the last request to leave.
                    if let Some(read) = futures_util::FutureExt::now_or_never(reader.read_buf(input)) {
                        ensure!(read? > 0, "the peer closed the connection");
                    }
                }
                read = reader.read_buf(input) => ensure!(read? > 0, "the peer closed the connection"),
                () = &mut timer => {}
            }
        }
    }

    /// Appends the requests that are due to `output`, if there is one, and returns the first step that sends nothing.
    fn send_due(&mut self, now: Instant, mut output: Option<&mut Vec<u8>>) -> Step {
        let (mut sent, mut unsent, mut refreshed) = (0, 0, false);
        let step = loop {
            let room = output.as_deref_mut().filter(|output| output.len() < BATCH);
            match (self.schedule.next(now, room.is_some().then_some(self.pending.count)), room) {
                (Step::Send { index, due }, Some(output)) => {
                    if !std::mem::replace(&mut refreshed, true) {
                        self.refresh_common();
                    }
                    let identifier = self.pending.add(Times { due, sent: now });
                    output.extend_from_slice(&self.request(index, identifier));
                    sent += 1;
                }
                (Step::Skip, _) => unsent += 1,
                (step, _) => break step,
            }
        };
        let counts = &mut self.tally.lock().counts;
        (counts.sent, counts.unsent) = (counts.sent + sent, counts.unsent + unsent);
        step
    }

    fn refresh_common(&mut self) {
        let second = unix_now();
        if second != self.common.1 {
            let mut message = MessageBuilder::new(Header::request(0, 0));
            self.link.put_application(&mut message);
            self.link.put_origin(&mut message);
            (self.requests.common)(&mut message);
            let mut shared = Vec::new();
            for avp in message.avps().filter(|avp| !avp.is(self.requests.key)) {
                shared.extend_from_slice(avp.as_bytes());
                shared.resize(shared.len().next_multiple_of(4), 0);
            }
            self.common = (shared, second);
        }
    }

    fn request(&self, index: u64, identifier: u32) -> Vec<u8> {
        let header = Header::request(self.link.application, self.requests.command);
        let mut request = MessageBuilder::new(Header { hop_by_hop: identifier, end_to_end: identifier, ..header });
        request.put_with(base::SESSION_ID, |text| _ = write!(text, "{}{identifier}", self.session));
        request.put_raw(&self.common.0).put_with(self.requests.key, |value| (self.requests.value)(index, value));
        request.into_bytes()
    }
}

/// A success must carry a key.
fn verdict(answer: &Message) -> Verdict {
    match answer.result() {
        Some(result) if !result.is_success() => Verdict { result: result.code(), success: false },
        Some(result) if answer.find(gba::ME_KEY_MATERIAL).is_some() => Verdict { result: result.code(), success: true },
        _ => Verdict::UNUSABLE,
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn each_request_is_answered_or_lost_exactly_once_across_the_wrap() {
        let (mut pending, start) = (Pending { first: u32::MAX - 1, ..Pending::default() }, Instant::now());
        let at = |seconds| start + Duration::from_secs(seconds);
        let identifiers = [0, 1, 2, 3].map(|second| pending.add(Times { due: start, sent: at(second) }));
        assert_eq!(identifiers, [u32::MAX - 1, u32::MAX, 0, 1]);
        assert_eq!(pending.take(u32::MAX).map(|times| times.sent), Some(at(1)));
        assert!(pending.take(u32::MAX).is_none() && pending.take(2).is_none());
        assert_eq!(pending.expire(|times| times.sent < at(3)), 2);
        assert!(pending.take(0).is_none());
        assert_eq!((pending.take(1).map(|times| times.sent), pending.count), (Some(at(3)), 0));
    }
}
