//! What every source of vectors is asked, and what it gives.

use std::any::Any;

use bytes::Bytes;
use diameter::Node;
use futures_util::future::BoxFuture;
use gba::{Refusal, Resync, UeId, Vector};
use meter::Claimant;
use meter::metrics::Interface;

/// What to ask an HSS for.
pub struct Query<'a> {
    pub ue: &'a UeId<'a>,
    pub resync: Option<&'a Resync>,
    /// Where the request came in.
    pub(crate) interface: Interface,
    /// SIP Digest credentials (TS 33.220 annex M), in place of whatever the subscriber's card takes.
    pub digest: bool,
    /// Who asks, and so whose share of the source it takes.
    pub(crate) claimant: Claimant<'a>,
    /// The NAF's own name, by which the Diameter stack divides an agent's share. The unproven have none.
    pub(crate) naf: Option<&'a str>,
    /// The handle of the Diameter peer that the NAF's request came from.
    pub(crate) through: Option<&'a Node>,
}

/// What an HSS gave, for the subscriber who was asked for.
pub struct Fetched {
    pub vector: Vector,
    /// The private identity, if the HSS named it.
    pub impi: Option<Bytes>,
    pub guss: Option<Bytes>,
}

/// One connection of a source.
#[derive(serde::Serialize, serde::Deserialize, PartialEq, Eq, PartialOrd, Ord)]
pub struct SourceStatus {
    pub interface: String,
    pub url: String,
    pub connected: bool,
}

/// Something that gives vectors.
pub(super) trait Source: Any + Send + Sync {
    /// Spends a vector, within the source's own limits of rate, room and time.
    fn fetch<'a>(&'a self, query: &'a Query<'a>) -> BoxFuture<'a, Result<Fetched, Refusal>>;

    /// Its connections, for the operator.
    fn status(&self) -> Vec<SourceStatus>;

    /// Whether a vector could be had now.
    fn is_reachable(&self) -> bool {
        self.status().iter().any(|link| link.connected)
    }
}

/// The sources that are open already, so that a new one can share their connections or keep what they have learnt.
#[derive(Clone, Copy)]
pub(super) struct Others<'a>(pub(super) &'a [Box<dyn Source>]);

impl<'a> Others<'a> {
    /// Those of one kind.
    pub(super) fn of<S: Source>(self) -> impl Iterator<Item = &'a S> {
        self.0.iter().filter_map(|source| (&**source as &dyn Any).downcast_ref())
    }
}
