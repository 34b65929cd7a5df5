//! Starting, reloading and stopping a node.

use std::os::unix::net::UnixDatagram;

use diameter::Tls;
use dictionaries::{base, zh};

use crate::support::link::{self, Link};
use crate::support::network::{BSF, FQDN, HSS, NAF, Plan, gpr, maa, result};
use crate::support::{Authority, BINARY, PATIENCE, Process, eventually, free_port, http_get, listener};

#[test]
fn a_right_that_is_withdrawn_is_lost_even_by_a_request_in_flight() {
    let mut network = Plan::new().start();
    let mut naf = network.naf();
    naf.send(gpr(NAF, FQDN));
    let (mar, quintet) = (network.hss.next().unwrap(), network.quintet());
    network.plan.edit(FQDN, "new.home.example");
    network.reload();
    network.hss.send(maa(&mar, &quintet));
    assert_eq!(result(&naf.next().unwrap()), 5402);
    assert_eq!(result(&network.exchange(&mut naf, gpr(NAF, "new.home.example"), maa)), 2001);
}

#[test]
fn a_reload_admits_new_peers_and_drops_only_those_that_went() {
    let mut network = Plan::new().start();
    let (mut naf, port) = (network.naf(), network.plan.port);
    assert!(!Link::dial(port, "new.home.example").is_admitted());
    network.plan.config += "[[peer]]\nhost = 'new.home.example'\nfrom = ['127.0.0.1']\n";
    network.reload();
    let mut newcomer = Link::dial(port, "new.home.example").open();
    network.plan.edit("from = ['127.0.0.1']", "from = ['192.0.2.1']");
    network.reload();
    assert!(newcomer.next().is_none());
    assert_eq!(network.push(&mut naf), 2001);
}

#[test]
fn a_bad_file_changes_nothing() {
    let mut network = Plan::new().start();
    let mut naf = network.naf();
    network.plan.edit("push = true", "push = false\n[audit]\nfile = 'loop'");
    // It passes the checks, and fails only when it is opened.
    std::os::unix::fs::symlink("loop", network.plan.folder.join("loop")).unwrap();
    network.plan.save("serve");
    network.node.signal("HUP");
    network.node.wait_for_log("the reload changed nothing: cannot write the audit log");
    network.plan.folder.write("bsf.toml", "[node\n");
    network.node.signal("HUP");
    network.node.wait_for_log("the reload changed nothing: bsf.toml, line 1");
    assert_eq!(network.push(&mut naf), 2001);
    assert!(network.get("/metrics").contains("\nbsf_last_reload_failed 1\n"));
}

#[test]
fn what_needs_a_restart_is_named_and_the_rest_is_taken() {
    let mut network = Plan::new().start();
    network.plan.edit(BSF, "renamed.home.example");
    network.plan.edit("push = true", "push = false");
    network.reload();
    network.node.wait_for_log("node.host has changed, and takes effect only at a restart");
    let answer = network.naf().ask(gpr(NAF, FQDN));
    assert_eq!((result(&answer), answer.require(base::ORIGIN_HOST).unwrap().data()), (5402, BSF.as_bytes()));
}

#[test]
fn a_reload_cannot_make_a_bsf_a_relay_as_well() {
    let mut network = Plan::new().start();
    network.plan.edit("[bsf]\n", "");
    network.plan.edit("timeout =", "relay = true\ntimeout =");
    network.plan.save("serve");
    network.node.signal("HUP");
    network.node.wait_for_log("the reload changed nothing: restart the node");
    let mut mar = link::request(zh::APPLICATION, zh::MULTIMEDIA_AUTH, NAF, "home.example");
    mar.put(base::DESTINATION_HOST, HSS);
    assert_eq!(result(&network.naf().ask(mar)), 3002);
}

