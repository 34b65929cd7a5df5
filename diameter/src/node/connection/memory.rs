//! What is remembered of requests, so that a retransmission gets the answer that its original got or will get
//! (RFC 6733 §3 and §5.5.4).
//!
//! A duplicate is known by its Origin-Host, not by the peer that delivers it. Each origin therefore has one memory,
//! which the tasks of all the peers that may speak for it share.

use std::borrow::Cow;
use std::collections::hash_map::Entry;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::Instant;

use dictionaries::base;
use foldhash::HashMap;
use foldhash::fast::RandomState;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use zeroize::Zeroizing;

use super::duplicates::{Duplicates, Essence};
use crate::codec::{HEADER_LENGTH, put_avp};
use crate::{Answer, Avp, Avps, Header, Message, MessageBuilder};

const OF_THE_WAY: [crate::AvpKey; 2] = [base::ROUTE_RECORD, base::PROXY_INFO];

/// An answer, as it went to the original.
pub(super) type Given = Zeroizing<Vec<u8>>;

pub(crate) struct Memory {
    budget: usize,
    hasher: RandomState,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    answered: Duplicates,
    /// The requests that are being worked on, each with the later ones of the same hash.
    running: HashMap<u64, Vec<(Message, oneshot::Sender<Given>)>>,
}

pub(super) enum Recalled {
    Answered(Given),
    /// The original is being worked on.
    Running(oneshot::Receiver<Given>),
    /// Without a claim, its answer cannot be remembered.
    New(Option<Claim>),
}

/// Marks a request as being worked on, until it is settled or dropped.
pub(super) struct Claim {
    memory: Arc<Memory>,
    key: u64,
    is_settled: bool,
}

/// A claimed request with its answer, until it is settled.
pub(super) struct Answered {
    pub(super) claim: Claim,
    pub(super) request: Message,
    pub(super) answer: Vec<u8>,
    /// Whether a later retransmission gets the same answer.
    pub(super) lasting: bool,
}

impl Memory {
    /// It keeps at most `budget` octets of requests and answers.
    pub(crate) fn new(budget: usize) -> Arc<Self> {
        Arc::new(Self { budget, hasher: RandomState::default(), state: Mutex::default() })
    }

    pub(super) fn recall(self: &Arc<Self>, request: &Message) -> Recalled {
        if self.budget == 0 {
            return Recalled::New(None);
        }
        let essence = essence(request);
        let key = self.hasher.hash_one(&essence);
        let mut state = self.state.lock();
        if let Some(answer) = state.answered.answer(key, &essence) {
            return Recalled::Answered(answer.to_vec().into());
        }
        match state.running.entry(key) {
            Entry::Vacant(place) => {
                place.insert(Vec::new());
                Recalled::New(Some(Claim { memory: self.clone(), key, is_settled: false }))
            }
            Entry::Occupied(mut repeats) => {
                let (repeat, answer) = oneshot::channel();
                repeats.get_mut().push((request.clone(), repeat));
                Recalled::Running(answer)
            }
        }
    }

    pub(crate) fn expire(&self, now: Instant) {
        self.state.lock().answered.expire(now);
    }
}

impl std::fmt::Debug for Memory {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Memory").field(&self.budget).finish()
    }
}

/// Hands each answer to the retransmissions that wait for it, and keeps the lasting ones for later. Neighbours share
/// a lock, because releasing it waits until all that was kept has been written to memory.
pub(super) fn settle(batch: &mut Vec<Answered>, now: Instant) {
    for neighbours in batch.chunk_by_mut(|one, next| Arc::ptr_eq(&one.claim.memory, &next.claim.memory)) {
        let memory = neighbours[0].claim.memory.clone();
        let mut state = memory.state.lock();
        for Answered { claim, request, answer, .. } in &mut *neighbours {
            claim.is_settled = true;
            let repeats = state.running.remove(&claim.key).into_iter().flatten();
            // One that only shared the hash finds its original abandoned, and is asked to try again.
            for (_, repeat) in repeats.filter(|(later, _)| essence(later) == essence(request)) {
                repeat.send(answer.clone().into()).ok();
            }
        }
        for Answered { claim, request, answer, .. } in neighbours.iter().filter(|answered| answered.lasting) {
            state.answered.keep(claim.key, &essence(request), answer, memory.budget, now);
        }
    }
    batch.clear();
}

impl Drop for Claim {
    fn drop(&mut self) {
        if !self.is_settled {
            self.memory.state.lock().running.remove(&self.key);
        }
    }
}

/// All of a request but what its way here adds: the flags, the Hop-by-Hop Identifier, Route-Record and Proxy-Info.
#[inline(always)]
fn essence(request: &Message) -> Essence<'_> {
    let Header { command, application, end_to_end, .. } = request.header();
    let avps = match request.find_each(OF_THE_WAY) {
        [None, None] => Cow::Borrowed(&request.as_bytes()[HEADER_LENGTH..]),
        _ => Cow::Owned(own_avps(request)),
    };
    Essence { header: [command, application, end_to_end].map(u32::to_be_bytes), avps }
}

fn own_avps(request: &Message) -> Vec<u8> {
    let mut kept = Vec::with_capacity(request.as_bytes().len());
    request.avps().filter(|avp| !OF_THE_WAY.iter().any(|key| avp.is(*key))).for_each(|avp| put_avp(&mut kept, avp));
    kept
}

/// The original's answer, for a retransmission. §6.2: it carries the Proxy-Info of the request that it answers.
pub(super) fn repeat(given: &[u8], request: &Message) -> Answer {
    let mut answer = MessageBuilder::new(Header::read(given));
    let (body, is_proxy_info) = (&given[HEADER_LENGTH..], |avp: &Avp<'_>| avp.is(base::PROXY_INFO));
    let theirs = Avps::new(body).filter(is_proxy_info).map(|avp| avp.data());
    if theirs.eq(request.find_all(base::PROXY_INFO).map(|avp| avp.data())) {
        answer.put_raw(body);
    } else {
        for avp in Avps::new(body).filter(|avp| !is_proxy_info(avp)).chain(request.find_all(base::PROXY_INFO)) {
            answer.put_avp(avp);
        }
    }
    answer
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_that_only_shares_its_hash_does_not_get_the_answer() {
        let request = |user: &str| {
            let mut request = MessageBuilder::new(Header::request(1, 1));
            request.put(base::USER_NAME, user);
            request.finish()
        };
        let (memory, waiter) = (Memory::new(1 << 20), request("a"));
        for (original, expected) in [(request("b"), None), (request("a"), Some(b"key".to_vec().into()))] {
            let Recalled::New(Some(claim)) = memory.recall(&waiter) else { panic!("it is new") };
            let Recalled::Running(mut answer) = memory.recall(&waiter) else { panic!("it is running") };
            let answered = Answered { claim, request: original, answer: b"key".into(), lasting: false };
            settle(&mut vec![answered], Instant::now());
            assert_eq!(answer.try_recv().ok(), expected);
        }
    }
}
