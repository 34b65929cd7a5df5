//! Keeps made-up B-TIDs from flooding the BSF, without shutting out those who have real ones.
//!
//! Only the BSF can tell the two apart. So each look-up is charged beforehand, and refunded if it finds a key. A client
//! in debt waits for its turn rather than being refused, since honest handsets share its address behind a NAT. Clients
//! in debt also share one rate, which never holds up a client without debt.

use std::collections::HashMap;
use std::hash::Hash;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use meter::rate::Rate;

use crate::failure::Failure;
use crate::settings::Limits;

/// A look-up whose turn is further off is refused.
const PATIENCE: Duration = Duration::from_secs(5);
/// A UE gets a new nonce with each refusal, so only a flood comes near this.
const NONCE_RATE: Rate = Rate { count: 10, period: Duration::from_secs(1) };
const MAX_DEBTORS: usize = 100_000;

/// Who asks.
#[derive(Clone, Copy)]
pub(crate) struct Client {
    pub network: IpAddr,
    pub nonce: [u8; 16],
}

#[derive(Default)]
pub(super) struct Pace {
    nonces: Debts<[u8; 16]>,
    networks: Debts<IpAddr>,
    debtors: Debts<()>,
}

/// A look-up that is paid for.
pub(super) struct Turn {
    pub wait: Duration,
    client: Client,
    in_debt: bool,
}

impl Pace {
    pub fn book(&mut self, client: Client, limits: &Limits, now: Instant) -> Result<Turn, Failure> {
        if !self.nonces.wait(&client.nonce, NONCE_RATE, now).is_zero() {
            return Err(Failure::Stale);
        }
        let in_debt = !self.networks.owed(&client.network, now).is_zero() || self.networks.is_full();
        let shared = if in_debt { self.debtors.wait(&(), limits.miss_rate, now) } else { Duration::ZERO };
        let wait = self.networks.wait(&client.network, limits.address_miss_rate, now).max(shared);
        if wait > PATIENCE {
            return Err(Failure::Unavailable("too many unknown keys are asked for"));
        }
        self.nonces.charge(client.nonce, NONCE_RATE, now);
        self.networks.charge(client.network, limits.address_miss_rate, now);
        if in_debt {
            self.debtors.charge((), limits.miss_rate, now);
        }
        Ok(Turn { wait, client, in_debt })
    }

    pub fn refund(&mut self, turn: &Turn, limits: &Limits, now: Instant) {
        self.nonces.refund(&turn.client.nonce, NONCE_RATE, now);
        self.networks.refund(&turn.client.network, limits.address_miss_rate, now);
        if turn.in_debt {
            self.debtors.refund(&(), limits.miss_rate, now);
        }
    }

    pub fn sweep(&mut self, now: Instant) {
        self.nonces.0.retain(|_, paid| *paid > now);
        self.networks.0.retain(|_, paid| *paid > now);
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
        if !self.is_full() || self.0.contains_key(&debtor) {
            let owed = self.owed(&debtor, now);
            self.0.insert(debtor, now + owed + price(rate));
        }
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
    use super::*;

    fn limits() -> Limits {
        let (address_miss_rate, miss_rate) = ("2/s".parse().unwrap(), "10/s".parse().unwrap());
        let nonce_lifetime = Duration::MAX;
        Limits { nonce_lifetime, max_nonces: 1, max_keys: 1, max_pushes: 1, max_body: 1, address_miss_rate, miss_rate }
    }

    fn client(network: u32) -> Client {
        Client { network: network.to_be_bytes().into(), nonce: fastrand::u128(..).to_be_bytes() }
    }

    #[test]
    fn misses_wait_their_turn_and_hits_cost_nothing() {
        let (mut pace, now) = (Pace::default(), Instant::now());
        for _ in 0..100 {
            let turn = pace.book(client(1), &limits(), now).unwrap();
            assert!(turn.wait.is_zero());
            pace.refund(&turn, &limits(), now);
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
    fn one_nonce_does_not_carry_a_flood() {
        let (mut pace, now, nonce) = (Pace::default(), Instant::now(), [1; 16]);
        let booked = (0..100).filter(|index| pace.book(Client { nonce, ..client(*index) }, &limits(), now).is_ok());
        assert_eq!(booked.count(), 10);
    }
}
