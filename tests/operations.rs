//! What an operator sees: admin, the `status` command, logs and the audit log.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::Command;

use dictionaries::gba as avp;
use serde_json::Value;

use crate::support::link::Link;
use crate::support::network::{BSF, FQDN, HSS, IMPI, NAF, Plan, gpr, maa, result};
use crate::support::{Authority, PATIENCE, Process, eventually, free_port, http_get, run};

#[test]
fn readiness_follows_the_hss() {
    let network = Plan::new().start();
    drop(network.hss);
    eventually("readiness to end", || http_get(network.plan.admin, "/readyz").0 == 503);
    assert_eq!(http_get(network.plan.admin, "/readyz").1, "not ready: no HSS is within reach\n");
    assert_eq!(["/healthz", "/absent"].map(|path| http_get(network.plan.admin, path).0), [200, 404]);
}

#[test]
fn metrics_page_and_command_show_the_same_requests_and_no_secret() {
    let mut network = Plan::new().with("[audit]\nfile = 'audit.log'").start();
    let (mut naf, mut secrets) = (network.naf(), Vec::new());
    let answer = network.exchange(&mut naf, gpr(NAF, FQDN), |mar, quintet| {
        secrets.extend([quintet.ck.expose(), quintet.ik.expose()].map(hex::encode));
        maa(mar, quintet)
    });
    secrets.push(hex::encode(answer.require(avp::ME_KEY_MATERIAL).unwrap().data()));
    naf.ask(gpr(NAF, "foreign.example"));

    let metrics = network.get("/metrics");
    for line in [
        r#"bsf_requests_total{interface="zpn",result="2001"} 1"#,
        r#"bsf_requests_total{interface="zpn",result="5402"} 1"#,
        r#"bsf_request_duration_seconds_bucket{interface="zpn",le="+Inf"} 2"#,
        r#"bsf_upstream_requests_total{interface="zh",result="2001"} 1"#,
        r#"bsf_peer_up{peer="hss.home.example"} 1"#,
    ] {
        assert!(metrics.lines().any(|shown| shown == line), "{line} is not in {metrics}");
    }
    let (page, printed) = (network.get("/"), network.plan.folder.run(&network.plan.save("status")).succeeds());
    for shown in [&page, &printed] {
        assert!(shown.contains("2001: 1, 5402: 1") && shown.contains(HSS), "{shown}");
    }
    assert!(page.contains("&lt;b&gt;test") && !page.contains("<b>"), "a peer's Product-Name stays text");
    let json = run(&["status", "--admin", &format!("127.0.0.1:{}", network.plan.admin), "--json"]).json();
    assert_eq!(json["interfaces"][0]["results"]["5402"], 1);

    let public = [metrics, page, printed, json.to_string(), network.node.log()].concat();
    let audit = network.plan.folder.read("audit.log");
    assert!(!public.contains(&IMPI[..15]));
    assert!(secrets.iter().all(|secret| !public.contains(secret) && !audit.contains(secret)));
}

#[test]
fn status_says_what_to_do_without_a_node() {
    assert!(
        run(&["status", "--admin", &format!("127.0.0.1:{}", free_port())])
            .fails_with(1)
            .contains("is the node running")
    );
}

#[test]
fn admin_serves_https() {
    let mut plan = Plan::new().with("[tls]\ncert = 'bsf.pem'\nkey = 'bsf.key'\nca = 'ca.pem'");
    plan.edit("listen = \"127", "listen = \"https://127");
    Authority::new(&plan.folder, "ca").issue("bsf", &[BSF]);
    let _node = plan.folder.spawn(&plan.save("serve"), plan.admin);
    assert!(plan.folder.run(&plan.save("status")).succeeds().contains("Certificate until: 2090-01-01"));
}