#[test]
fn a_new_address_for_ub_holds_up_none_of_its_other_keys() {
    let port = free_port();
    let mut network = Plan::new().with(&format!("[ub]\nlisten = ['127.0.0.1:{port}']")).start();
    network.plan.edit(&format!("{port}']"), "1']\naddress_rate = '1/h'");
    network.reload();
    assert_eq!([(); 2].map(|()| http_get(port, "/").0), [400, 429]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_node_can_leave_no_keys_in_a_core_dump_and_takes_all_the_files_it_may() {
    let plan = Plan::new();
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", r#"ulimit -S -n 200; exec "$@""#, "sh", BINARY]).args(plan.save("serve"));
    let node = Process::start(shell.current_dir(plan.folder.path())).listening_on(plan.admin);
    let read = |name| std::fs::read_to_string(format!("/proc/{}/{name}", node.id())).unwrap();
    let limits = read("limits");
    let limit = |name| limits.lines().find_map(|line| line.strip_prefix(name)).unwrap().split_whitespace();
    assert!(limit("Max core file size").take(2).eq(["0", "0"]), "{limits}");
    assert_eq!(read("coredump_filter"), "00000000\n");
    assert_eq!(limit("Max open files").next(), limit("Max open files").nth(1));
}

#[test]
fn certificates_and_revocation_lists_are_reloaded() {
    let (mut plan, port) =
        (Plan::new().with("[tls]\ncert = 'bsf.pem'\nkey = 'bsf.key'\nca = 'ca.pem'\ncrl = 'ca.crl'"), free_port());
    plan.edit("listen = [", &format!("listen = ['tls://127.0.0.1:{port}', "));
    let ca = Authority::new(&plan.folder, "ca");
    ca.issue_until("bsf", &[BSF], 2080);
    let serial = ca.issue("naf", &[NAF]);
    ca.revoke("ca", &[]);
    let [cert, key, trusted] = ["naf.pem", "naf.key", "ca.pem"].map(|name| plan.folder.join(name));
    let (tls, mut network) = (Tls::load(cert, key, trusted).unwrap(), plan.start());
    let mut naf = Link::dial_tls(port, NAF, &tls, BSF).open();
    assert_eq!(network.status()["certificate_expires"], 3_471_292_800_u64);

    ca.issue_until("bsf", &[BSF], 2081);
    network.reload();
    assert_eq!(network.status()["certificate_expires"], 3_502_915_200_u64);
    assert_eq!(network.push(&mut naf), 2001);

    ca.revoke("ca", &[serial]);
    network.reload();
    assert!(naf.next().is_none());
    assert!(!Link::dial_tls(port, NAF, &tls, BSF).is_admitted());
    network.node.wait_for_log("revoked");
}

#[test]
fn sigterm_answers_what_is_in_flight_and_then_takes_leave() {
    let mut network = Plan::new().start();
    let mut naf = network.naf();
    naf.send(gpr(NAF, FQDN));
    let (mar, quintet) = (network.hss.next().unwrap(), network.quintet());
    network.node.signal("TERM");
    eventually("readiness to end", || http_get(network.plan.admin, "/readyz").0 == 503);
    network.hss.send(maa(&mar, &quintet));
    assert_eq!(result(&naf.read().unwrap()), 2001);
    for link in [&mut naf, &mut network.hss] {
        let dpr = link.read().unwrap();
        assert_eq!(dpr.command(), base::DISCONNECT_PEER);
        link.acknowledge(&dpr);
    }
    drop((naf, network.hss));
    network.node.wait().succeeds();
}

#[test]
fn a_second_signal_ends_the_wait() {
    let mut network = Plan::new().start();
    let mut naf = network.naf();
    naf.send(gpr(NAF, FQDN));
    network.hss.next().unwrap();
    network.node.signal("INT");
    network.node.wait_for_log("stopping");
    network.node.signal("INT");
    assert!(network.node.wait().fails_with(1).contains("before the requests in flight were answered"));
}

#[test]
fn systemd_is_told_of_readiness() {
    let plan = Plan::new();
    let socket = UnixDatagram::bind(plan.folder.join("notify")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let _node =
        Process::start(plan.folder.command(&plan.save("serve")).env("NOTIFY_SOCKET", plan.folder.join("notify")));
    let mut said = [0; 7];
    socket.recv(&mut said).unwrap();
    assert_eq!((&said, http_get(plan.admin, "/healthz").0), (b"READY=1", 200));
}

#[test]
fn systemd_is_told_through_an_abstract_socket_too() {
    use std::os::linux::net::SocketAddrExt;
    let (plan, name) = (Plan::new(), format!("bsf-notify-{}", std::process::id()));
    let socket = UnixDatagram::bind_addr(&std::os::unix::net::SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let node = Process::start(plan.folder.command(&plan.save("serve")).env("NOTIFY_SOCKET", format!("@{name}")));
    let mut said = [0; 20];
    for expected in ["READY=1", "STOPPING=1"] {
        let length = socket.recv(&mut said).unwrap();
        assert_eq!(&said[..length], expected.as_bytes());
        node.signal("TERM");
    }
}

#[test]
fn a_port_in_use_is_named() {
    let (_holder, taken) = listener();
    for of_admin in [false, true] {
        let mut plan = Plan::new();
        plan.edit(&format!(":{}\"", if of_admin { plan.admin } else { plan.port }), &format!(":{taken}\""));
        let error = plan.folder.run(&plan.save("serve")).fails_with(1);
        assert!(error.contains(&format!("127.0.0.1:{taken}")) && error.contains("the port is in use"), "{error}");
    }
}
