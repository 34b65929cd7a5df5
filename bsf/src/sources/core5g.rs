//! A vector over N65 or N68.

use std::sync::Arc;

use futures_util::future::{BoxFuture, join};
use gba::{Denial, GussSettings, Impi, Refusal, Resync};
use hyper::{Method, StatusCode};
use messages::zh::names;
use meter::metrics::Interface;
use meter::rate::Rate;
use sbi::client::{Call, Reply};
use sbi::model::uss::GbaSubscriberData;
use sbi::model::vectors::{
    AuthenticationInfoRequest, AuthenticationInfoResult, AuthenticationScheme, GbaAuthenticationInfoRequest,
};
use sbi::problem::Cause;
use sbi::producers::{self, Api, Failure, Producers, Service, Turn};
use sbi::{Subscriber, escape, json};
use serde::de::DeserializeOwned;
use tokio::task::JoinSet;

use super::source::{Fetched, Others, Query, Source, SourceStatus};

pub const N65: Api =
    Api { interface: Interface::N65, nf_type: "HSS", vectors: "nhss-gba-ueau", settings: Some("nhss-gba-sdm") };
pub const N68: Api = Api { interface: Interface::N68, nf_type: "UDM", vectors: "nudm-ueau", settings: None };

pub struct Settings {
    pub producers: producers::Settings,
    /// Of vectors, from each HSS or UDM.
    pub rate: Option<Rate>,
}

/// HSSs on N65, or UDMs on N68.
pub(super) struct Core5g {
    producers: Arc<Producers>,
    rate: Option<Rate>,
    /// Ends when it is dropped. It is empty where an earlier source looks after the same producers.
    _upkeep: JoinSet<()>,
}

/// Why there is no vector.
enum Miss {
    Refused(Refusal),
    Failed(Failure),
}

impl From<Refusal> for Miss {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Failure> for Miss {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

impl Miss {
    /// Diameter passes on that a producer is busy or out of service, so that the NAF fails over. On Nbsp that would
    /// say that this node is, so TS 29.500 §6.4.2.1 makes either a 502.
    fn refusal(self, asked_on: Interface) -> Refusal {
        match self {
            Self::Refused(refusal) => refusal,
            Self::Failed(Failure::Busy | Failure::Unavailable) if asked_on == Interface::Nbsp => Refusal::HssFailure,
            Self::Failed(Failure::Busy | Failure::Full) => Refusal::Overloaded,
            Self::Failed(Failure::Unavailable | Failure::Unreachable) => Refusal::HssUnreachable,
            Self::Failed(Failure::Failed) => Refusal::HssFailure,
        }
    }
}

impl Source for Core5g {
    fn fetch<'a>(&'a self, query: &'a Query<'a>) -> BoxFuture<'a, Result<Fetched, Refusal>> {
        Box::pin(async move { self.ask(query).await.map_err(|miss| miss.refusal(query.interface)) })
    }

    fn status(&self) -> Vec<SourceStatus> {
        let interface = self.producers.settings.api.interface.name();
        let status =
            |(root, connected)| SourceStatus { interface: interface.into(), url: format!("{root}"), connected };
        self.producers.status().into_iter().map(status).collect()
    }

    fn is_reachable(&self) -> bool {
        self.producers.can_give_vectors()
    }
}

impl Core5g {
    /// Sources that name the same producers share them, so that each is discovered and watched once.
    pub(super) fn open(Settings { producers: settings, rate }: Settings, beside: Others, before: Others) -> Self {
        let same = |others: Others| {
            others.of::<Self>().map(|other| &other.producers).find(|known| known.settings.is_same(&settings)).cloned()
        };
        let (shared, previous, mut upkeep) = (same(beside), same(before), JoinSet::new());
        let producers = shared.unwrap_or_else(|| {
            let producers = Arc::new(Producers::new(settings, previous.as_deref()));
            upkeep.spawn(producers.clone().look_after());
            producers
        });
        Self { producers, rate, _upkeep: upkeep }
    }

