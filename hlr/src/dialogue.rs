//! A TCAP dialogue at the side that begins it (ITU-T Q.774; TS 29.002 §15.2.1 and annex C), without I/O.

use rasn::prelude::*;
use tcap::{
    Abort, AbortReason, AbortSource, AssociateResult, Begin, Component, Continue, Decoded, DialoguePdu,
    DialoguePortion, End, ErrorCode, ExternalEncoding, Fault, Invoke, InvokeId, InvokeProblem, OperationCode,
    PAbortCause, Problem, ReturnResult, TcapMessage, TransactionId,
};

use crate::failure::Failure;
use crate::map::Operation;

/// How many messages the HLR may send in one dialogue.
pub(crate) const MAX_MESSAGES: usize = 8;

/// One operation, from its invocation to its outcome.
pub struct Dialogue<O: Operation> {
    id: TransactionId,
    invoke_id: InvokeId,
    /// The HLR's transaction, for as long as it keeps one open.
    peer: Option<TransactionId>,
    received: usize,
    found: Option<O::Output>,
}

/// What a message from the HLR leads to.
pub struct Step<T> {
    /// What to send to the HLR.
    pub reply: Option<TcapMessage>,
    /// The end of the dialogue.
    pub outcome: Option<Result<T, Failure>>,
}

impl<O: Operation> Dialogue<O> {
    /// A new dialogue, and the message that begins it.
    pub fn begin(id: u32, invoke_id: InvokeId, operation: &O) -> (Self, TcapMessage) {
        let dialogue = Self { id: id.to_be_bytes().into(), invoke_id, peer: None, received: 0, found: None };
        let begin = Begin {
            otid: dialogue.id.clone(),
            dialogue_portion: Some(DialoguePortion::aarq(&O::context())),
            components: dialogue.invoke(Some(operation.argument())),
        };
        (dialogue, TcapMessage::Begin(begin))
    }

    /// Takes a message that is addressed to this dialogue.
    pub fn receive(&mut self, message: Decoded) -> Step<O::Output> {
        self.advance(message).unwrap_or_else(|failure| Step { reply: self.abandon(), outcome: Some(Err(failure)) })
    }

    /// The message that frees the HLR's transaction, if it has one open.
    pub fn abandon(&mut self) -> Option<TcapMessage> {
        let reason = DialoguePortion::abrt(AbortSource::DialogueServiceUser);
        Some(TcapMessage::Abort(Abort::u_abort(self.peer.take()?, Some(reason))))
    }

    fn advance(&mut self, message: Decoded) -> Result<Step<O::Output>, Failure> {
        let message = message.into_result().map_err(|problem| {
            self.peer = problem.otid.clone();
            malformed(&problem.fault)
        })?;
        let earlier_peer = std::mem::replace(&mut self.peer, message.otid().cloned());
        if let TcapMessage::Abort(abort) = &message {
            return Err(aborted(abort));
        }
        if earlier_peer.zip(self.peer.as_ref()).is_some_and(|(earlier, now)| earlier != *now) {
            return Err(Failure::Unusable("two transactions answer one dialogue"));
        }
        self.received += 1;
        if self.received == 1 {
            check_acceptance(message.dialogue_portion(), &O::context())?;
        }
        let mut is_complete = false;
        for component in message.components() {
            if is_complete {
                return Err(Failure::Unusable("a component follows the last result"));
            }
            is_complete = self.take(component)?;
        }
        self.proceed(is_complete)
    }

    /// Returns whether the component is the last part of the result.
    fn take(&mut self, component: &Component) -> Result<bool, Failure> {
        match component {
            Component::Reject(reject) if reject.problem == Problem::Invoke(InvokeProblem::RESOURCE_LIMITATION) => {
                Err(Failure::HlrBusy)
            }
            Component::Reject(reject) => Err(Failure::Refused(format!("it rejected the request, {}", reject.problem))),
            Component::Invoke(_) => Err(Failure::Unusable("it invokes an operation")),
            _ if component.invoke_id() != Some(self.invoke_id) => {
                Err(Failure::Unusable("it is for another invocation"))
            }
            Component::ReturnError(error) => Err(match error.error_code {
                ErrorCode::Local(code) => Failure::Error(code),
                ErrorCode::Global(_) => Failure::Unusable("its error is not one of MAP's"),
            }),
            Component::ReturnResultNotLast(part) => self.gather(part).map(|()| false),
            Component::ReturnResultLast(part) => self.gather(part).map(|()| true),
        }
    }

    fn gather(&mut self, part: &ReturnResult) -> Result<(), Failure> {
        let Some(result) = &part.result else { return Ok(()) };
        if result.operation_code != OperationCode::Local(O::CODE) {
            return Err(Failure::Unusable("it is the result of another operation"));
        }
        result.parameter.iter().try_for_each(|parameter| O::gather(&mut self.found, parameter.as_bytes()))
    }

