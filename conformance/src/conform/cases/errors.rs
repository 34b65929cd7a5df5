//! Requests that break the base protocol.

use diameter::{Flags, Message, ResultCode as Code};
use dictionaries::{AvpKey, base, gba as avp};

use super::Basis::{Must, Should};
use super::Rule;
use super::answers::{UNKNOWN_AVP, same_proxy_info, same_session, with_proxy_info};
use super::peer::UNASSIGNED_APPLICATION;
use crate::conform::run::{Asked, Outcome, Run, fits_grammar, given};
use crate::tester::{Draft, Silence};
use crate::value::avp_name;
use crate::verify::grant::require;
use crate::verify::{Finding, built_in};

/// One of the two that RFC 6733 §11.2.1 keeps for experiments.
const EXPERIMENTAL_COMMAND: u32 = 0xff_fffe;

pub(super) const RULES: &[Rule] = &[
    Rule::new("error.command", Must, "RFC 6733 §7.1.3", "An unknown command gets 3001, with the E bit", |run| {
        protocol_error(run, unknown_command, &[Code::COMMAND_UNSUPPORTED])
    }),
    Rule::new(
        "error.application",
        Must,
        "RFC 6733 §7.1.3",
        "An unknown application gets 3007 or 3002, with the E bit",
        |run| {
            let change = |gpr: Draft| {
                let request =
                    gpr.without(base::VENDOR_SPECIFIC_APPLICATION_ID).application(avp::VENDOR, UNASSIGNED_APPLICATION);
                request.header(|header| header.application = UNASSIGNED_APPLICATION)
            };
            protocol_error(run, change, &[Code::APPLICATION_UNSUPPORTED, Code::UNABLE_TO_DELIVER])
        },
    ),
    Rule::new(
        "error.realm",
        Must,
        "RFC 6733 §6.1, §7.1.3",
        "A foreign realm gets 3002 or 3003, with the E bit",
        |run| {
            let change =
                |gpr: Draft| gpr.without(base::DESTINATION_HOST).set(base::DESTINATION_REALM, "nowhere.invalid");
            protocol_error(run, change, &[Code::UNABLE_TO_DELIVER, Code::REALM_NOT_SERVED])
        },
    ),
    Rule::new(
        "error.answer",
        Must,
        "RFC 6733 §6.2, §7.2",
        "An error answer fits its grammar, and keeps Session-Id and Proxy-Info",
        |run| {
            let asked = given(run.push(|gpr| with_proxy_info(unknown_command(gpr)))?.refused())?;
            same_session(&asked).and(same_proxy_info(&asked)).and(fits_grammar(&asked.answer))
        },
    ),
    Rule::new("error.missing-avp", Must, "RFC 6733 §7.1.5", "A missing AVP gets 5005", |run| {
        run.push(|gpr| gpr.without(avp::NAF_ID))?.refused_with(&[Code::MISSING_AVP]).map(drop)
    }),
    Rule::new(
        "error.missing-avp-named",
        Should,
        "RFC 6733 §7.1.5, §7.5",
        "Failed-AVP then holds an example of it",
        |run| blames(&given(run.push(|gpr| gpr.without(avp::NAF_ID))?.refused())?, avp::NAF_ID),
    ),
    Rule::new("error.repeated-avp", Must, "RFC 6733 §7.1.5", "An AVP too many gets 5009, and is named", |run| {
        blames(
            &run.push(|gpr| gpr.with(avp::UE_ID, "another"))?.refused_with(&[Code::AVP_OCCURS_TOO_MANY_TIMES])?,
            avp::UE_ID,
        )
    }),
    Rule::new(
        "error.mandatory-avp",
        Must,
        "RFC 6733 §4.1, §7.1.5",
        "An unknown AVP with the M flag gets 5001, and is named",
        |run| {
            let key = AvpKey { mandatory: true, ..UNKNOWN_AVP };
            blames(&run.push(|gpr| gpr.with(key, "x"))?.refused_with(&[Code::AVP_UNSUPPORTED])?, key)
        },
    ),
    Rule::new(
        "error.enumerated",
        Must,
        "RFC 6733 §4.1, §7.1.5",
        "An undefined value gets 5004, and is named",
        |run| {
            blames(
                &run.push(|gpr| gpr.set(avp::UICC_ME, 77_u32))?.refused_with(&[Code::INVALID_AVP_VALUE])?,
                avp::UICC_ME,
            )
        },
    ),
    Rule::new(
        "error.short-value",
        Must,
        "RFC 6733 §7.1.5",
        "A value too short for its type gets 5014, and is named",
        |run| {
            blames(
                &run.push(|gpr| gpr.set(avp::UE_ID_TYPE, [0; 2]))?.refused_with(&[Code::INVALID_AVP_LENGTH])?,
                avp::UE_ID_TYPE,
            )
        },
    ),
    Rule::new("error.e-bit", Must, "RFC 6733 §3, §7.1.3", "A request with the E bit gets 3008 or 5013", |run| {
        let request = run.gpr().header(|header| header.flags = header.flags | Flags::ERROR).finish();
        unreadable(run, request, &[Code::INVALID_HDR_BITS, Code::INVALID_BIT_IN_HEADER])
    }),
    Rule::new(
        "error.avp-length",
        Must,
        "RFC 6733 §2.1, §7.1.5",
        "An AVP longer than its message gets 5014, or ends the connection",
        |run| {
            let mut request = run.gpr().with(base::ROUTE_RECORD, "a.invalid");
            // The middle octet of the AVP's length.
            request.avps.last_mut().into_iter().for_each(|octets| octets[6] = 4);
            unreadable(run, request.finish(), &[Code::INVALID_AVP_LENGTH])
        },
    ),
    Rule::new("error.version", Must, "RFC 6733 §3, §7.1.5", "Version 2 gets 5011, or ends the connection", |run| {
        let mut octets = run.gpr().builder().into_bytes();
        octets[0] = 2;
        Message::unchecked(octets)
            .into_iter()
            .try_for_each(|request| unreadable(run, request, &[Code::UNSUPPORTED_VERSION]))
    }),
    Rule::new(
        "error.message-length",
        Must,
        "RFC 6733 §3, §7.1.5",
        "A length that is no multiple of 4 gets 5015, or ends the connection",
        |run| {
            let request = run.gpr().raw(&[0]).finish();
            unreadable(run, request, &[Code::INVALID_MESSAGE_LENGTH, Code::INVALID_AVP_LENGTH])
        },
    ),
];

fn unknown_command(request: Draft) -> Draft {
    request.header(|header| header.command = EXPERIMENTAL_COMMAND)
}

fn protocol_error(run: &mut Run<'_>, change: fn(Draft) -> Draft, results: &[Code]) -> Outcome {
    let answer = run.push(change)?.refused_with(results)?.answer;
    if answer.header().flags.contains(Flags::ERROR) {
        Ok(())
    } else {
        Err(Finding::in_header("the answer lacks the E bit").into())
    }
}

fn blames(asked: &Asked, key: AvpKey) -> Outcome {
    let is_named = asked.answer.find_all(base::FAILED_AVP).any(|failed| failed.members().get(key).is_some());
    Ok(require(is_named, base::FAILED_AVP, format_args!("none holds {}", avp_name(built_in(), key)))?)
}

/// A node may take such a request for a broken stream, and close it (RFC 6733 §2.1), even after it has answered.
fn unreadable(run: &mut Run<'_>, request: Message, results: &[Code]) -> Outcome {
    let answer = run.link()?.ask(&request);
    run.hang_up();
    match answer {
        Err(Silence::Closed) => Ok(()),
        answer => Asked { request, answer: answer? }.refused_with(results).map(drop),
    }
}
