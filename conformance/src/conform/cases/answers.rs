//! What the base protocol asks of every answer, and what a request is free to be.

use diameter::{Flags, Header, ResultCode};
use dictionaries::{AvpKey, base, gba as avp};

use super::Basis::{Must, Should};
use super::Rule;
use super::peer::EXAMPLE_VENDOR;
use crate::conform::run::{Asked, Outcome, Run, given};
use crate::tester::Draft;
use crate::verify::grant::require;
use crate::verify::{Finding, data};

pub(super) const UNKNOWN_AVP: AvpKey = AvpKey { code: 70_000, vendor: EXAMPLE_VENDOR, mandatory: false };

pub(super) const RULES: &[Rule] = &[
    Rule::new("answer.hop-by-hop", Must, "RFC 6733 §6.2", "The Hop-by-Hop Identifier is the request's", |run| {
        keeps(run, "Hop-by-Hop Identifier", |header| header.hop_by_hop)
    }),
    Rule::new("answer.end-to-end", Must, "RFC 6733 §6.2", "The End-to-End Identifier is the request's", |run| {
        keeps(run, "End-to-End Identifier", |header| header.end_to_end)
    }),
    Rule::new("answer.command", Must, "RFC 6733 §3", "The command and the application are the request's", |run| {
        keeps(run, "command or the application", |header| (header.command, header.application))
    }),
    Rule::new("answer.p-bit", Must, "RFC 6733 §6.2", "The P bit is the request's", |run| {
        keeps(run, "P bit", |header| header.flags.contains(Flags::PROXIABLE))
    }),
    Rule::new(
        "answer.t-bit",
        Must,
        "RFC 6733 §3",
        "A request with the T flag is served, and its answer has none",
        |run| {
            let answer = run.push(|gpr| gpr.header(retransmitted))?.granted()?.answer;
            if answer.header().flags.contains(Flags::RETRANSMITTED) {
                Err(Finding::in_header("the answer has the T flag").into())
            } else {
                Ok(())
            }
        },
    ),
    Rule::new("answer.session", Must, "RFC 6733 §6.2, §8.8", "The request's Session-Id comes first", |run| {
        same_session(&run.pushed(|gpr| gpr)?)
    }),
    Rule::new("answer.no-destination", Must, "RFC 6733 §6.2", "An answer names no destination", |run| {
        let answer = run.pushed(|gpr| gpr)?.answer;
        let absent = |key| require(answer.find(key).is_none(), key, "an answer must not have it");
        Ok(absent(base::DESTINATION_HOST).and(absent(base::DESTINATION_REALM))?)
    }),
    Rule::new("answer.proxy-info", Must, "RFC 6733 §6.2", "Proxy-Info comes back, in order", |run| {
        same_proxy_info(&run.pushed(with_proxy_info)?)
    }),
    Rule::new("answer.padding", Must, "RFC 6733 §4", "AVPs are padded with zeros", |run| {
        let answer = run.pushed(|gpr| gpr)?.answer;
        let padded = Draft::of(&answer).avps;
        Ok(answer.avps().zip(padded).try_for_each(|(avp, octets)| {
            let is_clean =
                octets.len().is_multiple_of(4) && octets[avp.as_bytes().len()..].iter().all(|octet| *octet == 0);
            require(is_clean, avp.key(), "its padding is wrong")
        })?)
    }),
    Rule::new("answer.duplicate", Should, "RFC 6733 §3", "A retransmitted request gets the same answer", |run| {
        let first = run.pushed(|gpr| gpr)?;
        let again = Draft::of(&first.request)
            .renewed()
            .header(retransmitted)
            .header(|header| header.end_to_end = first.request.header().end_to_end);
        let second = run.ask(again)?.granted()?;
        let same = |key| {
            require(data(&first.answer, key) == data(&second.answer, key), key, "it is not the one of the first answer")
        };
        Ok(same(avp::GBA_PUSH_INFO).and(same(avp::ME_KEY_MATERIAL))?)
    }),
    Rule::new("answer.any-order", Must, "RFC 6733 §3.2", "AVPs without a fixed place may come in any order", |run| {
        served(run, |mut gpr| {
            gpr.avps[1..].reverse();
            gpr
        })
    }),
    Rule::new("answer.unknown-avp", Must, "RFC 6733 §4.1", "An unknown AVP without the M flag is ignored", |run| {
        served(run, |gpr| gpr.with(UNKNOWN_AVP, "x"))
    }),
    Rule::new("answer.destination-host", Must, "RFC 6733 §6.1.4", "A request that names the node is served", |run| {
        let answer = run.pushed(|gpr| gpr)?.answer;
        let host = given(
            data(&answer, base::ORIGIN_HOST)
                .ok_or_else(|| Finding::at(base::ORIGIN_HOST, "the answer lacks it").into()),
        )?;
        served(run, |gpr| gpr.without(base::DESTINATION_HOST).with(base::DESTINATION_HOST, host))
    }),
    // §3 says that they are ignored, and §7.1.5 has a result for them.
    Rule::new(
        "answer.reserved-bits",
        Must,
        "RFC 6733 §3, §7.1.5",
        "Reserved flags are ignored or refused, and not sent back",
        |run| {
            let answer = run.push(|gpr| gpr.header(|header| header.flags.0 |= 1))?.answer;
            crate::conform::run::has_result(
                &answer,
                &[ResultCode::SUCCESS, ResultCode::INVALID_BIT_IN_HEADER, ResultCode::INVALID_HDR_BITS],
            )?;
            if answer.header().flags.0 & 0x0f == 0 {
                Ok(())
            } else {
                Err(Finding::in_header("the answer has a reserved flag").into())
            }
        },
    ),
];

fn retransmitted(header: &mut Header) {
    header.flags = header.flags | Flags::RETRANSMITTED;
}

fn served(run: &mut Run<'_>, change: impl FnOnce(Draft) -> Draft) -> Outcome {
    run.push(change)?.granted().map(drop)
}

fn keeps<T: PartialEq>(run: &mut Run<'_>, name: &str, field: fn(Header) -> T) -> Outcome {
    let Asked { request, answer } = run.pushed(|gpr| gpr)?;
    if field(request.header()) == field(answer.header()) {
        Ok(())
    } else {
        Err(Finding::in_header(format_args!("the {name} is not the request's")).into())
    }
}

pub(super) fn same_session(Asked { request, answer }: &Asked) -> Outcome {
    let first = answer.avps().next().filter(|avp| avp.is(base::SESSION_ID)).map(|avp| avp.data());
    Ok(require(
        first == data(request, base::SESSION_ID),
        base::SESSION_ID,
        "the answer does not start with the request's",
    )?)
}

pub(super) fn with_proxy_info(request: Draft) -> Draft {
    [("b.proxy.invalid", "1"), ("a.proxy.invalid", "22")].into_iter().fold(request, |request, (host, state)| {
        request.build(|request| {
            request.group(base::PROXY_INFO, |group| _ = group.put(base::PROXY_HOST, host).put(base::PROXY_STATE, state))
        })
    })
}

pub(super) fn same_proxy_info(Asked { request, answer }: &Asked) -> Outcome {
    let [sent, returned] = [request, answer].map(|message| message.find_all(base::PROXY_INFO).map(|avp| avp.data()));
    Ok(require(sent.eq(returned), base::PROXY_INFO, "they are not the request's, in its order")?)
}