    fn proceed(&mut self, is_complete: bool) -> Result<Step<O::Output>, Failure> {
        if is_complete && let Some(found) = self.found.take() {
            let end = |dtid| TcapMessage::End(End { dtid, dialogue_portion: None, components: None });
            return Ok(Step { reply: self.peer.take().map(end), outcome: Some(Ok(found)) });
        }
        let Some(dtid) = self.peer.clone() else {
            return Err(if is_complete { Failure::Empty } else { Failure::Unusable("it ends without a last result") });
        };
        if self.received == MAX_MESSAGES {
            return Err(Failure::Unusable("it comes in more than 8 messages"));
        }
        // TS 29.002 §C.3.3: an invocation without an argument asks for the next result.
        let reply = is_complete.then(|| {
            self.invoke_id = self.invoke_id.wrapping_add(1);
            let components = self.invoke(None);
            TcapMessage::Continue(Continue { otid: self.id.clone(), dtid, dialogue_portion: None, components })
        });
        Ok(Step { reply, outcome: None })
    }

    fn invoke(&self, parameter: Option<Any>) -> Option<Vec<Component>> {
        let operation_code = OperationCode::Local(O::CODE);
        Some(vec![Component::Invoke(Invoke { invoke_id: self.invoke_id, linked_id: None, operation_code, parameter })])
    }
}

/// The answer to a message that belongs to no dialogue of ours, where one is due (Q.774 §3.3.4).
pub(crate) fn refuse_stray(message: &Decoded) -> Option<TcapMessage> {
    let abort = match message {
        Decoded::Problem(problem) => problem.abort()?,
        Decoded::Complete(TcapMessage::Continue(message)) => {
            Abort::p_abort(message.otid.clone(), PAbortCause::UNRECOGNIZED_TRANSACTION_ID)
        }
        Decoded::Complete(TcapMessage::Begin(begin)) => refuse_context(begin),
        Decoded::Complete(_) => return None,
    };
    Some(TcapMessage::Abort(abort))
}

/// Says that the application context which `begin` proposes is not supported.
pub(crate) fn refuse_context(begin: &Begin) -> Abort {
    let unsupported = tcap::AssociateSourceDiagnostic::USER_APPLICATION_CONTEXT_NAME_NOT_SUPPORTED;
    let reason = proposed_context(begin).map(|context| DialoguePortion::aare_reject(&context, unsupported));
    Abort::u_abort(begin.otid.clone(), reason)
}

pub(crate) fn proposed_context(begin: &Begin) -> Option<ObjectIdentifier> {
    match pdu(begin.dialogue_portion.as_ref())? {
        DialoguePdu::Aarq { application_context_name, .. } => Some(application_context_name),
        _ => None,
    }
}

/// The decoder's own words are left out: they may quote the message.
pub(crate) fn malformed(fault: &Fault) -> Failure {
    Failure::Unusable(match fault {
        Fault::TransactionPortion { .. } => "its TCAP transaction portion is malformed",
        Fault::DialoguePortion => "its TCAP dialogue portion is malformed",
        Fault::Component { .. } => "a TCAP component is malformed",
    })
}

fn pdu(portion: Option<&DialoguePortion>) -> Option<DialoguePdu> {
    portion?.dialogue_pdu().ok()?
}

fn check_acceptance(portion: Option<&DialoguePortion>, proposed: &Oid) -> Result<(), Failure> {
    match pdu(portion) {
        Some(DialoguePdu::Aare { result: AssociateResult::Accepted, application_context_name, .. })
            if *application_context_name == *proposed =>
        {
            Ok(())
        }
        _ => Err(Failure::Unusable("it does not accept the application context")),
    }
}

fn aborted(abort: &Abort) -> Failure {
    let portion = match &abort.reason {
        Some(AbortReason::PAbort(PAbortCause::RESOURCE_LIMITATION)) => return Failure::HlrBusy,
        Some(AbortReason::PAbort(cause)) => return Failure::Refused(format!("its TCAP aborted, {cause}")),
        Some(AbortReason::UAbort(portion)) => Some(portion),
        None => None,
    };
    match pdu(portion) {
        Some(DialoguePdu::Aare { application_context_name: offered, .. }) => {
            let version = offered.last().copied().unwrap_or_default();
            Failure::Refused(format!("it does not take the application context, and names version {version}"))
        }
        Some(DialoguePdu::Abrt { user_information: Some(reasons), .. }) if reasons.iter().any(is_shortage) => {
            Failure::HlrBusy
        }
        _ => Failure::Refused("it aborted the dialogue".into()),
    }
}

/// The map-userAbort of a MAP-DialoguePDU (TS 29.002 §17.4), with those of its reasons that tell of a shortage.
#[derive(AsnType, Decode)]
#[rasn(tag(context, 4))]
struct UserAbort {
    #[rasn(tag(context, 1))]
    user_resource_limitation: Option<()>,
    #[rasn(tag(context, 2))]
    resource_unavailable: Option<u8>,
}

fn is_shortage(reason: &tcap::External) -> bool {
    let ExternalEncoding::SingleAsn1Type(pdu) = &reason.encoding else { return false };
    gsm_map::decode::<UserAbort>(pdu.as_bytes())
        .is_ok_and(|abort| abort.user_resource_limitation.is_some() || abort.resource_unavailable.is_some())
}
