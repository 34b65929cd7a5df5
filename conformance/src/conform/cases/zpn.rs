//! Pushes, as far as a NAF can judge them without the card.

use dictionaries::gba::{self as avp, gba_u_awareness_indicator, private_identity_request, ue_id_type, uicc_me};

use super::Basis::{Must, Unconfirmed};
use super::Rule;
use crate::conform::run::{Asked, Outcome, Run, Stop, fits_grammar};
use crate::tester::Draft;
use crate::verify::grant::{readable_gpi, require};
use crate::verify::{data, grant};

const RESPONSE: &str = "TS 33.223 table 5.1.3.1";

pub(super) const RULES: &[Rule] = &[
    Rule::new(
        "zpn.granted",
        Must,
        "TS 33.223 §5.1.3",
        "A sound GPR is granted, in an answer that fits its grammar",
        |run| fits_grammar(&run.push(|gpr| gpr)?.granted()?.answer),
    ),
    Rule::new("zpn.key-length", Must, "TS 33.220 §B.3", "Ks_NAF has 256 bits", |run| {
        Ok(grant::key_lengths(&run.pushed(|gpr| gpr)?.answer)?)
    }),
    Rule::new("zpn.expiry", Must, "TS 33.223 §5.1.3", "The key expires when the NAF asked", |run| {
        run.pushed(|gpr| gpr)?.obeys(grant::expiry)
    }),
    Rule::new(
        "zpn.gpi-header",
        Must,
        "TS 33.223 §5.3.5",
        "The GPI has version 1, says GBA_ME, and has no reserved bit",
        |run| {
            let asked = with_gpi(run, |gpr| gpr)?;
            let reserved = data(&asked.answer, avp::GBA_PUSH_INFO).is_some_and(|gpi| gpi[0] & 0x0e != 0);
            asked.obeys(grant::gpi_mode).and(Ok(require(!reserved, avp::GBA_PUSH_INFO, "a reserved bit is set")?))
        },
    ),
    Rule::new("zpn.gpi-label", Must, "TS 33.223 §5.3.5", "The GPI carries the application label", |run| {
        with_gpi(run, |gpr| gpr.set(avp::UICC_APP_LABEL, "USIM 1"))?.obeys(grant::gpi_label)
    }),
    Rule::new(
        "zpn.gpi-length",
        Must,
        "TS 33.223 §5.3.5",
        "The GPI has room for the NAF_Id and a P-TID of 255 octets",
        |run| with_gpi(run, |gpr| gpr.set(avp::NAF_SA_IDENTIFIER, [b'p'; 255]))?.obeys(grant::gpi_length),
    ),
    Rule::new(
        "zpn.fresh-vector",
        Must,
        "TS 33.223 §5.1.3, steps 4 and 8",
        "Each push has a vector of its own",
        |run| {
            let (first, second) = (run.pushed(|gpr| gpr)?.answer, run.pushed(|gpr| gpr)?.answer);
            require(
                readable_gpi(&first)?.rand() != readable_gpi(&second)?.rand(),
                avp::GBA_PUSH_INFO,
                "two pushes have the same RAND",
            )?;
            Ok(require(
                data(&first, avp::ME_KEY_MATERIAL) != data(&second, avp::ME_KEY_MATERIAL),
                avp::ME_KEY_MATERIAL,
                "two pushes have the same key",
            )?)
        },
    ),
    Rule::new("zpn.no-internal-key", Must, RESPONSE, "GBA_ME gives no Ks_int_NAF, even to an aware NAF", |run| {
        run.pushed(aware)?.obeys(grant::internal_key)
    }),
    Rule::new("zpn.no-impi", Must, RESPONSE, "The IMPI is not returned for a private identity", |run| {
        run.pushed(|gpr| gpr.set(avp::PRIVATE_IDENTITY_REQUEST, private_identity_request::REQUESTED))?
            .obeys(grant::impi)
    }),
    Rule::new("zpn.no-uss", Must, "TS 33.220 §4.4.6", "No USS is sent unasked", |run| {
        run.pushed(|gpr| gpr)?.obeys(grant::usses)
    }),
    Rule::new(
        "zpn.uss",
        Must,
        "TS 33.220 §4.4.6, §4.5.3",
        "The USS that is asked for is sent, without its NAF group",
        |run| {
            let gsid = gsid(run)?;
            has_uss(&run.pushed(|gpr| gpr.with(avp::GAA_SERVICE_IDENTIFIER, gsid.to_string()))?, gsid)
        },
    ),
    Rule::new(
        "zpn.public",
        Must,
        "TS 33.223 §5.1.3, step 2",
        "A public identity is served, and its IMPI is not sent unasked",
        |run| run.ask(public(run)?)?.granted()?.obeys(grant::impi),
    ),
    Rule::new("zpn.gba-u", Must, RESPONSE, "GBA_U gives a GPI that says so, and both keys to an aware NAF", |run| {
        let asked = run.ask(aware(gba_u(run)?))?.granted()?;
        readable_gpi(&asked.answer).and(grant::key_lengths(&asked.answer))?;
        asked.obeys(grant::gpi_mode).and(asked.obeys(grant::internal_key))
    }),
    Rule::new(
        "zpn.gba-u-unaware",
        Unconfirmed,
        "TS 33.220 §5.3.3, applied to a push",
        "A NAF that is not aware of GBA_U gets no Ks_int_NAF",
        |run| run.ask(gba_u(run)?)?.obeys(grant::internal_key),
    ),
    Rule::new(
        "zpn.security-features",
        Unconfirmed,
        "TS 29.109, Security-Feature-Response",
        "Only features that were asked about are named",
        |run| {
            let answer = run.push(|gpr| gpr.with(avp::SECURITY_FEATURE_REQUEST, "GPL_U"))?.granted()?.answer;
            let named = data(&answer, avp::SECURITY_FEATURE_RESPONSE).unwrap_or_default();
            Ok(require(
                named.is_empty() || named == b"GPL_U",
                avp::SECURITY_FEATURE_RESPONSE,
                "it names a feature that was not asked about",
            )?)
        },
    ),
];

