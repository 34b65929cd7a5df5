//! Where vectors come from.

use bytes::Bytes;
use diameter::Node;
use gba::{Refusal, Resync, UeId, Vector};

use super::{Bsf, Rules, zh};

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
        node.can_reach(&self.rules.load().hss_realm, dictionaries::zh::APPLICATION)
    }
}

impl Rules {
    pub(super) async fn fetch(&self, node: &Node, query: Query<'_>) -> Result<Fetched, Refusal> {
        zh::fetch(node, &self.hss_realm, query).await
    }
}
