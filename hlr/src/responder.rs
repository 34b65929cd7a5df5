//! The other end, for labs and without I/O: a signalling gateway and an HLR in one, which answers to any address.

use std::time::Instant;

use gba::Resync;
use gsm_map::operations::errors::error_codes;
use m3ua::{AspAction, M3uaMessage, MessageType, ProtocolData, error_code};
use rasn::types::Any;
use tcap::{
    Begin, Component, Decoded, DialoguePortion, End, ErrorCode, Invoke, InvokeProblem, OperationCode, Reject,
    ReturnError, ReturnResult, ReturnResultValue, TcapMessage,
};

use crate::map::{self, AuthenticationSet, Operation, SendAuthenticationInfo, SendImsi};
use crate::numbers::Digits;
use crate::unitdata::{self, Reassembly};
use crate::{dialogue, wire};

/// An HLR's subscribers.
pub trait Register: Send + Sync + 'static {
    /// A new vector. It is `None` for an unknown subscriber, and `Some(None)` for one who can be given none.
    fn authenticate(&self, imsi: &Digits, resync: Option<&Resync>) -> Option<Option<AuthenticationSet>>;

    /// The IMSI of the subscriber with this MSISDN.
    fn imsi(&self, msisdn: &Digits) -> Option<Digits>;
}

/// The state of one association.
#[derive(Default)]
pub struct Responder {
    process: m3ua::Asp,
    reassembly: Reassembly,
}

impl Responder {
    /// The answer to a message, if one is due.
    pub fn answer(&mut self, octets: &[u8], register: &dyn Register, now: Instant) -> Option<M3uaMessage> {
        let message = match wire::decode(octets) {
            Ok(message) => message,
            Err(code) => return wire::complaint(octets, code),
        };
        let context = message.routing_context();
        // The crate's own answers to the first two leave out what RFC 4666 has them echo.
        match (message.message_type, self.process.handle(&message)) {
            (MessageType::Heartbeat, _) => Some(M3uaMessage::heartbeat_ack(message.heartbeat_data().map(Vec::from))),
            (MessageType::AspActive, _) => Some(M3uaMessage::asp_active_ack(message.traffic_mode_type(), context)),
            (MessageType::Daud, _) => Some(M3uaMessage::new(MessageType::Dava, message.parameters)),
            (_, AspAction::Reply(reply)) => Some(reply),
            (_, AspAction::Deliver) => {
                let answer = self.answer_transfer(&message.protocol_data().ok()?, register, now)?;
                Some(M3uaMessage::data(None, context, answer, None))
            }
            (_, AspAction::Ignore) => wire::complaint(octets, error_code::UNEXPECTED_MESSAGE),
        }
    }

    fn answer_transfer(
        &mut self,
        transfer: &ProtocolData,
        register: &dyn Register,
        now: Instant,
    ) -> Option<ProtocolData> {
        let arrival =
            self.reassembly.take(transfer, now).inspect_err(|reason| tracing::info!(reason, "dropped")).ok()??;
        if arrival.returned.is_some() || arrival.is_management() {
            return None;
        }
        let answer = match tcap::decode_detailed(&arrival.data) {
            Decoded::Complete(TcapMessage::Begin(begin)) => conclude(&begin, register),
            other => dialogue::refuse_stray(&other)?,
        };
        unitdata::write(&arrival.to, &arrival.from, transfer.ni, transfer.sls, tcap::encode(&answer).ok()?)
    }
}

fn conclude(begin: &Begin, register: &dyn Register) -> TcapMessage {
    let known = [SendAuthenticationInfo::context(), SendImsi::context()];
    let context = dialogue::proposed_context(begin).filter(|context| known.contains(context));
    let (Some(context), Some([Component::Invoke(invoke)])) = (context, begin.components.as_deref()) else {
        return TcapMessage::Abort(dialogue::refuse_context(begin));
    };
    let invoke_id = invoke.invoke_id;
    let component = match perform(invoke, register) {
        Ok(Some(result)) => {
            let result = ReturnResultValue { operation_code: invoke.operation_code.clone(), parameter: Some(result) };
            Component::ReturnResultLast(ReturnResult { invoke_id, result: Some(result) })
        }
        Ok(None) => {
            let error_code = ErrorCode::Local(error_codes::UNKNOWN_SUBSCRIBER);
            Component::ReturnError(ReturnError { invoke_id, error_code, parameter: None })
        }
        Err(problem) => Component::Reject(Reject::invoke(invoke_id, problem)),
    };
    let dialogue_portion = Some(DialoguePortion::aare_accept(&context));
    TcapMessage::End(End { dtid: begin.otid.clone(), dialogue_portion, components: Some(vec![component]) })
}

/// The result, or `None` for an unknown subscriber.
fn perform(invoke: &Invoke, register: &dyn Register) -> Result<Option<Any>, InvokeProblem> {
    let argument = invoke.parameter.as_ref().map_or(&[][..], Any::as_bytes);
    match invoke.operation_code {
        OperationCode::Local(SendAuthenticationInfo::CODE) => {
            let (imsi, resync) =
                map::read_authentication_argument(argument).ok_or(InvokeProblem::MISTYPED_PARAMETER)?;
            Ok(register.authenticate(&imsi, resync.as_ref()).map(map::authentication_result))
        }
        OperationCode::Local(SendImsi::CODE) => {
            let msisdn = map::read_imsi_argument(argument).ok_or(InvokeProblem::MISTYPED_PARAMETER)?;
            Ok(register.imsi(&msisdn).as_ref().map(map::imsi_result))
        }
        _ => Err(InvokeProblem::UNRECOGNIZED_OPERATION),
    }
}
