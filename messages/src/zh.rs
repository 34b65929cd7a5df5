//! Vectors and identities in a Multimedia-Auth answer (TS 29.109 §4.2).

use diameter::Avp;
use dictionaries::gba as avp;
use gba::ub::Algorithm;
use gba::{AkaVector, DigestVector, GsmVector, Impi, MacMask, Refusal, Vector};

pub const SCHEME_AKA: &str = "Digest-AKAv1-MD5";
/// This reading is unconfirmed.
pub const SCHEME_2G: &str = "Digest-AKAv1-2G-GBA";
pub const SCHEME_DIGEST: &str = "SIP Digest";

/// An HSS may spell the identity as its database does: in another letter case, or as the bare IMSI. That does not
/// vouch for the IMSI under any other domain, or a card could choose the name that NAFs are told.
pub fn names(user: &[u8], impi: &Impi) -> bool {
    user == impi.as_bytes() || Impi::new(user).is_ok_and(|user| user.subscriber() == impi.subscriber())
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
        digest_vector(digest.ok_or(Refusal::UnusableVector("it has no SIP-Digest-Authenticate"))?).map(Vector::Digest)
    } else {
        Err(Refusal::UnusableVector("its SIP-Authentication-Scheme is unknown"))
    }
}

/// The credentials in a SIP-Digest-Authenticate. That Zh has the alternate AVPs, as Cx does, is unconfirmed.
fn digest_vector(digest: Avp) -> Result<DigestVector, Refusal> {
    let parts = digest.members().get_each([
        avp::DIGEST_REALM,
        avp::DIGEST_ALGORITHM,
        avp::DIGEST_HA1,
        avp::ALTERNATE_DIGEST_ALGORITHM,
        avp::ALTERNATE_DIGEST_HA1,
    ]);
    let [realm, algorithm, ha1, other, other_ha1] = parts.map(|part| part.map(|avp| avp.utf8().unwrap_or_default()));
    let (realm, other) = (realm.unwrap_or_default(), other.unwrap_or(Algorithm::Sha256.name()));
    // An algorithm that we do not know is no fault while there is one that we do.
    match (ha1, other_ha1.filter(|_| Algorithm::from_name(other).is_some())) {
        (Some(ha1), Some(other_ha1)) => DigestVector::new(realm, algorithm, ha1)?.with_alternate(other, other_ha1),
        (None, Some(other_ha1)) => DigestVector::new(realm, Some(other), other_ha1),
        (ha1, None) => DigestVector::new(realm, algorithm, ha1.unwrap_or_default()),
    }
}

#[cfg(test)]
mod tests {
    use diameter::{Header, MessageBuilder};
    use gba::ub::{Challenge, DigestHeader, HttpRequest, Request, Settings};

    use super::*;

    /// The algorithm of the challenge that these members lead to.
    fn algorithm(members: &[(diameter::AvpKey, &str)]) -> Option<String> {
        let mut answer = MessageBuilder::new(Header::request(0, 0));
        answer.group(avp::SIP_DIGEST_AUTHENTICATE, |digest| {
            digest.put(avp::DIGEST_REALM, "home.example");
            members.iter().for_each(|(key, text)| _ = digest.put(*key, *text));
        });
        let vector = Vector::Digest(digest_vector(answer.finish().avps().next()?).ok()?);
        let mut http = HttpRequest::get("/", "Digest username=a");
        (http.user_agent, http.tls_export) = ("GBA_Digest", Some(&[0; 48][..]));
        let (request, impi) = (Request::new(http).unwrap(), Impi::new("a").unwrap());
        let challenge = Challenge::new(&request, impi, vector, None, &Settings::new("bsf", 1), [0; 16]).ok()?;
        DigestHeader::parse(&challenge.www_authenticate()).unwrap().get("algorithm").map(str::to_owned)
    }

    #[test]
    fn the_alternate_digest_is_taken_where_it_can_be_used() {
        let digits = "a".repeat(64);
        let (md5, other) = ((avp::DIGEST_HA1, &digits[..32]), (avp::ALTERNATE_DIGEST_HA1, &digits[..]));
        let named = |name| (avp::ALTERNATE_DIGEST_ALGORITHM, name);
        for (members, expected) in [
            (&[md5][..], Some("MD5")),
            (&[md5, named("SHA-256"), other], Some("SHA-256")),
            (&[named("sha-512-256"), other], Some("SHA-512-256")),
            (&[md5, other], Some("SHA-256")),
            (&[md5, named("SHA3-256"), other], Some("MD5")),
            (&[md5, named("SHA-256"), (other.0, "damaged")], None),
        ] {
            assert_eq!(algorithm(members).as_deref(), expected);
        }
    }
}
