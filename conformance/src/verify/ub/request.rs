//! The handset's requests.

use std::time::Duration;

use gba::ub::DigestHeader;
use gba::{AuthenticationCentre, Resync, Sqn};

use super::form::{Checked, parameters, require, required};
use super::{Asked, Bootstraps, Challenge, Claim, Moment};
use crate::ub::{AUTH_INT, AUTHORIZATION, Http, Nonce, filled, from_base64, password};
use crate::verify::vectors::Vectors;
use crate::verify::{Finding, Role, Verdict};

/// No clause says how long a BSF must keep a challenge.
const PATIENCE: Duration = Duration::from_secs(10);

impl Bootstraps {
    pub(crate) fn request(&mut self, http: &Http, at: Moment, vectors: &mut Vectors) -> (Verdict, Asked) {
        let mut verdict = Verdict::default();
        let claim = self.claim(http, at, vectors, &mut verdict).unwrap_or_else(|finding| {
            verdict.fault(Role::Handset, finding);
            Claim::Unsound
        });
        let username = http.parameter(AUTHORIZATION, "username").unwrap_or_default();
        if gba::ub::Tmpi::parse(&username).is_some() && self.impi(&username).is_some() {
            verdict.verified.insert(0, "TMPI");
        }
        (verdict, Asked { http: http.clone(), frame: at.frame, username, claim })
    }

    fn claim(&mut self, http: &Http, at: Moment, vectors: &mut Vectors, verdict: &mut Verdict) -> Checked<Claim> {
        let header = parameters(http, AUTHORIZATION)?;
        let username = required(&header, "username")?;
        let Some(nonce) = filled(&header, "nonce") else { return Ok(Claim::First) };
        verdict.digest_recomputed = Some(false);
        let Some(challenge) = self.answered(username, nonce, at, vectors)? else { return Ok(Claim::First) };
        // HTTP clients offer their last nonce unasked, under whatever name they have by now.
        if challenge.settled.is_some() && challenge.username.as_deref().is_some_and(|name| name != username) {
            verdict.digest_recomputed = None;
            return Ok(Claim::First);
        }
        if let Some(auts) = filled(&header, "auts") {
            return self.stale(http, &header, auts, challenge, verdict);
        }
        fits_challenge(http, &header, &challenge, verdict)?;
        let is_right = self.digest(http, &header, &challenge, vectors, verdict)?;
        let is_late = at.time.zip(challenge.at.time).is_some_and(|(now, then)| now.saturating_sub(then) > PATIENCE);
        Ok(Claim::Response { challenge, is_right, is_late })
    }

    /// The challenge that a request answers. One that was not captured is made up from the nonce.
    fn answered(
        &mut self,
        username: &str,
        nonce: &str,
        at: Moment,
        vectors: &mut Vectors,
    ) -> Checked<Option<Challenge>> {
        let last = self.last_nonce.get_mut(&username.to_owned()).cloned();
        let key = Some(nonce.to_owned()).filter(|nonce| self.by_nonce.get_mut(nonce).is_some());
        let known = key.or(last).and_then(|key| self.by_nonce.get_mut(&key));
        if let Some(challenge) = known.filter(|challenge| challenge.nonce == nonce || !challenge.is_answered) {
            let was_answered = std::mem::replace(&mut challenge.is_answered, true);
            self.unanswered = self.unanswered.saturating_sub(u64::from(!was_answered));
            let frame = challenge.at.frame;
            require(
                challenge.nonce == nonce,
                "nonce",
                format_args!("it is not that of the challenge in frame {frame}"),
            )?;
            return Ok(Some((**challenge).clone()));
        }
        Ok(Nonce::parse(nonce).map(|parsed| Challenge {
            nonce: nonce.to_owned(),
            at: Moment { time: None, ..at },
            username: None,
            realm: None,
            opaque: None,
            rand: parsed.rand,
            gba_u: vectors.get(&parsed.rand).and_then(|seen| seen.vector.is_gba_u(&parsed.autn)),
            follows_auts: false,
            is_answered: true,
            // It may have been judged before the capture began.
            settled: Some(0),
        }))
    }

    /// RFC 3310 §3.4.
    fn stale(
        &self,
        http: &Http,
        header: &DigestHeader<'_>,
        auts: &str,
        challenge: Challenge,
        verdict: &mut Verdict,
    ) -> Checked<Claim> {
        let octets = [&challenge.rand[..], &from_base64(auts).unwrap_or_default()].concat();
        let resync = Resync::parse(&octets).map_err(|_| Finding::on_ub("auts", "it is not 14 octets in base64"))?;
        verdict.digest_recomputed = None;
        if filled(header, "response").is_some() {
            fits_challenge(http, header, &challenge, verdict)?;
            verdict.digest_recomputed = Some(true);
            require(is_made_with(http, header, b"")?, "response", "with auts, it must be made with an empty password")?;
            verdict.verified.push("digest");
        }
        if let Some(card) = &self.card {
            let checked = AuthenticationCentre::new(card.clone(), Sqn::default(), [0; 2]).resynchronise(&resync);
            checked.map_err(|_| Finding::on_ub("auts", "its MAC is not the one that --k and --opc give"))?;
            verdict.verified.push("AUTS");
        }
        if challenge.follows_auts && challenge.settled.is_none() {
            let doubt = if self.card.is_some() { "" } else { "; --k and --opc tell whether that AUTS was sound" };
            let words = format_args!("the card finds stale even the vector that was fetched with its last AUTS{doubt}");
            verdict.fault(Role::Hss, Finding::on_ub("auts", words));
        }
        Ok(Claim::Stale(challenge, octets))
    }

