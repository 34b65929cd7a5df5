//! The store that nodes share, in Redis or Valkey.
//!
//! A cluster is atomic for one name at a time, so each decision rests on one name. A challenge is used up by GETDEL.
//! A subscriber's entry is superseded by overwriting it. An alias only leads to the subscriber, and holds only while
//! the subscriber's entry names it.
//!
//! Names depend on the store key, so during a change of key a subscriber may have an entry under each. Of those the
//! one written last holds, and whoever writes one deletes the others.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::future::{OptionFuture, join_all, try_join_all};
use redis::{Cmd, cmd};

use crate::connection::{Connection, Server};
use crate::entry::{Entry, Found, Kind, Secret, Status, Unavailable, former_subscriber, subscriber, unix_time};
use crate::hints::Hints;
use crate::keys::{Key, Keys};

const CHALLENGE: &str = "challenge";
/// A sorted set with a random ticket for each open challenge, scored by its expiry.
const OPEN: &str = "bsf:open";

/// Arguments: ticket, limit, milliseconds. It goes by the server's clock, which is the same for all nodes.
///
/// A full server lets a script finish once it has written, and removing counts as writing. So the script begins with
/// a ZADD that changes nothing, and that a full server refuses.
const RESERVE: &str = "
local time = redis.call('TIME')
redis.call('ZADD', KEYS[1], 'XX', 0, ARGV[1])
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
if redis.call('ZCARD', KEYS[1]) >= tonumber(ARGV[2]) then return 0 end
redis.call('ZADD', KEYS[1], now + ARGV[3], ARGV[1])
if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[3]) then redis.call('PEXPIRE', KEYS[1], ARGV[3]) end
return 1";

const DELETE_IF_UNCHANGED: &str = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end";

impl Kind {
    /// The classes of the names of a subscriber's entry, and of its alias.
    fn classes(self) -> (&'static str, &'static str) {
        match self {
            Self::Bootstrap => ("bootstrap", "btid"),
            Self::Tmpi => ("pseudonym", "tmpi"),
        }
    }
}

/// A subscriber's entry, opened.
pub(super) struct Current {
    /// Microseconds of Unix time, or one more than the entry it superseded: nodes' clocks need not agree.
    written: u64,
    expires: u64,
    pub alias: String,
    pub value: Secret,
}

impl Current {
    fn encode(written: u64, entry: &Entry<'_>) -> Secret {
        let length = (entry.alias.len() as u32).to_be_bytes();
        let (written, expires) = (written.to_be_bytes(), entry.expires.to_be_bytes());
        [&written[..], &expires, &length, entry.alias.as_bytes(), entry.value].concat().into()
    }

    pub fn decode(plain: &[u8]) -> Option<Self> {
        let (written, rest) = plain.split_first_chunk()?;
        let (expires, rest) = rest.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (alias, value) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        Some(Self {
            written: u64::from_be_bytes(*written),
            expires: u64::from_be_bytes(*expires),
            alias: str::from_utf8(alias).ok()?.to_owned(),
            value: value.to_vec().into(),
        })
    }
}

/// What was read under one name.
pub(super) struct Stored<'a> {
    key: &'a Key,
    name: String,
    sealed: Vec<u8>,
}

impl Stored<'_> {
    fn delete_if_unchanged(&self) -> Cmd {
        cmd("EVAL").arg(DELETE_IF_UNCHANGED).arg(1).arg(&self.name).arg(&self.sealed).take()
    }
}

pub(super) struct Shared {
    pub connection: Arc<Connection>,
    pub keys: ArcSwap<Keys>,
    hints: Hints,
    unreadable: AtomicU64,
}

type Ticket = [u8; 8];

pub(super) struct Place<'a> {
    store: &'a Shared,
    ticket: Ticket,
}

impl Place<'_> {
    pub async fn fill(self, nonce: &str, challenge: &[u8], lifetime: Duration) -> Result<(), Unavailable> {
        let keys = self.store.keys.load_full();
        let plain = Secret::new([&self.ticket, challenge].concat());
        self.store.write(keys.sealing(), CHALLENGE, nonce, &plain, lifetime).await?;
        // The challenge holds the place from here on.
        std::mem::forget(self);
        Ok(())
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let (connection, ticket) = (Arc::clone(&self.store.connection), self.ticket);
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move { release(&connection, &ticket).await });
        }
    }
}

async fn release(connection: &Connection, ticket: &Ticket) {
    // A ticket that stays behind expires by itself.
    connection.send(cmd("ZREM").arg(OPEN).arg(&ticket[..])).await;
}

fn milliseconds(lifetime: Duration) -> u64 {
    u64::try_from(lifetime.as_millis()).unwrap_or(u64::MAX).max(1)
}

impl Shared {
    pub async fn start(server: Server, keys: Keys) -> Self {
        let connection = Connection::start(server).await;
        Self { connection, keys: ArcSwap::from_pointee(keys), hints: Hints::default(), unreadable: AtomicU64::new(0) }
    }

