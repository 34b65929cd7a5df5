//! TS 29.500, for the node as a producer and as a consumer.

use std::io::Write;

use super::nrf::{nrf_with, profile, tables};
use super::*;
use crate::support::Authority;

const OURS: &str = "00000000-0000-4000-8000-000000000001";
const THEIRS: &str = "00000000-0000-4000-8000-000000000002";

fn start(tables: &str) -> Bsf {
    Bsf::start_with(Folder::new(), tables, &[("[node]", &format!("[node]\ninstance_id = '{OURS}'"))])
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn responses_and_calls_say_who_made_them() {
    let udm = Mock::start(healthy);
    let nrf = Mock::start(nrf_with(vec![profile("UDM", &udm, json!({}))]));
    let bsf = start(&tables(&nrf, "", "n68"));
    let headers = [
        JSON,
        ("3gpp-sbi-nf-peer-info", &format!("srcinst={THEIRS}; srcscp=SCP-a.example")),
        ("3gpp-sbi-message-priority", "3"),
    ];
    for (body, status) in [(push(json!({})), 200), (json!({}), 400)] {
        let response = bsf.naf.send(PUSH, &headers, body.to_string()).wait();
        assert_eq!((response.status, response.header("server")), (status, &*format!("GBA_BSF-{OURS}")));
        assert_eq!(response.header("3gpp-sbi-nf-peer-info"), format!("srcinst={OURS}; dstinst={THEIRS}"));
    }
    let (call, udm_id) = (udm.seen("").remove(0), profile("UDM", &udm, json!({}))["nfInstanceId"].clone());
    assert_eq!([call.header("user-agent"), nrf.seen("")[0].header("user-agent")], [&format!("GBA_BSF-{OURS}"); 2]);
    assert_eq!(call.header("3gpp-sbi-nf-peer-info"), format!("srcinst={OURS}; dstinst={}", udm_id.as_str().unwrap()));
    assert!((1..=50_000).contains(&call.header("3gpp-sbi-max-rsp-time").parse().unwrap()));
    assert!(
        call.header("3gpp-sbi-sender-timestamp").ends_with(" GMT") && call.header("3gpp-sbi-target-apiroot").is_empty()
    );
}

#[test]
fn a_request_that_its_sender_has_given_up_spends_no_vector() {
    let udm = Mock::start(healthy);
    let bsf = start(&source("n68", &[&udm]));
    let ask = |sent: &str| {
        let headers = [JSON, ("3gpp-sbi-sender-timestamp", sent), ("3gpp-sbi-max-rsp-time", "90000")];
        bsf.naf.send(PUSH, &headers, push(json!({})).to_string()).wait()
    };
    let old = "Sun, 04 Aug 2019 08:49:37.845 GMT";
    assert_eq!(refusal(&ask(old)), "504 TIMED_OUT_REQUEST");
    assert!(udm.seen("").is_empty());
    let now = jiff::Timestamp::now().strftime("%a, %d %b %Y %H:%M:%S.000 GMT").to_string();
    assert_eq!([&now, "yesterday"].map(|sent| ask(sent).status), [200; 2]);
    bsf.reload("[nbsp]", "[nbsp]\nrefuse_late = false");
    assert_eq!(ask(old).status, 200);
}

#[test]
fn gzip_is_read_in_both_directions_up_to_the_limits() {
    let packed = |body: Value| Act::Octets(200, gzip(&body.to_string())).with("content-encoding", "gzip");
    let udm = Mock::start(move |_| packed(vector()));
    let bsf = start(&source("n68", &[&udm]));
    let ask = |coding: &str, body: Vec<u8>| bsf.naf.send(PUSH, &[JSON, ("content-encoding", coding)], body).wait();
    let good = push(json!({})).to_string();
    assert_eq!(ask("GZip", gzip(&format!("{good:16384}"))).status, 200);
    assert_eq!(udm.seen("")[0].header("accept-encoding"), "gzip");
    assert_eq!(refusal(&ask("gzip", gzip(&format!("{good:16385}")))), "413 PAYLOAD_TOO_LARGE");
    for (coding, body) in [("br", gzip(&good)), ("gzip, gzip", gzip(&good)), ("gzip", gzip(&good)[..40].into())] {
        let response = ask(coding, body);
        assert_eq!((response.status, response.header("accept-encoding")), (415, "gzip"), "{coding}");
    }
    udm.rescript(move |_| packed(with(vector(), json!({"x": " ".repeat(1 << 20)}))));
    assert_eq!(bsf.push(json!({})).status, 504);
}

#[test]
fn a_producer_is_spared_for_its_retry_after_and_the_node_is_ready_again_without_traffic() {
    let (first, second) = (Mock::start(|_| problem(429, "").with("retry-after", "600")), Mock::start(healthy));
    let bsf = start(&source("n68", &[&first, &second]));
    bsf.connected_to(2);
    bsf.grant(json!({}));
    assert!(bsf.is_ready());

    second.rescript(|_| problem(503, "NF_CONGESTION").with("retry-after", "7"));
    for _ in 0..3 {
        assert_eq!(refusal(&bsf.push(json!({}))), "502 INBOUND_SERVER_ERROR");
    }
    assert!(!bsf.is_ready());
    second.rescript(healthy);
    eventually("the node to be ready", || bsf.is_ready());
    bsf.grant(json!({}));
    assert_eq!([&first, &second].map(|udm| udm.seen("").len()), [1, 3]);
}

#[test]
fn a_producer_may_ask_for_less_traffic_or_forbid_a_retry() {
    let oci = "Timestamp: \"Tue, 04 Feb 2020 08:49:37 GMT\"; Period-of-Validity: 600s; Overload-Reduction-Metric: 100%; NF-Set: a";
    let (first, second) = (Mock::start(|call| healthy(call).with("3gpp-sbi-oci", oci)), Mock::start(healthy));
    let third = Mock::start(healthy);
    let bsf = start(&source("n68", &[&first, &second, &third]));
    bsf.connected_to(3);
    (0..3).for_each(|_| _ = bsf.grant(json!({})));
    second.rescript(|_| {
        problem(500, "SYSTEM_FAILURE").with("3gpp-sbi-response-info", "request-retransmitted=true; no-retry=true")
    });
    assert_eq!(bsf.push(json!({})).status, 502);
    assert_eq!([&first, &second, &third].map(|udm| udm.seen("").len()), [1, 3, 0]);
}

#[test]
fn every_end_point_of_a_service_is_used() {
    let mut ends = [(); 6].map(|()| Mock::start(healthy));
    let listed: Vec<_> = ends.iter().map(|end| json!({"ipv4Address": "127.0.0.1", "port": end.port})).collect();
    let nrf = Mock::start(nrf_with(vec![profile("HSS", &ends[0], json!({"ipEndPoints": listed}))]));
    let bsf = start(&tables(&nrf, "", "n65"));
    bsf.connected_to(6);
    (0..12).for_each(|_| _ = bsf.grant(json!({})));
    assert!(ends.iter().all(|end| !end.seen("POST").is_empty() && !end.seen("GET").is_empty()));
    ends[..5].iter_mut().for_each(Mock::go_down);
    bsf.connected_to(1);
    (0..6).for_each(|_| _ = bsf.grant(json!({})));
}

#[test]
fn over_tls_a_producer_is_reached_at_any_of_its_addresses_and_checked_by_its_name() {
    let (folder, port) = (Folder::new(), free_port());
    let authority = Authority::new(&folder, "ca");
    authority.issue("bsf", &[BSF]);
    authority.issue("udm", &["localhost"]);
    folder.run(&["init"]).succeeds();
    let udm = format!(
        "hss --listen https://127.0.0.3:{port} --host udm.home.example \
         --subscribers subscribers.csv --cert udm.pem --key udm.key --ca ca.pem"
    );
    let _udm = Process::start(&mut folder.command(&words(&udm)));
    let ends = ["127.0.0.2", "127.0.0.3"].map(|address| json!({"ipv4Address": address, "port": port}));
    let service = json!({"scheme": "https", "fqdn": "localhost", "ipEndPoints": ends});
    let nrf = Mock::start(|_| Act::Hang);
    nrf.rescript(nrf_with(vec![profile("UDM", &nrf, service)]));
    let tls = "[tls]\ncert = 'bsf.pem'\nkey = 'bsf.key'\nca = 'ca.pem'\n";
    Bsf::start_with(folder, &(tables(&nrf, "", "n68") + tls), &[]).recovers();
}

#[test]
fn an_hss_whose_guss_is_out_of_reach_does_not_make_the_node_ready() {
    let (vectors, mut settings) = (Mock::start(healthy), Mock::start(healthy));
    let mut hss = profile("HSS", &vectors, json!({}));
    hss["nfServices"][1]["ipEndPoints"][0]["port"] = settings.port.into();
    let nrf = Mock::start(nrf_with(vec![hss]));
    let bsf = start(&tables(&nrf, "", "n65"));
    eventually("the node to be ready", || bsf.is_ready());
    settings.go_down();
    eventually("the node to be unready", || !bsf.is_ready());
    settings.come_up();
    eventually("the node to be ready again", || bsf.is_ready());
}

#[test]
fn a_connection_on_which_nothing_arrives_is_given_up() {
    // SETTINGS, and then silence: a process that has come to hang.
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let tables = format!("[[source]]\ninterface = 'n68'\nurls = ['http://{}']", listener.local_addr().unwrap());
    let bsf = Bsf::start_with(Folder::new(), &tables, &[("50s", "3s")]);
    let (mut stream, _) = listener.accept().unwrap();
    stream.write_all(&[0, 0, 0, 4, 0, 0, 0, 0, 0]).unwrap();
    eventually("the node to be ready", || bsf.is_ready());
    assert_eq!(refusal(&bsf.push(json!({}))), "504 TARGET_NF_NOT_REACHABLE");
    eventually("the node to be unready", || !bsf.is_ready());
}