    /// Whether the response fits the vector. None if that was not captured.
    fn digest(
        &self,
        http: &Http,
        header: &DigestHeader<'_>,
        challenge: &Challenge,
        vectors: &mut Vectors,
        verdict: &mut Verdict,
    ) -> Checked<Option<bool>> {
        is_made_with(http, header, b"")?;
        let Some(seen) = vectors.get(&challenge.rand).filter(|_| !http.truncated) else { return Ok(None) };
        let fits = |password: &[u8]| is_made_with(http, header, password).unwrap_or(false);
        let modes = challenge.gba_u.map_or(vec![false, true], |gba_u| vec![gba_u]);
        let fits_res = |res: &[u8]| modes.iter().any(|gba_u| fits(&password(res, *gba_u)));
        let (xres, frame) = (seen.vector.xres(), seen.frame);
        verdict.digest_recomputed = Some(true);
        if fits_res(xres) {
            verdict.verified.push("digest");
            return Ok(Some(true));
        }
        let card = self.card.as_ref().map(|card| super::zh::quintet(card, challenge.rand).xres);
        let (culprit, why) = match (slip(xres, modes[0], fits), card) {
            (Some(slip), _) => (Role::Handset, slip),
            (None, Some(res)) if fits_res(res.expose()) => (Role::Hss, "it fits the card's RES, so XRES is wrong"),
            (None, Some(_)) => (Role::Handset, "nor does it fit the RES that --k and --opc give"),
            // A card that answers has found AUTN right, and so has the keys that the HSS has.
            (None, None) => (Role::Handset, "to rule out that the HSS's XRES is wrong, give --k and --opc"),
        };
        let words = format_args!("it is not the digest that the XRES of frame {frame} gives; {why}");
        verdict.fault(culprit, Finding::on_ub("response", words));
        Ok(Some(false))
    }
}

fn is_made_with(http: &Http, header: &DigestHeader<'_>, password: &[u8]) -> Checked<bool> {
    let method = http.request_line().unwrap_or_default().0;
    let right = header.digest(password, method, &http.body).map_err(|error| Finding::on_ub(AUTHORIZATION, error))?;
    Ok(right.eq_ignore_ascii_case(required(header, "response")?))
}

/// The mistakes that handsets make with the right RES.
fn slip(xres: &[u8], gba_u: bool, fits: impl Fn(&[u8]) -> bool) -> Option<&'static str> {
    let right = password(xres, gba_u);
    let flipped = if gba_u { "GBA_U flips the last bit of RES" } else { "only GBA_U flips the last bit of RES" };
    let as_text = "the password is RES's octets, and not their hex (RFC 3310 §3.3)";
    let slips = [
        (password(xres, !gba_u), flipped),
        (hex::encode(&right).into(), as_text),
        (hex::encode_upper(&right).into(), as_text),
        (Vec::new(), "it was made with an empty password"),
    ];
    let cut = || (1..right.len()).any(|length| fits(&right[..length])).then_some("it was made with a part of RES");
    slips.into_iter().find(|(password, _)| fits(password)).map(|(_, words)| words).or_else(cut)
}

/// TS 24.109 §4.2 and RFC 2617 §3.2.2.
fn fits_challenge(http: &Http, header: &DigestHeader<'_>, challenge: &Challenge, verdict: &mut Verdict) -> Checked {
    let differs = format!("it is not that of the challenge in frame {}", challenge.at.frame);
    let (username, realm) = (required(header, "username")?, required(header, "realm")?);
    require(challenge.username.as_ref().is_none_or(|name| name == username), "username", &differs)?;
    require(challenge.realm.as_ref().is_none_or(|name| name.eq_ignore_ascii_case(realm)), "realm", &differs)?;
    let qop = required(header, "qop")?;
    require(qop.eq_ignore_ascii_case(AUTH_INT), "qop", format_args!("it is {qop}, not {AUTH_INT}"))?;
    let (uri, target) = (header.get("uri").unwrap_or_default(), http.request_line().unwrap_or_default().1);
    verdict.warn(Role::Handset, require(path(uri) == path(target), "uri", "it is not the request's target"));
    let has_opaque = challenge.opaque.is_none() || challenge.opaque.as_deref() == header.get("opaque");
    verdict.warn(Role::Handset, require(has_opaque, "opaque", &differs));
    Ok(())
}

/// Without the scheme, the host and the first slash.
fn path(uri: &str) -> &str {
    let rest = uri.split_once("://").filter(|_| !uri.starts_with('/'));
    rest.map_or(uri.trim_start_matches('/'), |(_, rest)| rest.split_once('/').unwrap_or_default().1)
}
