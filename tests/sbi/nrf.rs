//! Registration, discovery and tokens, against a mock NRF.

use super::*;

const INSTANCES: &str = "/nnrf-nfm/v1/nf-instances/";

/// An NRF that has just started: it knows these producers, and nothing of the BSF. It numbers its tokens.
pub(super) fn nrf_with(producers: Vec<Value>) -> impl FnMut(&Seen) -> Act + Send {
    let (mut registered, mut tokens) = (false, 0);
    move |request| match request.line.split_once(' ').unwrap().0 {
        "PUT" => {
            registered = true;
            Act::Answer(201, with(request.json(), json!({"heartBeatTimer": 1})))
        }
        "GET" => Act::Answer(200, json!({"validityPeriod": 1, "nfInstances": producers})),
        "POST" => {
            tokens += 1;
            let token = format!("{}-{tokens}", request.body.rsplit_once("scope=").unwrap().1);
            Act::Answer(200, json!({"access_token": token, "token_type": "Bearer", "expires_in": 3600}))
        }
        _ if registered => Act::Answer(204, Value::Null),
        _ => problem(404, "RESOURCE_NOT_FOUND"),
    }
}

/// The profile of an HSS or UDM at `mock`, with `changes` to each of its services.
pub(super) fn profile(nf_type: &str, mock: &Mock, changes: Value) -> Value {
    let names = if nf_type == "HSS" { &["nhss-gba-ueau", "nhss-gba-sdm"][..] } else { &["nudm-ueau"] };
    let service = |name| {
        let usual = json!({"serviceInstanceId": name, "serviceName": name, "scheme": "http", "nfServiceStatus": "REGISTERED",
            "versions": [{"apiVersionInUri": "v1", "apiFullVersion": "1.0.0"}], "ipEndPoints": [{"port": mock.port}]});
        with(usual, changes.clone())
    };
    json!({"nfInstanceId": format!("00000000-0000-4000-8000-{:012}", mock.port), "nfType": nf_type, "nfStatus": "REGISTERED",
        "ipv4Addresses": ["127.0.0.1"], "nfServices": names.iter().map(service).collect::<Vec<_>>()})
}

pub(super) fn tables(nrf: &Mock, keys: &str, interface: &str) -> String {
    format!("[nrf]\nurl = '{}'\n{keys}\n{}", nrf.url(), source(interface, &[]))
}

#[test]
fn the_node_registers_beats_registers_again_and_deregisters() {
    let mut nrf = Mock::start(nrf_with(Vec::new()));
    nrf.go_down();
    // Heartbeats come within the test's patience only if the NRF's period overrides ours.
    let bsf = Bsf::start(&tables(&nrf, "plmns = ['001-01']\nheartbeat = '1h'", "zh"));
    let is_registered = |expected: bool| eventually("the status", || bsf.status()["nrf_registered"] == expected);
    bsf.process.wait_for_log("not registered with the NRF");
    nrf.come_up();
    is_registered(true);

    let put = nrf.seen("PUT").remove(0);
    let (ours, service) = (put.json(), &put.json()["nfServices"][0]);
    let resource = format!("{INSTANCES}{}", ours["nfInstanceId"].as_str().unwrap());
    assert_eq!(put.line, format!("PUT {resource}"));
    assert_eq!([&ours["nfType"], &ours["plmnList"][0]["mnc"], &service["serviceName"]], ["GBA_BSF", "01", "nbsp-gba"]);
    assert_eq!(service["ipEndPoints"], json!([{"ipv4Address": "127.0.0.1", "port": bsf.port}]));
    eventually("two heartbeats", || nrf.seen(&format!("PATCH {resource}")).len() >= 2);
    assert_eq!(
        (nrf.seen("PATCH")[0].header("content-type"), nrf.seen("PUT").len()),
        ("application/json-patch+json", 1)
    );

    nrf.rescript(nrf_with(Vec::new()));
    eventually("a registration after a heartbeat's 404", || nrf.seen("PUT").len() == 2);
    nrf.go_down();
    is_registered(false);
    nrf.come_up();
    is_registered(true);

    bsf.reload("[nrf]", "[nrf]\nadvertise = ['https://bsf.home.example:81/core']");
    eventually("the new profile", || nrf.seen("PUT").last().unwrap().json()["nfServices"][0]["apiPrefix"] == "/core");
    let service = nrf.seen("PUT").last().unwrap().json()["nfServices"][0].clone();
    assert_eq!(
        [&service["fqdn"], &service["ipEndPoints"]],
        [&json!(BSF), &json!([{"ipv4Address": "127.0.0.1", "port": 81}])]
    );
    let prefixed = bsf.naf.send(&PUSH.replace(" /", " /core/"), &[JSON], "{}").wait();
    assert_eq!(refusal(&prefixed), "400 MANDATORY_IE_MISSING /ueId");
    assert!(nrf.seen("DELETE").is_empty());
    let next = Mock::start(nrf_with(Vec::new()));
    bsf.reload(&nrf.url(), &next.url());
    eventually("the move to another NRF", || nrf.seen("DELETE").len() == 1 && !next.seen("PUT").is_empty());
    bsf.process.signal("TERM");
    bsf.process.wait().succeeds();
    assert_eq!(next.seen("DELETE")[0].line, format!("DELETE {resource}"));
}

