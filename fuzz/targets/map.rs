//! TCAP and MAP. The input is an HLR's messages, each behind two octets of length, in answer to either operation.
//! The dialogue must end by the eighth, each reply must be well-formed, and no abort may bring a result.
#![no_main]

use hlr::{Dialogue, Digits, Operation, SendAuthenticationInfo, SendImsi};
use tcap::TcapMessage;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let number = Digits::new("001010000000001").unwrap();
    play(&SendAuthenticationInfo { imsi: &number, mnc_digits: gba::MncDigits::Two, resync: None }, input);
    play(&SendImsi(&number), input);
});

fn play(operation: &impl Operation, mut input: &[u8]) {
    let mut dialogue = Dialogue::begin(1, 1, operation).0;
    for _ in 0..8 {
        let Some((length, rest)) = input.split_first_chunk() else { return };
        let (message, rest) = rest.split_at(rest.len().min(u16::from_be_bytes(*length).into()));
        input = rest;
        let step = dialogue.receive(tcap::decode_detailed(message));
        if let Some(reply) = &step.reply {
            assert_eq!(tcap::decode(&tcap::encode(reply).unwrap()).unwrap(), *reply);
        }
        if let Some(outcome) = step.outcome {
            let is_whole = tcap::decode(message).is_ok_and(|message| !matches!(message, TcapMessage::Abort(_)));
            return assert!(outcome.is_err() || is_whole);
        }
    }
    panic!("the dialogue has not ended");
}
