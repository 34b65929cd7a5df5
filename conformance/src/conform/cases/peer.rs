//! The connection: capabilities, watchdog, disconnection and framing.

use diameter::{Avp, Message, ResultCode};
use dictionaries::{base, gba, zpn};

use super::Basis::{Must, Should};
use super::Rule;
use crate::conform::run::{Asked, Outcome, Run, Stop, fits_grammar, given, has_result};
use crate::tester::{Draft, Identity, Silence};
use crate::verify::grant::require;
use crate::verify::{Finding, succeeded};

/// RFC 6733 §2.4.
const RELAY: u32 = u32::MAX;
/// From the vendors' range, far beyond any that is assigned.
pub(super) const UNASSIGNED_APPLICATION: u32 = 0x01ff_fff0;
/// The enterprise number for documentation (RFC 5612).
pub(super) const EXAMPLE_VENDOR: u32 = 32_473;

pub(super) const RULES: &[Rule] = &[
    Rule::new("peer.cea", Must, "RFC 6733 §5.3.2", "A known peer gets a CEA that fits its grammar", |run| {
        fits_grammar(&run.cea()?)
    }),
    Rule::new("peer.offers-zpn", Must, "RFC 6733 §5.3", "The CEA offers Zpn", |run| {
        Ok(require(offers(&run.cea()?, zpn::APPLICATION), base::VENDOR_SPECIFIC_APPLICATION_ID, "none names Zpn")?)
    }),
    Rule::new("peer.watchdog", Must, "RFC 6733 §5.5.2", "A DWR is answered", |run| {
        fits_grammar(&run.ask(watchdog(run))?.granted()?.answer)
    }),
    Rule::new("peer.split", Must, "RFC 6733 §3", "A message may come in pieces", |run| {
        let request = watchdog(run).finish();
        run.link()?.send(&[request], &[1, 3, 19, 27])?;
        has_result(&run.link()?.answer()?, &[ResultCode::SUCCESS])
    }),
    Rule::new("peer.pipelined", Must, "RFC 6733 §3", "Requests that come together are each answered", pipelined),
    Rule::new("peer.stray-answer", Must, "RFC 6733 §3", "An answer to no request is discarded", |run| {
        let stray = watchdog(run)
            .with(base::RESULT_CODE, ResultCode::SUCCESS.code())
            .header(|header| *header = header.answer(ResultCode::SUCCESS));
        run.link()?.send(&[stray.finish()], &[])?;
        let Asked { request, answer } = run.ask(watchdog(run))?;
        if answer.header().hop_by_hop == request.header().hop_by_hop {
            return Ok(());
        }
        // The answer to the DWR is still to come, and must not be taken for the next case's.
        run.hang_up();
        Err(Finding::new("the node answered an answer").into())
    }),
    Rule::new("peer.disconnect", Must, "RFC 6733 §5.4.2", "A DPR is answered", |run| {
        let answer = run.link()?.disconnect()?;
        has_result(&answer, &[ResultCode::SUCCESS]).and(fits_grammar(&answer))
    }),
    Rule::new("peer.intersection", Must, "RFC 6733 §5.3", "One common application among others is enough", |run| {
        accepts(run, |cer| {
            cer.application(EXAMPLE_VENDOR, UNASSIGNED_APPLICATION).application(gba::VENDOR, zpn::APPLICATION)
        })
    }),
    Rule::new(
        "peer.bare-application",
        Must,
        "RFC 6733 §5.3",
        "An application may be offered in a bare Auth-Application-Id",
        |run| accepts(run, |cer| cer.with(base::AUTH_APPLICATION_ID, zpn::APPLICATION)),
    ),
    Rule::new("peer.any-vendor", Must, "RFC 6733 §5.3", "The Vendor-Id of an offer does not count", |run| {
        accepts(run, |cer| cer.application(EXAMPLE_VENDOR, zpn::APPLICATION))
    }),
    Rule::new("peer.relay", Must, "RFC 6733 §5.3", "A relay has every application in common", |run| {
        accepts(run, |cer| cer.with(base::AUTH_APPLICATION_ID, RELAY))
    }),
    Rule::new("peer.nothing-common", Must, "RFC 6733 §5.3", "A CER with no common application gets 5010", |run| {
        nothing_common(run, false)
    }),
    Rule::new("peer.nothing-common-closes", Should, "RFC 6733 §5.3", "The connection is then closed", |run| {
        nothing_common(run, true)
    }),
    Rule::new(
        "peer.stranger",
        Must,
        "RFC 6733 §5.3",
        "An unknown peer gets 3010 or nothing, and is disconnected",
        stranger,
    ),
    Rule::new("peer.cer-first", Must, "RFC 6733 §5.3, §5.6.1", "A request before the CER is not served", |run| {
        run.hang_up();
        let request = run.gpr().finish();
        let answer = run.tester.connect(&run.identity).map_err(Stop::Blocked)?.ask(&request);
        answer.map_or(Ok(()), |answer| Asked { request, answer }.refused().map(drop))
    }),
];

