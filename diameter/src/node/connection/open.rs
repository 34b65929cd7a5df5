//! A connection in use: it reads messages, answers the base protocol's, and passes the others on.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use dictionaries::base::{self, disconnect_cause};

use super::Link;
use super::admission::Grounds;
use super::handshake::answer_cer;
use super::intake::STARTS_PER_TURN;
use super::serving::{Outlet, Serving};
use super::wire::{Wire, describe};
use crate::node::Source;
use crate::peer::{Event, Security};
use crate::{Answer, Dictionary, Fault, Handler, Message, ResultCode, now};

/// With this much of its answers unsent, a peer is not read until it reads.
const MAX_UNSENT_ANSWERS: usize = 1 << 20;
/// How often a connection is read before other tasks have their turn. A read that brings an awaited answer is free:
/// work that is begun is finished before more is taken on.
const READS_PER_TURN: usize = 8;
/// A turn refuses at most two requests for each that it may start. That keeps up with twice the load that can be
/// served; of a larger flood the transport holds back the rest, so refusing cannot crowd out serving.
const REQUESTS_PER_TURN: usize = 3 * STARTS_PER_TURN;

pub(super) struct Open {
    pub(super) number: u64,
    pub(super) wire: Wire,
    pub(super) source: Arc<Source>,
    pub(super) grounds: Grounds,
    pub(super) queued_answers: usize,
    /// It has lost its rights: nothing but the DPA is taken from it.
    pub(super) revoked: bool,
}

/// Why reading stopped.
pub(super) enum Stop {
    /// There is nothing more to read.
    Idle,
    /// There may be more, but it is others' turn.
    TurnOver,
    /// The peer must read first.
    Blocked,
    Event(Event),
    Lost(String),
}

#[derive(Default)]
struct Turn {
    reads: usize,
    requests: usize,
    /// The last read brought an answer that was awaited.
    answered: bool,
}

impl Open {
    pub(super) fn outlet(&mut self) -> Outlet<'_> {
        Outlet { number: self.number, wire: &mut self.wire, source: &self.source, queued: &mut self.queued_answers }
    }

    pub(super) fn is_blocked(&mut self) -> bool {
        self.queued_answers = self.queued_answers.min(self.wire.unsent());
        self.queued_answers > MAX_UNSENT_ANSWERS
    }

    /// Reads until there is a reason to stop. `heard` is set to the time of the last whole message.
    pub(super) fn read<H: Handler, Work: Future<Output = Answer>>(
        &mut self,
        context: &mut Context<'_>,
        link: &Link,
        serving: &mut Serving<'_, H, Work>,
        heard: &mut Option<Instant>,
    ) -> Stop {
        let mut turn = Turn::default();
        loop {
            if turn.requests == REQUESTS_PER_TURN {
                return Stop::TurnOver;
            }
            match self.wire.next_buffered() {
                Ok(Some(message)) => {
                    let now = *heard.get_or_insert_with(now);
                    if let Some(event) = self.take(message, link, serving, &mut turn, now) {
                        return Stop::Event(event);
                    }
                }
                Ok(None) if self.is_blocked() => return Stop::Blocked,
                Ok(None) if turn.reads == READS_PER_TURN => return Stop::TurnOver,
                Ok(None) => match self.wire.poll_read(context) {
                    Poll::Ready(Ok(())) => turn.reads += usize::from(!std::mem::take(&mut turn.answered)),
                    Poll::Ready(Err(error)) => return Stop::Lost(describe(&error)),
                    Poll::Pending => return Stop::Idle,
                },
                Err(broken) => {
                    if broken.0.is_request() && broken.0.as_bytes()[0] == 1 {
                        let fault = Fault::new(ResultCode::INVALID_MESSAGE_LENGTH, "the message length is invalid");
                        self.wire.push(&self.source.table.refuse(&broken.0, &fault).into_bytes());
                    }
                    return Stop::Lost(broken.reason(self.wire.max_message));
                }
            }
        }
    }

    fn take<H: Handler, Work: Future<Output = Answer>>(
        &mut self,
        message: Message,
        link: &Link,
        serving: &mut Serving<'_, H, Work>,
        turn: &mut Turn,
        now: Instant,
    ) -> Option<Event> {
        turn.requests += usize::from(message.is_request());
        let base_command = (message.application() == base::APPLICATION).then(|| message.command());
        match (base_command, message.is_request()) {
            (Some(base::DEVICE_WATCHDOG), false) => return Some(Event::Dwa),
            (Some(base::DISCONNECT_PEER), false) => return Some(Event::Dpa),
            (Some(base::CAPABILITIES_EXCHANGE | base::DEVICE_WATCHDOG | base::DISCONNECT_PEER), true) => {
                return self.answer_base(&message, link);
            }
            _ if self.revoked => {}
            (_, true) => serving.receive(message, &mut self.outlet(), now),
            (_, false) => turn.answered |= link.answered(message, now),
        }
        None
    }

    fn answer_base(&mut self, request: &Message, link: &Link) -> Option<Event> {
        let table = self.source.table.clone();
        let checked = table.config.dictionary.validate(request);
        if request.command() == base::CAPABILITIES_EXCHANGE {
            // RFC 3588 allowed a CER on an open connection. It is answered, and changes nothing.
            let before = self.wire.unsent();
            answer_cer(&mut self.wire, &table, request, checked.as_ref().map(|()| Security::None));
            self.queued_answers += self.wire.unsent() - before;
            return None;
        }
        if let Err(fault) = checked {
            self.outlet().send(&table.refuse(request, &fault).into_bytes());
            return None;
        }
        let mut answer = table.identity.answer(request, ResultCode::SUCCESS);
        if request.command() == base::DEVICE_WATCHDOG {
            table.identity.put_state_id(&mut answer);
        }
        self.outlet().send(&answer.into_bytes());
        (request.command() == base::DISCONNECT_PEER)
            .then(|| Event::Dpr(report_leaving(request, link, &table.config.dictionary)))
    }
}

/// Tells the operator why the peer leaves, and returns the Disconnect-Cause.
fn report_leaving(dpr: &Message, link: &Link, dictionary: &Dictionary) -> u32 {
    let key = base::DISCONNECT_CAUSE;
    let cause = dpr.find(key).and_then(|cause| cause.u32().ok()).unwrap_or(disconnect_cause::REBOOTING);
    let name = dictionary.avp(key.code, key.vendor).and_then(|definition| definition.value_name(cause.into()));
    let complaint = dictionary.complaint(dpr).map(|complaint| format!(": {complaint}")).unwrap_or_default();
    let reason = format!("it sent a DPR with the cause {}{complaint}", name.unwrap_or("unknown"));
    tracing::info!(peer = link.host(), "a peer is leaving: {reason}");
    if cause != disconnect_cause::REBOOTING {
        link.set_last_error(&reason);
    }
    cause
}
