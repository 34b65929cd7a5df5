//! The Zh client: Multimedia-Auth (TS 29.109 §4.2). Dz needs nothing here, since the stack follows redirects.

use std::time::Instant;

use diameter::{Avp, Message, MessageBuilder, Node, ResultCode, SendError};
use dictionaries::gba::{self as avp, experimental_result_code};
use dictionaries::{base, zh};
use gba::{AkaVector, DigestVector, GsmVector, Impi, MacMask, Refusal, UeId, Vector};

use super::{Fetched, Query};
use crate::metrics::{self, Interface};

pub(crate) const SCHEME_AKA: &str = "Digest-AKAv1-MD5";
/// This reading is unconfirmed.
pub(crate) const SCHEME_2G: &str = "Digest-AKAv1-2G-GBA";
pub(crate) const SCHEME_DIGEST: &str = "SIP Digest";

pub(super) async fn fetch(node: &Node, realm: &str, query: Query<'_>) -> Result<Fetched, Refusal> {
    let started = Instant::now();
    let answer = node.send(request(node, realm, query)).await.map_err(|error| {
        metrics::record(Interface::Zh, error.result().code(), started);
        tracing::warn!(realm, reason = %error, "got no answer from an HSS");
        match error {
            SendError::Busy => Refusal::Overloaded,
            SendError::NoRoute | SendError::Unreachable | SendError::Timeout => Refusal::HssUnreachable,
            _ => Refusal::HssFailure,
        }
    })?;
    let result = answer.result();
    metrics::record(Interface::Zh, result.map_or(0, ResultCode::code), started);
    match result {
        Some(ResultCode::SUCCESS) => read(&answer, query.ue),
        Some(result) if is_unknown_user(result) => Err(Refusal::IdentityUnknown),
        _ => {
            let hss = answer.find(base::ORIGIN_HOST).and_then(|host| host.identity().ok());
            tracing::warn!(hss, result = result.map(|result| result.to_string()), "the HSS gave no vector");
            // An agent's word that it reached no HSS.
            Err(if result == Some(ResultCode::UNABLE_TO_DELIVER) {
                Refusal::HssUnreachable
            } else {
                Refusal::HssFailure
            })
        }
    }
}

fn request(node: &Node, realm: &str, query: Query) -> MessageBuilder {
    let mut request = node.new_request(zh::APPLICATION, zh::MULTIMEDIA_AUTH, realm);
    request.put(base::AUTH_SESSION_STATE, base::auth_session_state::NO_STATE_MAINTAINED);
    match query.ue {
        UeId::Private(impi) => request.put(base::USER_NAME, impi.as_bytes()),
        UeId::Public(identity) => request.put(avp::PUBLIC_IDENTITY, identity.as_str()),
    };
    if query.digest || query.resync.is_some() {
        request.group(avp::SIP_AUTH_DATA_ITEM, |item| {
            item.put(avp::SIP_AUTHENTICATION_SCHEME, if query.digest { SCHEME_DIGEST } else { SCHEME_AKA });
            item.put_some(avp::SIP_AUTHORIZATION, query.resync.map(gba::Resync::to_octets));
        });
    }
    request
}

/// Some HSSs answer as they do on Cx. As a plain Result-Code, that number means something else.
fn is_unknown_user(result: ResultCode) -> bool {
    result.code() == experimental_result_code::IDENTITY_UNKNOWN
        || result == ResultCode::experimental(avp::VENDOR, experimental_result_code::USER_UNKNOWN)
}

fn read(answer: &Message, asked: &UeId) -> Result<Fetched, Refusal> {
    let [user, public, item, guss, sha_256] = answer.find_each([
        base::USER_NAME,
        avp::PUBLIC_IDENTITY,
        avp::SIP_AUTH_DATA_ITEM,
        avp::GBA_USER_SEC_SETTINGS,
        avp::SHA_256_INDICATION,
    ]);
    let (is_for_asked, impi) = match asked {
        UeId::Private(impi) => (user.is_none_or(|user| names(user.data(), impi)), None),
        UeId::Public(identity) => {
            (public.is_none_or(|public| public.data().eq_ignore_ascii_case(identity.as_str().as_bytes())), user)
        }
    };
    if !is_for_asked {
        return Err(Refusal::UnusableVector("it is for another subscriber than the one asked for"));
    }
    let indication = sha_256.map(|avp| avp.u32()).transpose();
    let mask =
        MacMask::from_indication(indication.or(Err(Refusal::UnusableVector("SHA-256-Indication is malformed")))?);
    let vector = vector(item.ok_or(Refusal::UnusableVector("it has no SIP-Auth-Data-Item"))?, mask)?;
    let share = |avp: Avp| answer.share(avp);
    Ok(Fetched { vector, impi: impi.map(share), guss: guss.filter(|guss| !guss.data().is_empty()).map(share) })
}

/// An HSS may spell the identity as its database does: in another letter case, or as the bare IMSI. That does not
/// vouch for the IMSI under any other domain, or a card could choose the name that NAFs are told.
pub(crate) fn names(user: &[u8], impi: &Impi) -> bool {
    user == impi.as_bytes()
        || user.eq_ignore_ascii_case(impi.as_bytes())
        || impi.derived_imsi().is_some_and(|imsi| imsi.as_bytes() == user)
        || Impi::new(user).is_ok_and(|user| user == *impi)
}

pub(crate) fn vector(item: Avp, mask: MacMask) -> Result<Vector, Refusal> {
    let [scheme, challenge, response, ck, ik, digest] = item.members().get_each([
        avp::SIP_AUTHENTICATION_SCHEME,
        avp::SIP_AUTHENTICATE,
        avp::SIP_AUTHORIZATION,
        avp::CONFIDENTIALITY_KEY,
        avp::INTEGRITY_KEY,
        avp::SIP_DIGEST_AUTHENTICATE,
    ]);
    // Some HSSs leave the scheme out.
    let scheme = scheme.map_or(if digest.is_some() { SCHEME_DIGEST } else { SCHEME_AKA }.as_bytes(), |avp| avp.data());
    let is = |name: &str| scheme == name.as_bytes() || scheme.eq_ignore_ascii_case(name.as_bytes());
    let [challenge, response, ck, ik] = [challenge, response, ck, ik].map(|avp| avp.map_or(&[][..], |avp| avp.data()));
    if is(SCHEME_AKA) {
        Ok(Vector::Aka(AkaVector::from_challenge(challenge, response, ck, ik)?.with_mask(mask)))
    } else if is(SCHEME_2G) {
        GsmVector::new(challenge, response, ck).map(Vector::Gsm)
    } else if is(SCHEME_DIGEST) {
        let members = digest.ok_or(Refusal::UnusableVector("it has no SIP-Digest-Authenticate"))?.members();
        let parts = members.get_each([avp::DIGEST_REALM, avp::DIGEST_ALGORITHM, avp::DIGEST_HA1]);
        let [realm, algorithm, ha1] = parts.map(|part| part.map(|avp| avp.utf8().unwrap_or_default()));
        DigestVector::new(realm.unwrap_or_default(), algorithm, ha1.unwrap_or_default()).map(Vector::Digest)
    } else {
        Err(Refusal::UnusableVector("its SIP-Authentication-Scheme is unknown"))
    }
}
