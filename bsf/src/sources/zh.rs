//! The Zh client: Multimedia-Auth (TS 29.109 §4.2). Dz needs nothing here, since the stack follows redirects.

use std::time::Instant;

use diameter::{Avp, Message, MessageBuilder, Node, ResultCode, SendError};
use dictionaries::gba::{self as avp, experimental_result_code};
use dictionaries::{base, zh};
use futures_util::future::BoxFuture;
use gba::{MacMask, Refusal, UeId};
use messages::zh::{SCHEME_AKA, SCHEME_DIGEST, names, vector};
use meter::metrics;
use meter::metrics::Interface;

use super::source::{Fetched, Query, Source, SourceStatus};
use crate::stack::Stack;

/// The HSSs that the routes lead to.
pub struct Zh {
    pub stack: Stack,
    pub realm: String,
}

impl Source for Zh {
    fn fetch<'a>(&'a self, query: Query<'a>) -> BoxFuture<'a, Result<Fetched, Refusal>> {
        Box::pin(fetch(self, query))
    }

    fn status(&self) -> Vec<SourceStatus> {
        Vec::new()
    }

    fn is_reachable(&self) -> bool {
        self.stack.node().is_some_and(|node| node.can_reach(&self.realm, zh::APPLICATION))
    }
}

async fn fetch(Zh { stack, realm }: &Zh, query: Query<'_>) -> Result<Fetched, Refusal> {
    let node = stack.node().ok_or(Refusal::HssUnreachable)?;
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