#[test]
fn the_status_at_the_nrf_follows_whether_vectors_can_be_had() {
    let (nrf, mut udm) = (Mock::start(|_| Act::Answer(200, json!({"heartBeatTimer": 3600}))), Mock::start(healthy));
    udm.go_down();
    let _bsf = Bsf::start(&format!("[nrf]\nurl = '{}'\n{}", nrf.url(), source("n68", &[&udm])));
    eventually("the registration", || !nrf.seen("PUT").is_empty());
    assert_eq!(nrf.seen("PUT")[0].json()["nfStatus"], "UNDISCOVERABLE");
    let becomes = |status: &str| {
        let patch = json!([{"op": "replace", "path": "/nfStatus", "value": status}]);
        eventually(status, || nrf.seen("PATCH").last().is_some_and(|last| last.json() == patch));
    };
    udm.come_up();
    becomes("REGISTERED");
    udm.go_down();
    becomes("UNDISCOVERABLE");
    udm.come_up();
    becomes("REGISTERED");
    assert_eq!([nrf.seen("PUT").len(), udm.seen("").len()], [1, 0]);
}

#[test]
fn a_node_that_stops_leaves_the_nrf_while_it_still_listens() {
    let (nrf, udm) = (Mock::start(nrf_with(Vec::new())), Mock::start(healthy));
    let bsf = Bsf::start(&format!("[nrf]\nurl = '{}'\n{}", nrf.url(), source("n68", &[&udm])));
    eventually("the registration", || bsf.status()["nrf_registered"] == true);
    let (port, (tell, told)) = (bsf.port, std::sync::mpsc::channel());
    nrf.rescript(move |request| {
        if request.line.starts_with("DELETE") {
            tell.send(crate::support::listening(port)).unwrap();
        }
        Act::Answer(204, Value::Null)
    });
    bsf.process.signal("TERM");
    bsf.process.wait().succeeds();
    assert_eq!(told.try_iter().collect::<Vec<_>>(), [true]);
}

#[test]
fn a_silent_nrf_holds_up_neither_requests_nor_the_exit() {
    let (nrf, udm) = (Mock::start(|_| Act::Hang), Mock::start(healthy));
    let tables = format!("[nrf]\nurl = '{}'\n{}", nrf.url(), source("n68", &[&udm]));
    let bsf = Bsf::start_with(Folder::new(), &tables, &[("50s", "1h")]);
    bsf.grant(json!({}));
    bsf.process.signal("TERM");
    bsf.process.wait().succeeds();
}

#[test]
fn discovery_follows_ranges_and_priorities_and_outlasts_the_nrf() {
    let udms = [(); 4].map(|()| Mock::start(healthy));
    let range = |start: &str, end: &str| json!({"udmInfo": {"supiRanges": [{"start": start, "end": end}]}});
    let mut nrf = Mock::start(nrf_with(vec![
        json!({"nfType": "UDM", "nfInstanceId": "unreadable"}),
        profile("UDM", &udms[0], json!({"priority": 0, "nfServiceStatus": "SUSPENDED"})),
        with(profile("UDM", &udms[1], json!({"priority": 1})), range("001010000000005", "001010000000009")),
        profile("UDM", &udms[2], json!({"priority": 2})),
    ]));
    let bsf = Bsf::start(&tables(&nrf, "register = false", "n68"));
    bsf.connected_to(2);
    for imsi in ["001010000000001", "001010000000007", "001010000000010"] {
        bsf.grant(json!({"ueId": imsi}));
    }
    assert_eq!(udms.each_ref().map(|udm| udm.seen("").len()), [0, 1, 2, 0]);
    let query = nrf.seen("").remove(0).line;
    assert!(
        query.starts_with("GET /nnrf-disc/v1/nf-instances?target-nf-type=UDM&requester-nf-type=GBA_BSF"),
        "{query}"
    );

    nrf.go_down();
    bsf.process.wait_for_log("discovery failed");
    bsf.reload("[nrf]", "[nrf]");
    bsf.grant(json!({}));
    nrf.rescript(nrf_with(vec![profile("UDM", &udms[3], json!({}))]));
    nrf.come_up();
    eventually("the new UDM to be used", || bsf.push(json!({})).status == 200 && !udms[3].seen("").is_empty());
    assert!(nrf.seen("PUT").is_empty() && nrf.seen("POST").is_empty());
}