fn watchdog(run: &Run<'_>) -> Draft {
    run.identity.base_request(base::DEVICE_WATCHDOG)
}

pub(super) fn offers(cea: &Message, application: u32) -> bool {
    let names =
        |avp: Avp<'_>| avp.is(base::AUTH_APPLICATION_ID) && avp.u32().is_ok_and(|id| id == application || id == RELAY);
    cea.avps().chain(cea.find_all(base::VENDOR_SPECIFIC_APPLICATION_ID).flat_map(|group| group.members())).any(names)
}

fn pipelined(run: &mut Run<'_>) -> Outcome {
    let requests = [run.gpr(), watchdog(run), run.gpr(), run.gpr()].map(|request| request.finish());
    let link = run.link()?;
    link.send(&requests, &[])?;
    let answers = requests.iter().map(|_| link.answer()).collect::<Result<Vec<_>, _>>()?;
    requests.iter().try_for_each(|request| {
        let answer = answers.iter().find(|answer| answer.header().hop_by_hop == request.header().hop_by_hop);
        has_result(
            answer.ok_or_else(|| Finding::new("one request got no answer, and another got two"))?,
            &[ResultCode::SUCCESS],
        )
    })
}

fn accepts(run: &mut Run<'_>, offer: fn(Draft) -> Draft) -> Outcome {
    run.hang_up();
    has_result(&run.tester.greet(&run.identity, offer)?.1, &[ResultCode::SUCCESS])
}

fn nothing_common(run: &mut Run<'_>, must_close: bool) -> Outcome {
    if offers(&run.cea()?, RELAY) {
        return Err(Stop::Skip("the node is a relay, and has every application in common"));
    }
    run.hang_up();
    let (mut link, answer) =
        run.tester.greet(&run.identity, |cer| cer.application(EXAMPLE_VENDOR, UNASSIGNED_APPLICATION))?;
    let refused = has_result(&answer, &[ResultCode::NO_COMMON_APPLICATION]);
    if must_close { given(refused).and_then(|()| closes(link.answer())) } else { refused }
}

fn closes(next: Result<Message, Silence>) -> Outcome {
    if next == Err(Silence::Closed) { Ok(()) } else { Err(Finding::new("the node left the connection open").into()) }
}

fn stranger(run: &mut Run<'_>) -> Outcome {
    let host =
        run.subject.stranger.as_ref().ok_or(Stop::Skip("needs a name that the node does not admit: --stranger"))?;
    let mut link =
        run.tester.connect(&Identity { host: host.to_string(), ..run.identity.clone() }).map_err(Stop::Blocked)?;
    match link.ask(&link.capabilities().application(gba::VENDOR, zpn::APPLICATION).finish()) {
        Ok(answer) => {
            require(!succeeded(&answer), base::RESULT_CODE, "the stranger was admitted")?;
            has_result(&answer, &[ResultCode::UNKNOWN_PEER]).and_then(|()| closes(link.answer()))
        }
        silence => closes(silence),
    }
}
