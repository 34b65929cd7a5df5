//! One peer's requests, from their arrival to their answers. They outlive a connection, so that a peer that
//! reconnects and asks again gets the answer that it missed.

use std::pin::Pin;
use std::sync::Arc;
use std::task::Context;
use std::time::Instant;

use foldhash::HashMap;

use super::duplicates::{Duplicates, is_same};
use super::intake::{Arrival, Intake};
use super::screen::{Disposition, screen};
use super::tasks::Tasks;
use super::wire::Wire;
use crate::codec::MAX_LENGTH;
use crate::node::Source;
use crate::{Answer, Fault, Flags, Handler, Header, Message, Request, ResultCode};

/// Where an answer goes.
#[derive(Clone, Copy)]
struct ReturnPath {
    connection: u64,
    hop_by_hop: u32,
}

struct Job {
    arrival: Arrival,
    path: ReturnPath,
    /// The retransmissions that wait for its answer.
    repeats: Vec<ReturnPath>,
    /// Its key among the duplicates, if its answer is to be kept.
    key: Option<u64>,
    /// The settings under which it began.
    epoch: u64,
}

pub(super) async fn work(handler: &impl Handler, request: Request, disposition: Disposition) -> Answer {
    match disposition {
        Disposition::Relay => request.relay().await,
        Disposition::Local | Disposition::Proxy => handler.handle(request).await,
    }
}

/// Puts [`work`]'s future, whose type has no name, in its place.
type StartWork<'h, H, Work> = fn(Pin<&mut Option<Work>>, &'h H, Request, Disposition);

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
    start_work: StartWork<'h, H, Work>,
    intake: Intake,
    running: Tasks<Job, Work>,
    /// The slots of the running jobs, by their keys among the duplicates.
    originals: HashMap<u64, usize>,
    duplicates: Duplicates,
    cache_budget: usize,
    epoch: u64,
    /// The running requests, and the retransmissions that wait for them.
    unanswered: usize,
    too_busy: Fault,
    /// How many were refused with that in this turn.
    shed: u64,
    pub(super) draining: bool,
    pub(super) received: u64,
}

impl<'h, H: Handler, Work: Future<Output = Answer>> Serving<'h, H, Work> {
    pub(super) fn new(handler: &'h H, start_work: StartWork<'h, H, Work>) -> Self {
        Self {
            handler,
            start_work,
            intake: Intake::default(),
            running: Tasks::new(),
            originals: HashMap::default(),
            duplicates: Duplicates::default(),
            cache_budget: 0,
            epoch: 0,
            unanswered: 0,
            too_busy: Fault::new(ResultCode::TOO_BUSY, "this peer has too many requests in flight"),
            shed: 0,
            draining: false,
            received: 0,
        }
    }

    pub(super) fn in_flight(&self) -> usize {
        self.unanswered + self.intake.waiting()
    }

    pub(super) fn has_backlog(&self) -> bool {
        self.intake.waiting() > 0
    }

    pub(super) fn forget_backlog(&mut self) {
        self.intake.forget_waiting();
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

    /// Starts the requests that have waited for this turn.
    pub(super) fn begin_turn(&mut self, outlet: Option<Outlet<'_>>) {
        let Some(mut outlet) = outlet else { return self.forget_backlog() };
        self.intake.begin_turn();
        while let Some(arrival) = self.intake.next_waiting() {
            self.start(arrival, &mut outlet, false);
        }
    }

    #[inline]
    pub(super) fn receive(&mut self, request: Message, outlet: &mut Outlet<'_>, now: Instant) {
        self.received += 1;
        if !self.intake.has_room(self.unanswered, &outlet.source.table.config, now) {
            self.shed += 1;
            return self.refuse(&request, &self.too_busy, outlet);
        }
        let arrival = self.intake.arrival(request, (outlet.number, outlet.wire.buffer), now);
        if let Some(arrival) = if self.draining { Some(arrival) } else { self.intake.offer(arrival) } {
            self.start(arrival, outlet, self.draining);
        }
    }

    /// With `repeats_only`, no new work is begun.
    fn start(&mut self, arrival: Arrival, outlet: &mut Outlet<'_>, repeats_only: bool) {
        let request = &arrival.request;
        let disposition = match screen(request, outlet.source, self.handler) {
            Ok(disposition) => disposition,
            Err(fault) => return self.log_and_refuse(request, &fault, outlet),
        };
        let path = ReturnPath { connection: outlet.number, hop_by_hop: request.header().hop_by_hop };
        let mut key =
            (disposition == Disposition::Local && self.cache_budget > 0).then(|| self.duplicates.key(request));
        if let Some(answer) = key.and_then(|key| self.duplicates.answer(key, request)) {
            return outlet.send_on(path, &mut zeroize::Zeroizing::new(answer.to_vec()));
        }
        if repeats_only {
            return self.log_and_refuse(
                request,
                &Fault::new(ResultCode::TOO_BUSY, "the node is shutting down"),
                outlet,
            );
        }
        self.unanswered += 1;
        if let Some(original) = key.and_then(|key| self.running.value(*self.originals.get(&key)?)) {
            if is_same(original.arrival.request.as_bytes(), request.as_bytes()) {
                return original.repeats.push(path);
            }
            key = None;
        }
        let request = Request::new(request.clone(), outlet.source.clone(), arrival.at);
        let job = Job { arrival, path, repeats: Vec::new(), key, epoch: self.epoch };
        let slot = self.running.start(job, |place| (self.start_work)(place, self.handler, request, disposition));
        if let Some(key) = key {
            self.originals.insert(key, slot);
        }
    }

    #[cold]
    fn log_and_refuse(&self, request: &Message, fault: &Fault, outlet: &mut Outlet<'_>) {
        tracing::info!(peer = outlet.source.peer.host(), command = request.command(), "refused a request: {fault}");
        self.refuse(request, fault, outlet);
    }

    fn refuse(&self, request: &Message, fault: &Fault, outlet: &mut Outlet<'_>) {
        self.handler.refused(request, fault);
        outlet.send(&outlet.source.table.refuse(request, fault).into_bytes());
    }

    /// Runs what can run, and queues the answers.
    pub(super) fn poll(&mut self, context: &mut Context<'_>, mut outlet: Option<Outlet<'_>>, now: Instant) {
        if let (requests @ 1.., Some(outlet)) = (std::mem::take(&mut self.shed), &outlet) {
            tracing::warn!(peer = outlet.source.peer.host(), requests, "refused requests: too many are in flight");
        }
        self.running.gather(context.waker());
        while let Some((job, answer)) = self.running.next_done() {
            let request = &job.arrival.request;
            job.key.and_then(|key| self.originals.remove(&key));
            self.unanswered -= 1 + job.repeats.len();
            let answer = answer.map(Answer::into_bytes).filter(|answer| answer.len() <= MAX_LENGTH).or_else(|| {
                let fault = Fault::new(ResultCode::UNABLE_TO_COMPLY, "the application failed");
                Some(outlet.as_ref()?.source.table.refuse(request, &fault).into_bytes())
            });
            let Some(mut answer) = answer else { continue };
            // A protocol error says "not here, not now": the same request may well succeed next time.
            let lasting = !Header::read(&answer).flags.contains(Flags::ERROR) && job.epoch == self.epoch;
            if let Some(key) = job.key.filter(|_| lasting) {
                self.duplicates.keep(key, request.as_bytes(), &answer, self.cache_budget, now);
            }
            if let Some(outlet) = &mut outlet {
                outlet.send_on(job.path, &mut answer);
                job.repeats.iter().for_each(|path| outlet.send_on(*path, &mut answer));
            }
        }
    }
}
