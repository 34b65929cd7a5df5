//! Whom one request asks.
//!
//! Producers that serve the same subscribers are a pool, and any one answers for all of it. A subscriber is unknown
//! only when every pool that might serve them has said so.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use meter::Claimant;
use meter::queue::Place;
use meter::rate::Rate;
use tokio::time::{Instant, timeout_at};

use super::Producers;
use super::failure::Failure;
use super::groups::Placement;
use super::instance::Instance;
use super::turn::Turn;
use crate::client::share_of;
use crate::nrf::NrfError;
use crate::nrf::coverage::{Fit, Share};
use crate::nrf::discovery::{MAX_INSTANCES, Producer, discover, selector};
use crate::subscriber::Subscriber;

/// An answer of the NRF that has led nowhere is not asked for again while it is younger than this.
const MIN_AGE: Duration = Duration::from_secs(5);

type Pool = Vec<Arc<Instance>>;

/// One request's way through the pools.
pub struct Search<'a> {
    producers: &'a Producers,
    _place: Place<'a>,
    subscriber: &'a Subscriber<'a>,
    rate: Option<Rate>,
    unproven: bool,
    deadline: Instant,
    pools: VecDeque<Pool>,
    asked: Vec<Share>,
    /// Whether the pools come from an answer so old that the subscriber may have moved since.
    may_have_moved: bool,
    failure: Option<Failure>,
}

impl Producers {
    /// Admits a request for the subscriber. A producer that is over `rate` is passed over.
    pub async fn search<'a>(
        &'a self,
        subscriber: &'a Subscriber<'a>,
        rate: Option<Rate>,
        claimant: Claimant<'_>,
    ) -> Result<Search<'a>, Failure> {
        let mut search = Search {
            producers: self,
            _place: self.queue.join(claimant).ok_or(Failure::Full)?,
            subscriber,
            rate,
            unproven: claimant.is_unproven(),
            deadline: Instant::now() + self.settings.timeout,
            pools: VecDeque::new(),
            asked: Vec::new(),
            may_have_moved: false,
            failure: None,
        };
        if self.learnt.instances.load().is_empty() {
            let _ = timeout_at(search.deadline, self.learnt.settled.subscribe().wait_for(|settled| *settled)).await;
        }
        search.find_pools(Duration::MAX).await;
        Ok(search)
    }
}

