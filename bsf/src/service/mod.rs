//! The BSF as a service. Zpn, Zn, Ub and Nbsp are adapters on it, so they share every decision.

mod caller;
mod key;
mod push;

use std::sync::Arc;

use arc_swap::ArcSwap;
use gba::{Grant, NafId, NameSet, PushSettings, Refusal};
use text::error::Result;

pub use self::caller::Caller;
use crate::audit::{self, Audit, Record};
use crate::bootstraps::Bootstraps;
use crate::nafs::Nafs;
use crate::partners::Partners;
use crate::sources::{self, Fetched, Query, SourceStatus, Sources};

pub struct Bsf {
    rules: ArcSwap<Rules>,
    pub(crate) bootstraps: Bootstraps,
}

pub struct Settings {
    pub nafs: Arc<Nafs>,
    pub push: PushSettings,
    /// The peers that may ask for any FQDN, whatever their certificates say.
    pub agents: NameSet,
    pub partners: Partners,
    /// The first that takes a subscriber gives the vector.
    pub sources: Vec<sources::Settings>,
    pub audit: Option<audit::Settings>,
}

/// [`Settings`] at work: all that a reload replaces, in one step.
pub struct Rules {
    nafs: Arc<Nafs>,
    push: PushSettings,
    agents: NameSet,
    partners: Partners,
    sources: Sources,
    audit: Option<Audit>,
}

impl Bsf {
    pub fn new(rules: Rules, bootstraps: Bootstraps) -> Self {
        Self { rules: ArcSwap::from_pointee(rules), bootstraps }
    }

    pub fn reconfigure(&self, rules: Rules) {
        self.rules.store(Arc::new(rules));
    }

    pub fn reopen_audit(&self) -> Result<()> {
        self.rules.load().audit.iter().try_for_each(Audit::reopen)
    }

    /// Spends a vector.
    pub(crate) async fn fetch(&self, query: &Query<'_>) -> Result<Fetched, Refusal> {
        self.rules.load_full().sources.fetch(query).await
    }

    /// Whether some source of vectors is within reach.
    pub fn has_source(&self) -> bool {
        self.rules.load().sources.any_reachable()
    }

    /// The sources' own connections. Those of Zh are among the Diameter peers.
    pub fn source_status(&self) -> Vec<SourceStatus> {
        self.rules.load().sources.status()
    }
}

impl Rules {
    /// Opens the audit log and the sources, which keep what those of `running` have learnt.
    pub fn new(settings: Settings, running: Option<&Bsf>) -> Result<Self> {
        let Settings { nafs, push, agents, partners, sources, audit } = settings;
        let audit = audit.map(Audit::open).transpose()?;
        let before = running.map(|bsf| bsf.rules.load_full());
        let sources = Sources::open(sources, push.mnc_digits, before.as_ref().map(|rules| &rules.sources));
        Ok(Self { nafs, push, agents, partners, sources, audit })
    }

    /// The last step before a key leaves, on every interface. `kind` is `push` or `bootstrap`.
    fn audit(&self, caller: &Caller, kind: &'static str, naf_id: &NafId, grant: &Grant) -> Result<(), Refusal> {
        let Some(audit) = &self.audit else { return Ok(()) };
        let subscriber = grant.impi().subscriber();
        let record = Record {
            kind,
            interface: caller.interface.name(),
            naf: caller.host,
            via: caller.agent(),
            fqdn: naf_id.fqdn(),
            ua: hex::encode(naf_id.ua()),
            impi: grant.impi().as_str(),
            subscriber: subscriber.as_str(),
            uicc_key: grant.uicc_key().is_some(),
            expires: grant.expiry(),
        };
        audit.write(&record)
    }
}