#[test]
fn admin_refuses_what_is_past_its_limits_and_goes_on() {
    let network = Plan::new().start();
    let status_of = |request: &str| {
        let mut stream = TcpStream::connect(("127.0.0.1", network.plan.admin)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut start = [0; 12];
        stream.write_all(request.as_bytes()).and_then(|()| stream.read_exact(&mut start)).ok()?;
        Some(String::from_utf8_lossy(&start[9..]).into_owned())
    };
    assert_eq!(status_of("POST /status HTTP/1.1\r\n\r\n").unwrap(), "405");
    assert_eq!(status_of(&format!("GET / HTTP/1.1\r\nX: {}\r\n\r\n", "x".repeat(17_000))).unwrap(), "431");
    let silent: Vec<_> = (0..300).map(|_| TcpStream::connect(("127.0.0.1", network.plan.admin)).unwrap()).collect();
    network.node.wait_for_log("too many are open");
    drop(silent);
    eventually("room again", || status_of("GET /healthz HTTP/1.1\r\n\r\n").is_some_and(|status| status == "200"));
}

#[test]
#[ignore = "needs chromium"]
fn the_page_refreshes_itself_in_chromium() {
    let mut network = Plan::new().start();
    network.push(&mut network.naf());
    let profile = format!("--user-data-dir={}", network.plan.folder.join("profile").display());
    let mut chromium = Command::new("chromium");
    chromium.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--enable-logging=stderr"]);
    chromium.args(["--disable-background-networking", "--disable-component-update", "--disable-sync", &profile]);
    // As root it does not start otherwise.
    chromium.args((network.plan.folder.path().metadata().unwrap().uid() == 0).then_some("--no-sandbox"));
    chromium.args(["--virtual-time-budget=5000", "--dump-dom", &format!("http://127.0.0.1:{}/", network.plan.admin)]);
    let browsed = Process::start(&mut chromium).wait();
    assert!(!browsed.stderr.contains("Content Security Policy"), "{}", browsed.stderr);
    let page = browsed.succeeds();
    assert!(page.contains("<main data-refreshed") && page.contains("2001: 1"), "{page}");
    assert!(page.contains(r#"role="alert" hidden"#), "{page}");
}

#[test]
fn a_flood_of_one_fault_is_a_few_lines_and_a_count() {
    let network = Plan::new().with("[log]\nformat = 'json'").start();
    let mut naf = network.naf();
    for _ in 0..500 {
        assert_eq!(result(&naf.ask(gpr(NAF, "foreign.example"))), 5402);
    }
    assert!(!Link::dial(network.plan.port, "stranger.home.example").is_admitted());
    network.node.signal("TERM");
    drop((naf, network.hss));
    let log = network.node.wait().stderr;
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let refusals: Vec<_> = lines.iter().filter(|line| line["reason"] == "this NAF may not use this FQDN").collect();
    assert!(refusals.len() < 50, "{log}");
    assert_eq!(refusals.iter().map(|line| line["suppressed"].as_u64().unwrap_or(1)).sum::<u64>(), 500);
    assert!(log.contains("stranger.home.example"), "{log}");
}

#[test]
fn a_peer_that_speaks_for_another_is_named_in_the_log() {
    let network = Plan::new().start();
    assert_ne!(result(&network.naf().ask(gpr("other.home.example", FQDN))), 2001);
    let log = network.node.log();
    assert!(log.lines().any(|line| line.contains("INFO  refused a request") && line.contains(NAF)), "{log}");
}

#[test]
fn the_audit_log_says_who_got_a_key_for_whom_and_can_be_rotated() {
    let dra = "[[peer]]\nhost = 'DRA.home.example'\nfrom = ['127.0.0.1']\nrole = 'agent'";
    let mut network = Plan::new().with("[audit]\nfile = 'audit.log'").with(dra).start();
    let mut naf = network.naf();
    naf.ask(gpr(NAF, "foreign.example"));
    network.push(&mut naf);
    std::fs::rename(network.plan.folder.join("audit.log"), network.plan.folder.join("audit.1")).unwrap();
    network.node.signal("USR1");
    network.node.wait_for_log("reopened the audit log");
    network.push(&mut Link::dial(network.plan.port, "Dra.home.example").open());

    // Each file holds exactly one record, or it would not parse.
    let [old, new] =
        ["audit.1", "audit.log"].map(|name| serde_json::from_str::<Value>(&network.plan.folder.read(name)).unwrap());
    assert_eq!(["naf", "fqdn", "impi", "interface"].map(|key| old[key].as_str().unwrap()), [NAF, FQDN, IMPI, "zpn"]);
    assert_eq!((&old["via"], &new["via"]), (&Value::Null, &Value::from("Dra.home.example")));
    assert_eq!(network.plan.folder.join("audit.log").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_withholds_keys_unless_the_audit_log_is_optional() {
    let mut network = Plan::new().with("[audit]\nfile = '/dev/full'").start();
    let mut naf = network.naf();
    assert_eq!(network.push(&mut naf), 3004);
    network.node.wait_for_log("the disk is full; free some space");
    network.node.wait_for_log("reason=\"the audit log cannot be written");
    network.plan.config += "required = false\n";
    network.reload();
    assert_eq!(network.push(&mut naf), 2001);
    assert_eq!(network.status()["audit_failures"], 2);
}
