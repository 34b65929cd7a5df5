//! Ub: what must get no B-TID (TS 24.109 clause 4).

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::Basis::{Must, Should, Unconfirmed};
use super::Rule;
use super::ub::{PROCEDURE, for_gba_u};
use crate::conform::run::{Outcome, Run, Stop, given};
use crate::conform::ue::{Challenged, Ue, accepted, challenged, has_status};
use crate::tester::Authorization;
use crate::ub::Http;
use crate::verify::Finding;
use crate::verify::ub::form::require;

const FAILURE: &str = "TS 24.109 §4.3";
/// The clause leaves the number of tries to the BSF.
const MAX_TRIES: usize = 16;

pub(super) const RULES: &[Rule] = &[
    Rule::new("ub.wrong-response", Must, FAILURE, "A wrong response is not accepted", |run| {
        let (mut ue, challenged) = challenged(run)?;
        ue.fails_with(&wrong(&challenged)?).map(drop)
    }),
    Rule::new("ub.new-challenge", Must, FAILURE, "A challenge that follows a wrong response is a new one", |run| {
        let (mut ue, first) = challenged(run)?;
        let response = given(ue.fails_with(&wrong(&first)?))?;
        let is_new = response.status() != Some(401) || ue.read(response)?.nonce.rand != first.nonce.rand;
        Ok(require(is_new, "RAND", "it is that of the challenge that failed")?)
    }),
    Rule::new(
        "ub.empty-password",
        Must,
        "TS 24.109 §4.5, RFC 3310 §3.4",
        "AUTS and its empty password give no B-TID",
        |run| {
            let (mut ue, challenged) = challenged(run)?;
            ue.fails_with(&challenged.reply.set("auts", STANDARD.encode(lab::random::<14>())).signed(b"")?).map(drop)
        },
    ),
    Rule::new("ub.no-integrity", Must, PROCEDURE, "A response with qop=auth is not accepted", |run| {
        refuses(run, |reply| reply.set("qop", "auth"))
    }),
    Rule::new("ub.other-user", Must, PROCEDURE, "A response under another IMPI is not accepted", |run| {
        let stranger = stranger(run);
        refuses(run, |reply| reply.set("username", stranger))
    }),
    // The clause binds the UE, and does not say that the BSF checks.
    Rule::new("ub.other-realm", Unconfirmed, PROCEDURE, "A response for another realm is not accepted", |run| {
        refuses(run, |reply| reply.set("realm", "other.invalid"))
    }),
    Rule::new("ub.replay", Should, "TS 24.109 §4.2, RFC 2617 §3.2.2", "A response is not accepted twice", |run| {
        let (mut ue, accepted) = accepted(run)?;
        let reply = accepted.reply(|reply| reply)?;
        given(has_status(&given(ue.link.ask(&reply).map_err(Stop::from))?.response, 200))?;
        ue.fails_with(&reply).map(drop)
    }),
    Rule::new(
        "ub.gba-u-res",
        Must,
        "TS 33.220 §5.3.2",
        "In GBA_U, RES without its flipped bit is not accepted",
        |run| {
            let (mut ue, accepted) = for_gba_u(run)?;
            require(accepted.card.mask.is_some(), "AUTN", "it is not for GBA_U").map_err(Stop::Blocked)?;
            ue.fails_with(&accepted.challenged.reply.signed(accepted.card.res.expose())?).map(drop)
        },
    ),
    // A BSF might hide who is a subscriber behind a made-up challenge.
    Rule::new("ub.unknown-impi", Unconfirmed, "TS 33.220 §4.5.2, step 2", "An unknown IMPI gets an error", |run| {
        let stranger = stranger(run);
        is_error(&Ue::new(run)?.with("username", stranger).greet()?)
    }),
    Rule::new("ub.unknown-tmpi", Must, "TS 33.220 §4.5.2, step 2", "An unknown TMPI gets an error", |run| {
        let tmpi = format!("{}@tmpi.bsf.3gppnetwork.org", STANDARD.encode(lab::random::<24>()));
        is_error(&Ue::new(run)?.with("username", tmpi).greet()?)
    }),
    // It comes last, since a BSF may then bar the subscriber.
    Rule::new("ub.gives-up", Unconfirmed, FAILURE, "At most 16 wrong responses in a row end in an error", |run| {
        let (mut ue, mut challenged) = challenged(run)?;
        for _ in 0..MAX_TRIES {
            let response = given(ue.fails_with(&wrong(&challenged)?))?;
            if response.is_refusal() {
                return Ok(());
            }
            challenged = given(ue.read(response))?;
        }
        Err(Finding::on_ub("Status", format_args!("it is still a challenge after {MAX_TRIES} wrong responses")).into())
    }),
];

fn wrong(challenged: &Challenged) -> Outcome<Authorization> {
    Ok(challenged.reply.clone().signed(&lab::random::<8>())?)
}

/// The response is made with the right password, over the changed parameters.
fn refuses(run: &mut Run<'_>, change: impl FnOnce(Authorization) -> Authorization) -> Outcome {
    let (mut ue, accepted) = accepted(run)?;
    ue.fails_with(&accepted.reply(change)?).map(drop)
}

/// An IMPI in the subscriber's domain that nobody has.
fn stranger(run: &Run<'_>) -> String {
    format!("conform-{:08x}@{}", fastrand::u32(..), run.impi.as_str().rsplit('@').next().unwrap_or_default())
}

fn is_error(response: &Http) -> Outcome {
    Ok(require(response.is_refusal(), "Status", format_args!("it is {}, not an error", response.first_line()))?)
}
