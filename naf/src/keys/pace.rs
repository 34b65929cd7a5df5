//! Keeps made-up B-TIDs from flooding the BSF, without shutting out those who have real ones.
//!
//! Only the BSF can tell the two apart. So each look-up is charged beforehand, and refunded if it finds a key. A client
//! in debt waits for its turn rather than being refused, since honest handsets share its address behind a NAT. Clients
//! in debt also share one rate, which never holds up a client without debt.
//!
//! What a BSF allows shows only when it says that it is busy. Addresses that have lately missed then get a small part
//! of what it took.

use std::collections::HashMap;
use std::hash::Hash;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use meter::rate::Rate;

use crate::failure::Failure;
use crate::settings::Limits;

/// A look-up whose turn is further off is refused.
const PATIENCE: Duration = Duration::from_secs(5);
/// A connection that goes on asking in vain may fill only the start of the queue, so that others need not wait long.
const SHORT_PATIENCE: Duration = Duration::from_secs(1);
const CONNECTION_RATE: Rate = Rate { count: 2, period: Duration::from_secs(30) };
/// How long a miss is held against an address, and how long a busy BSF is spared.
const MEMORY: Duration = Duration::from_secs(30);
const SECOND: Duration = Duration::from_secs(1);
/// A UE gets a new nonce with each refusal, so only a flood comes near this.
const NONCE_RATE: Rate = Rate { count: 10, period: Duration::from_secs(1) };
const MAX_DEBTORS: usize = 100_000;

/// Who asks.
#[derive(Clone, Copy)]
pub(crate) struct Client {
    pub address: SocketAddr,
    pub nonce: [u8; 16],
}

#[derive(Default)]
pub(super) struct Pace {
    nonces: Debts<[u8; 16]>,
    connections: Debts<SocketAddr>,
    networks: Debts<IpAddr>,
    debtors: Debts<()>,
    /// Networks that have lately had a miss, and not just a look-up under way.
    suspects: Debts<IpAddr>,
    ration: Option<Ration>,
    /// The look-ups that BSFs have taken, in this second and in the one before.
    taken: [u32; 2],
}

/// What all suspects share after a BSF was busy.
struct Ration {
    since: Instant,
    rate: Rate,
    debts: Debts<()>,
}

/// A look-up that is paid for.
pub(super) struct Turn {
    pub wait: Duration,
    client: Client,
    network: IpAddr,
    in_debt: bool,
    rationed: bool,
}

impl Pace {
    pub fn book(&mut self, client: Client, limits: &Limits, now: Instant) -> Result<Turn, Failure> {
        if !self.nonces.wait(&client.nonce, NONCE_RATE, now).is_zero() {
            return Err(Failure::Stale);
        }
        let network = http::network(client.address.ip());
        let in_debt = !self.networks.owed(&network, now).is_zero() || self.networks.is_full();
        let shared = if in_debt { self.debtors.wait(&(), limits.miss_rate, now) } else { Duration::ZERO };
        let rationed = self.ration_for(network, now).map(|ration| ration.debts.wait(&(), ration.rate, now));
        let wait =
            self.networks.wait(&network, limits.address_miss_rate, now).max(shared).max(rationed.unwrap_or_default());
        if !wait.is_zero() && wait > self.patience(client.address, now) {
            return Err(Failure::Unavailable("too many unknown keys are asked for"));
        }
        self.nonces.charge(client.nonce, NONCE_RATE, now);
        self.networks.charge(network, limits.address_miss_rate, now);
        if in_debt {
            self.debtors.charge((), limits.miss_rate, now);
        }
        if let Some(ration) = self.ration_for(network, now) {
            ration.debts.charge((), ration.rate, now);
        }
        Ok(Turn { wait, client, network, in_debt, rationed: rationed.is_some() })
    }

    /// Counts one more wait against the connection, whether it is granted or not.
    fn patience(&mut self, connection: SocketAddr, now: Instant) -> Duration {
        let owed = self.connections.owed(&connection, now) + price(CONNECTION_RATE);
        self.connections.set(connection, owed.min(CONNECTION_RATE.period), now);
        if owed > CONNECTION_RATE.period { SHORT_PATIENCE } else { PATIENCE }
    }

