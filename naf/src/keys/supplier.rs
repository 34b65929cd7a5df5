//! Asking the subscriber's BSF: the node's own, or one along the routes on Zn and Zpn.

use std::sync::Arc;
use std::time::Instant;

use bsf::{Bsf, Caller};
use diameter::{Message, MessageBuilder, Node, ResultCode, SendError};
use dictionaries::gba::{VENDOR, experimental_result_code as code};
use dictionaries::{base, zn, zpn};
use gba::ua::Association;
use gba::ub::{KeyGrant, KeyRequest};
use gba::{Btid, GbaType, Grant, NafKey, PushGrant, PushRequest, Refusal, Uss};
use hyper::StatusCode;
use messages::naf::{self, Granted, Pushed};
use meter::metrics::{self, Interface};

use super::home::{Home, Homes};
use crate::failure::Failure;
use crate::settings::{Service, Settings};

/// Seconds after which a key is asked for again, if the BSF did not say when it expires.
const UNSTATED_LIFETIME: i64 = 300;
const OUT_OF_REACH: Failure = Failure::Unavailable("the BSF is out of reach");
const NO_ROUTE: Failure = Failure::Unknown("no route leads to the subscriber's BSF");

pub(crate) struct Supplier {
    pub node: Node,
    pub own: Option<Arc<Bsf>>,
}

impl Supplier {
    pub(super) fn homes<'a>(&self, settings: &'a Settings, service: &'a Service, push: bool) -> Homes<'a> {
        Homes { settings, service, has_bsf: self.own.is_some(), push }
    }

    fn own(&self) -> Result<&Bsf, Failure> {
        self.own.as_deref().ok_or(OUT_OF_REACH)
    }

