//! Ub: what a handset that does everything right must get (TS 24.109 clause 4).

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use diameter::Time;
use gba::ub::Tmpi;
use gba::{AkaFailure, Derivation, Sqn, Usim};

use super::Basis::{Must, Should, Unconfirmed};
use super::Rule;
use super::keys::LEAD;
use crate::conform::run::{Outcome, Run, Stop, given};
use crate::conform::ue::{Accepted, Ue, accepted, authenticate, challenged, confirmed};
use crate::ub::CHALLENGE;
use crate::verify::Finding;
use crate::verify::ub::form::{self, require};

pub(super) const PROCEDURE: &str = "TS 24.109 §4.2";

pub(super) const RULES: &[Rule] = &[
    Rule::new("ub.challenge", Must, PROCEDURE, "A first request gets a Digest AKA challenge", |run| {
        Ue::new(run)?.challenge().map(drop)
    }),
    Rule::new("ub.qop", Must, PROCEDURE, "The challenge offers auth-int", |run| {
        Ok(form::offers_integrity(&challenged(run)?.1.response)?)
    }),
    Rule::new("ub.autn", Must, "TS 24.109 §4.2, §4.4", "The card accepts the challenge's RAND and AUTN", |run| {
        let mut usim = run.usim_on_ub()?;
        Accepted::new(challenged(run)?.1, &mut usim).map(drop)
    }),
    Rule::new("ub.fresh-vector", Must, "TS 33.220 §4.5.2, step 2", "Each challenge has a vector of its own", |run| {
        let (first, second) = (challenged(run)?.1.nonce, challenged(run)?.1.nonce);
        Ok(require(first.rand != second.rand, "RAND", "two challenges have the same")?)
    }),
    Rule::new("ub.granted", Must, PROCEDURE, "The right response gets 200", |run| {
        let (mut ue, accepted) = accepted(run)?;
        ue.finish(&accepted).map(drop)
    }),
    Rule::new("ub.realm", Must, PROCEDURE, "The realm is the BSF's name, as the UE or the B-TID has it", realm),
    Rule::new("ub.rspauth", Must, PROCEDURE, "rspauth proves that the BSF knows RES, and covers the body", |run| {
        let (accepted, done) = confirmed(run)?;
        Ok(form::proves(&done.request, &done.response, &accepted.password())?)
    }),
    Rule::new(
        "ub.info",
        Must,
        "TS 24.109 §4.2, RFC 2617 §3.2.3",
        "Authentication-Info repeats cnonce and nc",
        |run| {
            let (_, done) = confirmed(run)?;
            Ok(form::repeats_the_request(&done.request, &done.response)?)
        },
    ),
    Rule::new("ub.document", Must, "TS 24.109 §4.2, annex C", "The body fits the schema of BootstrappingInfo", |run| {
        Ok(form::fits_schema(&confirmed(run)?.1.response)?)
    }),
    // Only an example names the type.
    Rule::new("ub.content-type", Unconfirmed, "TS 24.109 §A.3", "The body is application/vnd.3gpp.bsf+xml", |run| {
        Ok(form::content_type(&confirmed(run)?.1.response)?)
    }),
    Rule::new("ub.btid", Must, "TS 33.220 §4.5.2, step 7", "The B-TID is base64(RAND)@BSF", |run| {
        let (accepted, done) = confirmed(run)?;
        Ok(form::names_rand(&form::btid(&done.response)?, &accepted.challenged.nonce.rand)?)
    }),
    Rule::new("ub.lifetime", Must, "TS 24.109 §4.2, §C.1", "The lifetime is a time to come, in UTC", |run| {
        let expiry = form::lifetime(&confirmed(run)?.1.response)?;
        Ok(require(expiry > Time::now().unix(), "lifetime", "it has passed already")?)
    }),
    Rule::new("ub.absolute-uri", Must, PROCEDURE, "The uri parameter may be an absolute URL", |run| {
        let (mut usim, ue) = (run.usim_on_ub()?, Ue::new(run)?);
        let url = ue.link.target.url();
        bootstrap(ue.with("uri", url), &mut usim)
    }),
    Rule::new(
        "ub.new-connection",
        Should,
        "TS 24.109 §4.1, RFC 9110 §3.3",
        "The response may come on another connection",
        |run| {
            let (mut ue, accepted) = accepted(run)?;
            ue.link.hang_up();
            ue.finish(&accepted).map(drop)
        },
    ),
    Rule::new("ub.resync", Must, "TS 24.109 §4.5", "AUTS leads to a challenge that the card accepts", resynchronise),
    Rule::new("ub.gba-u", Must, "TS 33.220 §5.3.2", "A card that is capable of GBA_U is challenged for it", |run| {
        let (mut ue, accepted) = for_gba_u(run)?;
        require(accepted.card.mask.is_some(), "AUTN", "its MAC is not masked, so the bootstrap is GBA_ME")?;
        ue.finish(&accepted).map(drop)
    }),
    Rule::new(
        "ub.server",
        Must,
        "TS 24.109 §4.2, TS 33.220 §4.5.2",
        "The Server header has the token for TMPIs",
        |run| Ok(form::offers_tmpis(&challenged(run)?.1.response)?),
    ),
    // TS 33.220 §4.4.13 lets a BSF forget a TMPI.
    Rule::new("ub.tmpi", Should, "TS 24.109 §4.2, TS 33.220 §B.4", "The next bootstrap may go by the TMPI", tmpi),
];

