//! The lab HSS over HTTP/2: N65 as an HSS, and N68 as a UDM, on the same subscribers as Zh.

use std::sync::Arc;

use gba::{Guss, Resync};
use http::Connection;
use hyper::Method;
use percent_encoding::percent_decode_str;
use sbi::model::uss::GbaSubscriberData;
use sbi::model::vectors::{
    AkaAv, AuthenticationInfoRequest, AuthenticationInfoResult, AuthenticationScheme, DigestAuthentication,
    GbaAuthenticationInfoRequest, ResynchronizationInfo,
};
use sbi::problem::{Cause, Problem, success};
use sbi::request::Received;
use text::AddressRange;

use crate::subscribers::{Issued, Subscriber, Subscribers};
use crate::values;

const OPTIONAL_MEMBERS: [&str; 2] = ["authenticationScheme", "resynchronizationInfo"];

pub struct Sbi {
    pub subscribers: Arc<Subscribers>,
    /// Of Digest credentials.
    pub realm: String,
    /// Where a cleartext caller may be, besides on loopback.
    pub from: Vec<AddressRange>,
}

impl http::Service for Sbi {
    async fn call(&self, request: http::Request, connection: &Connection) -> http::Response {
        let address = connection.remote.ip();
        let admitted = connection.tls || address.is_loopback() || self.from.iter().any(|range| range.contains(address));
        let outcome =
            Received::read(request, http::Options::default().max_body).await.and_then(|request| match admitted {
                true => self.serve(&request),
                false => Err(Problem::new(Cause::NotAuthorized, "this address is not in the lab HSS's --from")),
            });
        outcome.unwrap_or_else(|problem| problem.response())
    }
}

impl Sbi {
    fn serve(&self, request: &Received) -> Result<http::Response, Problem> {
        match request.head.uri.path().split('/').collect::<Vec<_>>()[1..] {
            ["nhss-gba-ueau", "v1", ue_id, "security-information", "generate-auth-data"] => {
                let asked: AuthenticationInfoRequest = request.posted(&OPTIONAL_MEMBERS)?;
                let subscriber = self.find(ue_id)?;
                let result = self.vector(subscriber, asked.resynchronization_info)?;
                Ok(success(&AuthenticationInfoResult { impi: Some(subscriber.impi.as_str().into()), ..result }))
            }
            ["nhss-gba-sdm", "v1", ue_id, "subscriber-data"] if request.head.method == Method::GET => {
                let octets = self.find(ue_id)?.guss();
                let settings = Guss::parse(&octets)
                    .and_then(|guss| guss.settings())
                    .map_err(gba::Refusal::from)
                    .map_err(unusable)?;
                Ok(success(&GbaSubscriberData { guss: Some(settings.try_into().map_err(unusable)?) }))
            }
            ["nudm-ueau", "v1", supi, "gba-security-information", "generate-av"] => {
                let asked: GbaAuthenticationInfoRequest = request.posted(&OPTIONAL_MEMBERS)?;
                let result = self.vector(self.find(supi)?, asked.resynchronization_info)?;
                if asked.auth_type != AuthenticationScheme::Aka || result.aka.is_none() {
                    return Err(Problem::at(Cause::NotAuthorized, "/authType", "a UDM gives AKA vectors only"));
                }
                Ok(success(&result))
            }
            _ => Err(Problem::new(Cause::ResourceUriStructureNotFound, "this is no operation of N65 or N68")),
        }
    }

    fn find(&self, segment: &str) -> Result<&Subscriber, Problem> {
        let found = match percent_decode_str(segment).decode_utf8_lossy().split_once('-') {
            Some(("impi" | "imsi" | "nai", identity)) => self.subscribers.by_private_id(identity),
            Some(("impu" | "msisdn", identity)) => self.subscribers.by_public_id(identity),
            _ => None,
        };
        found.ok_or_else(|| Problem::new(Cause::UserNotFound, "no subscriber has this identity"))
    }

    fn vector(
        &self,
        subscriber: &Subscriber,
        resync: Option<ResynchronizationInfo>,
    ) -> Result<AuthenticationInfoResult, Problem> {
        let issued = subscriber.issue(resync.map(Resync::from).as_ref(), &self.realm);
        let issued = issued
            .map_err(|_| Problem::at(Cause::NotAuthorized, "/resynchronizationInfo/auts", "is not the card's"))?;
        let mut result = AuthenticationInfoResult::default();
        match issued {
            Issued::Quintet(quintet) => {
                result.aka = Some(AkaAv {
                    rand: (&quintet.rand).into(),
                    xres: quintet.xres.expose()[..].into(),
                    autn: (&quintet.autn).into(),
                    ck: quintet.ck.expose().into(),
                    ik: quintet.ik.expose().into(),
                });
            }
            Issued::Digest { md5, .. } => {
                let ha1 = values::key(&md5).map_err(|fault| Problem::new(Cause::SystemFailure, fault))?;
                result.digest_auth = Some(DigestAuthentication {
                    digest_realm: self.realm.clone(),
                    digest_algorithm: "MD5".into(),
                    digest_qop: "AUTH".into(),
                    ha1: ha1.expose().into(),
                });
            }
            Issued::Triplet(_) => return Err(Problem::new(Cause::NotAuthorized, "only Zh carries a SIM's vector")),
        }
        Ok(result)
    }
}

fn unusable(refusal: gba::Refusal) -> Problem {
    Problem::new(Cause::SystemFailure, refusal.to_string())
}
