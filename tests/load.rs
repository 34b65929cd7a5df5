//! `load`, on every interface of a real node, and against servers that stall or fail.

use serde_json::{Value, json};

use crate::support::http2::{Act, Mock};
use crate::support::network::{FQDN, IMPI, NAF, Plan, maa};
use crate::support::{Finished, Folder, Process, eventually, free_port, http_get};

const K: &str = "465b5ce8b199b49faa5f0a2ee238a6bc";
const OPC: &str = "cd63cb71954a9f4e48a5994e37a02baf";

fn start(folder: &Folder, line: &str) -> Process {
    Process::start(&mut folder.command(&line.split_whitespace().collect::<Vec<_>>()))
}

fn pushes(interface: &str, address: &str, options: &str) -> Process {
    let line = format!("load {interface} --to {address} --host {NAF} --ue {IMPI} --naf {FQDN} {options}");
    Process::start(std::process::Command::new(crate::support::BINARY).args(line.split_whitespace()))
}

/// Sent, succeeded, lost and unsent, in the report of a run that failed.
#[track_caller]
fn failed(run: Finished) -> [u64; 4] {
    assert_eq!(run.status, Some(1), "{run:?}");
    let report: Value = serde_json::from_str(&run.stdout).unwrap();
    ["sent", "succeeded", "lost", "unsent"].map(|count| report[count].as_u64().unwrap())
}

#[test]
fn every_interface_takes_load_and_the_node_counts_the_same() {
    let (folder, [hss, diameter, ub, nbsp, admin]) = (Folder::new(), [(); 5].map(|()| free_port()));
    let users: String = (0..20).map(|user| format!("user{user:02}@home.example,{K},{OPC}\n")).collect();
    folder.write("users.csv", format!("impi,k,opc\n{users}"));
    folder.write(
        "bsf.toml",
        format!(
            "node = {{ host = 'bsf.home.example', realm = 'home.example', listen = ['tcp://127.0.0.1:{diameter}'], timeout = '50s' }}
             bsf = {{}}
             admin = {{ listen = '127.0.0.1:{admin}' }}
             ub = {{ listen = ['http://127.0.0.1:{ub}'] }}
             nbsp = {{ listen = ['http://127.0.0.1:{nbsp}'] }}
             peer = [{{ host = 'hss.home.example', connect = 'tcp://127.0.0.1:{hss}' }},
                     {{ host = 'naf1.home.example', from = ['127.0.0.1'] }}, {{ host = 'naf2.home.example', from = ['127.0.0.1'] }}]
             route = [{{ realm = 'home.example', peers = ['hss.home.example'] }}]
             naf = [{{ host = '*.home.example', fqdns = ['{FQDN}'], push = true }},
                    {{ host = '{NAF}', fqdns = ['{FQDN}'], push = true, from = ['127.0.0.1'] }}]"
        ),
    );
    let line = format!("hss --listen tcp://127.0.0.1:{hss} --host hss.home.example --subscribers users.csv");
    let _hss = start(&folder, &line).listening_on(hss);
    let _bsf = start(&folder, "serve --config bsf.toml").listening_on(admin);
    eventually("the node to be ready", || http_get(admin, "/readyz").0 == 200);
    let load = |line: String| start(&folder, &format!("load {line} --timeout 50s --connections 2")).wait();

    let ues = "--ue user00@home.example --ues 20";
    let [on_diameter, on_nbsp] = [("tcp", diameter), ("http", nbsp)]
        .map(|(scheme, port)| format!("--to {scheme}://127.0.0.1:{port} --host naf1.home.example --naf {FQDN}"));
    let cards = format!("ub --to http://127.0.0.1:{ub} {ues} --k {K} --opc {OPC}");
    assert_eq!(load(format!("{cards} --rate 100 --duration 100ms --json")).json()["results"], json!({"200": 10}));
    assert_eq!(load(format!("{cards} --requests 20 --btids btids --json")).json()["results"], json!({"200": 20}));
    for (target, result) in [
        (format!("zpn {on_diameter} {ues}"), "2001"),
        (format!("zn {on_diameter} --btids btids"), "2001"),
        (format!("nbsp {on_nbsp} {ues}"), "200"),
        (format!("nbsp-key {on_nbsp} --btids btids"), "200"),
    ] {
        for pace in ["--in-flight 7 --requests 101", "--rate 1000 --duration 101ms"] {
            let report = load(format!("{target} {pace} --json")).json();
            assert_eq!(
                (&report["results"], &report["succeeded"]),
                (&json!({result: 101}), &json!(101)),
                "{target} {pace}"
            );
            assert!(
                ["p50", "p90", "p99", "p999", "max"]
                    .map(|name| report["latency_ms"][name].as_f64().unwrap())
                    .is_sorted()
            );
        }
    }
    let metrics = http_get(admin, "/metrics").1;
    for (interface, result, count) in [("zpn", 2001, 202), ("zn", 2001, 202), ("nbsp", 200, 404), ("ub", 200, 30)] {
        let line = format!("bsf_requests_total{{interface=\"{interface}\",result=\"{result}\"}} {count}\n");
        assert!(metrics.contains(&line), "{line}{metrics}");
    }

    let shown = load(format!("zpn {on_diameter} --ue user15@home.example --ues 10 --requests 10")).succeeds();
    let shown = shown.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(shown.contains("result 2001 5 result 5401 5") && shown.contains("p99"), "{shown}");
    assert!(shown.contains("first refusal: 5401 IDENTITY_UNKNOWN (Error-Message \"the HSS does not"), "{shown}");
    assert!(
        load(format!("zn {on_diameter} --btid unknown@bsf --requests 2"))
            .fails_with(1)
            .contains("no request succeeded")
    );
}

