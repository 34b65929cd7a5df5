//! The client over TCP, against gateways that the tests play by hand.

use std::sync::Arc;
use std::time::Duration;

use bsf_hlr::{AuthenticationSet, Digits, Failure, Hlr, Network, Origin, Register, Route, Server, Timers};
use gba::{Refusal, Resync};
use m3ua::{M3uaMessage, MessageType, ProtocolData};
use sccp::{ExtendedUnitData, ReturnCause, SccpAddress, SccpMessage, SubsystemNumber, UnitData, UnitDataService};
use tcap::{Component, TcapMessage};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;

use crate::support::*;

const BSF: u32 = 1;
const HLR: u32 = 2;
const PATIENT: Duration = Duration::from_secs(60);

fn origin() -> Origin {
    Origin { point_code: point_code(BSF), network_indicator: 2, subsystem: 7, global_title: None }
}

fn route() -> Route {
    Route { point_code: Some(point_code(HLR)), title: None }
}

/// The gateway's end of an association.
struct Played(TcpStream);

impl Played {
    async fn accept(listener: &TcpListener) -> Self {
        let mut played = Self(listener.accept().await.unwrap().0);
        played.expect(MessageType::AspUp).await;
        played.send(M3uaMessage::asp_up_ack(None)).await;
        played.expect(MessageType::AspActive).await;
        played.send(M3uaMessage::asp_active_ack(None, Some(7))).await;
        played.expect(MessageType::Daud).await;
        played
    }

    async fn send(&mut self, message: M3uaMessage) {
        self.0.write_all(&message.encode()).await.unwrap();
    }

    /// Passes over heartbeats.
    async fn expect(&mut self, kind: MessageType) -> M3uaMessage {
        loop {
            let mut octets = vec![0; 8];
            tokio::time::timeout(PATIENT, self.0.read_exact(&mut octets)).await.unwrap().unwrap();
            octets.resize(u32::from_be_bytes(octets[4..].try_into().unwrap()) as usize, 0);
            self.0.read_exact(&mut octets[8..]).await.unwrap();
            let message = M3uaMessage::decode(&octets).unwrap();
            if message.message_type != MessageType::Heartbeat {
                assert_eq!(message.message_type, kind);
                return message;
            }
            self.send(M3uaMessage::heartbeat_ack(None)).await;
        }
    }

    /// Returns once the client has taken all that was sent.
    async fn settle(&mut self) {
        self.send(M3uaMessage::heartbeat(None)).await;
        self.expect(MessageType::HeartbeatAck).await;
    }

    async fn unitdata(&mut self) -> Vec<u8> {
        let transfer = self.expect(MessageType::Data).await.protocol_data().unwrap();
        SccpMessage::decode(&transfer.user_data).unwrap().data().to_vec()
    }

    async fn tcap(&mut self) -> TcapMessage {
        tcap::decode(&self.unitdata().await).unwrap()
    }

    async fn send_sccp(&mut self, message: Vec<u8>) {
        self.send(M3uaMessage::data(None, Some(7), ProtocolData::new(HLR, BSF, 3, 2, 0, 0, message), None)).await;
    }

    async fn send_tcap(&mut self, message: Vec<u8>) {
        self.send_sccp(UnitData::new(address(7), address(6), message).encode().unwrap()).await;
    }
}

fn address(subsystem: u8) -> SccpAddress {
    SccpAddress::with_ssn(SubsystemNumber::from_u8(subsystem), None)
}

fn answer(begin: &TcapMessage, mark: u8) -> Vec<u8> {
    let result = result(begin.components()[0].invoke_id().unwrap(), Some(quintuplet(mark)));
    end(begin.otid().unwrap().clone(), acceptance(), vec![Component::ReturnResultLast(result)])
}

/// A client with `N` active gateways.
async fn connect<const N: usize>(
    timeout: Duration,
    acknowledgement: Duration,
) -> (Arc<Hlr>, [Played; N], Vec<TcpListener>) {
    let (mut listeners, mut settings, mut played) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..N {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut gateway = gateway(&format!("tcp://{}", listener.local_addr().unwrap()));
        gateway.timers = Timers { acknowledgement, heartbeat: PATIENT, ..Timers::default() };
        settings.push(gateway);
        listeners.push(listener);
    }
    let hlr = Network::start(&origin(), &settings, None, None).hlr(route(), timeout);
    for listener in &listeners {
        played.push(Played::accept(listener).await);
    }
    (Arc::new(hlr), played.try_into().ok().unwrap(), listeners)
}

fn ask(hlr: &Arc<Hlr>) -> JoinHandle<Result<u8, Failure>> {
    let (hlr, imsi) = (hlr.clone(), Digits::new("001010000000001").unwrap());
    tokio::spawn(async move { hlr.vector(&request(&imsi)).await.map(mark_of) })
}

