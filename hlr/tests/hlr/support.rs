//! The HLR's messages, and settings.

use bsf_hlr::{Digits, GatewaySettings, PointCode, SendAuthenticationInfo, Timers};
use gba::{MncDigits, Vector};
use gsm_map::application_context::info_retrieval_context;
use rasn::types::Any;
use tcap::{
    Component, Continue, DialoguePortion, End, OperationCode, ReturnResult, ReturnResultValue, TcapMessage,
    TransactionId,
};

pub const HLR_TRANSACTION: [u8; 2] = [0xab, 0xcd];

pub fn point_code(number: u32) -> PointCode {
    PointCode::new(number).unwrap()
}

pub fn gateway(address: &str) -> GatewaySettings {
    GatewaySettings {
        connect: address.parse().unwrap(),
        bind: Vec::new(),
        bind_port: 0,
        point_code: None,
        routing_context: Some(7),
        network_appearance: None,
        asp_id: None,
        traffic_mode: None,
        timers: Timers::default(),
    }
}

pub fn request(imsi: &Digits) -> SendAuthenticationInfo<'_> {
    SendAuthenticationInfo { imsi, mnc_digits: MncDigits::Two, resync: None }
}

/// A BER element of up to 65,535 octets.
pub fn element(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let [high, low] = (content.len() as u16).to_be_bytes();
    let header = if content.len() < 128 { vec![tag, low] } else { vec![tag, 0x82, high, low] };
    [header, content].concat()
}

/// A SEQUENCE of octet strings with these lengths, all filled with `mark`.
pub fn strings(mark: u8, lengths: &[usize]) -> Vec<u8> {
    let strings: Vec<_> = lengths.iter().flat_map(|&length| element(4, &[&vec![mark; length]])).collect();
    element(0x30, &[&strings])
}

/// A SendAuthenticationInfoRes with one quintuplet.
pub fn quintuplet(mark: u8) -> Vec<u8> {
    element(0xa3, &[&element(0xa1, &[&strings(mark, &[16, 8, 16, 16, 16])])])
}

pub fn mark_of(vector: Vector) -> u8 {
    let Vector::Aka(vector) = vector else { panic!("not a quintuplet") };
    vector.rand()[0]
}

pub fn result(invoke_id: i8, parameter: Option<Vec<u8>>) -> ReturnResult {
    let value =
        |octets| ReturnResultValue { operation_code: OperationCode::Local(56), parameter: Some(Any::new(octets)) };
    ReturnResult { invoke_id, result: parameter.map(value) }
}

pub fn acceptance() -> Option<DialoguePortion> {
    Some(DialoguePortion::aare_accept(&info_retrieval_context(3)))
}

pub fn end(dtid: TransactionId, dialogue_portion: Option<DialoguePortion>, components: Vec<Component>) -> Vec<u8> {
    let components = Some(components).filter(|components| !components.is_empty());
    tcap::encode(&TcapMessage::End(End { dtid, dialogue_portion, components })).unwrap()
}

pub fn go_on(dtid: TransactionId, dialogue_portion: Option<DialoguePortion>, components: Vec<Component>) -> Vec<u8> {
    let (otid, components) = (HLR_TRANSACTION.into(), Some(components).filter(|components| !components.is_empty()));
    tcap::encode(&TcapMessage::Continue(Continue { otid, dtid, dialogue_portion, components })).unwrap()
}
