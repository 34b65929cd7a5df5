//! One peer's requests, from their arrival to their answers. They outlive a connection, so that a peer that
//! reconnects and asks again gets the answer that it missed.

use std::pin::Pin;
use std::sync::Arc;
use std::task::Context;
use std::time::Instant;

use tokio::sync::oneshot;

use super::intake::{Arrival, Intake, STARTS_PER_TURN};
use super::memory::{self, Answered, Claim, Given, Recalled, repeat};
use super::screen::{Disposition, screen};
use super::tasks::Tasks;
use super::wire::Wire;
use crate::codec::MAX_LENGTH;
use crate::node::Source;
use crate::{Answer, Config, Fault, Flags, Handler, Header, Message, Request, ResultCode};

/// Where an answer goes.
#[derive(Clone, Copy)]
struct ReturnPath {
    connection: u64,
    hop_by_hop: u32,
}

struct Job {
    arrival: Arrival,
    path: ReturnPath,
    claim: Option<Claim>,
}

pub(super) enum Task {
    Handle,
    Relay,
    /// It is a retransmission of a request that is being worked on, by this peer's task or by another's.
    Await(oneshot::Receiver<Given>),
}

pub(super) async fn work(handler: &impl Handler, request: Request, task: Task) -> Answer {
    match task {
        Task::Handle => handler.handle(request).await,
        Task::Relay => request.relay().await,
        Task::Await(original) => {
            let shares = || request.peer().agent && handler.shares_answers(&request);
            let (shared, given) = (shares(), original.await.ok());
            // New settings may have come meanwhile. Asked again, the handler judges the request itself.
            let given = given.filter(|_| !shared || shares());
            let abandoned = || Fault::new(ResultCode::TOO_BUSY, "the original request was abandoned");
            match request.check_origin().and(given.ok_or_else(abandoned)) {
                Ok(given) => repeat(&given, request.message()),
                Err(fault) => request.refuse(&fault),
            }
        }
    }
}

/// Puts [`work`]'s future, whose type has no name, in its place.
type StartWork<'h, H, Work> = fn(Pin<&mut Option<Work>>, &'h H, Request, Task);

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
    /// How many those are.
    unanswered: usize,
    unsettled: Vec<Answered>,
    transient_results: Vec<ResultCode>,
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
            transient_results: Vec::new(),
            unanswered: 0,
            unsettled: Vec::new(),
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

    pub(super) fn configure(&mut self, config: &Config) {
        self.transient_results.clone_from(&config.transient_results);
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
        let request = Request::new(request.clone(), outlet.source.clone(), arrival.at);
        let (task, claim) = match disposition {
            Disposition::Relay => (Task::Relay, None),
            Disposition::Proxy => (Task::Handle, None),
            Disposition::Local => match request.memory(self.handler).recall(request.message()) {
                Recalled::Answered(given) => {
                    let mut answer = Given::new(repeat(&given, request.message()).into_bytes());
                    return outlet.send_on(path, &mut answer);
                }
                Recalled::Running(original) => (Task::Await(original), None),
                Recalled::New(claim) => (Task::Handle, claim),
            },
        };
        if repeats_only && !matches!(task, Task::Await(_)) {
            let fault = Fault::new(ResultCode::TOO_BUSY, "the node is shutting down");
            return self.log_and_refuse(request.message(), &fault, outlet);
        }
        self.unanswered += 1;
        let job = Job { arrival, path, claim };
        self.running.start(job, |place| (self.start_work)(place, self.handler, request, task));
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
            self.unanswered -= 1;
            let lasting = job.claim.is_some() && answer.as_ref().is_some_and(|answer| self.is_lasting(answer));
            let answer = answer.map(Answer::into_bytes).filter(|answer| answer.len() <= MAX_LENGTH);
            let lasting = lasting && answer.is_some();
            let answer = answer.or_else(|| {
                let fault = Fault::new(ResultCode::UNABLE_TO_COMPLY, "the application failed");
                Some(outlet.as_ref()?.source.table.refuse(request, &fault).into_bytes())
            });
            let Some(mut answer) = answer else { continue };
            if let Some(outlet) = &mut outlet {
                outlet.send_on(job.path, &mut answer);
            }
            if let Some(claim) = job.claim {
                self.unsettled.push(Answered { claim, request: job.arrival.request, answer, lasting });
                if !lasting {
                    // Before it leaves, or the retry that it invites could find it here and get it again.
                    self.settle(now);
                }
            }
        }
    }

    /// Remembers the answers of this turn. It comes after their write, so that they do not wait for it.
    pub(super) fn settle(&mut self, now: Instant) {
        memory::settle(&mut self.unsettled, now);
        self.unsettled.shrink_to(8 * STARTS_PER_TURN);
    }

    /// §7.1.3 and §7.1.4: after a protocol error or a transient failure, the same request may well succeed.
    fn is_lasting(&self, answer: &Answer) -> bool {
        let passes = |result: ResultCode| result.code() / 1000 == 4 || self.transient_results.contains(&result);
        !answer.header().flags.contains(Flags::ERROR) && !answer.result().is_some_and(passes)
    }
}