#[tokio::test]
async fn answers_in_any_order_and_among_rubbish_reach_their_own_requests() {
    let (hlr, [mut gateway], _) = connect(PATIENT, PATIENT).await;
    let mut asked = Vec::new();
    for _ in 0..3 {
        asked.push((ask(&hlr), gateway.tcap().await));
    }
    gateway.send_sccp(vec![9, 0, 200, 200, 200]).await;
    gateway.send_tcap(vec![0x64, 0x7f]).await;
    let misdirected = UnitData::new(address(7), address(6), answer(&asked[0].1, 9)).encode().unwrap();
    gateway.send(M3uaMessage::data(None, None, ProtocolData::new(HLR, 3, 3, 2, 0, 0, misdirected), None)).await;
    gateway.send_tcap(answer(&asked[1].1, 1)[..60].to_vec()).await;
    // In segments, and an octet at a time, with a length that leaves out the padding.
    let whole = answer(&asked[2].1, 2);
    for (flags, part) in [0x82, 1, 0].into_iter().zip(whole.chunks(whole.len().div_ceil(3))) {
        let mut segment = ExtendedUnitData::new(address(7), address(6), part.to_vec());
        segment.optional_part = vec![0x10, 4, flags, 1, 2, 3, 0];
        let transfer = ProtocolData::new(HLR, BSF, 3, 2, 0, 0, segment.encode().unwrap());
        let mut octets = M3uaMessage::data(None, None, transfer, None).encode();
        octets[7] = octets[11] + 8;
        for octet in octets {
            gateway.0.write_all(&[octet]).await.unwrap();
            tokio::task::yield_now().await;
        }
    }
    gateway.send_tcap(answer(&asked[0].1, 0)).await;
    let expected = [Ok(0), Err(Failure::Unusable("its TCAP transaction portion is malformed")), Ok(2)];
    for ((outcome, _), expected) in asked.into_iter().zip(expected) {
        assert_eq!(outcome.await.unwrap(), expected);
    }
}

#[tokio::test]
async fn a_late_answer_goes_to_nobody_and_the_hlr_is_told() {
    let (hlr, [mut gateway], _) = connect(Duration::from_secs(2), PATIENT).await;
    let (first, late) = (ask(&hlr), gateway.tcap().await);
    let id = late.otid().unwrap();
    gateway.send_tcap(go_on(id.clone(), acceptance(), vec![])).await;
    assert_eq!(first.await.unwrap().unwrap_err().refusal(), Refusal::HssUnreachable);
    assert_eq!(gateway.tcap().await.to_string(), "Abort [dtid=abcd, u-abort]");

    let (second, begin) = (ask(&hlr), gateway.tcap().await);
    gateway.send_tcap(answer(&late, 1)).await;
    gateway.send_tcap(go_on(id.clone(), None, vec![])).await;
    gateway.send_tcap(answer(&begin, 2)).await;
    assert_eq!(second.await.unwrap(), Ok(2));
    assert!(gateway.tcap().await.to_string().contains("unrecognizedTransactionID"));
}

#[tokio::test]
async fn a_request_moves_on_when_its_gateway_fails_it() {
    for fault in ["closes", "loses the framing", "loses the destination", "returns it"] {
        let (hlr, [mut first, mut second], _) = connect(PATIENT, PATIENT).await;
        let (outcome, lost) = (ask(&hlr), first.unitdata().await);
        let returned = UnitDataService::new(ReturnCause::MtpFailure, address(7), address(6), lost[..20].to_vec());
        match fault {
            "closes" => first.0.shutdown().await.unwrap(),
            "loses the framing" => first.0.write_all(&[1, 0, 1, 1, 0, 0, 0x20, 4]).await.unwrap(),
            "loses the destination" => first.send(M3uaMessage::duna(None, vec![HLR])).await,
            _ => first.send_sccp(returned.encode().unwrap()).await,
        }
        let again = second.tcap().await;
        second.send_tcap(answer(&tcap::decode(&lost).unwrap(), 1)).await;
        second.send_tcap(answer(&again, 2)).await;
        assert_eq!(outcome.await.unwrap(), Ok(2), "{fault}");
    }
}

#[tokio::test]
async fn a_request_moves_on_from_a_gateway_that_falls_silent() {
    let (hlr, [_silent, mut second], _) = connect(PATIENT, Duration::from_secs(1)).await;
    let (outcome, begin) = (ask(&hlr), second.tcap().await);
    second.send_tcap(answer(&begin, 1)).await;
    assert_eq!(outcome.await.unwrap(), Ok(1));
}

#[tokio::test]
async fn a_gateway_that_is_in_doubt_is_passed_over_before_it_is_given_up() {
    let (hlr, [_silent, mut second], _) = connect(Duration::from_secs(15), Duration::from_secs(9)).await;
    for mark in 1..=3 {
        let (outcome, begin) = (ask(&hlr), second.tcap().await);
        second.send_tcap(answer(&begin, mark)).await;
        assert_eq!(outcome.await.unwrap(), Ok(mark));
    }
    assert!(hlr.ways().all(|way| way.is_available));
}

