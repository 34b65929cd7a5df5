//! M3UA and SCCP. The input is messages end to end, which both the BSF's process and the lab HLR receive.
//! All that either sends must be well-formed, and no SCCP data may pass its limit.
#![no_main]

use std::time::{Duration, Instant};

use hlr::{Asp, AuthenticationSet, Digits, GatewaySettings, PointCode, Reassembly, Register, Responder, Timers};
use m3ua::M3uaMessage;

struct NoVectors;

impl Register for NoVectors {
    fn authenticate(&self, _: &Digits, _: Option<&gba::Resync>) -> Option<Option<AuthenticationSet>> {
        Some(None)
    }

    fn imsi(&self, msisdn: &Digits) -> Option<Digits> {
        Some(msisdn.clone())
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let settings = GatewaySettings {
        connect: "tcp://127.0.0.1".parse().unwrap(),
        bind: Vec::new(),
        bind_port: 0,
        point_code: None,
        routing_context: Some(7),
        network_appearance: None,
        asp_id: None,
        traffic_mode: None,
        timers: Timers::default(),
    };
    let mut now = Instant::now();
    let (mut asp, mut reassembly, mut responder) =
        (Asp::new(settings, now), Reassembly::default(), Responder::default());
    asp.watch(PointCode::new(2).unwrap());
    asp.receive(&M3uaMessage::asp_up_ack(None).encode(), now);
    responder.answer(&M3uaMessage::asp_active(None, None).encode(), &NoVectors, now);

    let mut rest = input;
    while let [_, pause, _, _, _, _, high, low, ..] = *rest {
        let (message, after) = rest.split_at(usize::from(u16::from_be_bytes([high, low])).clamp(8, rest.len()));
        // The header's reserved octet passes the time.
        (rest, now) = (after, now + Duration::from_millis(100) * pause.into());
        let _ = asp.tick(now);
        if let Some(Ok(Some(arrival))) = asp.receive(message, now).map(|transfer| reassembly.take(&transfer, now)) {
            assert!(arrival.data.len() <= 3952);
        }
        let answer = responder.answer(message, &NoVectors, now);
        if let Some(transfer) =
            answer.as_ref().and_then(|answer| answer.protocol_data().ok().filter(|_| hlr::is_data(&answer.encode())))
        {
            tcap::decode(&Reassembly::default().take(&transfer, now).unwrap().unwrap().data).unwrap();
        }
        for sent in asp.outgoing().chain(answer) {
            assert_eq!(M3uaMessage::decode(&sent.encode()).unwrap(), sent);
        }
    }
});
