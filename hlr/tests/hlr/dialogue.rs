//! What each answer of an HLR leads to.

use bsf_hlr::{Dialogue, Digits, Failure, Operation, SendAuthenticationInfo, SendImsi};
use gba::{Refusal, Vector};
use gsm_map::application_context::info_retrieval_context;
use rasn::types::{Any, ObjectIdentifier};
use tcap::Component::{ReturnResultLast, ReturnResultNotLast};
use tcap::{
    Abort, AbortSource, AssociateSourceDiagnostic, Component, DialoguePdu, DialoguePortion, ErrorCode, External,
    ExternalEncoding, InvokeProblem, MessageType, PAbortCause, Reject, ReturnError, TcapMessage, TransactionId,
};

use crate::support::*;

const INVOKE: i8 = 5;

fn id() -> TransactionId {
    [0, 0, 0, 1].into()
}

/// Our replies, and the outcome, which must come with the last message.
fn play(messages: &[Vec<u8>]) -> (Vec<TcapMessage>, Result<Vector, Failure>) {
    let imsi = Digits::new("001010000000001").unwrap();
    let (mut dialogue, mut replies) = (Dialogue::begin(1, INVOKE, &request(&imsi)).0, Vec::new());
    for (index, message) in messages.iter().enumerate() {
        let step = dialogue.receive(tcap::decode_detailed(message));
        replies.extend(step.reply);
        if let Some(outcome) = step.outcome {
            assert_eq!(index + 1, messages.len(), "it ended early: {outcome:?}");
            assert!(replies.iter().all(|reply| reply.dtid().unwrap()[..] == HLR_TRANSACTION));
            return (replies, outcome);
        }
    }
    panic!("the dialogue has not ended");
}

fn last(parameter: Vec<u8>) -> Component {
    ReturnResultLast(result(INVOKE, Some(parameter)))
}

fn only(component: Component) -> Vec<u8> {
    end(id(), acceptance(), vec![component])
}

fn kinds(replies: &[TcapMessage]) -> Vec<MessageType> {
    replies.iter().map(TcapMessage::message_type).collect()
}

#[test]
fn a_result_is_read_however_it_is_cut() {
    let part = |parameter| ReturnResultNotLast(result(INVOKE, Some(parameter)));
    let (empty, nothing) = (element(0xa3, &[]), ReturnResultLast(result(INVOKE, None)));
    let next = ReturnResultLast(result(INVOKE + 1, Some(quintuplet(7))));
    for (messages, replies) in [
        (vec![only(last(quintuplet(7)))], vec![]),
        (vec![go_on(id(), acceptance(), vec![]), end(id(), None, vec![last(quintuplet(7))])], vec![]),
        (vec![go_on(id(), acceptance(), vec![part(quintuplet(7))]), end(id(), None, vec![nothing])], vec![]),
        (vec![end(id(), acceptance(), vec![part(empty.clone()), part(quintuplet(7)), last(quintuplet(8))])], vec![]),
        (vec![go_on(id(), acceptance(), vec![last(quintuplet(7))])], vec![MessageType::End]),
        (vec![go_on(id(), acceptance(), vec![last(empty)]), end(id(), None, vec![next])], vec![MessageType::Continue]),
    ] {
        let (sent, outcome) = play(&messages);
        assert_eq!((kinds(&sent), outcome.map(mark_of)), (replies, Ok(7)));
    }
}

#[test]
fn indefinite_lengths_and_later_extensions_are_read() {
    let open = |tag: u8, content: &[u8]| [&[tag, 0x80], content, &[0, 0]].concat();
    let extension = element(0x9e, &[b"new"]);
    let vector = open(0x30, &[&strings(7, &[16, 4, 16, 16, 16])[2..], &extension].concat());
    let parameter = open(0xa3, &[open(0xa1, &vector), extension].concat());
    let component =
        open(0xa2, &[&[2, 1, INVOKE as u8][..], &open(0x30, &[&[2, 1, 56][..], &parameter].concat())].concat());
    let message = open(0x64, &[&end(id(), acceptance(), vec![])[2..], &open(0x6c, &component)].concat());
    assert_eq!(play(&[message]).1.map(mark_of), Ok(7));
}

