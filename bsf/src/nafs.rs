//! The NAFs that the node knows: each one's policy, rate and counters.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use gba::{Denial, NafInterface, NafPolicy, Policies, Refusal};
use meter::metrics::Interface;
use meter::rate::{Bucket, Rate};
use sbi::NfInstanceId;
use text::AddressRange;

/// What the operator has said of one NAF, or of all that match one wildcard.
pub struct Settings {
    pub policy: NafPolicy,
    /// Of its requests, on all interfaces together.
    pub rate: Option<Rate>,
    pub known_by: KnownBy,
}

/// What identifies a NAF on Nbsp, besides its certificate.
pub struct KnownBy {
    /// In cleartext.
    pub addresses: Vec<AddressRange>,
    /// As the subject of a token.
    pub instance_ids: Vec<NfInstanceId>,
}

/// The NAFs of one configuration.
#[derive(Default)]
pub struct Nafs {
    policies: Policies,
    /// In the order of the policies.
    accounts: Vec<(Option<Rate>, Arc<Account>, KnownBy)>,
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
pub struct Naf<'a> {
    pub policy: &'a NafPolicy,
    pub known_by: &'a KnownBy,
    rate: Option<Rate>,
    account: &'a Account,
}

impl Nafs {
    /// A NAF that `before` knew keeps its counters, and gets no fresh burst unless its rate changed.
    pub fn new(settings: impl IntoIterator<Item = Settings>, before: &Self) -> Self {
        let mut nafs = Self::default();
        for Settings { policy, rate, known_by } in settings {
            let known = before.policies.position(policy.host.as_str());
            let known = known.filter(|&place| before.at(place).policy.host == policy.host);
            let kept = known.map(|place| &before.accounts[place]).map(|(rate, account, _)| (*rate, account.clone()));
            let (rate_before, account) = kept.unwrap_or_default();
            if rate != rate_before {
                account.bucket.fill();
            }
            // The configuration's check has refused duplicates.
            if nafs.policies.insert(policy).is_ok() {
                nafs.accounts.push((rate, account, known_by));
            }
        }
        nafs
    }

    /// The NAF with this Origin-Host or certificate name, if its policy holds on the interface by which it came.
    pub(crate) fn find(&self, host: &str, interface: Interface) -> Result<Naf<'_>, Denial> {
        let naf = self.at(self.policies.position(host).ok_or(Denial::NoPolicy)?);
        naf.policy.check_interface(match interface {
            Interface::Nbsp => NafInterface::Nbsp,
            Interface::Zpn | Interface::ProxyZpn => NafInterface::Zpn,
            // Also through the proxy, or from within the process.
            _ => NafInterface::Zn,
        })?;
        Ok(naf)
    }

    pub(crate) fn policies(&self) -> &Policies {
        &self.policies
    }

    pub fn iter(&self) -> impl Iterator<Item = Naf<'_>> {
        (0..self.accounts.len()).map(|place| self.at(place))
    }

    fn at(&self, place: usize) -> Naf<'_> {
        let (rate, account, known_by) = &self.accounts[place];
        Naf { policy: &self.policies.as_slice()[place], known_by, rate: *rate, account }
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

    /// The requests that were within the rate.
    pub fn admitted(&self) -> u64 {
        self.account.admitted.load(Relaxed)
    }

    /// The requests that were over the rate.
    pub fn limited(&self) -> u64 {
        self.account.limited.load(Relaxed)
    }
}
