//! The 200 response that ends a bootstrap.

use gba::ub::SERVER_TOKEN;

use super::form::{self, Checked, require};
use super::{Asked, Bootstrap, Bootstraps, Challenge, Claim, Moment};
use crate::ub::{AUTHORIZATION, Http, password};
use crate::verify::vectors::Vectors;
use crate::verify::{Finding, Role, Verdict};

/// How far the capture's clock may be from the BSF's, in seconds.
const CLOCK_SKEW: i64 = 300;

impl Bootstraps {
    pub(super) fn confirmation(
        &mut self,
        http: &Http,
        at: Moment,
        asked: Option<&Asked>,
        vectors: &mut Vectors,
        verdict: &mut Verdict,
    ) {
        let answered = asked.and_then(|asked| accepted(asked, verdict));
        let is_readable = !http.truncated && http.values("Content-Encoding").all(|coding| coding == b"identity");
        let proof = form::rspauth(http).map(drop);
        verdict.digest_recomputed = proof.is_ok().then_some(false);
        verdict.warn(Role::Bsf, proof);
        if let Some((asked, challenge)) = answered
            && let Some(seen) = vectors.get(&challenge.rand)
        {
            seen.is_confirmed = true;
            if verdict.digest_recomputed.is_some() && !http.truncated {
                let proves = |gba_u| form::proves(&asked.http, http, &password(seen.vector.xres(), gba_u));
                verdict.digest_recomputed = Some(true);
                verdict.confirm("rspauth", challenge.gba_u.map_or_else(|| proves(false).or(proves(true)), proves));
                verdict.warn(Role::Bsf, form::repeats_the_request(&asked.http, http));
            }
        }
        verdict.warn(Role::Bsf, form::content_type(http));
        if is_readable {
            let checked = self.document(http, at, answered, vectors, verdict);
            verdict.require(Role::Bsf, checked);
        } else {
            verdict.warnings.push(Finding::on_ub("Body", "it is truncated or compressed, and is not checked"));
        }
    }

    fn document(
        &mut self,
        http: &Http,
        at: Moment,
        answered: Option<(&Asked, &Challenge)>,
        vectors: &mut Vectors,
        verdict: &mut Verdict,
    ) -> Checked {
        let btid = form::btid(http)?;
        verdict.warn(Role::Bsf, form::fits_schema(http));
        let expiry = form::lifetime(http).map_err(|finding| verdict.fault(Role::Bsf, finding)).ok();
        let has_passed =
            expiry.zip(at.time).is_some_and(|(expiry, now)| expiry + CLOCK_SKEW < now.as_secs().cast_signed());
        verdict.warn(Role::Bsf, require(!has_passed, "lifetime", "it has passed already, by the capture's clock"));
        let Some((asked, challenge)) = answered else { return Ok(()) };
        match form::names_rand(&btid, &challenge.rand) {
            // It works for as long as everyone takes it for opaque.
            odd if btid.rand().is_none() => verdict.warn(Role::Bsf, odd),
            checked => verdict.confirm("B-TID", checked),
        }

        let seen = vectors.get(&challenge.rand);
        let impi = self.impi(&asked.username).or_else(|| seen.as_ref()?.vector.impi.clone());
        // TS 33.220 §4.4.13: a TMPI serves one bootstrap.
        self.forget_tmpi(&asked.username);
        let size = impi.as_ref().map_or(0, |impi| impi.as_bytes().len()) + btid.as_str().len();
        if asked.http.has_token("User-Agent", SERVER_TOKEN)
            && http.has_token("Server", SERVER_TOKEN)
            && let (Some(seen), Some(impi), Some(name)) = (seen, &impi, btid.domain())
        {
            self.tmpis.insert(seen.vector.tmpi(impi, name).as_str().to_owned(), (impi.clone(), at.frame), size);
        }
        let bootstrap = Bootstrap { frame: at.frame, rand: challenge.rand, gba_u: challenge.gba_u, impi, expiry };
        self.by_btid.insert(btid.to_string(), Box::new(bootstrap), size_of::<Bootstrap>() + size);
        Ok(())
    }
}

/// Judges whether the request deserved its 200, and gives the challenge that it answered.
fn accepted<'a>(asked: &'a Asked, verdict: &mut Verdict) -> Option<(&'a Asked, &'a Challenge)> {
    let accepts = |what: &str| Finding::on_ub("Status", format_args!("it accepts {what}"));
    match &asked.claim {
        Claim::Response { challenge, is_right, .. } => {
            if *is_right == Some(false) {
                verdict.fault(Role::Bsf, accepts("a response that does not fit the vector"));
            } else if let Some(frame) = challenge.settled.filter(|_| challenge.realm.is_some()) {
                verdict.warn(Role::Bsf, Err(accepts(&format!("a nonce that was used up in frame {frame}"))));
            }
            return Some((asked, challenge));
        }
        Claim::First if asked.http.parameter(AUTHORIZATION, "nonce").is_some() => {}
        Claim::First => verdict.fault(Role::Bsf, accepts("a request that answers no challenge")),
        Claim::Stale(..) => verdict.fault(Role::Bsf, accepts("AUTS as if it were a response")),
        Claim::Unsound => verdict.fault(Role::Bsf, accepts("a request that is at fault")),
    }
    None
}
