//! Sources of vectors: which one serves each subscriber, and where a missing GUSS comes from.
//!
//! A new kind is a file that implements `Source`, a variant of [`Kind`], and its line in `Sources::open`.

pub mod core5g;
mod guss_cache;
mod guss_files;
mod guss_names;
pub mod hlr;
mod ranges;
mod source;
pub mod zh;

use std::future::ready;

use futures_util::future::BoxFuture;
use gba::{Impi, MncDigits, Refusal, UeId};

pub use self::guss_cache::GussCache;
pub use self::guss_files::GussFiles;
pub use self::ranges::{NumberRange, Ranges};
pub use self::source::SourceStatus;
pub(crate) use self::source::{Fetched, Query};
use self::source::{Others, Source};

/// Where some subscribers' vectors come from.
pub struct Settings {
    pub kind: Kind,
    pub ranges: Ranges,
    /// For the subscribers for whom the source gives no GUSS.
    pub guss: Option<GussFiles>,
}

pub enum Kind {
    Zh(zh::Zh),
    Core5g(core5g::Settings),
    Hlr(hlr::Settings),
}

/// The sources of one configuration. Dropping them ends their upkeep and closes their connections.
pub(crate) struct Sources {
    all: Vec<Box<dyn Source>>,
    /// For each source.
    subscribers: Vec<(Ranges, Option<GussFiles>)>,
    mnc_digits: MncDigits,
}

impl Sources {
    /// Starts to connect.
    pub(crate) fn open(settings: Vec<Settings>, mnc_digits: MncDigits, before: Option<&Self>) -> Self {
        let mut sources = Self { all: Vec::new(), subscribers: Vec::new(), mnc_digits };
        let before = Others(before.map_or(&[], |before| &before.all));
        for Settings { kind, ranges, guss } in settings {
            let beside = Others(&sources.all);
            let source: Box<dyn Source> = match kind {
                Kind::Zh(zh) => Box::new(zh.open()),
                Kind::Core5g(settings) => Box::new(core5g::Core5g::open(settings, beside, before)),
                Kind::Hlr(settings) => Box::new(hlr::Hlr::open(settings, mnc_digits, beside, before)),
            };
            sources.all.push(source);
            sources.subscribers.push((ranges, guss));
        }
        sources
    }

    /// A vector from the first source that takes the subscriber.
    pub(crate) fn fetch<'a>(&'a self, query: &'a Query<'a>) -> BoxFuture<'a, Result<Fetched, Refusal>> {
        let place = ranges::choose(self.subscribers.iter().map(|(ranges, _)| ranges), query.ue, self.mnc_digits);
        let Some(place) = place else { return Box::pin(ready(Err(Refusal::IdentityUnknown))) };
        let fetching = self.all[place].fetch(query);
        match &self.subscribers[place].1 {
            Some(files) => Box::pin(async { self.with_guss(fetching.await?, files, query.ue).await }),
            None => fetching,
        }
    }

    /// Adds the subscriber's file, if the source gave no GUSS.
    async fn with_guss(&self, mut fetched: Fetched, files: &GussFiles, ue: &UeId<'_>) -> Result<Fetched, Refusal> {
        if fetched.guss.is_some() {
            return Ok(fetched);
        }
        let impi = match ue {
            UeId::Private(impi) => Some(impi.as_bytes()),
            UeId::Public(_) => fetched.impi.as_deref(),
        };
        // Without an IMPI the request is refused anyway.
        let Some(Ok(impi)) = impi.map(|impi| Impi::from_private_id(impi, self.mnc_digits)) else { return Ok(fetched) };
        let files = files.clone();
        let found = tokio::task::spawn_blocking(move || files.find(&impi)).await;
        let found = found.unwrap_or_else(|_| Err("the node is stopping".into())).map_err(|error| {
            tracing::warn!(%error, "cannot read a GUSS file; `bsf-node check` names it");
            Refusal::UnusableVector("the subscriber's GUSS file cannot be read")
        })?;
        fetched.guss = found.map(Into::into);
        Ok(fetched)
    }

    pub(crate) fn any_reachable(&self) -> bool {
        self.all.iter().any(|source| source.is_reachable())
    }

    /// Each connection once.
    pub(crate) fn status(&self) -> Vec<SourceStatus> {
        let mut all: Vec<_> = self.all.iter().flat_map(|source| source.status()).collect();
        all.sort();
        all.dedup_by(|a, b| (&a.interface, &a.url) == (&b.interface, &b.url));
        all
    }
}
