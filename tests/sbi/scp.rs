//! Calls through an SCP (TS 29.500 §6.10). The mock answers for the producers behind it, which do not listen.

use super::nrf::nrf_with;
use super::*;

const TARGET: &str = "3gpp-sbi-target-apiroot";
const FIRST: &str = "http://127.0.0.1:1/a";
const SECOND: &str = "http://127.0.0.1:2";

fn start(scps: &[&Mock], more: &str) -> Bsf {
    let scps: Vec<_> = scps.iter().map(|scp| scp.url() + "/scp").collect();
    Bsf::start(&format!("[sbi]\nscp = {scps:?}\n[[source]]\ninterface = 'n68'\nurls = ['{FIRST}', '{SECOND}']\n{more}"))
}

fn targets(scp: &Mock) -> Vec<String> {
    scp.seen("POST /scp/nudm-ueau/v1/imsi-").iter().map(|call| call.header(TARGET).into()).collect()
}

fn undelivered() -> Act {
    problem(504, "TARGET_NF_NOT_REACHABLE").with("server", "SCP-scp.home.example")
}

#[test]
fn calls_name_their_target_and_go_through_the_first_scp_that_is_up() {
    let (mut first, second, nrf) = (Mock::start(healthy), Mock::start(healthy), Mock::start(nrf_with(Vec::new())));
    let bsf = start(&[&first, &second], &format!("[nrf]\nurl = '{}'", nrf.url()));
    bsf.connected_to(2);
    bsf.grant(json!({}));
    first.go_down();
    bsf.grant(json!({}));
    assert_eq!([targets(&first), targets(&second)], [[FIRST]; 2]);

    eventually("a registration without the SCP", || !nrf.seen("PUT /nnrf-nfm").is_empty());
    bsf.reload("[nrf]", "[nrf]\nthrough_scp = true");
    eventually("a registration through it", || !second.seen("PUT /scp/nnrf-nfm").is_empty());
    assert_eq!(second.seen("PUT")[0].header(TARGET), nrf.url());
}

#[test]
fn readiness_follows_the_producers_and_not_the_scp() {
    let scp = Mock::start(healthy);
    let bsf = start(&[&scp], "");
    bsf.connected_to(2);
    scp.rescript(|call| if call.header(TARGET) == FIRST { undelivered() } else { healthy(call) });
    bsf.grant(json!({}));
    assert_eq!(targets(&scp), [FIRST, SECOND]);
    bsf.connected_to(1);

    scp.rescript(|_| undelivered());
    assert_eq!(refusal(&bsf.push(json!({}))), "504 TARGET_NF_NOT_REACHABLE");
    eventually("the node to be unready", || !bsf.is_ready());
    scp.rescript(|_| problem(404, "RESOURCE_URI_STRUCTURE_NOT_FOUND"));
    eventually("the node to be ready", || bsf.is_ready());
}

#[test]
fn an_scps_own_refusal_says_nothing_of_the_subscriber() {
    let scp = Mock::start(healthy);
    let bsf = start(&[&scp], "");
    for status in [403, 404] {
        scp.rescript(move |_| problem(status, "ANY").with("server", "SCP-scp.home.example"));
        assert_eq!(refusal(&bsf.push(json!({}))), "502 INBOUND_SERVER_ERROR");
    }
}

#[test]
fn a_redirect_changes_the_target_or_the_scp() {
    let (scp, other) = (Mock::start(healthy), Mock::start(healthy));
    let bsf = start(&[&scp], "");
    bsf.connected_to(2);
    scp.rescript(|call| match call.header(TARGET) {
        FIRST => Act::Redirect(call.line.replace("POST /scp", "http://127.0.0.1:3/b")),
        _ => healthy(call),
    });
    bsf.grant(json!({}));
    assert_eq!(targets(&scp), [FIRST, "http://127.0.0.1:3/b"]);

    let elsewhere = json!({"cause": "SCP_REDIRECTION", "targetScp": other.url() + "/scp"});
    scp.rescript(move |_| Act::Answer(307, elsewhere.clone()).with("location", SECOND));
    bsf.grant(json!({}));
    assert_eq!(targets(&other), [FIRST]);
}
