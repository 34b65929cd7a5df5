//! The NAFs that the node knows: each one's policy, rate and counters.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use gba::{Denial, NafPolicy, Policies, Refusal};

use crate::config;
use crate::rate::{Bucket, Rate};

/// The `[[naf]]` tables of one configuration.
#[derive(Default)]
pub(crate) struct Nafs {
    policies: Policies,
    /// In the order of the policies.
    accounts: Vec<(Option<Rate>, Arc<Account>)>,
}

/// What outlives a reload. NAFs are served on different cores, so each has its own cache line.
#[derive(Default)]
#[repr(align(128))]
struct Account {
    bucket: Bucket,
    admitted: AtomicU64,
    limited: AtomicU64,
}

/// One NAF, or all that match one wildcard.
#[derive(Clone, Copy)]
pub(crate) struct Naf<'a> {
    pub(crate) policy: &'a NafPolicy,
    rate: Option<Rate>,
    account: &'a Account,
}

impl Nafs {
    /// A NAF that `before` knew keeps its counters, and gets no fresh burst unless its rate changed.
    pub(crate) fn new(tables: &[config::Naf], before: &Self) -> Self {
        let mut nafs = Self::default();
        for table in tables {
            let known = before.policies.position(table.host.as_str());
            let known = known.filter(|&place| before.at(place).policy.host == table.host);
            let (rate, account) = known.map(|place| before.accounts[place].clone()).unwrap_or_default();
            if rate != table.rate {
                account.bucket.fill();
            }
            // The configuration's check has refused duplicates.
            if nafs.policies.insert(table.policy()).is_ok() {
                nafs.accounts.push((table.rate, account));
            }
        }
        nafs
    }

    /// The NAF with this Origin-Host or certificate name.
    pub(crate) fn find(&self, host: &str) -> Result<Naf<'_>, Denial> {
        self.policies.position(host).map(|place| self.at(place)).ok_or(Denial::NoPolicy)
    }

    pub(crate) fn policies(&self) -> &Policies {
        &self.policies
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Naf<'_>> {
        (0..self.accounts.len()).map(|place| self.at(place))
    }

    fn at(&self, place: usize) -> Naf<'_> {
        let (rate, account) = &self.accounts[place];
        Naf { policy: &self.policies.as_slice()[place], rate: *rate, account }
    }
}

impl Naf<'_> {
    /// Charges a request to the NAF's rate: after the checks of policy, and before any work upstream.
    pub(crate) fn admit(&self) -> Result<(), Refusal> {
        if self.rate.is_some_and(|rate| !self.account.bucket.admit(rate)) {
            self.account.limited.fetch_add(1, Relaxed);
            return Err(Refusal::Overloaded);
        }
        self.account.admitted.fetch_add(1, Relaxed);
        Ok(())
    }

    /// The requests that [`admit`](Self::admit) let through.
    pub(crate) fn admitted(&self) -> u64 {
        self.account.admitted.load(Relaxed)
    }

    /// The requests that were over the rate.
    pub(crate) fn limited(&self) -> u64 {
        self.account.limited.load(Relaxed)
    }
}
