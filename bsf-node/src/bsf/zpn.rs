//! The Zpn server: GBA-Push-Info (TS 29.109 §5.4).

use std::time::Instant;

use diameter::{Answer, Avp, AvpKey, Fault, Message, Request, ResultCode};
use dictionaries::{base, gba as avp};
use gba::{Mode, PushGrant, PushRequest, Resync, UeIdType};

use super::results::granted;
use super::{Bsf, Caller, fault};
use crate::metrics::{self, Interface};

pub(crate) async fn answer(bsf: &Bsf, request: &Request) -> Answer {
    let (started, message) = (Instant::now(), request.message());
    let refusal = match read(message) {
        Ok((origin, push)) => match bsf.push(request.node(), &Caller::of(request, origin, Interface::Zpn), &push).await
        {
            Ok(grant) => {
                metrics::record(Interface::Zpn, ResultCode::SUCCESS.code(), started);
                return write(request, &grant);
            }
            Err(refusal) => fault(&refusal, message),
        },
        Err(fault) => {
            tracing::info!(interface = "zpn", peer = request.peer().host(), reason = %fault, "refused a request");
            fault
        }
    };
    metrics::record(Interface::Zpn, refusal.result().code(), started);
    request.refuse(&refusal)
}

/// The Origin-Host and what it asks for, in one pass. The stack has checked the grammar, so no field stays unset.
fn read(message: &Message) -> Result<(&str, PushRequest<'_>), Fault> {
    use avp::{gba_u_awareness_indicator as aware, private_identity_request as wants, ue_id_type, uicc_me};
    const fn id(key: AvpKey) -> u64 {
        (key.vendor as u64) << 32 | key.code as u64
    }
    let invalid = |error: gba::Invalid| fault(&error.into(), message);
    let (mut origin, mut push) = ("", PushRequest::default());
    for avp in message.avps() {
        match id(avp.key()) {
            key if key == id(base::ORIGIN_HOST) => origin = avp.identity()?,
            key if key == id(avp::UE_ID) => push.ue_id = avp.data(),
            key if key == id(avp::UE_ID_TYPE) => {
                push.ue_id_type =
                    choose(avp, [(ue_id_type::PRIVATE, UeIdType::Private), (ue_id_type::PUBLIC, UeIdType::Public)])?;
            }
            key if key == id(avp::UICC_APP_LABEL) => push.app_label = avp.data(),
            key if key == id(avp::GAA_SERVICE_IDENTIFIER) => push.gsids.insert_digits(avp.data()).map_err(invalid)?,
            key if key == id(avp::NAF_SA_IDENTIFIER) => push.ptid = avp.data(),
            key if key == id(avp::NAF_ID) => push.naf_id = avp.data(),
            key if key == id(avp::UICC_ME) => {
                push.mode = choose(avp, [(uicc_me::GBA_ME, Mode::Me), (uicc_me::GBA_U, Mode::Uicc)])?
            }
            key if key == id(avp::REQUESTED_KEY_LIFETIME) => push.expiry = avp.time()?.unix(),
            key if key == id(avp::PRIVATE_IDENTITY_REQUEST) => {
                push.wants_impi = choose(avp, [(wants::REQUESTED, true), (wants::NOT_REQUESTED, false)])?;
            }
            key if key == id(avp::GBA_U_AWARENESS_INDICATOR) => {
                push.gba_u_aware = choose(avp, [(aware::NO, false), (aware::YES, true)])?
            }
            key if key == id(avp::SECURITY_FEATURE_REQUEST) => push.security_features = Some(avp.data()),
            // Our extension: TS 33.223 §5.1.3 requires resynchronisation, and the grammar has no AVP for it.
            key if key == id(avp::SIP_AUTH_DATA_ITEM) => {
                let failure = avp.members().get(avp::SIP_AUTHORIZATION).map_or(&[][..], |member| member.data());
                push.resync = Some(Resync::parse(failure).map_err(invalid)?);
            }
            _ => {}
        }
    }
    Ok((origin, push))
}

/// The meaning of an Enumerated value.
pub(super) fn choose<T>(avp: Avp, meanings: [(u32, T); 2]) -> Result<T, Fault> {
    let value = avp.u32()?;
    let meaning = meanings.into_iter().find(|(known, _)| *known == value);
    meaning.map(|(_, meaning)| meaning).ok_or_else(|| Fault::invalid_value(avp))
}

fn write(request: &Request, grant: &PushGrant) -> Answer {
    let mut answer = granted(request, grant);
    answer.put(avp::GBA_PUSH_INFO, grant.gpi()).put_some(avp::SECURITY_FEATURE_RESPONSE, grant.security_features());
    answer
}
