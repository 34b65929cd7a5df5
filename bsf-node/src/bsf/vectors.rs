//! Where vectors come from.

use bytes::Bytes;
use diameter::Node;
use gba::{Refusal, Resync, UeId, Vector};

use super::{Bsf, Rules, zh};
use crate::sbi::ProducerStatus;

/// What to ask an HSS for.
#[derive(Clone, Copy)]
pub(crate) struct Query<'a> {
    pub(crate) ue: &'a UeId<'a>,
    pub(crate) resync: Option<&'a Resync>,
    /// SIP Digest credentials (TS 33.220 annex M), in place of whatever the subscriber's card takes.
    pub(crate) digest: bool,
}

/// What an HSS gave, for the subscriber who was asked for.
pub(crate) struct Fetched {
    pub(crate) vector: Vector,
    /// The private identity, if the HSS named it.
    pub(crate) impi: Option<Bytes>,
    pub(crate) guss: Option<Bytes>,
}

impl Bsf {
    /// Spends a vector. Zh is spoken through `node`.
    pub(crate) async fn fetch(&self, node: &Node, query: Query<'_>) -> Result<Fetched, Refusal> {
        self.rules.load_full().fetch(node, query).await
    }

    /// Whether some source of vectors is within reach.
    pub(crate) fn has_source(&self, node: &Node) -> bool {
        let rules = self.rules.load();
        (rules.uses_zh && node.can_reach(&rules.hss_realm, dictionaries::zh::APPLICATION))
            || rules.sources.status().iter().any(|producer| producer.connected)
    }

    /// Every HSS on N65 and UDM on N68.
    pub(crate) fn producers(&self) -> Vec<ProducerStatus> {
        self.rules.load().sources.status()
    }
}

impl Rules {
    pub(super) async fn fetch(&self, node: &Node, query: Query<'_>) -> Result<Fetched, Refusal> {
        if self.sources.is_empty() {
            return zh::fetch(node, &self.hss_realm, query).await;
        }
        // Boxed, or every request's future would be as large as an HTTP exchange.
        Box::pin(self.sources.fetch(query, zh::fetch(node, &self.hss_realm, query))).await
    }
}
