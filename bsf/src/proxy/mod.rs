//! The Zn-Proxy (TS 33.220 §4.2.2a): it vouches for this network's NAFs towards their subscribers' home BSFs.

mod homes;

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use diameter::{Answer, Fault, Message, Request, ResultCode};
use dictionaries::{AvpKey, base, gba as avp, zn, zpn};
use gba::{Denial, Gsids, NafId, NameSet, Refusal};
use meter::metrics;
use meter::metrics::Interface;

pub use self::homes::{Destination, Homes, Route, Routes};
use crate::nafs::{Naf, Nafs};
use crate::results::fault;

/// Takes nothing while it has no settings.
#[derive(Default)]
pub struct Proxy {
    rules: ArcSwapOption<Rules>,
}

pub struct Settings {
    pub nafs: Arc<Nafs>,
    pub routes: Routes,
    /// The peers that may speak for this network's NAFs.
    pub agents: NameSet,
}

struct Rules {
    nafs: Arc<Nafs>,
    homes: Homes,
    agents: NameSet,
}

impl Proxy {
    pub fn configure(&self, settings: Option<Settings>) {
        let rules = |Settings { nafs, routes, agents }| Arc::new(Rules { nafs, homes: Homes::new(routes), agents });
        self.rules.store(settings.map(rules));
    }

    /// Whether `request` is a GPR or a BIR that is not for the BSF in this process.
    pub fn takes(&self, request: &Message) -> bool {
        let rules = self.rules.load();
        rules
            .as_ref()
            .is_some_and(|rules| interface_of(request).is_some() && rules.homes.of(request) != Destination::Here)
    }

    /// The home network's answer or our refusal, for a request that the proxy [`takes`](Self::takes).
    pub async fn answer(&self, request: &Request) -> Option<Answer> {
        let (rules, message) = (self.rules.load_full()?, request.message());
        let interface = interface_of(message)?;
        let destination = Some(rules.homes.of(message)).filter(|found| *found != Destination::Here)?;
        let answer = self.forward(&rules, request, destination).await.unwrap_or_else(|fault| {
            log(interface, request, &fault);
            request.refuse(&fault)
        });
        metrics::record(interface, answer.result().map_or(0, ResultCode::code), request.received());
        Some(answer)
    }

    async fn forward(
        &self,
        rules: &Arc<Rules>,
        request: &Request,
        destination: Destination<'_>,
    ) -> Result<Answer, Fault> {
        let naf = rules.vouch(request)?;
        if destination == Destination::NoAgreement {
            return Err(Fault::new(
                ResultCode::REALM_NOT_SERVED,
                "there is no agreement with the subscriber's home network",
            ));
        }
        naf.admit().map_err(|refusal| fault(&refusal, request.message()))?;
        let answer = match destination {
            Destination::Realm(realm) => request.forward_to(realm).await?,
            _ => request.forward().await?,
        };
        if !answer.result().is_some_and(ResultCode::is_success) {
            log_refusal_abroad(request.message(), &answer.clone().finish());
        }
        // A reload while the home network was thinking holds for this request too.
        match &*self.rules.load() {
            Some(newer) if !Arc::ptr_eq(newer, rules) => newer.vouch(request).map(|_| answer),
            Some(_) => Ok(answer),
            None => Err(Fault::new(ResultCode::REALM_NOT_SERVED, "this node is no longer a Zn-Proxy")),
        }
    }
}

impl Rules {
    fn vouch(&self, request: &Request) -> Result<Naf<'_>, Fault> {
        let (peer, message) = (request.peer(), request.message());
        // TS 33.220 annex K: agreements are bilateral, so another network's proxy is never passed on to a third.
        if peer.is_agent() && !self.agents.covers(peer.host()) {
            return Err(Fault::new(ResultCode::REALM_NOT_SERVED, "another network's requests are not passed on"));
        }
        request.check_origin()?;
        self.check_policy(request.origin_host(), message).map_err(|refusal| fault(&refusal, message))
    }

    fn check_policy(&self, host: &str, request: &Message) -> Result<Naf<'_>, Refusal> {
        let naf = self.nafs.find(host, interface_of(request).ok_or(Denial::Interface)?)?;
        if request.application() == zpn::APPLICATION {
            naf.policy.check_push()?;
        }
        let mut gsids = Gsids::default();
        for gsid in request.find_all(avp::GAA_SERVICE_IDENTIFIER) {
            gsids.insert_digits(gsid.data())?;
        }
        let naf_id = request.find(avp::NAF_ID).map_or(&[][..], |naf_id| naf_id.data());
        naf.policy.check_fqdn(&NafId::parse(naf_id)?)?;
        naf.policy.check_gsids(&gsids)?;
        Ok(naf)
    }
}

fn interface_of(request: &Message) -> Option<Interface> {
    match (request.application(), request.command()) {
        (zpn::APPLICATION, zpn::GBA_PUSH_INFO) => Some(Interface::ProxyZpn),
        (zn::APPLICATION, zn::BOOTSTRAPPING_INFO) => Some(Interface::ProxyZn),
        _ => None,
    }
}

/// The NAF gets the answer as it came, but it is this network's operator who must take the matter up with the other.
#[cold]
fn log_refusal_abroad(request: &Message, answer: &Message) {
    let (naf, by) = (name(request, base::ORIGIN_HOST), name(answer, base::ORIGIN_HOST));
    let subject = request.find(avp::UE_ID).or_else(|| request.find(avp::TRANSACTION_IDENTIFIER));
    let said = messages::refusal::grounds_for_log(answer, subject.and_then(|avp| avp.utf8().ok()).unwrap_or_default());
    let (interface, result) = (interface_of(request).map(Interface::name), answer.result().map(ResultCode::code));
    tracing::info!(interface, naf, by, result, said, "passed on a refusal");
}

fn name(message: &Message, key: AvpKey) -> Option<&str> {
    message.find(key)?.identity().ok()
}

/// Names no subscriber.
fn log(interface: Interface, request: &Request, fault: &Fault) {
    let name = |key| name(request.message(), key);
    let (interface, naf, realm) = (interface.name(), name(base::ORIGIN_HOST), name(base::DESTINATION_REALM));
    if matches!(fault.result(), ResultCode::UNABLE_TO_DELIVER | ResultCode::UNABLE_TO_COMPLY | ResultCode::TOO_BUSY) {
        tracing::warn!(interface, naf, realm, reason = fault.reason(), "could not forward a request");
    } else {
        tracing::info!(interface, naf, realm, reason = fault.reason(), "refused a request");
    }
}