#[test]
fn equal_hsss_share_the_load_and_each_gives_the_guss_for_its_vector() {
    let hsss = [(); 2].map(|()| Mock::start(healthy));
    let nrf = Mock::start(nrf_with(hsss.iter().map(|hss| profile("HSS", hss, json!({}))).collect()));
    let bsf = Bsf::start(&tables(&nrf, "", "n65"));
    bsf.connected_to(2);
    (0..4).for_each(|_| _ = bsf.grant(json!({})));
    assert_eq!(hsss.each_ref().map(|hss| [hss.seen("POST").len(), hss.seen("GET").len()]), [[2; 2]; 2]);
}

#[test]
fn the_guss_comes_from_another_hss_of_the_pool_if_the_first_offers_none() {
    let hsss = [(); 2].map(|()| Mock::start(healthy));
    let mut profiles = hsss.each_ref().map(|hss| profile("HSS", hss, json!({})));
    profiles[0]["nfServices"].as_array_mut().unwrap().pop();
    let nrf = Mock::start(nrf_with(profiles.into()));
    let bsf = Bsf::start(&tables(&nrf, "", "n65"));
    bsf.connected_to(2);
    (0..4).for_each(|_| _ = bsf.grant(json!({})));
    assert_eq!(hsss.each_ref().map(|hss| [hss.seen("POST").len(), hss.seen("GET").len()]), [[2, 0], [2, 4]]);
}

#[test]
fn without_an_nrf_to_name_a_producer_a_push_gets_504_until_there_is_one() {
    let (nrf, udm) = (Mock::start(|_| Act::Hang), Mock::start(healthy));
    let bsf = Bsf::start_with(Folder::new(), &tables(&nrf, "", "n68"), &[("50s", "1s")]);
    assert_eq!(refusal(&bsf.push(json!({}))), "504 TARGET_NF_NOT_REACHABLE");
    nrf.rescript(nrf_with(vec![profile("UDM", &udm, json!({}))]));
    bsf.recovers();
}

#[test]
fn our_calls_carry_a_token_for_each_service_which_is_replaced_when_refused() {
    let hss = Mock::start(healthy);
    let nrf = Mock::start(nrf_with(vec![profile("HSS", &hss, json!({"oauth2Required": true}))]));
    let bsf = Bsf::start(&tables(&nrf, "", "n65"));
    let together = [(); 8].map(|()| bsf.begin(json!({})));
    assert_eq!(together.map(|response| response.wait().status), [200; 8]);
    for (method, scope) in [("POST", "Bearer nhss-gba-ueau-"), ("GET", "Bearer nhss-gba-sdm-")] {
        assert!(hss.seen(method).iter().all(|call| call.header("authorization").starts_with(scope)));
    }
    let asked = nrf.seen("POST /oauth2/token");
    assert_eq!(asked.len(), 2);
    assert!(
        asked[0].body.starts_with("grant_type=client_credentials&") && asked[0].body.contains("&targetNfType=HSS&")
    );

    let stale = hss.seen("POST")[0].header("authorization").to_owned();
    hss.rescript(move |call| if call.header("authorization") == stale { problem(401, "") } else { healthy(call) });
    bsf.recovers();
    assert_eq!(nrf.seen("POST /oauth2/token").len(), 3);
}

