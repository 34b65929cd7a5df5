//! The Zpn server: GBA-Push-Info (TS 29.109 §5.4).

use diameter::{Answer, Avp, Fault, Message, Request, ResultCode};
use dictionaries::gba as avp;
use gba::{Mode, PushGrant, PushRequest, Refusal, Resync, UeIdType};
use meter::metrics;
use meter::metrics::Interface;

use crate::results::{fault, granted, sendable};
use crate::service::{Bsf, Caller};

pub async fn answer(bsf: &Bsf, request: &Request) -> Answer {
    let (started, message) = (request.received(), request.message());
    let refusal = match read(message) {
        Ok(push) => match bsf.push(&Caller::of(request, Interface::Zpn), &push, |grant| write(request, grant)).await {
            Ok(answer) => {
                metrics::record(Interface::Zpn, ResultCode::SUCCESS.code(), started);
                return answer;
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

fn read(message: &Message) -> Result<PushRequest<'_>, Fault> {
    use avp::{private_identity_request as wants, ue_id_type, uicc_me};
    let invalid = |error: gba::Invalid| fault(&error.into(), message);
    let mut push = PushRequest::new(
        message.require(avp::UE_ID)?.data(),
        message.require(avp::NAF_ID)?.data(),
        message.require(avp::NAF_SA_IDENTIFIER)?.data(),
        message.require(avp::REQUESTED_KEY_LIFETIME)?.time()?.unix(),
    );
    let id_types = [(ue_id_type::PRIVATE, UeIdType::Private), (ue_id_type::PUBLIC, UeIdType::Public)];
    push.ue_id_type = choose(message.require(avp::UE_ID_TYPE)?, id_types)?;
    push.app_label = message.find(avp::UICC_APP_LABEL).map_or(&[], |label| label.data());
    push.mode = choose(message.require(avp::UICC_ME)?, [(uicc_me::GBA_ME, Mode::Me), (uicc_me::GBA_U, Mode::Uicc)])?;
    let wishes = [(wants::REQUESTED, true), (wants::NOT_REQUESTED, false)];
    push.wants_impi = choose(message.require(avp::PRIVATE_IDENTITY_REQUEST)?, wishes)?;
    push.gba_u_aware = is_gba_u_aware(message)?;
    push.security_features = message.find(avp::SECURITY_FEATURE_REQUEST).map(|names| names.data());
    for gsid in message.find_all(avp::GAA_SERVICE_IDENTIFIER) {
        push.gsids.insert_digits(gsid.data()).map_err(invalid)?;
    }
    // Our extension: TS 33.223 §5.1.3 requires resynchronisation, and the grammar has no AVP for it.
    if let Some(item) = message.find(avp::SIP_AUTH_DATA_ITEM) {
        let failure = item.members().get(avp::SIP_AUTHORIZATION).map_or(&[][..], |member| member.data());
        push.resync = Some(Resync::parse(failure).map_err(invalid)?);
    }
    Ok(push)
}

pub(crate) fn is_gba_u_aware(message: &Message) -> Result<bool, Fault> {
    use avp::gba_u_awareness_indicator::{NO, YES};
    message.find(avp::GBA_U_AWARENESS_INDICATOR).map_or(Ok(false), |avp| choose(avp, [(NO, false), (YES, true)]))
}

/// The meaning of an Enumerated value.
fn choose<T>(avp: Avp, meanings: [(u32, T); 2]) -> Result<T, Fault> {
    let value = avp.u32()?;
    let meaning = meanings.into_iter().find(|(known, _)| *known == value);
    meaning.map(|(_, meaning)| meaning).ok_or_else(|| Fault::invalid_value(avp))
}

fn write(request: &Request, grant: &PushGrant) -> Result<Answer, Refusal> {
    let mut answer = granted(request, grant);
    answer.put(avp::GBA_PUSH_INFO, grant.gpi()).put_some(avp::SECURITY_FEATURE_RESPONSE, grant.security_features());
    sendable(answer)
}
