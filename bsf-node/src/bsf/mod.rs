//! The BSF as a service. Zpn, Zn, Ub and Nbsp are adapters on it, so they share every decision.

mod bootstraps;
mod caller;
mod key;
mod push;
mod results;
mod vectors;
pub(crate) mod zh;
pub(crate) mod zn;
pub(crate) mod zpn;

use std::sync::Arc;

use arc_swap::ArcSwap;
use gba::{Grant, NafId, NameSet, PushSettings, Refusal};

pub(crate) use self::bootstraps::Bootstraps;
pub(crate) use self::caller::Caller;
pub(crate) use self::results::fault;
pub(crate) use self::vectors::{Fetched, Query};
pub(crate) use self::zh::{SCHEME_2G, SCHEME_AKA, SCHEME_DIGEST};
use crate::audit::{Audit, Record};
use crate::config::Config;
use crate::error::Result;
use crate::nafs::Nafs;
use crate::proxy::Partners;
use crate::sbi::Sources;

pub(crate) struct Bsf {
    rules: ArcSwap<Rules>,
    pub(crate) bootstraps: Bootstraps,
}

/// All that a reload replaces, in one step.
pub(crate) struct Rules {
    pub(crate) nafs: Arc<Nafs>,
    pub(crate) push: PushSettings,
    hss_realm: String,
    /// The peers that may ask for any FQDN, whatever their certificates say.
    agents: NameSet,
    partners: Partners,
    uses_zh: bool,
    sources: Sources,
    audit: Option<Audit>,
}

impl Bsf {
    pub(crate) fn new(rules: Rules, bootstraps: Bootstraps) -> Self {
        Self { rules: ArcSwap::from_pointee(rules), bootstraps }
    }

    pub(crate) fn reconfigure(&self, rules: Rules) {
        self.rules.store(Arc::new(rules));
    }

    pub(crate) fn reopen_audit(&self) -> Result<()> {
        self.rules.load().audit.iter().try_for_each(Audit::reopen)
    }
}

impl Rules {
    /// Opens the audit log too. The sources keep what those of `running` have learnt from the NRF.
    pub(crate) fn new(config: &Config, nafs: Arc<Nafs>, running: Option<&Bsf>) -> Result<Self> {
        let before = running.map(|bsf| bsf.rules.load_full());
        let bsf = config.bsf.clone().unwrap_or_default();
        Ok(Self {
            nafs,
            push: bsf.push_settings(),
            hss_realm: bsf.hss_realm.as_ref().unwrap_or(&config.node.realm).to_string(),
            agents: config.agents(),
            partners: Partners::new(config),
            uses_zh: config.uses_zh(),
            sources: Sources::new(config, bsf.push_settings().mnc_digits, before.as_ref().map(|rules| &rules.sources)),
            audit: config.audit.as_ref().map(Audit::open).transpose()?,
        })
    }

    /// The last step before a key leaves, on every interface. `kind` is `push` or `bootstrap`.
    fn audit(&self, caller: &Caller, kind: &'static str, naf_id: &NafId, grant: &Grant) -> Result<(), Refusal> {
        let Some(audit) = &self.audit else { return Ok(()) };
        let record = Record {
            kind,
            interface: caller.interface.name(),
            naf: caller.host,
            via: caller.via.map(diameter::PeerInfo::host),
            fqdn: naf_id.fqdn(),
            ua: hex::encode(naf_id.ua()),
            impi: grant.impi().as_str(),
            uicc_key: grant.uicc_key().is_some(),
            expires: grant.expiry(),
        };
        audit.write(&record)
    }
}
