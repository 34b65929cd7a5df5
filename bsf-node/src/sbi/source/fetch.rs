//! A vector over N65 or N68.

use futures_util::future::join;
use gba::{GussSettings, Refusal, Resync};
use hyper::{Method, StatusCode};
use serde::de::DeserializeOwned;

use super::producers::{Api, Producers, Service, Turn};
use crate::bsf::Fetched;
use crate::metrics::Interface;
use crate::rate::Rate;
use crate::sbi::api_root::escape;
use crate::sbi::client::{Call, Reply};
use crate::sbi::json;
use crate::sbi::model::uss::GbaSubscriberData;
use crate::sbi::model::vectors::{
    AuthenticationInfoRequest, AuthenticationInfoResult, AuthenticationScheme, GbaAuthenticationInfoRequest,
};
use crate::sbi::problem::Cause;
use crate::sbi::subscriber::Subscriber;

pub(super) const N65: Api =
    Api { interface: Interface::N65, nf_type: "HSS", vectors: "nhss-gba-ueau", settings: Some("nhss-gba-sdm") };
pub(super) const N68: Api = Api { interface: Interface::N68, nf_type: "UDM", vectors: "nudm-ueau", settings: None };

impl Producers {
    /// A vector for the subscriber, or with `digest` their password's hash.
    pub(super) async fn fetch(
        &self,
        subscriber: &Subscriber<'_>,
        resync: Option<&Resync>,
        digest: bool,
        rate: Option<Rate>,
    ) -> Result<Fetched, Refusal> {
        match self.settings.api.interface {
            Interface::N65 => self.ask_hss(&self.admit(subscriber, rate).await?, subscriber, resync, digest).await,
            _ => {
                // The UDM knows a card by its SUPI, and has no passwords.
                let supi = subscriber.supi().filter(|_| !digest).ok_or(Refusal::IdentityUnknown)?;
                self.ask_udm(&self.admit(subscriber, rate).await?, &supi, resync).await
            }
        }
    }

    async fn ask_hss(
        &self,
        turn: &Turn<'_>,
        subscriber: &Subscriber<'_>,
        resync: Option<&Resync>,
        digest: bool,
    ) -> Result<Fetched, Refusal> {
        let ue_id = subscriber.hss_segment();
        let scheme = Some(if digest { AuthenticationScheme::Digest } else { AuthenticationScheme::Aka });
        let request =
            AuthenticationInfoRequest { authentication_scheme: scheme, resynchronization_info: resync.map(Into::into) };
        let path = format!("/nhss-gba-ueau/v1/{ue_id}/security-information/generate-auth-data");
        let vector = self.call(turn, Service::Vectors, Call::new(Method::POST, path).json(&request));
        let path = format!("/nhss-gba-sdm/v1/{ue_id}/subscriber-data");
        let (vector, data) = join(vector, self.call(turn, Service::Settings, Call::new(Method::GET, path))).await;
        let result: AuthenticationInfoResult = self.read(vector?)?.ok_or(Refusal::IdentityUnknown)?;
        // Only a plain "there is none" goes on without a GUSS: it decides on GBA_U and on the USSs that a NAF requires.
        let guss = self.read::<GbaSubscriberData>(data?)?.and_then(|data| data.guss);
        let guss = guss.map(GussSettings::try_from).transpose()?;
        let named = result.impi.as_deref();
        if let Some((asked, named)) = subscriber.impi.zip(named)
            && !asked.eq_ignore_ascii_case(named)
            && subscriber.imsi != Some(named)
        {
            return Err(Refusal::UnusableVector("it is for another subscriber"));
        }
        // As XML, so that one piece of code judges every GUSS.
        let guss = guss.map(|guss| guss.to_xml(subscriber.impi.or(named).unwrap_or_default()).into());
        let impi = named.filter(|_| subscriber.impi.is_none()).map(|impi| impi.to_owned().into());
        Ok(Fetched { vector: result.vector(scheme)?, impi, guss })
    }

    async fn ask_udm(&self, turn: &Turn<'_>, supi: &str, resync: Option<&Resync>) -> Result<Fetched, Refusal> {
        let auth_type = AuthenticationScheme::Aka;
        let request = GbaAuthenticationInfoRequest { auth_type, resynchronization_info: resync.map(Into::into) };
        let path = format!("/nudm-ueau/v1/{}/gba-security-information/generate-av", escape(supi));
        let reply = self.call(turn, Service::Vectors, Call::new(Method::POST, path).json(&request)).await?;
        let result: AuthenticationInfoResult = self.read(reply)?.ok_or(Refusal::IdentityUnknown)?;
        Ok(Fetched { vector: result.vector(Some(auth_type))?, impi: None, guss: None })
    }

    /// The body of a success, or `None` if there is no such subscriber or data.
    fn read<T: DeserializeOwned>(&self, reply: Option<Reply>) -> Result<Option<T>, Refusal> {
        let interface = self.settings.api.interface.name();
        match reply {
            None => Ok(None),
            Some(reply) if reply.status == StatusCode::OK => json::decode(&reply.body).map(Some).map_err(|error| {
                tracing::warn!(interface, %error, "an answer cannot be read");
                Refusal::UnusableVector("it is not the JSON that the OpenAPI file describes")
            }),
            Some(reply) if is_absent(&reply) => Ok(None),
            Some(reply) => {
                tracing::warn!(interface, error = reply.summary(), "a call was refused");
                Err(Refusal::HssFailure)
            }
        }
    }
}

/// A 404 may also mean that the URL is wrong, which must not pass for an unknown subscriber.
fn is_absent(reply: &Reply) -> bool {
    let wrong_url = Cause::ResourceUriStructureNotFound.name();
    reply.status == StatusCode::NOT_FOUND && reply.problem().is_some_and(|problem| problem.cause != wrong_url)
}