impl<'a> Search<'a> {
    /// The next pool to ask.
    pub async fn next_turn(&mut self) -> Option<Turn<'a>> {
        loop {
            if self.pools.is_empty() && std::mem::take(&mut self.may_have_moved) {
                self.find_pools(MIN_AGE).await;
                self.may_have_moved = false;
            }
            let pool = self.pools.pop_front()?;
            self.asked.extend(pool.iter().map(|instance| instance.coverage.share));
            match self.turn(pool) {
                Ok(turn) => return Some(turn),
                Err(failure) => self.failed(failure),
            }
        }
    }

    /// The last turn did not tell whether its pool knows the subscriber.
    pub fn failed(&mut self, failure: Failure) {
        self.failure = self.failure.max(Some(failure));
    }

    /// After the last turn: what keeps us from saying that the subscriber is unknown.
    pub fn finish(self) -> Result<(), Failure> {
        // The subscriber's own producer may be down and deregistered.
        self.failure.or(self.asked.is_empty().then_some(Failure::Unreachable)).map_or(Ok(()), Err)
    }

    fn turn(&self, mut pool: Pool) -> Result<Turn<'a>, Failure> {
        let Self { producers, rate, unproven, deadline, .. } = *self;
        if deadline <= Instant::now() {
            return Err(Failure::Unreachable);
        }
        if pool.len() > 1 {
            let rank = |one: &Arc<Instance>| (one.is_suspect(), one.priority);
            pool.sort_by_cached_key(rank);
            let equals = pool.iter().take_while(|one| rank(one) == rank(&pool[0])).count().max(1);
            let turn = pool[0].take_turn() % equals;
            pool[..equals].rotate_left(turn);
        }
        let mut refusal = Failure::Unreachable;
        let mut admits =
            |one: &Arc<Instance>| one.admit(rate, unproven).map_err(|why| refusal = refusal.max(why)).is_ok();
        let first = pool.iter().position(&mut admits).ok_or(refusal)?;
        let (passed_over, deadline) = (pool.drain(..first).collect(), share_of(deadline, !self.pools.is_empty()));
        Ok(Turn { producers, candidates: pool, passed_over, rate, unproven, deadline })
    }

    /// Those not asked yet, the likeliest first. What the NRF has said counts if it is younger than `max_age`.
    async fn find_pools(&mut self, max_age: Duration) {
        let mut known = self.fits();
        let best = known.iter().map(|(fit, _)| *fit).min();
        let (mut named, mut is_current) = (None, false);
        if best != Some(Fit::Listed) && known.iter().any(|(fit, _)| *fit == Fit::Grouped) {
            // Boxed, so that other requests do not carry its large future.
            (named, is_current) = match Box::pin(self.placement(max_age)).await {
                Ok(current) => (Some(current), true),
                Err(last) => (last, false),
            };
            known = self.fits();
        }
        self.may_have_moved = is_current && named.as_ref().is_some_and(|named| named.learnt.elapsed() > MIN_AGE);
        let is_named = |share| named.as_ref().is_some_and(|named| named.shares.contains(&share));
        let mut pools = Vec::<((u8, Option<Share>), Pool)>::new();
        for (fit, instance) in known.into_iter().filter(|(_, one)| !self.asked.contains(&one.coverage.share)) {
            let share = instance.coverage.share;
            let key = match fit {
                Fit::Listed | Fit::Any => (1, None),
                _ if best == Some(Fit::Listed) => continue,
                Fit::Grouped if is_named(share) => (0, Some(share)),
                // Where the NRF cannot be asked, each group is.
                Fit::Grouped if !is_current => (2, Some(share)),
                Fit::Unsure => (2, Some(share)),
                Fit::Grouped | Fit::No => continue,
            };
            match pools.iter_mut().find(|(other, _)| *other == key) {
                Some((_, pool)) => pool.push(instance),
                None => pools.push((key, vec![instance])),
            }
        }
        pools.sort_by_key(|((order, _), pool)| (*order, pool.iter().all(|instance| instance.is_suspect())));
        self.pools = pools.into_iter().map(|(_, pool)| pool).collect();
    }

    fn fits(&self) -> Vec<(Fit, Arc<Instance>)> {
        let known = self.producers.learnt.instances.load();
        known.iter().map(|instance| (instance.coverage.fit(self.subscriber), instance.clone())).collect()
    }

    /// The subscriber's groups. If the NRF cannot be asked, the error is what it said earlier.
    async fn placement(&self, max_age: Duration) -> Result<Placement, Option<Placement>> {
        let Producers { settings, learnt, .. } = self.producers;
        let (nrf, selector) = settings.nrf.as_ref().zip(selector(settings.api, self.subscriber)).ok_or(None)?;
        let is_known = |share: &Share| learnt.instances.load().iter().any(|one| one.coverage.share == *share);
        let last =
            learnt.groups.recall(&selector).filter(|last| last.shares.is_empty() || last.shares.iter().any(is_known));
        if let Some(last) = last.as_ref().filter(|last| last.learnt.elapsed() < last.validity.min(max_age)) {
            return Ok(last.clone());
        }
        if !learnt.groups.may_ask(self.unproven) {
            return Err(last);
        }
        let (found, validity) = match discover(nrf, settings.api, Some(&selector), share_of(self.deadline, true)).await
        {
            Ok(answer) => answer,
            Err(error) => {
                tracing::warn!(nrf = %nrf.root(), %error, "the NRF does not name a subscriber's group; asking each");
                // Anybody can make up an identity that the NRF refuses.
                if !(self.unproven && matches!(error, NrfError::Refused(_))) {
                    learnt.groups.note_failure();
                }
                return Err(last);
            }
        };
        let mut shares = self.shares_of(found);
        let validity = if shares.is_empty() { validity.min(MIN_AGE) } else { validity };
        if let Some(last) = last.filter(|_| shares.is_empty()) {
            // An NRF that has just restarted knows nobody yet.
            shares = last.shares;
        }
        let placement = Placement { shares, learnt: Instant::now(), validity };
        learnt.groups.keep(&selector, placement.clone(), self.unproven);
        Ok(placement)
    }

    /// Those of `found` that are new to us are known from now on, until the next discovery of all.
    fn shares_of(&self, found: Vec<Producer>) -> Box<[Share]> {
        let (learnt, mut shares) = (&self.producers.learnt, Vec::new());
        for producer in found {
            let known = learnt.instances.load_full();
            let is_same = |one: &&Arc<Instance>| one.is(&producer);
            shares.push(producer.coverage.share);
            // The NRF may show less of a profile here than it did before.
            shares.extend(known.iter().filter(is_same).map(|instance| instance.coverage.share));
            if !known.iter().any(|one| is_same(&one)) && known.len() < 2 * MAX_INSTANCES {
                let more = known.iter().cloned().chain([Instance::new(producer, &known)]).collect();
                learnt.instances.compare_and_swap(&known, Arc::new(more));
            }
        }
        shares.sort_unstable();
        shares.dedup();
        shares.into()
    }
}