    fn is_suspect(&self, network: IpAddr, now: Instant) -> bool {
        !self.suspects.owed(&network, now).is_zero()
    }

    fn ration_for(&mut self, network: IpAddr, now: Instant) -> Option<&mut Ration> {
        let is_suspect = self.is_suspect(network, now);
        self.ration.as_mut().filter(|ration| is_suspect && now < ration.since + MEMORY)
    }

    /// The look-up has found a key, and is refunded.
    pub fn hit(&mut self, turn: &Turn, limits: &Limits, now: Instant) {
        self.taken[0] = self.taken[0].saturating_add(1);
        self.nonces.refund(&turn.client.nonce, NONCE_RATE, now);
        self.connections.0.remove(&turn.client.address);
        self.networks.refund(&turn.network, limits.address_miss_rate, now);
        if turn.in_debt {
            self.debtors.refund(&(), limits.miss_rate, now);
        }
        if let Some(ration) = self.ration.as_mut().filter(|_| turn.rationed) {
            ration.debts.refund(&(), ration.rate, now);
        }
    }

    pub fn miss(&mut self, turn: &Turn, now: Instant) {
        self.taken[0] = self.taken[0].saturating_add(1);
        self.suspects.set(turn.network, MEMORY, now);
    }

    /// A BSF was too busy for this turn, so the suspects are rationed. Returns whether that makes another try worthwhile.
    pub fn make_way(&mut self, turn: &Turn, now: Instant) -> bool {
        if self.suspects.0.is_empty() {
            return false;
        }
        // A full bucket lets twice its rate through in a second, so this is at most a quarter of that rate.
        let rate = Rate { count: (self.taken[0].max(self.taken[1]) / 8).max(1), period: SECOND };
        match self.ration.as_mut().filter(|ration| now < ration.since + MEMORY) {
            Some(ration) => (ration.since, ration.rate.count) = (now, ration.rate.count.min(rate.count)),
            None => {
                let mut debts = Debts::default();
                // Without a burst to begin with.
                debts.set((), rate.period, now);
                self.ration = Some(Ration { since: now, rate, debts });
            }
        }
        !self.is_suspect(turn.network, now)
    }

    /// Whether a ration has come to hold for the turn's client while it waited.
    pub fn has_lapsed(&mut self, turn: &Turn, now: Instant) -> bool {
        !turn.rationed && self.ration_for(turn.network, now).is_some()
    }

    /// To be called once a second.
    pub fn sweep(&mut self, now: Instant) {
        self.nonces.sweep(now);
        self.connections.sweep(now);
        self.networks.sweep(now);
        self.suspects.sweep(now);
        self.taken = [0, self.taken[0]];
    }
}

/// When time will have paid each debt off. A rate's whole period may be owed without waiting.
struct Debts<K>(HashMap<K, Instant>);

impl<K> Default for Debts<K> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

fn price(rate: Rate) -> Duration {
    rate.period / rate.count
}

impl<K: Hash + Eq> Debts<K> {
    fn is_full(&self) -> bool {
        self.0.len() >= MAX_DEBTORS
    }

    fn owed(&self, debtor: &K, now: Instant) -> Duration {
        self.0.get(debtor).map_or(Duration::ZERO, |paid| paid.saturating_duration_since(now))
    }

    fn wait(&self, debtor: &K, rate: Rate, now: Instant) -> Duration {
        (self.owed(debtor, now) + price(rate)).saturating_sub(rate.period)
    }

    fn charge(&mut self, debtor: K, rate: Rate, now: Instant) {
        let owed = self.owed(&debtor, now);
        self.set(debtor, owed + price(rate), now);
    }

    fn set(&mut self, debtor: K, owed: Duration, now: Instant) {
        if !self.is_full() || self.0.contains_key(&debtor) {
            self.0.insert(debtor, now + owed);
        }
    }

    fn sweep(&mut self, now: Instant) {
        self.0.retain(|_, paid| *paid > now);
    }