#[test]
fn without_a_token_no_call_is_made_and_a_token_is_renewed_unasked() {
    let (nrf, udm) = (Mock::start(|_| Act::Answer(400, json!({"error": "invalid_client"}))), Mock::start(healthy));
    let bsf = Bsf::start(&format!("[nrf]\nurl = '{}'\ntokens = true\n{}", nrf.url(), source("n68", &[&udm])));
    assert_eq!(refusal(&bsf.push(json!({}))), "502 INBOUND_SERVER_ERROR");
    assert!(udm.seen("").is_empty());
    bsf.connected_to(1);
    assert!(!bsf.is_ready());
    bsf.process.wait_for_log("status 400 (invalid_client)");

    nrf.rescript(|_| Act::Answer(200, json!({"access_token": "brief", "token_type": "Bearer", "expires_in": 1})));
    eventually("the node to be ready without traffic", || bsf.is_ready());
    bsf.recovers();
    assert_eq!(udm.seen("")[0].header("authorization"), "Bearer brief");
    let before = nrf.seen("POST").len();
    eventually("the token to be renewed", || nrf.seen("POST").len() > before);
}

#[test]
fn an_nrf_or_producer_that_demands_a_token_unannounced_gets_one() {
    fn scope(call: &Seen) -> &str {
        call.line.split('/').nth(1).unwrap()
    }
    let is_authorised = |call: &Seen| call.header("authorization").starts_with(&format!("Bearer {}-", scope(call)));
    let udm = Mock::start(move |call| match is_authorised(call) {
        true => healthy(call),
        false => problem(403, "").with("www-authenticate", "Bearer error=\"insufficient_scope\""),
    });
    // It takes a registration without a token, and gives tokens only to those who have registered.
    let udm_profile = profile("UDM", &udm, json!({}));
    let strict = move || {
        let (mut open, mut registered) = (nrf_with(vec![udm_profile.clone()]), false);
        move |call: &Seen| {
            registered |= call.line.starts_with("PUT") && call.header("authorization").is_empty();
            match (registered, scope(call) == "oauth2") {
                (false, true) => Act::Answer(400, json!({"error": "invalid_client"})),
                (true, is_for_token) if is_for_token || is_authorised(call) || call.line.starts_with("PUT") => {
                    open(call)
                }
                _ => problem(401, ""),
            }
        }
    };
    let nrf = Mock::start(strict());
    let bsf = Bsf::start(&tables(&nrf, "", "n68"));
    bsf.recovers();
    bsf.grant(json!({}));
    assert_eq!(udm.seen("").iter().map(is_authorised).collect::<Vec<_>>(), [false, true, true]);
    eventually("heartbeats with a token", || nrf.seen("PATCH").into_iter().filter(is_authorised).count() >= 2);
    assert!(nrf.seen("POST").iter().any(|call| call.body.ends_with("&targetNfType=NRF&scope=nnrf-nfm")));
    assert_eq!(nrf.seen("PUT").len(), 1);

    nrf.rescript(strict());
    let bare = |call: &&Seen| call.header("authorization").is_empty();
    eventually("a registration with the restarted NRF", || nrf.seen("PUT").iter().filter(bare).count() >= 2);
}

#[test]
fn the_log_has_each_new_reason_of_the_nrf_and_its_retry_after_is_kept() {
    let refusing = json!({"title": "PLMN-ID not allowed", "detail": "a\nb", "invalidParams": [{"param": "/plmnList"}]});
    let mut nrf = Mock::start(move |_| Act::Answer(400, refusing.clone()));
    nrf.go_down();
    let bsf = Bsf::start(&tables(&nrf, "heartbeat = '1s'", "n68"));
    bsf.process.wait_for_log("not registered with the NRF");
    nrf.come_up();
    let reason = "status 400 (PLMN-ID not allowed: a\\nb: /plmnList)";
    eventually("the reason for registration and discovery", || {
        let log = bsf.process.log();
        ["not registered", "discovery failed"]
            .iter()
            .all(|what| log.lines().any(|line| line.contains(what) && line.contains(reason)))
    });

    // Discovery keeps failing once a second, and serves as the clock.
    nrf.rescript(|call| match call.line.starts_with("PUT") {
        true => problem(503, "NF_CONGESTION").with("retry-after", "600"),
        false => problem(500, ""),
    });
    bsf.process.wait_for_log("it is overloaded");
    let before = [nrf.seen("PUT").len(), nrf.seen("GET").len()];
    eventually("three seconds", || nrf.seen("GET").len() > before[1] + 3);
    assert_eq!(nrf.seen("PUT").len(), before[0]);
}
