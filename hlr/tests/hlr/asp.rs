//! The ASP's states, in virtual time.

use std::time::{Duration, Instant};

use bsf_hlr::{Asp, GatewaySettings, Reach, TrafficMode};
use m3ua::MessageType::{self, *};
use m3ua::{M3uaMessage, ProtocolData, error_code, status};

use crate::support::{gateway, point_code};

const HLR: u32 = 0x123;
const OWN_CONTEXT: Option<u32> = Some(7);

struct Bench {
    asp: Asp,
    now: Instant,
}

impl Bench {
    fn new(settings: GatewaySettings) -> Self {
        let now = Instant::now();
        let mut asp = Asp::new(settings, now);
        asp.watch(point_code(HLR));
        Self { asp, now }
    }

    fn active() -> Self {
        let mut bench = Self::new(gateway("tcp://stp.example"));
        assert_eq!(bench.hear(M3uaMessage::asp_up_ack(None)), [AspUp, AspActive]);
        assert_eq!(bench.hear(M3uaMessage::asp_active_ack(None, OWN_CONTEXT)), [Daud]);
        bench
    }

    fn sent(&mut self) -> Vec<MessageType> {
        self.asp.outgoing().map(|message| message.message_type).collect()
    }

    fn hear(&mut self, message: M3uaMessage) -> Vec<MessageType> {
        self.asp.receive(&message.encode(), self.now);
        self.sent()
    }

    fn wait(&mut self, milliseconds: u64) -> Result<Vec<MessageType>, &'static str> {
        self.now += Duration::from_millis(milliseconds);
        self.asp.tick(self.now).map(|()| self.sent())
    }

    fn reach(&self) -> Reach {
        self.asp.reach(point_code(HLR), self.now)
    }
}

fn transfer() -> ProtocolData {
    ProtocolData::new(HLR, 1, 3, 2, 0, 0, vec![9])
}

#[test]
fn the_settings_go_into_each_message() {
    let mut bench = Bench::new(GatewaySettings {
        asp_id: Some(5),
        traffic_mode: Some(TrafficMode::Loadshare),
        network_appearance: Some(9),
        point_code: Some(point_code(HLR)),
        ..gateway("tcp://stp.example")
    });
    for acknowledgement in [M3uaMessage::asp_up_ack(None), M3uaMessage::asp_active_ack(None, None)] {
        assert_eq!(bench.reach(), Reach::None);
        bench.asp.receive(&acknowledgement.encode(), bench.now);
    }
    bench.asp.send(transfer(), bench.now);
    let expected = [
        M3uaMessage::asp_up(Some(5), None),
        M3uaMessage::asp_active(Some(2), OWN_CONTEXT),
        M3uaMessage::data(Some(9), OWN_CONTEXT, transfer(), None),
    ];
    assert_eq!(bench.asp.outgoing().collect::<Vec<_>>(), expected);
}

#[test]
fn a_change_of_state_is_asked_for_three_times() {
    let mut bench = Bench::new(gateway("tcp://stp.example"));
    assert_eq!(bench.hear(M3uaMessage::error(error_code::REFUSED_MANAGEMENT_BLOCKING, None, None)), [AspUp]);
    assert_eq!([1999, 1, 2000].map(|time| bench.wait(time).unwrap()), [vec![], vec![AspUp], vec![AspUp]]);
    assert_eq!(bench.wait(2000), Err("ASP Up was not acknowledged"));
}

#[test]
fn silence_is_probed_and_sooner_after_data() {
    let mut bench = Bench::active();
    assert_eq!([9999, 1].map(|time| bench.wait(time).unwrap()), [vec![], vec![Heartbeat]]);
    bench.hear(M3uaMessage::heartbeat_ack(None));
    bench.asp.send(transfer(), bench.now);
    assert_eq!([499, 1, 1999].map(|time| bench.wait(time).unwrap()), [vec![Data], vec![Heartbeat], vec![]]);
    assert_eq!(bench.reach(), Reach::Doubtful);
    assert_eq!(bench.wait(1), Err("a heartbeat was not acknowledged"));
}

#[test]
fn a_heartbeat_is_echoed() {
    let mut bench = Bench::active();
    bench.asp.receive(&M3uaMessage::heartbeat(Some(vec![1, 2, 3])).encode(), bench.now);
    assert_eq!(bench.asp.outgoing().next(), Some(M3uaMessage::heartbeat_ack(Some(vec![1, 2, 3]))));
}

#[test]
fn a_state_that_the_gateway_takes_away_is_asked_for_again() {
    for (message, request) in [
        (M3uaMessage::asp_inactive_ack(OWN_CONTEXT), AspActive),
        (M3uaMessage::asp_up_ack(None), AspActive),
        (M3uaMessage::asp_down_ack(None), AspUp),
    ] {
        let mut bench = Bench::active();
        assert_eq!((bench.hear(message), bench.reach()), (vec![request], Reach::None));
    }
}

#[test]
fn an_overridden_process_stands_by_until_it_is_needed() {
    let mut bench = Bench::active();
    let notice = |kind, information| M3uaMessage::notify_status(kind, information, None, OWN_CONTEXT);
    assert_eq!(bench.hear(notice(status::OTHER, status::ALTERNATE_ASP_ACTIVE)), []);
    assert_eq!((bench.wait(9000).unwrap(), bench.reach()), (vec![], Reach::None));
    assert_eq!(bench.hear(notice(status::AS_STATE_CHANGE, status::AS_PENDING)), [AspActive]);
}

