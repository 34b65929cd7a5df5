//! One HSS or UDM: what its profile says, and what we have seen of it ourselves.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use meter::rate::{FairBucket, Rate};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::failure::Failure;
use super::throttle::Throttle;
use crate::client::{Reply, Target};
use crate::headers;
use crate::instance_id::NfInstanceId;
use crate::nrf::coverage::Coverage;
use crate::nrf::discovery::{Location, Producer};

/// What has failed a call is tried last for this long.
const SUSPICION: Duration = Duration::from_secs(5);

/// Which of an [`Api`](super::Api)'s services a call is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Service {
    Vectors,
    Settings,
}

pub(super) struct Instance {
    pub(super) priority: u16,
    pub(super) coverage: Coverage,
    vectors: Offered,
    settings: Option<Offered>,
    health: Arc<Health>,
}

/// One service of an instance.
pub(super) struct Offered {
    pub(super) ends: Vec<End>,
    pub(super) token_required: bool,
    rotation: AtomicUsize,
}

/// One end point of a service.
pub(super) struct End {
    pub(super) target: Target,
    pub(super) reach: Arc<Reach>,
}

/// What we have seen of an instance. It outlives the instance's profile.
#[derive(Default)]
struct Health {
    failed: Mutex<Option<Instant>>,
    bucket: FairBucket,
    throttle: Mutex<Throttle>,
    turns: AtomicUsize,
}

/// What we have seen of an end point. It too outlives the profile.
#[derive(Default)]
pub(super) struct Reach {
    pub(super) connected: AtomicBool,
    /// Whether `connected` is the result of a probe yet.
    pub(super) probed: AtomicBool,
    /// When a call last got no response from it.
    pub(super) failed: Mutex<Option<Instant>>,
    /// When a probe last got through an SCP to it.
    pub(super) answered: Mutex<Option<Instant>>,
}

fn is_recent(failed: &Mutex<Option<Instant>>) -> bool {
    failed.lock().is_some_and(|failed| failed.elapsed() < SUSPICION)
}

impl End {
    pub(super) fn is_connected(&self) -> bool {
        self.reach.connected.load(Relaxed)
    }

    pub(super) fn is_suspect(&self) -> bool {
        !self.is_connected() || is_recent(&self.reach.failed)
    }
}

impl Offered {
    /// The end points in the order to try them. The sound ones take turns.
    pub(super) fn in_order(&self) -> Vec<&End> {
        let (mut sound, suspect): (Vec<_>, Vec<_>) = self.ends.iter().partition(|end| !end.is_suspect());
        let turn = self.rotation.fetch_add(1, Relaxed) % sound.len().max(1);
        sound.rotate_left(turn);
        sound.extend(suspect);
        sound
    }
}

impl Instance {
    /// Takes over what `known` have seen at the same addresses.
    pub(super) fn new(producer: Producer, known: &[Arc<Self>]) -> Arc<Self> {
        let offered = |location: Location, own: &[End]| {
            let end = |target: Target| {
                let mut seen = own.iter().chain(known.iter().flat_map(|instance| instance.ends()));
                let reach = seen.find(|end| end.target.root == target.root).map(|end| end.reach.clone());
                End { target, reach: reach.unwrap_or_default() }
            };
            let ends = location.targets.into_iter().map(end).collect();
            Offered { ends, token_required: location.token_required, rotation: AtomicUsize::new(0) }
        };
        let before = known.iter().find(|old| old.is(&producer));
        let vectors = offered(producer.vectors, &[]);
        Arc::new(Self {
            priority: producer.priority,
            coverage: producer.coverage,
            settings: producer.settings.map(|location| offered(location, &vectors.ends)),
            vectors,
            health: before.map(|old| old.health.clone()).unwrap_or_default(),
        })
    }

    /// Whether `producer` gives its vectors at one of the same places.
    pub(super) fn is(&self, producer: &Producer) -> bool {
        let is_ours = |target: &Target| self.vectors.ends.iter().any(|end| end.target.root == target.root);
        producer.vectors.targets.iter().any(is_ours)
    }

    pub(super) fn offered(&self, service: Service) -> Option<&Offered> {
        if service == Service::Vectors { Some(&self.vectors) } else { self.settings.as_ref() }
    }

    /// Each is needed for a vector with its GUSS.
    pub(super) fn services(&self) -> impl Iterator<Item = (Service, &Offered)> {
        [Service::Vectors, Service::Settings].into_iter().filter_map(|service| Some((service, self.offered(service)?)))
    }

    pub(super) fn ends(&self) -> impl Iterator<Item = &End> {
        self.services().flat_map(|(_, offered)| &offered.ends)
    }

    pub(super) fn is_suspect(&self) -> bool {
        is_recent(&self.health.failed) || self.services().any(|(_, offered)| offered.ends.iter().all(End::is_suspect))
    }

    /// A number that grows by one each time. The first of some equals counts for all, so that they take turns.
    pub(super) fn take_turn(&self) -> usize {
        self.health.turns.fetch_add(1, Relaxed)
    }

    pub(super) fn is_paused(&self) -> bool {
        self.health.throttle.lock().is_paused(Instant::now())
    }

    pub(super) fn is_out_of_service(&self) -> bool {
        self.health.throttle.lock().is_out_of_service(Instant::now())
    }

    /// Whether it may be asked for one more vector.
    pub(super) fn admit(&self, rate: Option<Rate>, unproven: bool) -> Result<(), Failure> {
        if !self.health.throttle.lock().admit(Instant::now(), fastrand::f64()) {
            return Err(Failure::Busy);
        }
        if rate.is_none_or(|rate| self.health.bucket.admit(rate, unproven)) { Ok(()) } else { Err(Failure::Full) }
    }

    /// Takes note of what a response from the instance `id` says of its health and load.
    pub(super) fn heed(&self, reply: &Reply, failure: Option<Failure>, id: Option<NfInstanceId>) {
        let now = Instant::now();
        if failure.is_some() {
            *self.health.failed.lock() = Some(now);
        }
        let (pause, overload) = (reply.retry_after(), headers::overload(&reply.headers, id));
        let mut throttle = self.health.throttle.lock();
        throttle.count(now, failure != Some(Failure::Busy));
        pause.into_iter().for_each(|length| throttle.pause(now, length));
        overload.into_iter().for_each(|overload| throttle.reduce(now, overload));
    }
}