    pub(super) async fn key(
        &self,
        settings: &Settings,
        service: &Service,
        (btid, home): (&str, Home<'_>),
        naf_id: &[u8],
    ) -> Result<Association, Failure> {
        Btid::parse(btid.as_bytes()).map_err(|_| Refusal::UnknownBtid)?;
        let mut request = KeyRequest::new(btid.as_bytes(), naf_id);
        (request.gba_u_aware, request.gsids) = (service.takes_uicc_key(), service.gsids());
        match home {
            Home::Own => {
                let keep = |grant: &KeyGrant| own_association(service, grant, grant.gba_type());
                Ok(self.own()?.bootstrap_info(&Caller::own_naf(&settings.host), &request, keep).await?)
            }
            Home::Realm(realm) => {
                let mut message = self.node.new_request(zn::APPLICATION, zn::BOOTSTRAPPING_INFO, realm);
                naf::write_key_request(&request, request.gsids.as_slice(), &mut message);
                let made_up =
                    self.homes(settings, service, false).is_stranger(btid).then(|| Refusal::UnknownBtid.into());
                let answer = self.ask(Interface::NafZn, message, made_up).await?;
                let (granted, gba_type) = (Granted::read(&answer).map_err(unusable)?, naf::gba_type(&answer));
                let expiry = granted.expiry.unwrap_or(meter::unix_now() as i64 + UNSTATED_LIFETIME);
                let keys = (granted.me_key, granted.uicc_key);
                Ok(association(service, keys, expiry, gba_type.map_err(unusable)?, &granted.usses))
            }
        }
    }

    /// The GPI, and its keys.
    pub(super) async fn push(
        &self,
        settings: &Settings,
        service: &Service,
        request: &PushRequest<'_>,
    ) -> Result<(Vec<u8>, Association), Failure> {
        let (homes, ue) = (self.homes(settings, service, true), String::from_utf8_lossy(request.ue_id));
        match homes.of(&ue)?.ok_or(NO_ROUTE)? {
            Home::Own => {
                let keep =
                    |grant: &PushGrant| Ok((grant.gpi().to_vec(), own_association(service, grant, GbaType::Aka)?));
                Ok(self.own()?.push(&Caller::direct(Interface::Zpn, &settings.host), request, keep).await?)
            }
            Home::Realm(realm) => {
                let mut message = self.node.new_request(zpn::APPLICATION, zpn::GBA_PUSH_INFO, realm);
                naf::write_push_request(request, request.gsids.as_slice(), &mut message);
                let answer = self.ask(Interface::NafZpn, message, homes.is_stranger(&ue).then_some(NO_ROUTE)).await?;
                let name = |key| answer.find(key).and_then(|avp| str::from_utf8(avp.data()).ok()).unwrap_or_default();
                homes.check_answerer(name(base::ORIGIN_HOST), name(base::ORIGIN_REALM))?;
                let Pushed { gpi, granted, .. } = Pushed::read(&answer).map_err(unusable)?;
                let expiry = granted.expiry.map_or(request.expiry, |expiry| expiry.min(request.expiry));
                Ok((
                    gpi,
                    association(service, (granted.me_key, granted.uicc_key), expiry, GbaType::Aka, &granted.usses),
                ))
            }
        }
    }

    /// The answer, if it reports success. `no_such_network` is what 3003 means, unless the network is known to exist.
    async fn ask(
        &self,
        interface: Interface,
        request: MessageBuilder,
        no_such_network: Option<Failure>,
    ) -> Result<Message, Failure> {
        let started = Instant::now();
        let answer = self.node.send(request).await;
        let result = answer.as_ref().map_or_else(|error| Some(error.result()), Message::result);
        metrics::record(interface, result.map_or(0, ResultCode::code), started);
        let answer = answer.map_err(|error| match error {
            SendError::Timeout => Failure::Silent("the BSF"),
            SendError::BadAnswer(_) | SendError::TooLong => unusable(error),
            SendError::Busy => Failure::Busy,
            _ => OUT_OF_REACH,
        })?;
        let result = result.ok_or_else(|| unusable("it has no result"))?;
        let is = |code| result == ResultCode::experimental(VENDOR, code);
        Err(match result {
            ResultCode::SUCCESS => return Ok(answer),
            _ if is(code::TRANSACTION_IDENTIFIER_INVALID) => Refusal::UnknownBtid.into(),
            _ if is(code::IDENTITY_UNKNOWN) => Refusal::IdentityUnknown.into(),
            _ if is(code::NOT_AUTHORIZED) => Failure::Denied(reason(&answer)),
            ResultCode::REALM_NOT_SERVED => no_such_network.unwrap_or(OUT_OF_REACH),
            ResultCode::LOOP_DETECTED
            | ResultCode::REDIRECT_INDICATION
            | ResultCode::APPLICATION_UNSUPPORTED
            | ResultCode::UNKNOWN_PEER => OUT_OF_REACH,
            ResultCode::INVALID_AVP_VALUE if interface == Interface::NafZpn => {
                Failure::request(StatusCode::BAD_REQUEST, reason(&answer))
            }
            ResultCode::UNABLE_TO_DELIVER => Failure::Silent("the BSF or its HSS"),
            ResultCode::TOO_BUSY => Failure::Busy,
            _ => Failure::Upstream("the BSF has failed", reason(&answer)),
        })
    }
}

/// For the log and for the push API. A UE is not shown it.
fn reason(answer: &Message) -> String {
    let code = answer.result().map_or(0, ResultCode::code);
    match answer.find(base::ERROR_MESSAGE) {
        Some(text) => format!("{code}, {}", text::safe_octets(&text.data()[..text.data().len().min(200)])),
        None => code.to_string(),
    }
}

fn unusable(cause: impl ToString) -> Failure {
    Failure::Upstream("the BSF's answer is unusable", cause.to_string())
}

fn own_association(service: &Service, grant: &Grant, gba_type: GbaType) -> Result<Association, Refusal> {
    let usses = grant.usses().map(gba::UssList::entries).transpose()?.unwrap_or_default();
    Ok(association(service, (grant.me_key().clone(), grant.uicc_key().cloned()), grant.expiry(), gba_type, &usses))
}

/// Another service's USS, which a BSF may add unasked, counts for nothing.
fn association(
    service: &Service,
    (me_key, uicc_key): (NafKey, Option<NafKey>),
    expiry: i64,
    gba_type: GbaType,
    usses: &[Uss],
) -> Association {
    Association::new(me_key, uicc_key, expiry, gba_type, usses.iter().find(|uss| Some(uss.gsid) == service.gsid))
}