#[test]
fn a_triplet_is_a_2g_vector() {
    let triplet = element(0xa3, &[&element(0xa0, &[&strings(7, &[16, 4, 8])])]);
    assert!(matches!(play(&[only(last(triplet))]).1, Ok(Vector::Gsm(_))));
}

#[test]
fn each_failure_gives_what_it_gives_on_zh() {
    let error = |code| {
        only(Component::ReturnError(ReturnError {
            invoke_id: INVOKE,
            error_code: ErrorCode::Local(code),
            parameter: None,
        }))
    };
    let reject = |problem| only(Component::Reject(Reject::invoke(INVOKE, problem)));
    let abort = |abort| tcap::encode(&TcapMessage::Abort(abort)).unwrap();
    let user_abort = |choice: &[u8]| {
        let reason = External {
            direct_reference: ObjectIdentifier::new(vec![0, 4, 0, 0, 1, 1, 1, 1]),
            indirect_reference: None,
            data_value_descriptor: None,
            encoding: ExternalEncoding::SingleAsn1Type(Any::new(element(0xa4, &[choice]))),
        };
        let pdu =
            DialoguePdu::Abrt { abort_source: AbortSource::DialogueServiceUser, user_information: Some(vec![reason]) };
        abort(Abort::u_abort(id(), Some(DialoguePortion::from_pdu(&pdu))))
    };
    let unsupported = AssociateSourceDiagnostic::USER_APPLICATION_CONTEXT_NAME_NOT_SUPPORTED;
    let older =
        abort(Abort::u_abort(id(), Some(DialoguePortion::aare_reject(&info_retrieval_context(2), unsupported))));
    for (message, refusal, reason) in [
        (error(1), Refusal::IdentityUnknown, "unknownSubscriber"),
        (error(34), Refusal::HssFailure, "systemFailure"),
        (error(35), Refusal::HssFailure, "dataMissing"),
        (error(36), Refusal::HssFailure, "unexpectedDataValue"),
        (error(51), Refusal::Overloaded, "resourceLimitation"),
        (only(ReturnResultLast(result(INVOKE, None))), Refusal::HssFailure, "empty"),
        (only(last(element(0xa3, &[]))), Refusal::HssFailure, "empty"),
        (reject(InvokeProblem::MISTYPED_PARAMETER), Refusal::HssFailure, "mistypedParameter"),
        (reject(InvokeProblem::RESOURCE_LIMITATION), Refusal::Overloaded, "resources"),
        (abort(Abort::p_abort(id(), PAbortCause::RESOURCE_LIMITATION)), Refusal::Overloaded, "resources"),
        (abort(Abort::p_abort(id(), PAbortCause::INCORRECT_TRANSACTION_PORTION)), Refusal::HssFailure, "incorrect"),
        (abort(Abort::u_abort(id(), None)), Refusal::HssFailure, "aborted"),
        (user_abort(&[0x80, 0]), Refusal::HssFailure, "aborted"),
        (user_abort(&[0x81, 0]), Refusal::Overloaded, "resources"),
        (user_abort(&[0x82, 1, 0]), Refusal::Overloaded, "resources"),
        (older, Refusal::HssFailure, "version 2"),
    ] {
        let failure = play(&[message]).1.unwrap_err();
        assert!(failure.refusal() == refusal && failure.to_string().contains(reason), "{failure}: not {reason}");
    }
}

