//! Vectors over N65 and N68, and GUSSs from files.

use super::*;
use crate::support::network::{Plan, gpr_with};

#[test]
fn each_range_of_subscribers_has_its_source_and_an_identity_stays_one_segment() {
    let (hss, udm) = (Mock::start(healthy), Mock::start(healthy));
    let bsf = Bsf::start(&format!(
        "{}imsis = ['001010-001014']\ndomains = ['udm.example']\n{}imsis = ['00101']\nmsisdns = ['1555']\ndomains = ['home.example']",
        source("n68", &[&udm]),
        source("n65", &[&hss]).replace("\"]", "/core/\"]")
    ));
    for ue_id in [IMPI, "001014000000001", "a/../b?c#%2F@UDM.example", "001015000000001", "../x y@home.example"] {
        bsf.grant(json!({"ueId": ue_id}));
    }
    bsf.grant(json!({"ueId": "tel:+15550100", "ueIdType": "PUBLIC"}));
    let segments = |mock: &Mock, before: &str, after: &str| -> Vec<String> {
        mock.seen(before).iter().map(|seen| seen.line[before.len()..].strip_suffix(after).unwrap().into()).collect()
    };
    assert_eq!(
        segments(&udm, "POST /nudm-ueau/v1/", "/gba-security-information/generate-av"),
        ["imsi-001010000000001", "imsi-001014000000001", "nai-a%2F..%2Fb%3Fc%23%252F%40UDM.example"]
    );
    let expected = [
        "impi-001015000000001%40ims.mnc001.mcc001.3gppnetwork.org",
        "impi-..%2Fx%20y%40home.example",
        "impu-tel%3A%2B15550100",
    ];
    assert_eq!(segments(&hss, "POST /core/nhss-gba-ueau/v1/", "/security-information/generate-auth-data"), expected);
    assert_eq!(segments(&hss, "GET /core/nhss-gba-sdm/v1/", "/subscriber-data"), expected);

    assert_eq!(bsf.push(json!({"ueId": "999990000000001"})).status, 504, "the rest are on Zh, which has no route");
    let public = bsf.push(json!({"ueId": "sip:a@udm.example", "ueIdType": "PUBLIC"}));
    assert_eq!(refusal(&public), "404 USER_NOT_FOUND /ueId");
    bsf.grant(json!({"rand": RAND, "auts": "00".repeat(14)}));
    let resync = json!({"rand": RAND, "auts": "00".repeat(14)});
    assert_eq!(udm.seen("")[3].json(), json!({"authType": "DIGEST_AKAV1_MD5", "resynchronizationInfo": resync}));
}

#[test]
fn each_failure_of_a_producer_has_its_status_and_fails_one_request() {
    let hss = Mock::start(healthy);
    let bsf = Bsf::start(&source("n65", &[&hss]));
    let failed = "502 INBOUND_SERVER_ERROR";
    let short_key = json!({"3gAkaAv": with(vector()["3gAkaAv"].clone(), json!({"ck": &CK[2..]}))});
    for (method, act, expected) in [
        ("POST", problem(404, "USER_NOT_FOUND"), "404 USER_NOT_FOUND /ueId"),
        ("POST", problem(404, "RESOURCE_URI_STRUCTURE_NOT_FOUND"), failed),
        ("POST", Act::Answer(404, Value::Null), failed),
        ("POST", problem(403, "OPERATION_NOT_ALLOWED"), "403 NOT_AUTHORIZED"),
        ("POST", problem(500, "SYSTEM_FAILURE"), failed),
        ("POST", problem(429, "NF_CONGESTION_RISK"), failed),
        ("POST", Act::Answer(200, json!({})), failed),
        ("POST", Act::Answer(200, short_key), failed),
        ("POST", Act::Answer(200, with(vector(), json!({"impi": "other@home.example"}))), failed),
        ("POST", Act::Answer(200, with(vector(), json!({"x": " ".repeat(1 << 20)}))), "504 TARGET_NF_NOT_REACHABLE"),
        ("POST", Act::Redirect("/again".into()), "504 TARGET_NF_NOT_REACHABLE"),
        ("GET", problem(500, "SYSTEM_FAILURE"), failed),
        ("GET", Act::Answer(200, json!({"guss": {"bsfInfo": {"uiccType": "NEW"}}})), failed),
    ] {
        hss.rescript(move |request| if request.line.starts_with(method) { act.clone() } else { healthy(request) });
        assert_eq!(refusal(&bsf.push(json!({}))), expected);
        hss.rescript(healthy);
        bsf.grant(json!({}));
    }
    assert!(!bsf.process.log().contains(&CK[2..]) && !bsf.process.log().contains(&IMPI[..15]));
}

