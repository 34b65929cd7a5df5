//! The HSSs or UDMs of one source: finding them, watching them, and calling the best that is up.

mod failure;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::future::{join, join_all};
use hyper::StatusCode;
use meter::metrics;
use meter::metrics::Interface;
use meter::queue::{Place, Queue};
use meter::rate::{FairBucket, Rate};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout_at};

pub use self::failure::Failure;
use crate::api_root::ApiRoot;
use crate::client::{Call, CallError, Client, Reply, status_of};
use crate::nrf::discovery::{Coverage, Location, Producer, discover};
use crate::nrf::tokens::TokenCache;
use crate::nrf::{Nrf, NrfError};
use crate::subscriber::Subscriber;

/// Producers that one request may try.
const MAX_ATTEMPTS: usize = 3;
/// A producer that failed a call is tried last for this long.
const SUSPICION: Duration = Duration::from_secs(5);
/// How often connections, tokens and the result of discovery are looked after.
const UPKEEP: Duration = Duration::from_secs(1);

/// The services of one reference point.
pub struct Api {
    pub interface: Interface,
    pub nf_type: &'static str,
    pub vectors: &'static str,
    pub settings: Option<&'static str>,
}

/// Which of an [`Api`]'s services a call is for.
#[derive(Clone, Copy)]
pub enum Service {
    Vectors,
    Settings,
}

struct Instance {
    producer: Producer,
    health: Arc<Health>,
}

/// What we have seen of an instance ourselves. It outlives the instance's profile.
#[derive(Default)]
struct Health {
    connected: AtomicBool,
    failed: Mutex<Option<Instant>>,
    bucket: FairBucket,
}

impl Health {
    fn admit(&self, rate: Option<Rate>, unproven: bool) -> bool {
        rate.is_none_or(|rate| self.bucket.admit(rate, unproven))
    }

    fn is_suspect(&self) -> bool {
        !self.connected.load(Relaxed) || self.failed.lock().is_some_and(|failed| failed.elapsed() < SUSPICION)
    }
}

/// One request's right to call. All its calls share it, so none is refused after another has spent a vector, and they
/// go to the same producer.
pub struct Turn<'a> {
    _place: Place<'a>,
    /// The best first. That one's rate has been charged.
    candidates: Vec<Arc<Instance>>,
    rate: Option<Rate>,
    unproven: bool,
    deadline: Instant,
}

/// What a reload keeps, so that it does not need the NRF to be up.
struct Learnt {
    instances: ArcSwap<Vec<Arc<Instance>>>,
    /// Whether `instances` holds an answer yet, or the first discovery has failed.
    settled: watch::Sender<bool>,
    tokens: [TokenCache; 2],
}

/// Where a source's producers are.
#[derive(Clone)]
pub struct Settings {
    pub api: &'static Api,
    /// In order of preference. Without any, the NRF is asked.
    pub urls: Vec<ApiRoot>,
    pub client: Arc<Client>,
    pub nrf: Option<Arc<Nrf>>,
    pub always_token: bool,
    pub timeout: Duration,
}

impl Settings {
    /// Whether `other` leads to the same producers.
    pub fn is_same(&self, other: &Self) -> bool {
        let same_nrf = match (&self.nrf, &other.nrf) {
            (Some(ours), Some(theirs)) => ours.is_same(theirs),
            (ours, theirs) => ours.is_none() && theirs.is_none(),
        };
        same_nrf && self.api.interface == other.api.interface && self.urls == other.urls
    }
}

pub struct Producers {
    pub settings: Settings,
    learnt: Arc<Learnt>,
    queue: Queue,
    rotation: AtomicUsize,
}

impl Producers {
    /// Takes over what `previous` has learnt about the same producers.
    pub fn new(settings: Settings, previous: Option<&Self>) -> Self {
        let Settings { api, urls, .. } = &settings;
        let fixed = |(priority, root): (u16, &ApiRoot)| {
            let vectors = Location { root: root.clone(), token_required: false };
            let settings = api.settings.map(|_| vectors.clone());
            let producer = Producer { vectors, settings, priority, coverage: Coverage::default() };
            Arc::new(Instance { producer, health: Arc::default() })
        };
        let learnt = previous.map(|old| old.learnt.clone()).unwrap_or_else(|| {
            Arc::new(Learnt {
                instances: ArcSwap::from_pointee((0..=u16::MAX).zip(urls).map(fixed).collect()),
                settled: watch::Sender::new(!urls.is_empty()),
                tokens: [api.vectors, api.settings.unwrap_or_default()]
                    .map(|scope| TokenCache::new(api.nf_type, scope)),
            })
        });
        Self { queue: Queue::new(settings.timeout), settings, learnt, rotation: AtomicUsize::new(0) }
    }

