//! Grants and refusals as Diameter answers, for Zn, Zpn and the Zn-Proxy.

use diameter::{Answer, Fault, Message, Request, ResultCode, Time};
use dictionaries::base;
use dictionaries::gba::{self as avp, experimental_result_code as code};
use gba::{Field, Grant, Gsids, Refusal};

/// A successful answer, with what Zn and Zpn have in common.
#[inline]
pub(crate) fn granted(request: &Request, grant: &Grant) -> Answer {
    let mut answer = request.answer(ResultCode::SUCCESS);
    answer
        .put_some(base::USER_NAME, grant.impi_for_naf().map(gba::Impi::as_bytes))
        .put(avp::ME_KEY_MATERIAL, grant.me_key().expose())
        .put_some(avp::UICC_KEY_MATERIAL, grant.uicc_key().map(gba::NafKey::expose))
        .put(avp::KEY_EXPIRY_TIME, Time::from_unix(grant.expiry()))
        .put_some(avp::GBA_USER_SEC_SETTINGS, grant.usses().map(gba::UssList::as_xml));
    answer
}

/// The answer, unless it is longer than a message can be, as with a request's largest Proxy-Info and large USSs.
pub(crate) fn sendable(answer: Answer) -> Result<Answer, Refusal> {
    let too_long = Refusal::UnusableVector("with it, the answer would be longer than 16 MiB");
    if answer.fits() { Ok(answer) } else { Err(too_long) }
}

pub(crate) fn code(refusal: &Refusal) -> ResultCode {
    match refusal {
        Refusal::NotAuthorised(_) => ResultCode::experimental(avp::VENDOR, code::NOT_AUTHORIZED),
        Refusal::IdentityUnknown => ResultCode::experimental(avp::VENDOR, code::IDENTITY_UNKNOWN),
        Refusal::UnknownBtid => ResultCode::experimental(avp::VENDOR, code::TRANSACTION_IDENTIFIER_INVALID),
        Refusal::Invalid(_) => ResultCode::INVALID_AVP_VALUE,
        Refusal::HssFailure | Refusal::UnusableVector(_) | Refusal::BadGuss(_) => ResultCode::UNABLE_TO_COMPLY,
        Refusal::HssUnreachable => ResultCode::UNABLE_TO_DELIVER,
        // "Too busy" sends the NAF to another node, which may be better off.
        Refusal::Overloaded | Refusal::StoreUnreachable | Refusal::Unrecorded => ResultCode::TOO_BUSY,
    }
}

/// The fault that answers `request`.
pub fn fault(refusal: &Refusal, request: &Message) -> Fault {
    let fault = Fault::new(code(refusal), refusal.to_string());
    let Refusal::Invalid(invalid) = refusal else { return fault };
    let culprit = match invalid.field {
        Field::UeId => request.find(avp::UE_ID),
        Field::AppLabel => request.find(avp::UICC_APP_LABEL),
        Field::NafId => request.find(avp::NAF_ID),
        Field::Ptid => request.find(avp::NAF_SA_IDENTIFIER),
        Field::Lifetime => request.find(avp::REQUESTED_KEY_LIFETIME),
        Field::Resync => request.find(avp::SIP_AUTH_DATA_ITEM),
        Field::SecurityFeatures => request.find(avp::SECURITY_FEATURE_REQUEST),
        Field::Btid => request.find(avp::TRANSACTION_IDENTIFIER),
        Field::Gsid => {
            let mut gsids = Gsids::default();
            request.find_all(avp::GAA_SERVICE_IDENTIFIER).find(|gsid| gsids.insert_digits(gsid.data()).is_err())
        }
    };
    culprit.into_iter().fold(fault, Fault::blaming)
}