#[tokio::test]
async fn a_request_is_repeated_if_its_answer_may_have_gone_through_a_lost_gateway() {
    let (hlr, [mut first, second], _) = connect(Duration::from_secs(4), PATIENT).await;
    let (outcome, _unanswered) = (ask(&hlr), first.tcap().await);
    drop(second);
    let again = first.tcap().await;
    first.send_tcap(answer(&again, 1)).await;
    assert_eq!(outcome.await.unwrap(), Ok(1));
}

#[tokio::test]
async fn with_no_way_left_a_request_fails_at_once_until_the_gateway_is_back() {
    let (hlr, [mut gateway], listeners) = connect(PATIENT, PATIENT).await;
    for (cause, refusal) in [
        (ReturnCause::NoTranslationForSpecificAddress, Refusal::HssUnreachable),
        (ReturnCause::SubsystemCongestion, Refusal::Overloaded),
    ] {
        let (outcome, begin) = (ask(&hlr), gateway.unitdata().await);
        gateway.send_sccp(UnitDataService::new(cause, address(7), address(6), begin).encode().unwrap()).await;
        assert_eq!(outcome.await.unwrap().unwrap_err().refusal(), refusal);
    }
    gateway.send(M3uaMessage::duna(None, vec![HLR])).await;
    gateway.settle().await;
    assert_eq!(ask(&hlr).await.unwrap(), Err(Failure::Unreachable));
    assert!(hlr.ways().all(|way| !way.is_available));

    drop(gateway);
    let mut gateway = Played::accept(&listeners[0]).await;
    let (outcome, begin) = (ask(&hlr), gateway.tcap().await);
    gateway.send_tcap(answer(&begin, 1)).await;
    assert_eq!(outcome.await.unwrap(), Ok(1));
}

#[tokio::test]
async fn a_status_test_is_answered_a_begin_is_refused_and_the_process_goes_down_in_the_end() {
    let (hlr, [mut gateway], _) = connect(PATIENT, PATIENT).await;
    gateway.send_sccp(UnitData::new(address(1), address(1), vec![3, 7, 1, 0, 0]).encode().unwrap()).await;
    assert_eq!(gateway.unitdata().await, [1, 7, 1, 0, 0]);
    gateway.send_tcap(vec![0x62, 3, 0x48, 1, 0xee]).await;
    assert_eq!(gateway.tcap().await.to_string(), "Abort [dtid=ee]");
    drop(hlr);
    gateway.expect(MessageType::AspDown).await;
}

#[tokio::test]
async fn two_gateways_are_called_from_one_address_and_port() {
    let own = TcpListener::bind("127.0.0.2:0").await.unwrap().local_addr().unwrap();
    let listeners = [TcpListener::bind("127.0.0.1:0").await.unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap()];
    let settings = listeners.each_ref().map(|listener| bsf_hlr::GatewaySettings {
        bind: vec![own.ip()],
        bind_port: own.port(),
        ..gateway(&format!("tcp://{}", listener.local_addr().unwrap()))
    });
    let _network = Network::start(&origin(), &settings, None, None);
    let (first, second) = tokio::try_join!(listeners[0].accept(), listeners[1].accept()).unwrap();
    assert_eq!([first.1, second.1], [own, own]);
}

struct OneNumber;

impl Register for OneNumber {
    fn authenticate(&self, _: &Digits, resync: Option<&Resync>) -> Option<Option<AuthenticationSet>> {
        resync.map(|_| None)
    }

    fn imsi(&self, msisdn: &Digits) -> Option<Digits> {
        Digits::new("001010000000001").filter(|_| msisdn.as_str() == "1555010")
    }
}

/// The first request waits for the association, and a reload keeps it.
async fn assert_served(address: &str) {
    let callers = Arc::new(std::sync::Mutex::new(0));
    let counted = callers.clone();
    let admits = move |_| {
        *counted.lock().unwrap() += 1;
        true
    };
    let server = Server::start(&address.parse().unwrap(), Arc::new(OneNumber), admits, None).await.unwrap();
    let settings = [gateway(&server.address().to_string())];
    let network = Network::start(&origin(), &settings, None, None);
    let imsi = network.hlr(route(), PATIENT).imsi(&Digits::new("1555010").unwrap()).await.unwrap();
    assert_eq!(imsi.as_str(), "001010000000001");

    let hlr = Network::start(&origin(), &settings, None, Some(&network)).hlr(route(), PATIENT);
    drop(network);
    assert_eq!(hlr.imsi(&imsi).await, Err(Failure::UNKNOWN_SUBSCRIBER));
    let resync = Some(&Resync { rand: [1; 16], auts: [2; 14] });
    let request = bsf_hlr::SendAuthenticationInfo { resync, ..request(&imsi) };
    assert_eq!((hlr.vector(&request).await.unwrap_err(), *callers.lock().unwrap()), (Failure::Empty, 1));
}

#[tokio::test]
async fn the_lab_server_answers_over_tcp() {
    assert_served("tcp://127.0.0.1:0").await;
}

#[tokio::test]
#[ignore = "needs SCTP in the kernel"]
async fn the_lab_server_answers_over_sctp() {
    assert_served("sctp://127.0.0.1,127.0.0.2:0").await;
}