#[test]
fn on_diameter_a_busy_or_unreachable_producer_makes_the_naf_fail_over() {
    let mut udm = Mock::start(healthy);
    let mut network = Plan::new().start();
    network.plan.config += &source("n68", &[&udm]);
    network.reload();
    let mut naf = network.naf();
    let mut result = || {
        naf.send(gpr_with(NAF, FQDN, &[]));
        naf.next().unwrap().result().unwrap().code()
    };
    for (act, expected) in [
        (problem(429, "NF_CONGESTION_RISK"), 3004),
        (problem(503, "NF_CONGESTION"), 3004),
        (problem(500, "INSUFFICIENT_RESOURCES"), 3004),
        (problem(500, "NF_FAILOVER"), 3002),
        (problem(502, "INBOUND_SERVER_ERROR"), 3002),
        (problem(504, "TARGET_NF_NOT_REACHABLE"), 3002),
        (problem(500, "SYSTEM_FAILURE"), 5012),
        (problem(403, "AUTHENTICATION_REJECTED"), 5402),
        (Act::Answer(200, vector()), 2001),
    ] {
        udm.rescript(move |_| act.clone());
        assert_eq!(result(), expected);
    }
    udm.go_down();
    assert_eq!(result(), 3002);
}

#[test]
fn a_producer_that_is_silent_or_down_gives_504_until_it_is_back() {
    let mut udm = Mock::start(|_| Act::Hang);
    let bsf = Bsf::start_with(Folder::new(), &source("n68", &[&udm]), &[("50s", "1s")]);
    assert_eq!(refusal(&bsf.push(json!({}))), "504 TARGET_NF_NOT_REACHABLE");
    udm.rescript(healthy);
    bsf.recovers();

    udm.go_down();
    eventually("the node to be unready", || http_get(bsf.admin, "/readyz").0 == 503);
    assert_eq!(refusal(&bsf.push(json!({}))), "504 TARGET_NF_NOT_REACHABLE");
    udm.come_up();
    eventually("the node to be ready", || http_get(bsf.admin, "/readyz").0 == 200);
    bsf.recovers();
}

#[test]
fn a_request_goes_on_to_the_next_producer_or_follows_a_redirect() {
    let (mut first, second) = (Mock::start(healthy), Mock::start(healthy));
    let bsf = Bsf::start(&source("n68", &[&first, &second]));
    let calls = |first: &Mock| [first.seen("").len(), second.seen("").len()];
    bsf.connected_to(2);
    bsf.grant(json!({}));
    assert_eq!(calls(&first), [1, 0]);

    let url = second.url();
    first.rescript(move |request| Act::Redirect(request.line.replace("POST ", &url)));
    bsf.grant(json!({}));
    assert_eq!(calls(&first), [2, 1]);

    first.rescript(|_| problem(503, "NF_CONGESTION"));
    bsf.grant(json!({}));
    assert_eq!(calls(&first), [3, 2]);
    first.go_down();
    bsf.grant(json!({}));
    assert_eq!(calls(&first), [3, 3]);
}

#[test]
fn a_guss_comes_from_a_file_only_where_the_source_has_none() {
    let (hss, folder) = (Mock::start(healthy), Folder::new());
    let file =
        |uid: &str| format!("<guss><ussList><uss id='1' type='1'><uids><uid>{uid}</uid></uids></uss></ussList></guss>");
    folder.write("guss/default.xml", file("sip:{impi}"));
    let bsf = Bsf::start_with(folder, &(source("n65", &[&hss]) + "guss = 'guss'"), &[]);
    let uid = |changes: Value| {
        bsf.grant(with(json!({"gsIds": [1]}), changes))["ussList"][0]["uss"]["ueIds"][0]["ueId"].clone()
    };
    assert_eq!(uid(json!({})), "sip:alice@home.example");

    hss.rescript(
        |request| if request.line.starts_with("GET") { problem(404, "DATA_NOT_FOUND") } else { healthy(request) },
    );
    assert_eq!(uid(json!({"ueId": "<a>&@home.example"})), "sip:<a>&@home.example");
    assert_eq!(refusal(&bsf.push(json!({"uiccOrMe": "GBA_U"}))), "403 NOT_AUTHORIZED /uiccOrMe");
    bsf.folder.write("guss/001010000000001.xml", file("own"));
    assert_eq!([uid(json!({})), uid(json!({"ueId": "tel:+15550100", "ueIdType": "PUBLIC"}))], ["own"; 2]);

    bsf.folder.write("guss/001010000000001.xml", "<guss>");
    assert_eq!(refusal(&bsf.push(json!({}))), "500 SYSTEM_FAILURE");
    let checked = bsf.folder.run(&["check", "--config", "bsf.toml"]);
    assert!(checked.stderr.contains("001010000000001.xml"), "{checked:?}");
}
