//! The Zn server: Bootstrapping-Info (TS 29.109).

use diameter::{Answer, Fault, Message, Request, ResultCode, Time};
use dictionaries::base;
use dictionaries::gba::{self as avp, gba_type};
use gba::ub::{KeyGrant, KeyRequest};
use gba::{GbaType, Refusal};
use meter::metrics;
use meter::metrics::Interface;

use crate::results::{fault, granted, sendable};
use crate::service::{Bsf, Caller};
use crate::zpn::is_gba_u_aware;

pub async fn answer(bsf: &Bsf, request: &Request) -> Answer {
    let (started, message) = (request.received(), request.message());
    let outcome = match read(message) {
        Ok(asked) => {
            let caller = Caller::of(request, Interface::Zn);
            let granted = bsf.bootstrap_info(&caller, &asked, |grant| write(request, grant)).await;
            granted.map_err(|refusal| fault(&refusal, message))
        }
        Err(fault) => {
            tracing::info!(interface = "zn", peer = request.peer().host(), reason = %fault, "refused a request");
            Err(fault)
        }
    };
    let result = outcome.as_ref().map_or_else(Fault::result, |_| ResultCode::SUCCESS);
    metrics::record(Interface::Zn, result.code(), started);
    outcome.unwrap_or_else(|fault| {
        let mut answer = request.refuse(&fault);
        if !result.is_protocol_error() {
            put_no_session(&mut answer);
        }
        answer
    })
}

/// RFC 6733 §8.11: if the answer is silent, the NAF must assume that we keep a session for it.
fn put_no_session(answer: &mut Answer) {
    answer.put(base::AUTH_SESSION_STATE, base::auth_session_state::NO_STATE_MAINTAINED);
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

fn write(request: &Request, grant: &KeyGrant) -> Result<Answer, Refusal> {
    // 3G goes without saying, and a NAF from before 2G GBA would refuse the AVP.
    let gba_type = match grant.gba_type() {
        GbaType::Aka => None,
        GbaType::Gsm => Some(gba_type::GBA_2G),
        GbaType::Digest => Some(gba_type::GBA_DIGEST),
    };
    let mut answer = granted(request, grant);
    answer.put(avp::BOOTSTRAP_INFO_CREATION_TIME, Time::from_unix(grant.created())).put_some(avp::GBA_TYPE, gba_type);
    put_no_session(&mut answer);
    sendable(answer)
}