fn with_gpi(run: &mut Run<'_>, change: fn(Draft) -> Draft) -> Outcome<Asked> {
    let asked = run.pushed(change)?;
    readable_gpi(&asked.answer)?;
    Ok(asked)
}

pub(super) fn aware(request: Draft) -> Draft {
    request.with(avp::GBA_U_AWARENESS_INDICATOR, gba_u_awareness_indicator::YES)
}

pub(super) fn gba_u(run: &Run<'_>) -> Outcome<Draft> {
    let gpr = run.subject.gba_u.then(|| run.gpr().set(avp::UICC_ME, uicc_me::GBA_U));
    gpr.ok_or(Stop::Skip("needs a card that is capable of GBA_U: --gba-u"))
}

pub(super) fn public(run: &Run<'_>) -> Outcome<Draft> {
    let identity =
        run.subject.public_id.as_ref().ok_or(Stop::Skip("needs the subscriber's public identity: --public-id"))?;
    Ok(run.gpr().set(avp::UE_ID, identity).set(avp::UE_ID_TYPE, ue_id_type::PUBLIC))
}

pub(super) fn gsid(run: &Run<'_>) -> Outcome<u32> {
    run.subject.gsid.ok_or(Stop::Skip("needs a service that has a USS: --gsid"))
}

pub(super) fn has_uss(asked: &Asked, gsid: u32) -> Outcome {
    let is_there = grant::released_usses(&asked.answer)?.iter().any(|uss| uss.gsid == gsid);
    require(is_there, avp::GBA_USER_SEC_SETTINGS, format_args!("USS {gsid} is missing"))?;
    asked.obeys(grant::usses)
}