pub(super) fn for_gba_u<'a>(run: &mut Run<'a>) -> Outcome<(Ue<'a>, Accepted)> {
    if run.subject.gba_u { accepted(run) } else { Err(Stop::Skip("needs a card that is capable of GBA_U: --gba-u")) }
}

fn bootstrap(mut ue: Ue<'_>, usim: &mut Usim) -> Outcome {
    let accepted = Accepted::new(ue.challenge()?, usim)?;
    ue.finish(&accepted).map(drop)
}

/// A lab's BSF is seldom at the address that TS 23.003 derives, so the name that it gives itself will do.
fn realm(run: &mut Run<'_>) -> Outcome {
    let (mut ue, accepted) = accepted(run)?;
    let btid = given(ue.finish(&accepted).and_then(|done| Ok(form::btid(&done.response)?)))?;
    let realm = accepted.challenged.response.parameter(CHALLENGE, "realm").unwrap_or_default();
    let fits =
        [Some(ue.realm.as_str()), btid.domain()].into_iter().flatten().any(|name| name.eq_ignore_ascii_case(&realm));
    Ok(require(fits, "realm", format_args!("it is {realm}, which is neither {} nor the name in the B-TID", ue.realm))?)
}

fn resynchronise(run: &mut Run<'_>) -> Outcome {
    let (mut ue, Accepted { challenged, card }) = accepted(run)?;
    let mut usim = Usim::with_sqn(run.card()?, Sqn::new(card.sqn.get() + LEAD).unwrap_or(card.sqn));
    let Err(AkaFailure::Synchronisation(resync)) = authenticate(&mut usim, &challenged.nonce) else {
        return Err(Stop::Blocked(Finding::new("the card could not be put out of step")));
    };
    let response = ue.link.ask(&challenged.reply.set("auts", STANDARD.encode(resync.auts)).signed(b"")?)?.response;
    let challenged = ue.read(response)?;
    let is_stale = matches!(authenticate(&mut usim.clone(), &challenged.nonce), Err(AkaFailure::Synchronisation(_)));
    require(!is_stale, "AUTN", "the card finds the new challenge stale too")?;
    ue.finish(&Accepted::new(challenged, &mut usim)?).map(drop)
}

fn tmpi(run: &mut Run<'_>) -> Outcome {
    let (accepted, done) = confirmed(run)?;
    form::offers_tmpis(&done.response).map_err(|_| Stop::Skip("the node does not offer TMPIs"))?;
    let btid = form::btid(&done.response).map_err(Stop::Blocked)?;
    let keys = Derivation::gba_me(&accepted.card.ks, &accepted.challenged.nonce.rand, &run.impi);
    let tmpi = Tmpi::derive(&keys, btid.domain().unwrap_or_default());
    bootstrap(Ue::new(run)?.with("username", tmpi.as_str()), &mut run.usim_on_ub()?)
}