    async fn ask(&self, query: &Query<'_>) -> Result<Fetched, Miss> {
        let subscriber = &Subscriber::new(query.ue);
        let supi = match self.producers.settings.api.interface {
            Interface::N65 => None,
            // The UDM knows a card by its SUPI, and has no passwords.
            _ => Some(subscriber.supi().filter(|_| !query.digest).ok_or(Refusal::IdentityUnknown)?),
        };
        let mut search = self.producers.search(subscriber, self.rate, query.claimant).await?;
        while let Some(turn) = search.next_turn().await {
            let outcome = match &supi {
                None => self.ask_hss(&turn, subscriber, query.resync, query.digest).await,
                Some(supi) => self.ask_udm(&turn, supi, query.resync).await,
            };
            match outcome {
                Err(Miss::Refused(Refusal::IdentityUnknown)) => {}
                Err(Miss::Failed(failure)) => search.failed(failure),
                outcome => return outcome,
            }
        }
        search.finish()?;
        Err(Refusal::IdentityUnknown.into())
    }

    async fn ask_hss(
        &self,
        turn: &Turn<'_>,
        subscriber: &Subscriber<'_>,
        resync: Option<&Resync>,
        digest: bool,
    ) -> Result<Fetched, Miss> {
        let ue_id = subscriber.hss_segment();
        let scheme = Some(if digest { AuthenticationScheme::Digest } else { AuthenticationScheme::Aka });
        let request =
            AuthenticationInfoRequest { authentication_scheme: scheme, resynchronization_info: resync.map(Into::into) };
        let path = format!("/nhss-gba-ueau/v1/{ue_id}/security-information/generate-auth-data");
        let vector = turn.call(Service::Vectors, Call::new(Method::POST, path).json(&request));
        let path = format!("/nhss-gba-sdm/v1/{ue_id}/subscriber-data");
        let (vector, data) = join(vector, turn.call(Service::Settings, Call::new(Method::GET, path))).await;
        let result: AuthenticationInfoResult = self.read(vector?)?.ok_or(Refusal::IdentityUnknown)?;
        // Only a plain "there is none" goes on without a GUSS: it decides on GBA_U and on the USSs that a NAF requires.
        let guss = self.read::<GbaSubscriberData>(data?)?.and_then(|data| data.guss);
        let guss = guss.map(GussSettings::try_from).transpose()?;
        let named = result.impi.as_deref();
        if let Some((asked, named)) = subscriber.impi.zip(named)
            && !Impi::new(asked).is_ok_and(|asked| names(named.as_bytes(), &asked))
        {
            return Err(Refusal::UnusableVector("it is for another subscriber").into());
        }
        // As XML, so that one piece of code judges every GUSS.
        let guss = guss.map(|guss| guss.to_xml(subscriber.impi.or(named).unwrap_or_default()).into());
        let impi = named.filter(|_| subscriber.impi.is_none()).map(|impi| impi.to_owned().into());
        Ok(Fetched { vector: result.vector(scheme)?, impi, guss })
    }

    async fn ask_udm(&self, turn: &Turn<'_>, supi: &str, resync: Option<&Resync>) -> Result<Fetched, Miss> {
        let auth_type = AuthenticationScheme::Aka;
        let request = GbaAuthenticationInfoRequest { auth_type, resynchronization_info: resync.map(Into::into) };
        let path = format!("/nudm-ueau/v1/{}/gba-security-information/generate-av", escape(supi));
        let reply = turn.call(Service::Vectors, Call::new(Method::POST, path).json(&request)).await?;
        let result: AuthenticationInfoResult = self.read(reply)?.ok_or(Refusal::IdentityUnknown)?;
        Ok(Fetched { vector: result.vector(Some(auth_type))?, impi: None, guss: None })
    }

    /// The body of a success, or `None` if there is no such subscriber or data.
    fn read<T: DeserializeOwned>(&self, reply: Option<Reply>) -> Result<Option<T>, Refusal> {
        let interface = self.producers.settings.api.interface.name();
        match reply {
            None => Ok(None),
            Some(reply) if reply.status.is_success() && !reply.body.is_empty() => {
                json::decode(&reply.body).map(Some).map_err(|error| {
                    tracing::warn!(interface, %error, "an answer cannot be read");
                    Refusal::UnusableVector("it is not the JSON that the OpenAPI file describes")
                })
            }
            Some(reply) if is_absent(&reply) => Ok(None),
            Some(reply) if reply.status == StatusCode::FORBIDDEN => Err(Denial::Hss.into()),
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
