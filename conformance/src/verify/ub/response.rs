//! The BSF's challenges and refusals.

use super::form::{self, Checked, require};
use super::{Asked, Bootstraps, Challenge, Claim, Moment};
use crate::ub::{CHALLENGE, Http, Nonce};
use crate::value::Hex;
use crate::verify::vectors::{Remembered, Vectors};
use crate::verify::{Finding, Role, Verdict, spelling};

impl Bootstraps {
    pub(crate) fn response(
        &mut self,
        http: &Http,
        at: Moment,
        asked: Option<&Asked>,
        vectors: &mut Vectors,
    ) -> Verdict {
        let (mut verdict, status) = (Verdict::default(), http.status().unwrap_or_default());
        if let Some(Claim::Stale(challenge, _) | Claim::Response { challenge, .. }) = asked.map(|asked| &asked.claim) {
            self.by_nonce
                .get_mut(&challenge.nonce)
                .into_iter()
                .for_each(|kept| _ = kept.settled.get_or_insert(at.frame));
        }
        if status == 200 {
            self.confirmation(http, at, asked, vectors, &mut verdict);
            return verdict;
        }
        // Overload and trouble behind the BSF are no judgement of the request.
        if let Some(asked) = asked.filter(|_| (400..500).contains(&status) && status != 429) {
            self.refusal(asked, status, at, vectors, &mut verdict);
        }
        // The challenge of GBA_Digest has no vector to be held against.
        let is_aka = !asked.is_some_and(|asked| asked.http.has_token("User-Agent", "GBA_Digest"));
        if status == 401 && is_aka {
            let checked = self.challenge(http, at, asked, vectors, &mut verdict);
            verdict.require(Role::Bsf, checked);
        }
        verdict
    }

    fn refusal(&mut self, asked: &Asked, status: u16, at: Moment, vectors: &mut Vectors, verdict: &mut Verdict) {
        let refused = |what: &str| Err(Finding::on_ub("Status", format_args!("it refuses {what}")));
        match &asked.claim {
            Claim::Response { challenge, is_right, is_late } if challenge.settled.is_none() => {
                vectors.get(&challenge.rand).into_iter().for_each(|seen| seen.refused = Some(at.frame));
                match (is_right, is_late) {
                    (Some(true), false) => verdict.require(Role::Bsf, refused("a response that is right")),
                    (Some(true), true) => verdict.warn(Role::Bsf, refused("a response that is right, but came late")),
                    _ => {}
                }
            }
            Claim::Stale(challenge, auts) if challenge.settled.is_none() && status != 401 => {
                let was_passed_on = vectors.was_asked_with(auts);
                if !was_passed_on && vectors.get(&challenge.rand).is_some() {
                    verdict.require(Role::Bsf, refused("AUTS without passing it to the HSS (TS 24.109 §4.5)"));
                }
            }
            Claim::First if status != 401 => {
                let known = self.forget_tmpi(&asked.username);
                // TS 33.220 §4.4.13 lets a BSF forget a TMPI.
                let forgotten = known.map(|frame| refused(&format!("the TMPI of the bootstrap in frame {frame}")));
                verdict.warn(Role::Bsf, forgotten.unwrap_or(Ok(())));
            }
            _ => {}
        }
    }