#[test]
fn an_unavailable_destination_is_audited_until_it_returns() {
    let eight_around = 3 << 24 | (HLR ^ 7);
    for message in [
        M3uaMessage::duna(OWN_CONTEXT, vec![1, HLR]),
        M3uaMessage::duna(None, vec![eight_around]),
        M3uaMessage::duna(None, vec![0xff << 24]),
        M3uaMessage::dupu(None, HLR, 2, 3),
    ] {
        let mut bench = Bench::active();
        bench.hear(message);
        bench.hear(M3uaMessage::scon(None, vec![HLR], None, Some(0)));
        assert_eq!((bench.wait(5000).unwrap(), bench.reach()), (vec![Daud], Reach::None));
        bench.hear(M3uaMessage::dava(None, vec![HLR]));
        assert_eq!(bench.reach(), Reach::Open);
    }
}

#[test]
fn a_gateways_own_point_code_is_tried_again_without_an_audit() {
    let mut bench = Bench::new(GatewaySettings { point_code: Some(point_code(HLR)), ..gateway("tcp://stp.example") });
    bench.hear(M3uaMessage::asp_up_ack(None));
    bench.hear(M3uaMessage::asp_active_ack(None, OWN_CONTEXT));
    bench.hear(M3uaMessage::dupu(None, HLR, 2, 3));
    assert_eq!((bench.wait(4999).unwrap(), bench.reach()), (vec![], Reach::None));
    assert_eq!((bench.wait(1).unwrap(), bench.reach()), (vec![], Reach::Open));
}

#[test]
fn news_of_other_destinations_users_and_contexts_changes_nothing() {
    let mut bench = Bench::active();
    bench.hear(M3uaMessage::duna(None, vec![HLR + 1, 3 << 24 | (HLR ^ 8)]));
    bench.hear(M3uaMessage::duna(Some(8), vec![HLR]));
    bench.hear(M3uaMessage::dupu(None, HLR, 2, 5));
    assert_eq!(bench.reach(), Reach::Open);
}

#[test]
fn congestion_passes() {
    let mut bench = Bench::active();
    bench.hear(M3uaMessage::scon(None, vec![HLR], None, None));
    assert_eq!(bench.reach(), Reach::Congested);
    bench.wait(1000).unwrap();
    assert_eq!(bench.reach(), Reach::Open);
}

#[test]
fn a_bad_message_gets_its_error_and_changes_nothing() {
    let mut bench = Bench::active();
    for (octets, error) in [
        (vec![2, 0, 1, 1, 0, 0, 0, 8], Some(error_code::INVALID_VERSION)),
        (vec![1, 0, 7, 1, 0, 0, 0, 8], Some(error_code::UNSUPPORTED_MESSAGE_CLASS)),
        (vec![1, 0, 1, 9, 0, 0, 0, 8], Some(error_code::UNSUPPORTED_MESSAGE_TYPE)),
        (vec![1, 0, 1, 1, 0, 0, 0, 8], Some(error_code::MISSING_PARAMETER)),
        (vec![1, 0, 1, 1, 0, 0, 0, 12], Some(error_code::PROTOCOL_ERROR)),
        (vec![1, 0, 1, 1, 0, 0, 0, 12, 2, 16, 0, 9], Some(error_code::PARAMETER_FIELD_ERROR)),
        (M3uaMessage::data(None, Some(8), transfer(), None).encode(), Some(error_code::INVALID_ROUTING_CONTEXT)),
        (M3uaMessage::asp_up(None, None).encode(), Some(error_code::UNEXPECTED_MESSAGE)),
        (vec![1, 0, 0, 0, 0, 0, 0, 12], None),
    ] {
        assert_eq!(bench.asp.receive(&octets, bench.now), None);
        assert_eq!(bench.asp.outgoing().next().and_then(|sent| sent.error_code()), error, "{octets:?}");
    }
    let data = M3uaMessage::data(None, OWN_CONTEXT, transfer(), None).encode();
    assert_eq!((bench.asp.receive(&data, bench.now), bench.reach()), (Some(transfer()), Reach::Open));
}

/// RFC 4666 §3.8.1.
#[test]
fn an_error_names_the_routing_contexts_or_repeats_the_start_of_the_message() {
    let mut bench = Bench::active();
    let mut error = |octets: &[u8]| {
        bench.asp.receive(octets, bench.now);
        bench.asp.outgoing().next().unwrap()
    };
    let foreign = M3uaMessage::data(None, Some(8), transfer(), None).encode();
    assert_eq!(hex::encode(error(&foreign).encode()), "0100000000000018000c0008000000190006000800000008");
    assert_eq!(error(&M3uaMessage::asp_inactive(OWN_CONTEXT).encode()).routing_context(), OWN_CONTEXT);
    for (class, length, repeated) in [(7, 8, 8), (7, 60, 40), (1, 60, 40)] {
        let mut octets = vec![1, 0, class, 9, 0, 0, 0, length];
        octets.extend(8..length);
        assert_eq!(error(&octets).diagnostic_info(), Some(&octets[..repeated]));
    }
}