#[test]
fn at_a_fixed_rate_latency_counts_the_time_in_the_queue() {
    let mut network = Plan::new().start();
    let address = format!("tcp://127.0.0.1:{}", network.plan.port);
    let load = pushes("zpn", &address, "--rate 1000 --requests 5 --in-flight 1 --timeout 50s --json");
    for number in 0..5 {
        let (mar, quintet) = (network.hss.next().unwrap(), network.quintet());
        if number == 0 {
            std::thread::sleep(std::time::Duration::from_millis(300));
        }
        network.hss.send(maa(&mar, &quintet));
    }
    let report = load.wait().json();
    let median = |name: &str| report[name]["p50"].as_f64().unwrap();
    assert!(median("latency_ms") >= 290.0 && median("service_time_ms") < median("latency_ms"), "{report}");
}

#[test]
fn a_run_ends_when_its_server_is_gone_and_accounts_for_every_request() {
    let mut network = Plan::new().start();
    let load = pushes(
        "zpn",
        &format!("tcp://127.0.0.1:{}", network.plan.port),
        "--requests 9 --in-flight 2 --timeout 5s --json",
    );
    (0..2).for_each(|_| _ = network.hss.next().unwrap());
    network.node.signal("KILL");
    assert_eq!(failed(load.wait()), [2, 0, 2, 7]);
}

#[test]
fn silence_is_a_loss_and_a_success_needs_a_key() {
    let server = Mock::start(|_| Act::Hang);
    assert_eq!(failed(pushes("nbsp", &server.url(), "--requests 3 --timeout 3s --json").wait()), [3, 0, 3, 0]);
    server.rescript(|_| Act::Answer(200, json!({})));
    assert_eq!(failed(pushes("nbsp", &server.url(), "--requests 3 --timeout 50s --json").wait()), [3, 0, 0, 0]);
}

#[test]
fn an_interrupted_run_still_reports() {
    let server = Mock::start(|_| Act::Answer(200, json!({"meKeyMaterial": "0".repeat(64)})));
    let load = pushes("nbsp", &server.url(), "--rate 50 --duration 1h --timeout 50s --json");
    eventually("some requests", || server.seen("").len() >= 3);
    load.signal("INT");
    assert_eq!(load.wait().json()["succeeded"], server.seen("").len());
}

#[test]
fn bad_usage_is_explained_before_any_connection() {
    let address = format!("tcp://127.0.0.1:{}", free_port());
    for (interface, options, expected) in [
        ("zpn", "--rate 0", "requests a second"),
        ("zpn", "--connections 2", "Origin-Host of its own"),
        ("zpn", "--connections 2 --in-flight 1", "below --connections"),
        ("nbsp", "", "API root"),
    ] {
        let error = pushes(interface, &address, options).wait().fails_with(2);
        assert!(error.contains(expected), "{error}");
    }
    assert!(pushes("zpn", &address, "").wait().fails_with(1).contains("cannot connect"));
}
