//! More than the node, a NAF or a producer may take.

use super::*;

#[test]
fn a_naf_with_too_much_in_flight_gets_503_alone_and_spends_no_vector() {
    let mut udm = Mock::start(|_| Act::Hang);
    let other =
        format!("[[naf]]\nhost = 'other.home.example'\nfqdns = ['{FQDN}']\npush = true\nfrom = ['127.0.0.2']\n");
    let bsf =
        Bsf::start_with(Folder::new(), &(other + &source("n68", &[&udm])), &[("[nbsp]", "[nbsp]\nmax_in_flight = 3")]);
    let held = [(); 3].map(|()| bsf.begin(json!({})));
    eventually("the UDM to hold three requests", || udm.seen("").len() == 3);
    udm.rescript(healthy);

    let from =
        |address| Client::connect(address, bsf.port).unwrap().send(PUSH, &[JSON], push(json!({})).to_string()).wait();
    for refused in [bsf.push(json!({})), from("127.0.0.1")] {
        assert_eq!((&*refusal(&refused), refused.header("retry-after")), ("503 NF_CONGESTION", "1"));
    }
    assert_eq!(udm.seen("").len(), 3);
    assert_eq!(from("127.0.0.2").status, 200);
    let with_priority =
        |value| bsf.naf.send(PUSH, &[JSON, ("3gpp-sbi-message-priority", value)], push(json!({})).to_string());
    assert_eq!(["24", "high", "23"].map(|value| with_priority(value).wait().status), [503, 503, 200]);

    udm.go_down();
    assert_eq!(held.map(|response| response.wait().status), [504; 3]);
    udm.come_up();
    bsf.recovers();
}

#[test]
fn the_queue_for_a_source_is_bounded() {
    let hss = Mock::start(|_| Act::Hang);
    let limits = [("[nbsp]", "[nbsp]\nmax_in_flight = 9999\nmax_streams = 9999")];
    let bsf = Bsf::start_with(Folder::new(), &source("n65", &[&hss]), &limits);
    let (sent, mut answered) = ((0..4096 + 5).map(|_| bsf.begin(json!({}))).collect::<Vec<_>>(), Vec::new());
    eventually("those past the bound to be answered", || {
        answered.extend(sent.iter().filter_map(Awaited::arrived).map(|response| refusal(&response)));
        answered.len() >= 5
    });
    assert_eq!(answered, ["503 NF_CONGESTION"; 5]);
}

#[test]
fn rates_hold_for_a_naf_and_for_each_producer() {
    let (first, second) = (Mock::start(healthy), Mock::start(healthy));
    let bsf = Bsf::start(&format!("rate = '6/d'\n{}rate = '2/d'", source("n65", &[&first, &second])));
    assert_eq!([(); 5].map(|()| bsf.push(json!({})).status), [200, 200, 200, 200, 503]);
    assert_eq!(
        [first.seen("POST"), first.seen("GET"), second.seen("POST"), second.seen("GET")].map(|all| all.len()),
        [2; 4]
    );

    bsf.reload("rate = '2/d'", "");
    bsf.grant(json!({}));
    assert_eq!(refusal(&bsf.push(json!({}))), "503 NF_CONGESTION");
    assert_eq!(first.seen("POST").len() + second.seen("POST").len(), 5);
}

#[test]
fn one_address_cannot_take_every_connection() {
    let udm = Mock::start(healthy);
    let edits = [("[nbsp]", "[nbsp]\nmax_connections_per_address = 1"), ("'127.0.0.1'", "'127.0.0.0/8'")];
    let bsf = Bsf::start_with(Folder::new(), &source("n68", &[&udm]), &edits);
    bsf.grant(json!({}));
    let status = |client: Client| client.send(PUSH, &[JSON], push(json!({})).to_string()).wait().status;
    assert_eq!(["127.0.0.1", "127.0.0.2"].map(|from| Client::connect(from, bsf.port).map_or(0, status)), [0, 200]);
}

#[test]
fn a_node_that_is_stopped_answers_what_is_in_flight() {
    let (mut first, second) = (Mock::start(|_| Act::Hang), Mock::start(healthy));
    let bsf = Bsf::start(&source("n68", &[&first, &second]));
    bsf.connected_to(2);
    let held = bsf.begin(json!({}));
    eventually("the UDM to hold the request", || first.seen("").len() == 1);
    bsf.process.signal("TERM");
    eventually("Nbsp to stop listening", || !crate::support::listening(bsf.port));
    first.go_down();
    assert_eq!(held.wait().status, 200);
    bsf.process.wait().succeeds();
}

#[test]
fn a_head_is_bounded_and_so_are_the_producers_that_one_request_tries() {
    let udms = [(); 4].map(|()| Mock::start(|_| problem(500, "SYSTEM_FAILURE")));
    let bsf = Bsf::start(&source("n68", &udms.each_ref()));
    bsf.connected_to(4);
    let large = bsf.naf.send(PUSH, &[JSON, ("x", &"y".repeat(17_000))], push(json!({})).to_string()).wait();
    assert_eq!((large.status, &*large.body), (431, ""));
    assert_eq!(bsf.push(json!({})).status, 502);
    assert_eq!(udms.iter().map(|udm| udm.seen("").len()).sum::<usize>(), 3);
}
