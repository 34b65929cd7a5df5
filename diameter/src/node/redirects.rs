//! The routes that redirect agents have told us to remember (RFC 6733 §6.1.8 and §6.13).

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::{Duration, Instant};

use dashmap::DashMap;
use dictionaries::base::{self, redirect_host_usage as usage};

use super::connection::Link;
use crate::{Avps, Message};

const MAX_ENTRIES: usize = 100_000;
/// A longer Session-Id or User-Name is not remembered.
const MAX_NAME: usize = 512;
const LONGEST_STAY: Duration = Duration::from_secs(7 * 86_400);

/// §6.13: the order of precedence.
const USAGES: [u32; 6] = [
    usage::ALL_SESSION,
    usage::ALL_USER,
    usage::REALM_AND_APPLICATION,
    usage::ALL_REALM,
    usage::ALL_APPLICATION,
    usage::ALL_HOST,
];

#[derive(Debug, Default)]
pub(crate) struct Redirects {
    entries: DashMap<Key, Entry>,
    /// A bit for each usage that has been stored; without any, a request skips the cache.
    usages: AtomicU8,
}

/// The agent is part of every key, so that its word holds only for requests that could have gone to it.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Key {
    agent: u64,
    usage: u32,
    application: u32,
    name: Vec<u8>,
}

#[derive(Debug)]
struct Entry {
    target: Arc<Link>,
    until: Instant,
}

impl Redirects {
    #[inline]
    pub(crate) fn is_unused(&self) -> bool {
        self.usages.load(Ordering::Relaxed) == 0
    }

    /// Remembers `target` for requests like this one, as far as the redirect asks.
    pub(crate) fn learn(&self, redirect: &Message, request: Avps<'_>, agent: &Link, target: &Arc<Link>, now: Instant) {
        let number = |key| redirect.find(key)?.u32().ok();
        let (Some(usage), Some(seconds)) = (number(base::REDIRECT_HOST_USAGE), number(base::REDIRECT_MAX_CACHE_TIME))
        else {
            return;
        };
        let Some(key) = key(agent, usage, redirect.application(), &request) else { return };
        if self.entries.len() >= MAX_ENTRIES {
            // Forgetting costs one more redirect each, and no bookkeeping on the request's path.
            self.entries.clear();
        }
        let until = now + Duration::from_secs(seconds.into()).min(LONGEST_STAY);
        self.entries.insert(key, Entry { target: target.clone(), until });
        self.usages.fetch_or(1 << usage, Ordering::Relaxed);
    }

    pub(crate) fn find(
        &self,
        agents: &[Arc<Link>],
        application: u32,
        request: &Avps<'_>,
        now: Instant,
    ) -> Option<Arc<Link>> {
        let stored = self.usages.load(Ordering::Relaxed);
        let usages = USAGES.into_iter().filter(|usage| stored & 1 << usage != 0);
        let mut keys =
            usages.flat_map(|usage| agents.iter().filter_map(move |agent| key(agent, usage, application, request)));
        keys.find_map(|key| {
            let (target, until) = self.entries.get(&key).map(|entry| (entry.target.clone(), entry.until))?;
            // §6.14: the entry goes when its host is out of reach.
            if now < until && target.can_take(application) {
                return Some(target);
            }
            self.entries.remove(&key);
            None
        })
    }
}

fn key(agent: &Link, usage: u32, application: u32, request: &Avps<'_>) -> Option<Key> {
    let name = |key| request.get(key).map(|avp| avp.data()).filter(|name| name.len() <= MAX_NAME);
    let (application, name) = match usage {
        usage::ALL_SESSION => (0, name(base::SESSION_ID)?.to_vec()),
        usage::ALL_USER => (0, name(base::USER_NAME)?.to_vec()),
        usage::REALM_AND_APPLICATION => (application, name(base::DESTINATION_REALM)?.to_ascii_lowercase()),
        usage::ALL_REALM => (0, name(base::DESTINATION_REALM)?.to_ascii_lowercase()),
        usage::ALL_APPLICATION => (application, Vec::new()),
        usage::ALL_HOST => (0, Vec::new()),
        _ => return None,
    };
    Some(Key { agent: agent.id(), usage, application, name })
}