    /// Where each gives vectors, and whether we are connected to it.
    pub fn status(&self) -> Vec<(ApiRoot, bool)> {
        let status = |one: &Arc<Instance>| (one.producer.vectors.root.clone(), one.health.connected.load(Relaxed));
        self.learnt.instances.load().iter().map(status).collect()
    }

    /// Admits a request for the subscriber. A producer that is over `rate` is passed over.
    pub async fn admit(
        &self,
        subscriber: &Subscriber<'_>,
        rate: Option<Rate>,
        unproven: bool,
    ) -> Result<Turn<'_>, Failure> {
        let place = self.queue.join(unproven).ok_or(Failure::Full)?;
        let deadline = Instant::now() + self.settings.timeout;
        let mut candidates = self.candidates(subscriber, deadline).await?;
        let first = candidates.iter().position(|one| one.health.admit(rate, unproven)).ok_or(Failure::Full)?;
        candidates.drain(..first);
        candidates.truncate(MAX_ATTEMPTS);
        Ok(Turn { _place: place, candidates, rate, unproven, deadline })
    }

    /// Sends `call` to the best producer, and to the next if that fails.
    ///
    /// `None` means that the producer does not offer `service`. A reply's status is below 500, and not 429.
    pub async fn call(&self, turn: &Turn<'_>, service: Service, mut call: Call) -> Result<Option<Reply>, Failure> {
        let Turn { ref candidates, rate, unproven, deadline, .. } = *turn;
        let mut worst = None;
        for (attempt, instance) in candidates.iter().enumerate() {
            let location = match (service, &instance.producer.settings) {
                (Service::Vectors, _) if attempt > 0 && !instance.health.admit(rate, unproven) => continue,
                (Service::Vectors, _) => &instance.producer.vectors,
                (Service::Settings, Some(location)) => location,
                (Service::Settings, None) if attempt == 0 => return Ok(None),
                // The GUSS that the first producer holds does not cease to count because that one is down.
                (Service::Settings, None) => continue,
            };
            // A silent producer leaves time for the next.
            let left = deadline.saturating_duration_since(Instant::now());
            let until = if attempt + 1 < candidates.len() { deadline - left / 2 } else { deadline };
            let started = std::time::Instant::now();
            let outcome = self.attempt(service, location, &mut call, until).await?;
            let status = status_of(&outcome);
            metrics::record(self.settings.api.interface, status.as_u16(), started);
            let (failure, error) = match outcome {
                Ok(reply) => match Failure::of(&reply) {
                    Some(failure) => (failure, reply.summary()),
                    None => return Ok(Some(reply)),
                },
                Err(error) => (Failure::Unreachable, error.to_string()),
            };
            worst = worst.max(Some(failure));
            *instance.health.failed.lock() = Some(Instant::now());
            tracing::warn!(interface = self.settings.api.interface.name(), url = %location.root, %error, "a call failed");
        }
        Err(worst.unwrap_or(Failure::Unreachable))
    }

    async fn candidates(&self, subscriber: &Subscriber<'_>, deadline: Instant) -> Result<Vec<Arc<Instance>>, Failure> {
        if self.learnt.instances.load().is_empty() {
            let _ = timeout_at(deadline, self.learnt.settled.subscribe().wait_for(|settled| *settled)).await;
        }
        let known = self.learnt.instances.load();
        let mut able: Vec<_> = known.iter().filter(|one| one.producer.coverage.includes(subscriber)).cloned().collect();
        if able.len() > 1 {
            let rank = |one: &Arc<Instance>| (one.health.is_suspect(), one.producer.priority);
            able.sort_by_cached_key(rank);
            let equals = able.iter().take_while(|one| rank(one) == rank(&able[0])).count().max(1);
            able[..equals].rotate_left(self.rotation.fetch_add(1, Relaxed) % equals);
        }
        // The subscriber's own producer may be down and deregistered, so this is not "unknown subscriber".
        if able.is_empty() { Err(Failure::Unreachable) } else { Ok(able) }
    }

    /// The outer error is the NRF's, and no other producer would do better.
    async fn attempt(
        &self,
        service: Service,
        location: &Location,
        call: &mut Call,
        deadline: Instant,
    ) -> Result<Result<Reply, CallError>, Failure> {
        let Settings { client, nrf, always_token, .. } = &self.settings;
        let Some(nrf) = nrf.as_ref().filter(|_| *always_token || location.token_required) else {
            call.authorization = None;
            return Ok(client.call(&location.root, call, deadline).await);
        };
        let tokens = &self.learnt.tokens[service as usize];
        let token = async || {
            let token = timeout_at(deadline, tokens.get(nrf)).await.unwrap_or(Err(CallError::Timeout.into()));
            token.map_err(|error| {
                tracing::warn!(nrf = %nrf.root, %error, "no token from the NRF");
                if matches!(error, NrfError::Call(_)) { Failure::Unreachable } else { Failure::Unavailable }
            })
        };
        let first = call.authorization.insert(token().await?).clone();
        let outcome = client.call(&location.root, call, deadline).await;
        if outcome.as_ref().is_ok_and(|reply| reply.status == StatusCode::UNAUTHORIZED) {
            tokens.discard(&first);
            if *call.authorization.insert(token().await?) != first {
                return Ok(client.call(&location.root, call, deadline).await);
            }
        }
        Ok(outcome)
    }

    /// Keeps the producers known and connected, and the tokens fresh. Never ends.
    pub async fn look_after(self: Arc<Self>) {
        join(self.keep_connected(), self.follow_nrf()).await;
    }

    async fn keep_connected(&self) {
        let mut news = self.learnt.settled.subscribe();
        let mut first = true;
        loop {
            join_all(self.learnt.instances.load_full().iter().map(|instance| self.probe(instance, first))).await;
            first = false;
            let _ = tokio::time::timeout(UPKEEP, news.changed()).await;
        }
    }

    async fn probe(&self, instance: &Instance, first: bool) {
        let (interface, url) = (self.settings.api.interface.name(), &instance.producer.vectors.root);
        let outcome = self.settings.client.connect(&url.origin, Instant::now() + self.settings.timeout).await;
        match (instance.health.connected.swap(outcome.is_ok(), Relaxed), outcome) {
            (false, Ok(())) => tracing::info!(interface, %url, "connected"),
            (was_connected, Err(error)) if was_connected || first => {
                tracing::warn!(interface, %url, %error, "out of reach")
            }
            _ => {}
        }
    }

    async fn follow_nrf(&self) {
        let Some(nrf) = &self.settings.nrf else { return };
        let (mut due, mut failing) = (Instant::now(), false);
        loop {
            // A producer that has failed may have moved, or been replaced.
            let known = self.learnt.instances.load_full();
            let doubtful = known.is_empty() || known.iter().any(|instance| instance.health.is_suspect());
            if self.settings.urls.is_empty() && (doubtful || due <= Instant::now()) {
                let outcome = self.refresh(nrf, &known).await;
                match &outcome {
                    Ok(validity) => due = Instant::now() + *validity,
                    Err(error) if !failing => tracing::warn!(nrf = %nrf.root, %error, "discovery failed; trying again"),
                    Err(_) => {}
                }
                failing = outcome.is_err();
                self.learnt.settled.send_replace(true);
            }
            // A failure shows in the log once a call needs the token.
            join_all(self.learnt.tokens.iter().map(|tokens| tokens.renew(nrf))).await;
            sleep(UPKEEP).await;
        }
    }

    async fn refresh(&self, nrf: &Nrf, known: &[Arc<Instance>]) -> Result<Duration, NrfError> {
        let Api { nf_type, vectors, settings, .. } = *self.settings.api;
        let (found, validity) = discover(nrf, nf_type, vectors, settings).await?;
        if found.is_empty() {
            // An NRF that has just restarted knows nobody yet, so those found earlier stay in use.
            return Err(NrfError::Unusable(format!("it lists no {nf_type} with {vectors} that we may call")));
        }
        let instance = |producer: Producer| {
            let old = known.iter().find(|old| old.producer.vectors.root == producer.vectors.root);
            Arc::new(Instance { producer, health: old.map(|old| old.health.clone()).unwrap_or_default() })
        };
        self.learnt.instances.store(Arc::new(found.into_iter().map(instance).collect()));
        Ok(validity)
    }
}