    fn refund(&mut self, debtor: &K, rate: Rate, now: Instant) {
        let owed = self.owed(debtor, now).saturating_sub(price(rate));
        match self.0.get_mut(debtor) {
            Some(paid) if !owed.is_zero() => *paid = now + owed,
            _ => drop(self.0.remove(debtor)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

    use super::*;

    fn limits() -> Limits {
        let (address_miss_rate, miss_rate) = ("2/s".parse().unwrap(), "10/s".parse().unwrap());
        let nonce_lifetime = Duration::MAX;
        Limits { nonce_lifetime, max_nonces: 1, max_keys: 1, max_pushes: 1, max_body: 1, address_miss_rate, miss_rate }
    }

    /// On a new connection.
    fn client(network: u32) -> Client {
        static PORT: AtomicU16 = AtomicU16::new(0);
        let address = SocketAddr::new(network.to_be_bytes().into(), PORT.fetch_add(1, Relaxed));
        Client { address, nonce: fastrand::u128(..).to_be_bytes() }
    }

    #[test]
    fn misses_wait_their_turn_and_hits_cost_nothing() {
        let (mut pace, now) = (Pace::default(), Instant::now());
        for _ in 0..100 {
            let turn = pace.book(client(1), &limits(), now).unwrap();
            assert!(turn.wait.is_zero());
            pace.hit(&turn, &limits(), now);
        }
        let waits: Vec<_> = (0..100).map_while(|_| pace.book(client(1), &limits(), now).ok()).collect();
        let halves: Vec<_> = waits.iter().map(|turn| turn.wait.as_millis() / 500).collect();
        assert_eq!(halves, [0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
        pace.sweep(now + 2 * PATIENCE);
        assert!(pace.networks.0.is_empty() && pace.nonces.0.is_empty());
    }

    #[test]
    fn a_flood_from_many_addresses_is_bounded_and_delays_no_newcomer() {
        let (mut pace, now) = (Pace::default(), Instant::now());
        let booked = (0..1000).filter(|index| pace.book(client(index % 50), &limits(), now).is_ok()).count();
        assert_eq!(booked, 50 + 60, "one for each address, and six seconds of the shared rate");
        assert!(pace.book(client(99), &limits(), now).unwrap().wait.is_zero());
    }

    #[test]
    fn connections_that_keep_missing_leave_the_queue_short_for_their_neighbours() {
        let (mut pace, start) = (Pace::default(), Instant::now());
        let flood: Vec<_> = (0..50).map(|_| client(1).address).collect();
        for now in (0..100).map(|tenths| start + SECOND / 10 * tenths) {
            flood.iter().for_each(|&address| drop(pace.book(Client { address, ..client(1) }, &limits(), now)));
        }
        assert!(pace.book(client(1), &limits(), start + 10 * SECOND).unwrap().wait <= 2 * SECOND);
    }

    #[test]
    fn those_who_have_missed_give_way_when_the_bsf_is_busy() {
        let (mut pace, now) = (Pace::default(), Instant::now());
        let limits =
            Limits { address_miss_rate: "100/s".parse().unwrap(), miss_rate: "1000/s".parse().unwrap(), ..limits() };
        let honest = pace.book(client(99), &limits, now).unwrap();
        assert!(!pace.make_way(&honest, now), "nobody has missed, so there is nobody to give way");
        for index in 0..24 {
            let turn = pace.book(client(index % 4), &limits, now).unwrap();
            pace.miss(&turn, now);
        }
        let waiting = pace.book(client(1), &limits, now).unwrap();
        assert_eq!([&waiting, &honest].map(|turn| pace.make_way(turn, now)), [false, true]);
        assert_eq!([&waiting, &honest].map(|turn| pace.has_lapsed(turn, now)), [true, false]);

        let mut booked = |networks: u32, from, now| {
            (0..100).filter(|index| pace.book(client(from + index % networks), &limits, now).is_ok()).count()
        };
        assert_eq!(booked(4, 0, now), 15, "an eighth of 24 a second, for five seconds");
        assert_eq!((booked(1, 50, now), booked(4, 0, now + MEMORY)), (100, 100));
    }

    #[test]
    fn one_nonce_does_not_carry_a_flood() {
        let (mut pace, now, nonce) = (Pace::default(), Instant::now(), [1; 16]);
        let booked = (0..100).filter(|index| pace.book(Client { nonce, ..client(*index) }, &limits(), now).is_ok());
        assert_eq!(booked.count(), 10);
    }
}
