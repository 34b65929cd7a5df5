//! The Zh client: Multimedia-Auth (TS 29.109 §4.2). Dz needs nothing here, since the stack follows redirects.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use diameter::{Avp, Message, MessageBuilder, Node, Requester, ResultCode, SendError, Time};
use dictionaries::gba::{self as avp, experimental_result_code};
use dictionaries::{base, zh};
use futures_util::future::BoxFuture;
use gba::{MacMask, Refusal, UeId};
use messages::guss;
use messages::zh::{SCHEME_AKA, SCHEME_DIGEST, names, vector};
use meter::metrics;
use meter::metrics::Interface;

use super::guss_cache::{GussCache, Kept};
use super::source::{Fetched, Query, Source, SourceStatus};
use crate::stack::Stack;

/// No HSS has a subscriber in this domain (RFC 6761 §6.4), so asking for one spends no vector.
const NOBODY: &str = "readiness@probe.invalid";
/// How often the stack is asked whether a probe is due.
const PROBE_CHECK: Duration = Duration::from_millis(250);

/// The HSSs that the routes lead to.
pub struct Zh {
    pub stack: Stack,
    pub realm: String,
    /// With one, GUSS-Timestamp is sent.
    pub guss_cache: Option<Arc<GussCache>>,
}

impl Zh {
    pub(super) fn open(self) -> Arc<Self> {
        let zh = Arc::new(self);
        tokio::spawn(probe_when_in_doubt(Arc::downgrade(&zh)));
        zh
    }
}

/// An SLF whose HSSs are down looks like an HSS whose spares are down, until it is asked something. A node that is
/// wrongly ready would learn it from a NAF's failure. The stack notes a redirect by itself.
async fn probe_when_in_doubt(source: Weak<Zh>) {
    loop {
        tokio::time::sleep(PROBE_CHECK).await;
        let Some(zh) = source.upgrade() else { return };
        let Some(node) = zh.stack.node().filter(|node| node.claim_probe(&zh.realm, zh::APPLICATION)) else { continue };
        tracing::info!(realm = zh.realm, user = NOBODY, "asking for a made-up user, to tell an SLF from an HSS");
        let mut probe = new_request(node, &zh.realm);
        probe.put(base::USER_NAME, NOBODY);
        node.send(probe).await.ok();
    }
}

impl Source for Arc<Zh> {
    fn fetch<'a>(&'a self, query: &'a Query<'a>) -> BoxFuture<'a, Result<Fetched, Refusal>> {
        match &self.guss_cache {
            Some(cache) => Box::pin(fetch_with_timestamp(self, cache, query)),
            None => Box::pin(fetch(self, query, None)),
        }
    }

    fn status(&self) -> Vec<SourceStatus> {
        Vec::new()
    }

    fn is_reachable(&self) -> bool {
        self.stack.node().is_some_and(|node| node.can_be_served(&self.realm, zh::APPLICATION))
    }
}

/// TS 33.220 §4.5.2. The copy is taken before the HSS is asked, so that "unchanged" confirms that very copy.
async fn fetch_with_timestamp(zh: &Zh, cache: &GussCache, query: &Query<'_>) -> Result<Fetched, Refusal> {
    let kept = cache.get(query.ue);
    let mut fetched = fetch(zh, query, kept.as_ref().map(|kept| kept.timestamp)).await?;
    if let Some(kept) = kept.filter(|_| fetched.guss.as_deref().is_some_and(guss::is_unchanged)) {
        if kept.impi == fetched.impi {
            fetched.guss = Some(kept.guss.clone());
            cache.set(query.ue, Some(kept));
            return Ok(fetched);
        }
        // The public identity has passed to another subscriber, whose GUSS was changed in the same second.
        cache.set(query.ue, None);
        fetched = fetch(zh, query, None).await?;
    }
    let now = meter::unix_now() as i64;
    cache.set(query.ue, fetched.guss.as_deref().and_then(|guss| Kept::new(guss, fetched.impi.as_deref(), now)));
    Ok(fetched)
}

async fn fetch(Zh { stack, realm, .. }: &Zh, query: &Query<'_>, timestamp: Option<Time>) -> Result<Fetched, Refusal> {
    let node = query.through.or_else(|| stack.node()).ok_or(Refusal::HssUnreachable)?;
    let requester = query.naf.map_or(Requester::Unproven, Requester::Named);
    let started = Instant::now();
    let answer = node.send_for(requester, request(node, realm, query, timestamp), started).await.map_err(|error| {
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
            let identity = match query.ue {
                UeId::Private(impi) => impi.as_str(),
                UeId::Public(identity) => identity.as_str(),
            };
            let said = messages::refusal::grounds_for_log(&answer, identity);
            tracing::warn!(hss, result = result.map(|result| result.to_string()), said, "the HSS gave no vector");
            Err(match result {
                Some(ResultCode::TOO_BUSY) => Refusal::Overloaded,
                // An agent's word that it reached no HSS, or a redirect that led to none.
                Some(
                    ResultCode::UNABLE_TO_DELIVER
                    | ResultCode::REALM_NOT_SERVED
                    | ResultCode::LOOP_DETECTED
                    | ResultCode::REDIRECT_INDICATION,
                ) => Refusal::HssUnreachable,
                _ => Refusal::HssFailure,
            })
        }
    }
}

fn new_request(node: &Node, realm: &str) -> MessageBuilder {
    let mut request = node.new_request(zh::APPLICATION, zh::MULTIMEDIA_AUTH, realm);
    request.put(base::AUTH_SESSION_STATE, base::auth_session_state::NO_STATE_MAINTAINED);
    request
}

fn request(node: &Node, realm: &str, query: &Query, timestamp: Option<Time>) -> MessageBuilder {
    let mut request = new_request(node, realm);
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
    request.put_some(avp::GUSS_TIMESTAMP, timestamp);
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
