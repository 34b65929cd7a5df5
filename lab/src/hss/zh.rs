//! The HSS's side of Zh: Multimedia-Auth (TS 29.109 §4.2).

use std::sync::Arc;
use std::time::Duration;

use diameter::{Answer, Fault, Handler, MessageBuilder, Request, ResultCode};
use dictionaries::base;
use dictionaries::gba::{self as avp, experimental_result_code, sha_256_indication};
use gba::{GbaType, Resync};
use messages::guss;
use messages::zh::{SCHEME_2G, SCHEME_AKA, SCHEME_DIGEST};

use crate::subscribers::{Issued, Subscribers};

pub struct Zh {
    pub subscribers: Arc<Subscribers>,
    /// The realm of Digest credentials.
    pub realm: String,
    /// Whether 3G vectors come with SHA-256-Indication.
    pub sha256: bool,
    /// How long each answer is held back.
    pub delay: Duration,
}

impl Handler for Zh {
    async fn handle(&self, request: Request) -> Answer {
        if !self.delay.is_zero() {
            tokio::time::sleep(self.delay).await;
        }
        self.multimedia_auth(&request).unwrap_or_else(|fault| {
            tracing::info!(peer = request.peer().host(), result = %fault.result(), reason = fault.reason(), "refused");
            request.refuse(&fault)
        })
    }
}

impl Zh {
    fn multimedia_auth(&self, request: &Request) -> Result<Answer, Fault> {
        let [user, public, item] =
            request.message().find_each([base::USER_NAME, avp::PUBLIC_IDENTITY, avp::SIP_AUTH_DATA_ITEM]);
        let subscriber = match (user, public) {
            (Some(user), _) => self.subscribers.by_private_id(user.utf8()?),
            (None, Some(public)) => self.subscribers.by_public_id(public.utf8()?),
            (None, None) => return Err(Fault::missing(base::USER_NAME, 0)),
        };
        let unknown = ResultCode::experimental(avp::VENDOR, experimental_result_code::IDENTITY_UNKNOWN);
        let subscriber = subscriber.ok_or_else(|| Fault::new(unknown, "no such subscriber"))?;

        let [scheme, resync] = item
            .map(|item| item.members().get_each([avp::SIP_AUTHENTICATION_SCHEME, avp::SIP_AUTHORIZATION]))
            .unwrap_or_default();
        let wants_digest = scheme.is_some_and(|scheme| scheme.data().eq_ignore_ascii_case(SCHEME_DIGEST.as_bytes()));
        if wants_digest && subscriber.gba_type() != GbaType::Digest {
            return Err(Fault::new(ResultCode::UNABLE_TO_COMPLY, "the subscriber has no password"));
        }
        let invalid = |avp| Fault::invalid_value(avp).inside(avp::SIP_AUTH_DATA_ITEM);
        let resync = resync.map(|avp| Resync::parse(avp.data()).map_err(|_| invalid(avp))).transpose()?;
        let issued = subscriber.issue(resync.as_ref(), &self.realm);
        let issued = issued.map_err(|wrong| Fault::new(ResultCode::UNABLE_TO_COMPLY, wrong.to_string()))?;

        let mut answer = request.answer(ResultCode::SUCCESS);
        answer.put(base::AUTH_SESSION_STATE, base::auth_session_state::NO_STATE_MAINTAINED);
        match user {
            Some(user) => answer.put_avp(user),
            None => answer.put(base::USER_NAME, subscriber.impi.as_bytes()),
        };
        answer.put_some(avp::PUBLIC_IDENTITY, public.filter(|_| user.is_none()).map(|public| public.data()));
        answer.group(avp::SIP_AUTH_DATA_ITEM, |item| self.put_vector(item, &issued));
        let (settings, known) = (subscriber.guss(), request.message().find(avp::GUSS_TIMESTAMP));
        let is_unchanged =
            known.and_then(|known| known.time().ok()).is_some_and(|known| guss::timestamp(&settings) == Some(known));
        answer.put(avp::GBA_USER_SEC_SETTINGS, if is_unchanged { guss::TIMESTAMP_EQUAL.as_bytes() } else { &settings });
        if self.sha256 && matches!(issued, Issued::Quintet(_)) {
            answer.put(avp::SHA_256_INDICATION, sha_256_indication::SHA_256);
        }
        Ok(answer)
    }

    fn put_vector(&self, item: &mut MessageBuilder, issued: &Issued) {
        match issued {
            Issued::Quintet(quintet) => item
                .put(avp::SIP_AUTHENTICATION_SCHEME, SCHEME_AKA)
                .put(avp::SIP_AUTHENTICATE, (quintet.rand, quintet.autn))
                .put(avp::SIP_AUTHORIZATION, quintet.xres.expose())
                .put(avp::CONFIDENTIALITY_KEY, quintet.ck.expose())
                .put(avp::INTEGRITY_KEY, quintet.ik.expose()),
            Issued::Triplet(triplet) => item
                .put(avp::SIP_AUTHENTICATION_SCHEME, SCHEME_2G)
                .put(avp::SIP_AUTHENTICATE, triplet.rand)
                .put(avp::SIP_AUTHORIZATION, triplet.sres.expose())
                .put(avp::CONFIDENTIALITY_KEY, triplet.kc.expose()),
            Issued::Digest { md5, sha_256 } => {
                item.put(avp::SIP_AUTHENTICATION_SCHEME, SCHEME_DIGEST).group(avp::SIP_DIGEST_AUTHENTICATE, |digest| {
                    digest.put(avp::DIGEST_REALM, self.realm.as_str()).put(avp::DIGEST_ALGORITHM, "MD5");
                    digest.put(avp::DIGEST_QOP, "auth-int").put(avp::DIGEST_HA1, md5.as_str());
                    digest
                        .put(avp::ALTERNATE_DIGEST_ALGORITHM, "SHA-256")
                        .put(avp::ALTERNATE_DIGEST_HA1, sha_256.as_str());
                })
            }
        };
    }
}
