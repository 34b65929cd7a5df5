//! Asks HLRs, through whichever gateway reaches them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use gba::{Refusal, Vector};
use sccp::SccpAddress;
use tokio::time::{Instant, sleep_until, timeout};

use crate::asp::Reach;
use crate::dialogue::Dialogue;
use crate::failure::Failure;
use crate::gateway::{Gateway, Link};
use crate::map::{Operation, SendAuthenticationInfo, SendImsi};
use crate::numbers::{Digits, PointCode};
use crate::pending::{Event, Pending, Way};
use crate::route::{Route, Subscriber};
use crate::settings::{Address, GatewaySettings, Origin};
use crate::unitdata::Party;
use crate::wire::Tap;

/// The node's associations to its signalling gateways. They close when it and its [`Hlr`]s are dropped.
pub struct Network {
    gateways: Vec<Arc<Gateway>>,
    pending: Arc<Pending>,
}

/// One way to an [`Hlr`].
pub struct WayStatus {
    /// Where the gateway listens.
    pub gateway: Address,
    /// The point code that messages through it go to.
    pub destination: PointCode,
    /// Whether the gateway is active, and has not said that the destination is unavailable.
    pub is_available: bool,
}

/// An HLR, or all those that one [`Route`] leads to.
pub struct Hlr {
    route: Route,
    /// Each gateway, with the point code that messages through it go to.
    ways: Vec<(Arc<Gateway>, PointCode)>,
    pending: Arc<Pending>,
    turn: AtomicUsize,
    timeout: Duration,
}

/// How one dialogue ended.
enum Ending<T> {
    Final(Result<T, Failure>),
    /// Another gateway may do better.
    WayFailed(Failure),
    /// The answer may have been sent through a gateway that is lost, or is in doubt.
    Overdue,
}

impl Network {
    /// Starts to connect, on the current runtime. Each association of `before` whose settings are the same is kept.
    pub fn start(origin: &Origin, gateways: &[GatewaySettings], tap: Option<&Tap>, before: Option<&Self>) -> Self {
        let pending = before.map(|before| before.pending.clone()).unwrap_or_default();
        let running = before.map_or(&[][..], |before| &before.gateways);
        let start = |settings: &GatewaySettings| {
            let kept = running.iter().find(|kept| kept.link.origin == *origin && kept.link.settings == *settings);
            kept.cloned().unwrap_or_else(|| {
                Arc::new(Gateway::start(origin.clone(), settings.clone(), pending.clone(), tap.cloned()))
            })
        };
        Self { gateways: gateways.iter().map(start).collect(), pending }
    }

    /// The HLR on this route, which has `timeout` for each operation. A gateway is of use to it only if the route or
    /// the gateway has a point code.
    pub fn hlr(&self, route: Route, timeout: Duration) -> Hlr {
        let way = |gateway: &Arc<Gateway>| {
            let destination = route.point_code.or(gateway.link.settings.point_code)?;
            gateway.link.watch(destination);
            Some((gateway.clone(), destination))
        };
        let ways = self.gateways.iter().filter_map(way).collect();
        Hlr { route, ways, pending: self.pending.clone(), turn: AtomicUsize::new(0), timeout }
    }
}

impl Hlr {
    /// Spends one of the subscriber's vectors.
    ///
    /// # Errors
    /// If the HLR gives none.
    pub async fn vector(&self, request: &SendAuthenticationInfo<'_>) -> Result<Vector, Failure> {
        self.ask(request, Subscriber::Imsi(request.imsi)).await
    }

    /// The IMSI of the subscriber with this MSISDN.
    ///
    /// # Errors
    /// If the HLR gives none.
    pub async fn imsi(&self, msisdn: &Digits) -> Result<Digits, Failure> {
        self.ask(&SendImsi(msisdn), Subscriber::Msisdn(msisdn)).await
    }

    /// Each gateway that is of use to this HLR.
    pub fn ways(&self) -> impl Iterator<Item = WayStatus> {
        self.ways.iter().map(|&(ref gateway, destination)| WayStatus {
            gateway: gateway.link.settings.connect.clone(),
            destination,
            is_available: gateway.link.reach(destination) > Reach::None,
        })
    }

    /// Each attempt is a dialogue of its own, so that no answer to one is taken for part of another.
    async fn ask<O: Operation>(&self, operation: &O, subscriber: Subscriber<'_>) -> Result<O::Output, Failure> {
        let called = self.route.called(subscriber)?;
        let attempts = async {
            let (mut failed, mut last_failure) = (Vec::new(), None);
            let mut overdue = Some(Instant::now() + self.timeout / 3);
            loop {
                let (link, destination) = match self.choose(&failed).await {
                    Ok(way) => way,
                    Err(failure) => return Err(last_failure.unwrap_or(failure)),
                };
                match self.converse(link, destination, &called, operation, &mut overdue).await {
                    Ending::Final(outcome) => return outcome,
                    // Asking again would add to the congestion.
                    Ending::WayFailed(failure) if failure.refusal() == Refusal::Overloaded => return Err(failure),
                    Ending::WayFailed(failure) => {
                        failed.push(link.number);
                        last_failure = Some(failure);
                    }
                    Ending::Overdue => {}
                }
            }
        };
        timeout(self.timeout, attempts).await.unwrap_or(Err(Failure::Timeout))
    }

