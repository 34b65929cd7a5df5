//! What the operator decides about Ub.

use std::time::Duration;

use gba::ub::RecordFormat;
use http::{Options, Protocols};
use meter::rate::Rate;

/// A GET has no body; `auth-int` covers one all the same.
const MAX_BODY: usize = 1024;

pub struct Settings {
    /// The BSF's name in B-TIDs and challenges.
    pub name: String,
    /// More realms that a UE may ask to be challenged with.
    pub other_names: Vec<String>,
    /// Where the GUSS gives none.
    pub key_lifetime: Duration,
    /// Whatever the GUSS gives.
    pub max_key_lifetime: Option<Duration>,
    pub allow_2g: bool,
    pub allow_digest: bool,
    pub record_format: RecordFormat,
    pub tmpi_lifetime: Duration,
    pub challenge_lifetime: Duration,
    pub max_challenges: usize,
    pub subscriber_rate: Rate,
    pub address_rate: Rate,
    /// The certificate, and the limits on connections. Ub sets what its protocol fixes.
    pub listener: Options,
}

impl Settings {
    pub(super) fn options(&self) -> Options {
        Options {
            protocols: Protocols::Http1,
            exporter: Some(gba::ub::TLS_EXPORTER),
            max_connections: http::within_file_limit("ub.max_connections", self.listener.max_connections),
            resumes: true,
            defers_accept: true,
            max_body: MAX_BODY,
            ..self.listener.clone()
        }
    }

    /// The part that `gba` decides by.
    pub(super) fn for_gba(&self) -> gba::ub::Settings<'_> {
        let seconds = |lifetime: Duration| lifetime.as_secs().try_into().unwrap_or(u32::MAX);
        let mut settings = gba::ub::Settings::new(&self.name, seconds(self.key_lifetime));
        settings.max_key_lifetime = self.max_key_lifetime.map_or(settings.max_key_lifetime, seconds);
        settings.record_format = self.record_format;
        settings.other_names = &self.other_names;
        (settings.allow_2g, settings.allow_digest) = (self.allow_2g, self.allow_digest);
        settings
    }
}