#[test]
fn an_answer_that_breaks_the_rules_gives_no_vector() {
    let list = |tag, lengths: &[usize]| element(tag, &[&strings(7, lengths)]);
    let (triplets, quintuplets) = (list(0xa0, &[16, 4, 8]), list(0xa1, &[16, 8, 16, 16, 16]));
    let mut other_operation = result(INVOKE, Some(quintuplet(7)));
    other_operation.result.as_mut().unwrap().operation_code = tcap::OperationCode::Local(58);
    let older = Some(DialoguePortion::aare_accept(&info_retrieval_context(2)));
    let part = ReturnResultNotLast(result(INVOKE, Some(quintuplet(7))));
    let mut cut = only(last(quintuplet(7)));
    cut.truncate(end(id(), acceptance(), vec![]).len() + 1);
    let nested = (0..900).fold(Vec::new(), |inner, _| element(0xa3, &[&inner]));
    let component = element(0xa2, &[&[2, 1, INVOKE as u8], &element(0x30, &[&[2, 1, 56], &nested])]);
    let nested = element(0x64, &[&end(id(), acceptance(), vec![])[2..], &element(0x6c, &[&component])]);
    for (message, reason) in [
        (only(ReturnResultLast(result(INVOKE + 1, Some(quintuplet(7))))), "another invocation"),
        (only(ReturnResultLast(other_operation)), "another operation"),
        (only(last(element(0xa3, &[&list(0xa1, &[16, 8, 15, 16, 16])]))), "CK is not 16"),
        (only(last(element(0xa3, &[&list(0xa1, &[16, 8, 16, 16])]))), "not a SendAuthenticationInfoRes"),
        (only(last(element(0xa3, &[&triplets, &quintuplets]))), "both"),
        (end(id(), acceptance(), vec![part.clone(), last(element(0xa3, &[&triplets]))]), "both"),
        (end(id(), acceptance(), vec![last(quintuplet(7)), last(quintuplet(8))]), "follows the last"),
        (end(id(), None, vec![last(quintuplet(7))]), "does not accept"),
        (end(id(), older, vec![last(quintuplet(7))]), "does not accept"),
        (only(part), "without a last result"),
        (cut, "transaction portion is malformed"),
        (nested, "component is malformed"),
    ] {
        let failure = play(&[message]).1.unwrap_err();
        assert!(matches!(failure, Failure::Unusable(problem) if problem.contains(reason)), "{failure}: not {reason}");
    }
}

#[test]
fn a_dialogue_that_does_not_end_is_aborted() {
    let mut messages = vec![go_on(id(), None, vec![]); 8];
    messages[0] = go_on(id(), acceptance(), vec![]);
    let (sent, outcome) = play(&messages);
    assert_eq!(kinds(&sent), [MessageType::Abort]);
    assert_eq!(outcome.unwrap_err(), Failure::Unusable("it comes in more than 8 messages"));
}

#[test]
fn only_one_whole_imsi_is_taken() {
    let mut found = None;
    for (octets, is_taken) in [("04020001", false), ("0404000100f1", true), ("0404000100f2", false), ("3000", false)] {
        assert_eq!(SendImsi::gather(&mut found, &hex::decode(octets).unwrap()).is_ok(), is_taken, "{octets}");
    }
    assert_eq!(found.unwrap().as_str(), "0010001");
}

#[test]
fn no_damage_to_an_answer_panics() {
    let (whole, mut random) = (only(last(quintuplet(7))), fastrand::Rng::with_seed(17));
    let imsi = Digits::new("001010000000001").unwrap();
    let refused = (0..3000).filter(|_| {
        let mut message = whole.clone();
        (0..random.usize(1..4)).for_each(|_| message[random.usize(..whole.len())] = random.u8(..));
        let mut dialogue: Dialogue<SendAuthenticationInfo> = Dialogue::begin(1, INVOKE, &request(&imsi)).0;
        matches!(dialogue.receive(tcap::decode_detailed(&message)).outcome, Some(Err(_)))
    });
    assert!(refused.count() > 1000);
}
