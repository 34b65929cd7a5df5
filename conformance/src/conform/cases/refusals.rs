//! Pushes that must be refused. No refusal may carry a key, a GPI, a USS or the IMPI.
//!
//! TS 33.223 requires "an error message" and names no code, so any refusal passes, and the codes are cases apart.

use dictionaries::gba::experimental_result_code::{IDENTITY_UNKNOWN, NOT_AUTHORIZED};
use dictionaries::gba::{self as avp, ue_id_type, uicc_me};

use super::Basis::{Must, Unconfirmed};
use super::Rule;
use crate::conform::run::{Outcome, Run, Stop, in_seconds, tgpp};
use crate::tester::Draft;

const STEP_1: &str = "TS 33.223 §5.1.3, step 1";
const YEAR: i64 = 365 * 86_400;
/// RFC 2606 keeps `.invalid` free, so no policy names this.
pub(super) const FOREIGN_FQDN: &str = "foreign.naf.invalid";

pub(super) const RULES: &[Rule] = &[
    Rule::new("refusal.fqdn", Must, STEP_1, "Another NAF's FQDN is refused", |run| {
        refuses(run, for_fqdn(run, FOREIGN_FQDN))
    }),
    Rule::new("refusal.fqdn-prefix", Must, STEP_1, "An FQDN that only starts like the NAF's is refused", |run| {
        refuses(run, for_fqdn(run, &format!("{}.invalid", run.subject.naf)))
    }),
    Rule::new("refusal.fqdn-nul", Must, STEP_1, "The NAF's FQDN with a NUL and more behind it is refused", |run| {
        refuses(run, for_fqdn(run, &format!("{}\0.invalid", run.subject.naf)))
    }),
    Rule::new("refusal.fqdn-code", Unconfirmed, "TS 29.109, result codes", "Another NAF's FQDN gets 5402", |run| {
        run.ask(for_fqdn(run, FOREIGN_FQDN))?.refused_with(&[tgpp(NOT_AUTHORIZED)]).map(drop)
    }),
    Rule::new(
        "refusal.short-naf-id",
        Must,
        "TS 33.220 §4.5.2, annex H",
        "A NAF-Id with no room for an FQDN is refused",
        |run| refuses(run, run.gpr().set(avp::NAF_ID, [1, 0])),
    ),
    Rule::new("refusal.long-lifetime", Must, STEP_1, "A lifetime of nine years is refused", |run| {
        refuses(run, run.gpr().set(avp::REQUESTED_KEY_LIFETIME, in_seconds(9 * YEAR)))
    }),
    Rule::new(
        "refusal.past-lifetime",
        Unconfirmed,
        "TS 33.223 table 5.1.2.1",
        "A key that has expired already is refused",
        |run| refuses(run, run.gpr().set(avp::REQUESTED_KEY_LIFETIME, in_seconds(-86_400))),
    ),
    Rule::new("refusal.long-ptid", Must, "TS 33.223 §5.3.5", "A P-TID that no GPI can hold is refused", |run| {
        refuses(run, run.gpr().set(avp::NAF_SA_IDENTIFIER, [b'p'; 256]))
    }),
    Rule::new(
        "refusal.long-label",
        Must,
        "TS 33.223 §5.3.5",
        "An application label that no GPI can hold is refused",
        |run| refuses(run, run.gpr().set(avp::UICC_APP_LABEL, [b'L'; 256])),
    ),
    Rule::new("refusal.unknown-impi", Must, "TS 33.223 §5.1.3, step 4", "An unknown IMPI is refused", |run| {
        refuses(run, unknown_impi(run))
    }),
    Rule::new(
        "refusal.unknown-impi-code",
        Unconfirmed,
        "TS 29.109, result codes",
        "An unknown IMPI gets 5401",
        |run| run.ask(unknown_impi(run))?.refused_with(&[tgpp(IDENTITY_UNKNOWN)]).map(drop),
    ),
    Rule::new(
        "refusal.unknown-public",
        Must,
        "TS 33.223 §5.1.3, step 2",
        "An unknown public identity is refused",
        |run| {
            refuses(
                run,
                run.gpr().set(avp::UE_ID, "sip:nobody@conform.invalid").set(avp::UE_ID_TYPE, ue_id_type::PUBLIC),
            )
        },
    ),
    Rule::new(
        "refusal.gba-u",
        Must,
        "TS 33.223 §5.1.3, step 5",
        "GBA_U is refused for a card that cannot do it",
        |run| {
            let ue =
                run.subject.me_only_ue.as_ref().ok_or(Stop::Skip("needs a subscriber without GBA_U: --me-only-ue"))?;
            // Were the subscriber unknown, the refusal would show nothing.
            run.pushed(|gpr| gpr.set(avp::UE_ID, ue))?;
            refuses(run, run.gpr().set(avp::UE_ID, ue).set(avp::UICC_ME, uicc_me::GBA_U))
        },
    ),
];

fn refuses(run: &mut Run<'_>, request: Draft) -> Outcome {
    run.ask(request)?.refused().map(drop)
}

fn for_fqdn(run: &Run<'_>, fqdn: &str) -> Draft {
    run.gpr().set(avp::NAF_ID, (fqdn, run.subject.ua))
}

/// In the subscriber's own domain, so that it is the HSS that must not know it.
fn unknown_impi(run: &Run<'_>) -> Draft {
    let domain = run.impi.as_str().rsplit_once('@').map_or("conform.invalid", |(_, domain)| domain);
    run.gpr().set(avp::UE_ID, format!("nobody-{:08x}@{domain}", fastrand::u32(..)))
}
