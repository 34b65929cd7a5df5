//! The Zn server: Bootstrapping-Info (TS 29.109).

use diameter::{Answer, Fault, Message, Request, ResultCode, Time};
use dictionaries::base;
use dictionaries::gba::{self as avp, gba_type};
use gba::GbaType;
use gba::ub::{KeyGrant, KeyRequest};
use meter::metrics;
use meter::metrics::Interface;

use crate::results::{fault, granted};
use crate::service::{Bsf, Caller};
use crate::zpn::is_gba_u_aware;

pub async fn answer(bsf: &Bsf, request: &Request) -> Answer {
    let (started, message) = (request.received(), request.message());
    let outcome = match read(message) {
        Ok(asked) => {
            let granted = bsf.bootstrap_info(&Caller::of(request, Interface::Zn), &asked).await;
            granted.map_err(|refusal| fault(&refusal, message))
        }
        Err(fault) => {
            tracing::info!(interface = "zn", peer = request.peer().host(), reason = %fault, "refused a request");
            Err(fault)
        }
    };
    let (result, mut answer) = match outcome {
        Ok(grant) => (ResultCode::SUCCESS, write(request, &grant)),
        Err(fault) => (fault.result(), request.refuse(&fault)),
    };
    // RFC 6733 §8.11: if the answer is silent, the NAF must assume that we keep a session for it.
    if !result.is_protocol_error() {
        answer.put(base::AUTH_SESSION_STATE, base::auth_session_state::NO_STATE_MAINTAINED);
    }
    metrics::record(Interface::Zn, result.code(), started);
    answer
}

fn read(message: &Message) -> Result<KeyRequest<'_>, Fault> {
    let (btid, naf_id) = (message.require(avp::TRANSACTION_IDENTIFIER)?, message.require(avp::NAF_ID)?);
    let mut asked = KeyRequest::new(btid.data(), naf_id.data());
    asked.gba_u_aware = is_gba_u_aware(message)?;
    for gsid in message.find_all(avp::GAA_SERVICE_IDENTIFIER) {
        asked.gsids.insert_digits(gsid.data()).map_err(|invalid| fault(&invalid.into(), message))?;
    }
    Ok(asked)
}

fn write(request: &Request, grant: &KeyGrant) -> Answer {
    // 3G goes without saying, and a NAF from before 2G GBA would refuse the AVP.
    let gba_type = match grant.gba_type() {
        GbaType::Aka => None,
        GbaType::Gsm => Some(gba_type::GBA_2G),
        GbaType::Digest => Some(gba_type::GBA_DIGEST),
    };
    let mut answer = granted(request, grant);
    answer.put(avp::BOOTSTRAP_INFO_CREATION_TIME, Time::from_unix(grant.created())).put_some(avp::GBA_TYPE, gba_type);
    answer
}