    /// The next gateway in turn that can be sent through. Those that have only just been started are waited for.
    async fn choose(&self, failed: &[u64]) -> Result<(&Link, PointCode), Failure> {
        let ways = || {
            let ways = self.ways.iter().map(|(gateway, destination)| (&*gateway.link, *destination));
            ways.filter(|(link, _)| !failed.contains(&link.number))
        };
        loop {
            let mut starting: Vec<_> =
                ways().map(|(link, _)| link.tried.subscribe()).filter(|tried| !*tried.borrow()).collect();
            let mut candidates: Vec<_> =
                ways().map(|(link, destination)| (link.reach(destination), (link, destination))).collect();
            let best = candidates.iter().map(|(reach, _)| *reach).max().unwrap_or(Reach::None);
            if best >= Reach::Doubtful {
                candidates.retain(|(reach, _)| *reach == best);
                return Ok(candidates[self.turn.fetch_add(1, Relaxed) % candidates.len()].1);
            }
            if starting.is_empty() {
                return Err(if best == Reach::Congested { Failure::Congested } else { Failure::Unreachable });
            }
            let waits =
                starting.iter_mut().map(|tried| Box::pin(async { tried.wait_for(|tried| *tried).await.is_ok() }));
            futures_util::future::select_all(waits).await;
        }
    }

    fn has_better_way(&self, link: &Link, destination: PointCode) -> bool {
        link.reach(destination) == Reach::Doubtful
            && self.ways.iter().any(|(gateway, destination)| gateway.link.reach(*destination) == Reach::Open)
    }

    /// At `overdue`, which passes only once, the dialogue is given up if its gateway is in doubt, or if any has been lost
    /// lately: the HLR chooses the way back. Otherwise nothing is repeated, lest a slow HLR be asked twice as much.
    async fn converse<O: Operation>(
        &self,
        link: &Link,
        destination: PointCode,
        called: &SccpAddress,
        operation: &O,
        overdue: &mut Option<Instant>,
    ) -> Ending<O::Output> {
        let mut entry = match self.pending.open(Way { gateway: link.number, destination }) {
            Ok(entry) => entry,
            Err(failure) => return Ending::Final(Err(failure)),
        };
        let (dialogue, begin) = Dialogue::begin(entry.id, fastrand::i8(0..100), operation);
        let own =
            Party { point_code: link.origin.point_code.number().into(), address: self.route.calling(&link.origin) };
        let hlr = Party { point_code: destination.number().into(), address: called.clone() };
        let mut call = Call { dialogue, link, id: entry.id, own, hlr };
        if link.reach(destination) == Reach::None || !call.send(&begin) {
            return Ending::WayFailed(Failure::Unreachable);
        }
        loop {
            let event = tokio::select! {
                biased;
                event = entry.events.recv() => event,
                () = sleep_until(overdue.unwrap_or_else(Instant::now)), if overdue.is_some() => {
                    *overdue = None;
                    if self.pending.has_lost_a_way(2 * self.timeout) || self.has_better_way(link, destination) {
                        return Ending::Overdue;
                    }
                    continue;
                }
            };
            let (sender, message) = match event {
                Some(Event::Message(message)) => *message,
                Some(Event::Returned(cause)) => return Ending::WayFailed(Failure::Returned(cause)),
                Some(Event::Cut) | None => return Ending::WayFailed(Failure::Unreachable),
            };
            // TS 29.002 §6.1.3.3.2: the dialogue goes on with whoever answered.
            call.hlr = sender;
            let step = call.dialogue.receive(message);
            step.reply.iter().for_each(|reply| _ = call.send(reply));
            if let Some(outcome) = step.outcome {
                entry.is_over = step.reply.is_none() && !matches!(outcome, Err(Failure::Unusable(_)));
                return Ending::Final(outcome);
            }
        }
    }
}

/// A dialogue and its way. However it ends, the HLR is not left with an open transaction.
struct Call<'a, O: Operation> {
    dialogue: Dialogue<O>,
    link: &'a Link,
    id: u32,
    own: Party,
    hlr: Party,
}

impl<O: Operation> Call<'_, O> {
    fn send(&self, message: &tcap::TcapMessage) -> bool {
        self.link.send(&self.own, &self.hlr, self.id, message)
    }
}

impl<O: Operation> Drop for Call<'_, O> {
    fn drop(&mut self) {
        if let Some(abort) = self.dialogue.abandon() {
            self.send(&abort);
        }
    }
}
