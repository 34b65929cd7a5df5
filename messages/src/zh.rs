//! Vectors and identities in a Multimedia-Auth answer (TS 29.109 §4.2).

use diameter::Avp;
use dictionaries::gba as avp;
use gba::{AkaVector, DigestVector, GsmVector, Impi, MacMask, Refusal, Vector};

pub const SCHEME_AKA: &str = "Digest-AKAv1-MD5";
/// This reading is unconfirmed.
pub const SCHEME_2G: &str = "Digest-AKAv1-2G-GBA";
pub const SCHEME_DIGEST: &str = "SIP Digest";

/// An HSS may spell the identity as its database does: in another letter case, or as the bare IMSI. That does not
/// vouch for the IMSI under any other domain, or a card could choose the name that NAFs are told.
pub fn names(user: &[u8], impi: &Impi) -> bool {
    user == impi.as_bytes()
        || user.eq_ignore_ascii_case(impi.as_bytes())
        || impi.derived_imsi().is_some_and(|imsi| imsi.as_bytes() == user)
        || Impi::new(user).is_ok_and(|user| user == *impi)
}

/// The vector in a SIP-Auth-Data-Item.
pub fn vector(item: Avp, mask: MacMask) -> Result<Vector, Refusal> {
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
