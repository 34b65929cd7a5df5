//! One peer's requests, from their arrival to their answers. They outlive a connection, so that a peer that
//! reconnects and asks again gets the answer that it missed.

use std::collections::hash_map::Entry;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use foldhash::HashMap;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};

use super::duplicates::{Duplicates, is_same};
use super::screen::{Disposition, screen};
use super::wire::Wire;
use crate::codec::MAX_LENGTH;
use crate::node::Source;
use crate::{Answer, Fault, Flags, Handler, Header, Message, Request, ResultCode};

/// How many octets of one peer's requests are worked on at once.
const MAX_OCTETS: usize = 16 << 20;

/// Where an answer goes.
#[derive(Clone, Copy)]
struct ReturnPath {
    connection: u64,
    hop_by_hop: u32,
}

pub(super) struct Job {
    request: Message,
    path: ReturnPath,
    /// Its key among the duplicates, if its answer is to be kept.
    key: Option<u64>,
    /// The settings under which it began.
    epoch: u64,
}

/// A finished job. It has no answer if the handler panicked.
pub(super) type Done = (Job, Option<Answer>);

pub(super) async fn work(handler: &impl Handler, job: Job, request: Request, disposition: Disposition) -> Done {
    let answering = async move {
        match disposition {
            Disposition::Relay => request.relay().await,
            Disposition::Local | Disposition::Proxy => handler.handle(request).await,
        }
    };
    let answer = AssertUnwindSafe(answering).catch_unwind().await;
    (job, answer.ok())
}

/// The connection that is open now.
pub(super) struct Outlet<'a> {
    pub(super) number: u64,
    pub(super) wire: &'a mut Wire,
    pub(super) source: &'a Arc<Source>,
    /// The octets of answers that may still be unsent.
    pub(super) queued: &'a mut usize,
}

impl Outlet<'_> {
    pub(super) fn send(&mut self, answer: &[u8]) {
        *self.queued += answer.len();
        self.wire.push(answer);
    }

    fn send_on(&mut self, path: ReturnPath, answer: &mut [u8]) {
        if path.connection == self.number {
            Header { hop_by_hop: path.hop_by_hop, ..Header::read(answer) }.write(answer);
            self.send(answer);
        }
    }
}

pub(super) struct Serving<'h, H, Work> {
    handler: &'h H,
    work: fn(&'h H, Job, Request, Disposition) -> Work,
    running: FuturesUnordered<Work>,
    /// The running requests, each with the retransmissions that wait for its answer.
    originals: HashMap<u64, (Message, Vec<ReturnPath>)>,
    duplicates: Duplicates,
    cache_budget: usize,
    epoch: u64,
    in_flight: usize,
    octets: usize,
    pub(super) draining: bool,
    pub(super) received: u64,
}

impl<'h, H: Handler, Work: Future<Output = Done>> Serving<'h, H, Work> {
    pub(super) fn new(handler: &'h H, work: fn(&'h H, Job, Request, Disposition) -> Work) -> Self {
        Self {
            handler,
            work,
            running: FuturesUnordered::new(),
            originals: HashMap::default(),
            duplicates: Duplicates::default(),
            cache_budget: 0,
            epoch: 0,
            in_flight: 0,
            octets: 0,
            draining: false,
            received: 0,
        }
    }

    pub(super) fn in_flight(&self) -> usize {
        self.in_flight
    }

    /// Forgets the answers given under the old settings: the peer may have lost its right to them.
    pub(super) fn start_afresh(&mut self, cache_budget: usize) {
        self.duplicates.clear();
        self.cache_budget = cache_budget;
        self.epoch += 1;
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.duplicates.deadline()
    }

    pub(super) fn expire(&mut self, now: Instant) {
        self.duplicates.expire(now);
    }

    pub(super) fn receive(&mut self, request: Message, outlet: &mut Outlet<'_>) {
        self.received += 1;
        if let Err(fault) = self.start(&request, outlet) {
            tracing::info!(peer = outlet.source.peer.host(), command = request.command(), "refused a request: {fault}");
            self.handler.refused(&request, &fault);
            outlet.send(&outlet.source.table.refuse(&request, &fault).into_bytes());
        }
    }

    fn start(&mut self, request: &Message, outlet: &mut Outlet<'_>) -> Result<(), Fault> {
        let disposition = screen(request, outlet.source, self.handler)?;
        let path = ReturnPath { connection: outlet.number, hop_by_hop: request.header().hop_by_hop };
        let mut key =
            (disposition == Disposition::Local && self.cache_budget > 0).then(|| self.duplicates.key(request));
        if let Some(answer) = key.and_then(|key| self.duplicates.answer(key, request)) {
            outlet.send_on(path, &mut zeroize::Zeroizing::new(answer.to_vec()));
            return Ok(());
        }
        if self.draining {
            return Err(Fault::new(ResultCode::TOO_BUSY, "the node is shutting down"));
        }
        if self.in_flight >= outlet.source.table.config.max_in_flight || self.octets >= MAX_OCTETS {
            return Err(Fault::new(ResultCode::TOO_BUSY, "this peer has too many requests in flight"));
        }
        self.in_flight += 1;
        match key.map(|key| self.originals.entry(key)) {
            Some(Entry::Vacant(free)) => drop(free.insert((request.clone(), Vec::new()))),
            Some(Entry::Occupied(original)) if is_same(original.get().0.as_bytes(), request.as_bytes()) => {
                original.into_mut().1.push(path);
                return Ok(());
            }
            _ => key = None,
        }
        self.octets += request.as_bytes().len();
        let job = Job { request: request.clone(), path, key, epoch: self.epoch };
        let request = Request::new(request.clone(), outlet.source.clone());
        self.running.push((self.work)(self.handler, job, request, disposition));
        Ok(())
    }

    /// Runs what can run, and queues the answers.
    pub(super) fn poll(&mut self, context: &mut Context<'_>, mut outlet: Option<Outlet<'_>>, now: Instant) {
        while let Poll::Ready(Some((job, answer))) = self.running.poll_next_unpin(context) {
            let waiting = job.key.and_then(|key| self.originals.remove(&key)).map_or_else(Vec::new, |(_, paths)| paths);
            self.in_flight -= 1 + waiting.len();
            self.octets -= job.request.as_bytes().len();
            let answer = answer.map(Answer::into_bytes).filter(|answer| answer.len() <= MAX_LENGTH).or_else(|| {
                let fault = Fault::new(ResultCode::UNABLE_TO_COMPLY, "the application failed");
                Some(outlet.as_ref()?.source.table.refuse(&job.request, &fault).into_bytes())
            });
            let Some(mut answer) = answer else { continue };
            // A protocol error says "not here, not now": the same request may well succeed next time.
            let lasting = !Header::read(&answer).flags.contains(Flags::ERROR) && job.epoch == self.epoch;
            if let Some(key) = job.key.filter(|_| lasting) {
                self.duplicates.keep(key, job.request.as_bytes(), &answer, self.cache_budget, now);
            }
            if let Some(outlet) = &mut outlet {
                [job.path].into_iter().chain(waiting).for_each(|path| outlet.send_on(path, &mut answer));
            }
        }
    }
}