    fn challenge(
        &mut self,
        http: &Http,
        at: Moment,
        asked: Option<&Asked>,
        vectors: &mut Vectors,
        verdict: &mut Verdict,
    ) -> Checked {
        let nonce = form::challenge(http)?;
        verdict.require(Role::Bsf, form::offers_integrity(http));
        let impi = asked.and_then(|asked| self.impi(&asked.username));
        let whose = impi.as_ref().map(|impi| spelling(impi.as_bytes()));
        let meanwhile = whose.as_ref().zip(asked).and_then(|(whose, asked)| vectors.fetched_since(whose, asked.frame));
        let rand = if vectors.get(&nonce.rand).is_some() { nonce.rand } else { meanwhile.unwrap_or(nonce.rand) };
        let parameter = |name| http.parameter(CHALLENGE, name);
        let mut challenge = Challenge {
            nonce: parameter("nonce").unwrap_or_default(),
            at,
            username: asked.map(|asked| asked.username.clone()),
            realm: parameter("realm"),
            opaque: parameter("opaque"),
            rand,
            gba_u: None,
            follows_auts: false,
            is_answered: false,
            settled: None,
        };
        if let Some(seen) = vectors.get(&rand) {
            challenge.gba_u = seen.vector.is_gba_u(&nonce.autn);
            challenge.follows_auts = seen.auts.is_some();
            let is_theirs =
                whose.zip(seen.vector.impi.as_ref()).is_none_or(|(whose, owner)| whose == spelling(owner.as_bytes()));
            verdict.require(Role::Bsf, fits_vector(nonce, is_theirs, asked, seen));
            if challenge.gba_u == Some(true) && seen.gba_u == Some(false) {
                let words = "it is for GBA_U, but the GUSS on Zh does not say that the card is capable of that";
                verdict.warn(Role::Bsf, require(false, "AUTN", words));
            }
            seen.challenged.get_or_insert(at.frame);
            if verdict.findings.is_empty() {
                verdict.verified.push(if challenge.gba_u == Some(true) { "GBA_U challenge" } else { "challenge" });
            }
        }
        self.keep(challenge);
        Ok(())
    }

    fn keep(&mut self, challenge: Challenge) {
        let is_copy = self.by_nonce.get_mut(&challenge.nonce).is_some_and(|earlier| !earlier.is_answered);
        self.unanswered += u64::from(!is_copy);
        let texts = [&challenge.username, &challenge.realm, &challenge.opaque].into_iter().flatten();
        let size = 2 * challenge.nonce.len() + texts.map(String::len).sum::<usize>();
        if let Some(username) = &challenge.username {
            self.last_nonce.insert(username.clone(), challenge.nonce.clone(), size);
        }
        self.by_nonce.insert(challenge.nonce.clone(), Box::new(challenge), size_of::<Challenge>() + size);
    }
}

fn fits_vector(nonce: Nonce, is_theirs: bool, asked: Option<&Asked>, seen: &Remembered) -> Checked {
    let (vector, frame) = (&seen.vector, seen.frame);
    let differs = |found: &[u8; 16], right: &[u8; 16]| {
        format!("it is {}, but the vector of frame {frame} has {}", Hex(found), Hex(right))
    };
    require(nonce.rand == vector.rand, "RAND", differs(&nonce.rand, &vector.rand))?;
    if vector.is_gba_u(&nonce.autn).is_none() {
        let wrong_hash = "its MAC is masked for GBA_U with another hash than the HSS asked for (TS 33.220 §5.3.2)";
        let words =
            if vector.has_other_mask(&nonce.autn) { wrong_hash.into() } else { differs(&nonce.autn, &vector.autn) };
        return Err(Finding::on_ub("AUTN", words));
    }
    require(is_theirs, "nonce", format_args!("the vector of frame {frame} was fetched for another subscriber"))?;
    let Some(asked) = asked else { return Ok(()) };
    // A proxy's copy of a challenge answers a request that came before the original.
    let is_spent = seen.challenged.is_some_and(|earlier| earlier < asked.frame) || seen.spent_by.is_some();
    require(!is_spent, "nonce", format_args!("the vector of frame {frame} has been used before"))?;
    match &asked.claim {
        Claim::Stale(stale, auts) if stale.settled.is_none() && seen.asked_at.is_some() => require(
            seen.auts.as_ref() == Some(auts),
            "nonce",
            format_args!("the vector of frame {frame} was not asked for with the card's RAND and AUTS"),
        ),
        _ => Ok(()),
    }
}
