//! Fair shares of Ub's open challenges and of its vectors, among clients who have proved nothing.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use gba::Refusal;
use meter::tally::{Account, Tally};
use parking_lot::Mutex;

/// The challenges that a client may hold at no disadvantage: a UE that tries again has two.
const USUAL: usize = 2;
/// An address that has wasted more vectors than this, without a bootstrap or on unknown identities, gives way to others.
const WASTEFUL: usize = 8;
/// For how long it gives way each time that a source is overloaded. The source's rate saves up meanwhile.
const GIVE_WAY: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Shares {
    tally: Tally,
    overloaded: Mutex<Option<Instant>>,
}

#[derive(Hash)]
enum Holder<'a> {
    Subscriber(&'a str),
    Address(IpAddr),
    AskingForUnknown(IpAddr),
}

/// One challenge that is charged to its subscriber and its address. Unless it is kept, it is given back.
pub(super) struct Claim<'a> {
    shares: &'a Shares,
    holders: [Account<'a>; 2],
    unknown: Account<'a>,
    held: usize,
}

impl Shares {
    /// Fails if the address must give way.
    pub(super) fn claim(&self, subscriber: &str, address: IpAddr, lifetime: Duration) -> Result<Claim<'_>, Refusal> {
        let all = [Holder::Subscriber(subscriber), Holder::Address(address), Holder::AskingForUnknown(address)];
        let [holders @ .., unknown] = self.tally.accounts(all, lifetime);
        let [by_subscriber, by_address] = holders.map(Account::held);
        if by_address + unknown.held() > WASTEFUL && self.overloaded.lock().is_some_and(|at| at.elapsed() < GIVE_WAY) {
            return Err(Refusal::Overloaded);
        }
        holders.into_iter().for_each(Account::add);
        Ok(Claim { shares: self, holders, unknown, held: by_subscriber.max(by_address) })
    }

    /// A challenge has had the right response. Any other stays charged until the tally forgets it: a client could
    /// otherwise pay for its new challenges with old ones, which are about to be forgotten anyway.
    pub(super) fn release(&self, subscriber: &str, address: IpAddr, lifetime: Duration) {
        let holders = [Holder::Subscriber(subscriber), Holder::Address(address)];
        self.tally.accounts(holders, lifetime).into_iter().for_each(Account::give_back);
    }
}

impl Claim<'_> {
    /// How many challenges may be open in all for this one to be made.
    ///
    /// A client may hold only as many as are still free. So one gets half of them at most, and there is room for a
    /// newcomer however many clients try to fill it.
    pub(super) fn limit(&self, max_challenges: usize) -> usize {
        max_challenges.saturating_sub(self.held.saturating_sub(USUAL)).max(1)
    }

    /// Notes why the source gave no vector.
    pub(super) fn refused(&self, refusal: &Refusal) {
        match refusal {
            Refusal::IdentityUnknown => self.unknown.add(),
            Refusal::Overloaded => *self.shares.overloaded.lock() = Some(Instant::now()),
            _ => {}
        }
    }

    pub(super) fn keep(self) {
        std::mem::forget(self);
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.holders.into_iter().for_each(Account::give_back);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    /// Asks until it is refused, as a store with room for 1,000 would have it.
    fn flood(shares: &Shares, open: &mut usize, client: impl Fn(usize) -> (String, [u8; 4])) -> usize {
        let before = *open;
        loop {
            let (subscriber, address) = client(*open);
            let claim = shares.claim(&subscriber, address.into(), HOUR).unwrap();
            if *open >= claim.limit(1000) {
                return *open - before;
            }
            claim.keep();
            *open += 1;
        }
    }

    #[test]
    fn an_address_or_a_subscriber_gets_half_of_what_is_free() {
        let (shares, mut open) = (Shares::default(), 0);
        let by_address = flood(&shares, &mut open, |n| (n.to_string(), [192, 0, 2, 1]));
        let by_subscriber = flood(&shares, &mut open, |n| ("a".into(), (n as u32).to_be_bytes()));
        // Clients that share a slot by chance take a few less.
        assert!((495..=501).contains(&by_address) && (245..=255).contains(&by_subscriber));
    }

    #[test]
    fn a_challenge_that_was_met_or_never_made_does_not_count() {
        let (shares, address) = (Shares::default(), [192, 0, 2, 1].into());
        for _ in 0..100 {
            drop(shares.claim("a", address, HOUR));
            shares.claim("a", address, HOUR).unwrap().keep();
            shares.release("a", address, HOUR);
        }
        assert_eq!(shares.claim("a", address, HOUR).unwrap().limit(10), 10);
    }

    #[test]
    fn a_wasteful_address_gives_way_while_the_source_is_overloaded() {
        let shares = Shares::default();
        let claim = |last: u8| shares.claim("a", [192, 0, 2, last].into(), HOUR);
        (0..=WASTEFUL).for_each(|_| claim(1).unwrap().refused(&Refusal::IdentityUnknown));
        assert!(claim(1).is_ok());
        *shares.overloaded.lock() = Some(Instant::now() + HOUR);
        assert_eq!([claim(1).is_ok(), claim(2).is_ok()], [false, true]);
    }
}
