//! Zn: keys for a bootstrap that the card has made on Ub.

use diameter::{ResultCode, Time};
use dictionaries::gba::experimental_result_code::TRANSACTION_IDENTIFIER_INVALID;
use dictionaries::gba::{self as avp};
use dictionaries::{base, zn};
use gba::ub::{Credentials, Session};
use gba::{Btid, Usim};
use lab::handset::Handset;

use super::Basis::Must;
use super::Rule;
use super::keys::naf_id;
use super::peer::offers;
use super::refusals::FOREIGN_FQDN;
use super::zpn::{aware, gba_u, gsid, has_uss};
use crate::conform::run::{Asked, Outcome, Run, Stop, fits_grammar, given, tgpp};
use crate::tester::Draft;
use crate::verify::grant::require;
use crate::verify::keys::same_key;
use crate::verify::{Finding, grant, time};

const PROCEDURE: &str = "TS 33.220 §4.5.3";
/// How far the node's clock may be from ours, in seconds.
const CLOCK_SKEW: i64 = 300;

pub(super) const RULES: &[Rule] = &[
    Rule::new("zn.unknown-btid", Must, PROCEDURE, "An unknown B-TID gets 5403", |run| {
        let request = unknown_btid(run)?;
        let asked = run.ask(request)?.refused_with(&[tgpp(TRANSACTION_IDENTIFIER_INVALID)])?;
        fits_grammar(&asked.answer)
    }),
    Rule::new("zn.missing-btid", Must, "RFC 6733 §7.1.5", "A BIR without a B-TID gets 5005", |run| {
        let request = unknown_btid(run)?.without(avp::TRANSACTION_IDENTIFIER);
        run.ask(request)?.refused_with(&[ResultCode::MISSING_AVP]).map(drop)
    }),
    Rule::new(
        "zn.ks-naf",
        Must,
        "TS 33.220 §4.5.3, §B.3",
        "The NAF gets the UE's key, in an answer that fits its grammar",
        |run| {
            let (session, asked) = fetch(run, |bir| bir)?;
            same_key(&asked.answer, avp::ME_KEY_MATERIAL, &session.me_key(&naf_id(run)?))?;
            fits_grammar(&asked.answer)
        },
    ),
    Rule::new(
        "zn.times",
        Must,
        PROCEDURE,
        "The NAF is told the time of the bootstrap, and a lifetime within the UE's",
        |run| {
            let (session, Asked { answer, .. }) = fetch(run, |bir| bir)?;
            let (created, expiry) =
                (time(&answer, avp::BOOTSTRAP_INFO_CREATION_TIME), time(&answer, avp::KEY_EXPIRY_TIME));
            let is_now = created.is_some_and(|created| (created - Time::now().unix()).abs() <= CLOCK_SKEW);
            require(is_now, avp::BOOTSTRAP_INFO_CREATION_TIME, "it is missing, or is not the time of the bootstrap")?;
            let fits = expiry > created && expiry <= Some(session.expiry);
            Ok(require(
                fits,
                avp::KEY_EXPIRY_TIME,
                "it is missing, or is not between the bootstrap and the expiry that the UE was told",
            )?)
        },
    ),
    Rule::new("zn.no-uss", Must, "TS 33.220 §4.4.6", "No USS is sent unasked", |run| {
        fetch(run, |bir| bir)?.1.obeys(grant::usses)
    }),
    Rule::new("zn.uss", Must, PROCEDURE, "The USS that is asked for is sent, without its NAF group", |run| {
        let gsid = gsid(run)?;
        has_uss(&fetch(run, |bir| bir.with(avp::GAA_SERVICE_IDENTIFIER, gsid.to_string()))?.1, gsid)
    }),
    Rule::new("zn.fqdn", Must, PROCEDURE, "Another NAF's FQDN is refused", |run| {
        let session = bootstrap(run)?;
        run.ask(run.bir(session.btid.as_str()).set(avp::NAF_ID, (FOREIGN_FQDN, run.subject.ua)))?.refused().map(drop)
    }),
    Rule::new("zn.unaware", Must, "TS 33.220 §5.3.3", "A NAF that is not aware of GBA_U gets no Ks_int_NAF", |run| {
        fetch(run, |bir| bir)?.1.obeys(grant::internal_key)
    }),
    Rule::new("zn.gba-u", Must, "TS 33.220 §5.3.3", "An aware NAF gets the card's Ks_int_NAF", |run| {
        gba_u(run)?;
        let (session, asked) = fetch(run, aware)?;
        let expected = session
            .uicc_key(&naf_id(run)?)
            .ok_or_else(|| Finding::new("the bootstrap was GBA_ME, though the card can do GBA_U"))?;
        Ok(same_key(&asked.answer, avp::UICC_KEY_MATERIAL, &expected)?)
    }),
    Rule::new("zn.invalidated", Must, "TS 33.223 §5.1.3, step 5", "A GBA_U push invalidates the bootstrap", |run| {
        let push = gba_u(run)?;
        let (session, _) = fetch(run, |bir| bir)?;
        given(run.ask(push)?.granted())?;
        run.ask(run.bir(session.btid.as_str()))?.refused().map(drop)
    }),
];

/// A BSF may serve pushes alone.
fn needs_zn(run: &mut Run<'_>) -> Outcome {
    if offers(&run.cea()?, zn::APPLICATION) { Ok(()) } else { Err(Stop::Skip("the node does not offer Zn")) }
}

fn unknown_btid(run: &mut Run<'_>) -> Outcome<Draft> {
    needs_zn(run)?;
    let cea = run.cea()?;
    let name = cea.find(base::ORIGIN_HOST).and_then(|host| host.identity().ok()).unwrap_or("bsf.invalid");
    Ok(run.bir(Btid::new(&lab::random(), name).as_str()))
}

fn bootstrap(run: &mut Run<'_>) -> Outcome<Session> {
    needs_zn(run)?;
    let target = run.tester.ub.clone().ok_or(Stop::Skip("needs a bootstrap: --ub, --k and --opc"))?;
    let mut handset = Handset::new(target, run.impi.clone(), Credentials::Card(Box::new(Usim::new(run.card()?))));
    let done = run.tester.runtime.block_on(handset.bootstrap());
    Ok(done
        .map_err(|error| Stop::Blocked(Finding::new(format_args!("the bootstrap on Ub failed: {error:#}"))))?
        .session)
}

/// Bootstraps, and asks for the key.
fn fetch(run: &mut Run<'_>, change: impl FnOnce(Draft) -> Draft) -> Outcome<(Session, Asked)> {
    let session = bootstrap(run)?;
    let asked = run.ask(change(run.bir(session.btid.as_str())))?.granted()?;
    Ok((session, asked))
}