    pub fn reconfigure(&self, server: Server, keys: Keys) {
        self.connection.set_server(server);
        self.keys.store(Arc::new(keys));
    }

    pub async fn check_removal(&self) -> Result<(), Unavailable> {
        self.connection.check_deleting().await
    }

    pub fn status(&self) -> Status {
        Status { unreadable: self.unreadable.load(Relaxed), ..self.connection.status() }
    }

    pub async fn reserve(&self, limit: usize, lifetime: Duration) -> Result<Option<Place<'_>>, Unavailable> {
        self.connection.check_adding()?;
        let ticket = fastrand::u64(..).to_be_bytes();
        let mut reserve = cmd("EVAL");
        reserve.arg(RESERVE).arg(1).arg(OPEN).arg(&ticket[..]).arg(limit).arg(milliseconds(lifetime));
        let reserved: bool = self.connection.query(&reserve).await?;
        Ok(reserved.then(|| Place { store: self, ticket }))
    }

    pub async fn take_challenge(&self, nonce: &str) -> Result<Option<Secret>, Unavailable> {
        // While its bootstrap could not be stored, the challenge is left for the UE's next try.
        self.connection.check_adding()?;
        let keys = self.keys.load_full();
        let taken = self.read("GETDEL", &keys, CHALLENGE, nonce).await?;
        let Some(stored) = taken.first() else { return Ok(None) };
        let plain = self.open(stored)?;
        let (ticket, challenge) = plain.split_first_chunk().ok_or_else(|| self.unreadable())?;
        release(&self.connection, ticket).await;
        Ok(Some(challenge.to_vec().into()))
    }

    pub async fn replace_after(
        &self,
        first: impl Future<Output = Result<(), Unavailable>>,
        kind: Kind,
        entry: &Entry<'_>,
    ) -> Result<(), Unavailable> {
        let (keys, (class, alias_class)) = (self.keys.load_full(), kind.classes());
        let (key, owner, now) = (keys.sealing(), subscriber(entry.impi), unix_time());
        let lifetime = Duration::from_secs(entry.expires).saturating_sub(now);
        // The new alias holds nothing until the entry names it, so it need not wait for `first`.
        let ((), earlier, ()) = tokio::try_join!(
            first,
            self.read_entries("GET", &keys, class, entry.impi),
            self.write(key, alias_class, entry.alias, entry.impi.as_bytes(), lifetime),
        )?;
        // An entry that cannot be read is superseded like any other.
        let opened: Vec<_> =
            earlier.iter().filter_map(|stored| Some((stored.key, self.current(stored).ok()?))).collect();
        let written = opened.iter().fold(now.as_micros() as u64, |time, (_, old)| time.max(old.written + 1));
        let (plain, superseded) =
            (Current::encode(written, entry), opened.iter().filter(|(_, old)| old.alias != entry.alias));
        let (outcome, pointers) = tokio::join!(
            self.write(key, class, &owner, &plain, lifetime),
            join_all(superseded.map(|(key, old)| self.pointer_to(&owner, key, alias_class, &old.alias))),
        );
        outcome?;
        self.hints.remember(entry.alias, entry.impi);

        // Or they would hold again if they outlived the new entry. One written meanwhile is not ours to delete.
        let name = key.name(class, &owner);
        for stored in earlier.iter().filter(|stored| stored.name != name) {
            self.connection.query::<()>(&stored.delete_if_unchanged()).await?;
        }
        for pointer in pointers.iter().flatten() {
            self.connection.send(&mut pointer.delete_if_unchanged()).await;
        }
        Ok(())
    }

    pub async fn find(&self, kind: Kind, alias: &str) -> Result<Option<Found>, Unavailable> {
        let (keys, (class, alias_class)) = (self.keys.load_full(), kind.classes());
        let hint = self.hints.impi(alias);
        let (pointers, hinted) = tokio::join!(
            self.read("GET", &keys, alias_class, alias),
            OptionFuture::from(hint.as_deref().map(|impi| self.read_entries("GET", &keys, class, impi))),
        );
        let Some(impi) = pointers?.first().map(|pointer| self.impi(pointer)).transpose()? else { return Ok(None) };
        let entries = match hinted {
            Some(entries) if hint.as_deref() == Some(&impi) => entries?,
            _ => {
                self.hints.remember(alias, &impi);
                self.read_entries("GET", &keys, class, &impi).await?
            }
        };
        let entries = entries.iter().map(|stored| self.current(stored)).collect::<Result<Vec<_>, _>>()?;
        // The alias settles a tie, so that nodes agree whatever the order of their keys.
        let last = entries.into_iter().max_by(|a, b| (a.written, &a.alias).cmp(&(b.written, &b.alias)));
        let holding = last.filter(|last| last.alias == alias && last.expires > unix_time().as_secs());
        Ok(holding.map(|current| Found { impi, value: current.value }))
    }

    pub async fn remove(&self, kind: Kind, impi: &str) -> Result<(), Unavailable> {
        let keys = self.keys.load_full();
        let taken = self.read_entries("GETDEL", &keys, kind.classes().0, impi).await?;
        self.forget_aliases(kind, &taken, impi).await;
        Ok(())
    }

    pub async fn remove_with<E>(
        &self,
        kind: Kind,
        impi: &str,
        step: impl FnOnce() -> Result<(), E>,
    ) -> Result<Result<(), E>, Unavailable> {
        let (keys, class) = (self.keys.load_full(), kind.classes().0);
        // A server that has stalled carries out what it was sent once it wakes, long after we gave up. So it is
        // asked something harmless first.
        if self.read_entries("GET", &keys, class, impi).await?.is_empty() {
            return Ok(step());
        }
        let taken = self.read_entries("GETDEL", &keys, class, impi).await?;
        let outcome = step();
        match outcome {
            Ok(()) => self.forget_aliases(kind, &taken, impi).await,
            Err(_) => self.put_back(&taken).await?,
        }
        Ok(outcome)
    }

    /// An entry that was written meanwhile stays.
    async fn put_back(&self, taken: &[Stored<'_>]) -> Result<(), Unavailable> {
        for stored in taken {
            let Ok(Current { expires, .. }) = self.current(stored) else { continue };
            let lifetime = milliseconds(Duration::from_secs(expires).saturating_sub(unix_time()));
            self.connection
                .query::<()>(cmd("SET").arg(&stored.name).arg(&stored.sealed).arg("NX").arg("PX").arg(lifetime))
                .await?;
        }
        Ok(())
    }

    async fn forget_aliases(&self, kind: Kind, taken: &[Stored<'_>], impi: &str) {
        for stored in taken {
            if let Ok(old) = self.current(stored)
                && let Some(pointer) =
                    self.pointer_to(&subscriber(impi), stored.key, kind.classes().1, &old.alias).await
            {
                self.connection.send(&mut pointer.delete_if_unchanged()).await;
            }
        }
    }

    /// An alias's entry, unless it has since gone to another subscriber. Deleting it only saves memory, so a failure is
    /// no fault.
    async fn pointer_to<'a>(&self, owner: &str, key: &'a Key, class: &str, alias: &str) -> Option<Stored<'a>> {
        let pointer = self.read_under("GET", key, class, alias).await.ok()??;
        (subscriber(&self.impi(&pointer).ok()?) == owner).then_some(pointer)
    }

    pub async fn write(
        &self,
        key: &Key,
        class: &str,
        id: &str,
        plain: &[u8],
        lifetime: Duration,
    ) -> Result<(), Unavailable> {
        let name = key.name(class, id);
        let sealed = key.seal(&name, plain)?;
        self.connection.query(cmd("SET").arg(name).arg(sealed).arg("PX").arg(milliseconds(lifetime))).await
    }

    /// What there is for an identifier, under every key.
    pub async fn read<'a>(
        &self,
        verb: &str,
        keys: &'a Keys,
        class: &str,
        id: &str,
    ) -> Result<Vec<Stored<'a>>, Unavailable> {
        let reads = keys.all().iter().map(|key| self.read_under(verb, key, class, id));
        Ok(try_join_all(reads).await?.into_iter().flatten().collect())
    }

    /// A subscriber's entries, under every key and each identifier that this spelling has had.
    async fn read_entries<'a>(
        &self,
        verb: &str,
        keys: &'a Keys,
        class: &str,
        impi: &str,
    ) -> Result<Vec<Stored<'a>>, Unavailable> {
        let mut entries = self.read(verb, keys, class, &subscriber(impi)).await?;
        if let Some(former) = former_subscriber(impi) {
            entries.extend(self.read(verb, keys, class, &former).await?);
        }
        Ok(entries)
    }

    async fn read_under<'a>(
        &self,
        verb: &str,
        key: &'a Key,
        class: &str,
        id: &str,
    ) -> Result<Option<Stored<'a>>, Unavailable> {
        let name = key.name(class, id);
        let sealed: Option<Vec<u8>> = self.connection.query(cmd(verb).arg(&name)).await?;
        Ok(sealed.map(|sealed| Stored { key, name, sealed }))
    }

    pub fn open(&self, stored: &Stored<'_>) -> Result<Secret, Unavailable> {
        stored.key.open(&stored.name, &stored.sealed).ok_or_else(|| self.unreadable())
    }

    fn current(&self, stored: &Stored<'_>) -> Result<Current, Unavailable> {
        Current::decode(&self.open(stored)?).ok_or_else(|| self.unreadable())
    }

    fn impi(&self, pointer: &Stored<'_>) -> Result<String, Unavailable> {
        str::from_utf8(&self.open(pointer)?).map(str::to_owned).map_err(|_| self.unreadable())
    }

    /// Not "unknown": a node of a later release may well read the entry.
    fn unreadable(&self) -> Unavailable {
        self.unreadable.fetch_add(1, Relaxed);
        Unavailable("an entry is damaged, or was written by a later release".into())
    }
}
