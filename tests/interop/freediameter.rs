//! freeDiameter as a relay, over each transport and in each direction.

use std::process::Command;

use crate::networks::{Lab, NAF, PROXY, Server, TV};
use crate::support::{Process, eventually, free_port};

#[derive(Clone, Copy, PartialEq)]
enum Security {
    Clear,
    Direct,
    InBand,
}

/// Where freeDiameter listens. Version 1.2.1 takes a loopback address to mean every address; see `isolated`.
fn address() -> String {
    std::env::var("FREEDIAMETER_ADDRESS").unwrap_or_else(|_| "127.0.0.1".into())
}

struct Relay {
    process: Process,
    port: u16,
    tls_port: u16,
}

impl Relay {
    /// The NAF and the proxy may call it in clear, and the BSF with `security`; `settings` names those that it calls.
    fn start(lab: &Lab, realm: &str, security: Security, settings: &str) -> Self {
        let (port, tls_port, network) = (free_port(), free_port(), realm.split('.').next().unwrap());
        lab.authority(network).issue("dra", &[&format!("dra.{realm}")]);
        let bsf = match security {
            Security::Clear => "ALLOW_IPSEC",
            Security::Direct => "",
            Security::InBand => "ALLOW_OLD_TLS",
        };
        lab.folder
            .write("acl.conf", format!("ALLOW_IPSEC naf.{realm}\nALLOW_IPSEC proxy.{realm}\n{bsf} bsf.{realm}\n"));
        let address = address();
        let configuration = format!(
            r#"Identity = "dra.{realm}"; Realm = "{realm}"; Port = {port}; SecPort = {tls_port};
            ListenOn = "{address}"; No_IPv6; TcTimer = 5;
            TLS_Cred = "dra.pem", "dra.key"; TLS_CA = "{network}-ca.pem";
            LoadExtension = "acl_wl.fdx" : "acl.conf";
            {settings}"#
        );
        lab.folder.write("dra.conf", configuration);
        let mut command = Command::new("stdbuf");
        let process =
            Process::start(command.args(["-oL", "freeDiameterd", "-c", "dra.conf"]).current_dir(lab.folder.path()));
        eventually("freeDiameter to start", || process.output().contains("daemon initialized"));
        Self { process, port, tls_port }
    }

    fn wait_for(&self, host: &str) {
        let opened = |line: &str| line.contains("-> 'STATE_OPEN'") && line.contains(host);
        eventually(&format!("freeDiameter to open {host}"), || self.process.output().lines().any(opened));
    }
}

/// NAF, freeDiameter, BSF. `sctp` and `security` are those of the second hop.
fn push_through_relay(sctp: bool, security: Security, relay_calls: bool) {
    let (lab, address) = (Lab::new(), address());
    let hss = lab.hss("hss.home.example");
    let scheme = match (sctp, security == Security::Direct) {
        (false, false) => "tcp",
        (false, true) => "tls",
        (true, false) => "sctp",
        (true, true) => "tls+sctp",
    };
    // Under in-band TLS freeDiameter wants a handshake on every SCTP stream.
    let global = match (sctp, security) {
        (false, _) => "No_SCTP;",
        (true, Security::InBand) => "SCTP_streams = 1;",
        (true, _) => "",
    };
    let peer =
        format!("[[peer]]\nhost = 'dra.home.example'\nrole = 'agent'\ninband_tls = {}\n", security == Security::InBand);
    let (relay, bsf): (Relay, Server);
    if relay_calls {
        let port = free_port();
        let from = if security == Security::Clear { format!("from = ['{address}']") } else { String::new() };
        bsf = lab.bsf_also_on(&format!("{scheme}://{address}:{port}"), hss.port, &format!("{peer}{from}"));
        let options = match security {
            Security::Clear => "No_TLS;",
            Security::Direct => "",
            Security::InBand => "TLS_old_method;",
        };
        let only = if sctp { "No_TCP;" } else { "" };
        let connect = format!(
            r#"ConnectPeer = "bsf.home.example" {{ ConnectTo = "{address}"; Port = {port}; {only} {options} }};"#
        );
        relay = Relay::start(&lab, "home.example", security, &format!("{global} {connect}"));
    } else {
        relay = Relay::start(&lab, "home.example", security, global);
        let port = if security == Security::Direct { relay.tls_port } else { relay.port };
        bsf = lab.bsf(hss.port, &format!("{peer}connect = '{scheme}://{address}:{port}'"));
    }
    relay.wait_for("bsf.home.example");
    let connection = bsf.wait_for("dra.home.example");
    assert!(connection.contains(&format!("tls={}", security != Security::Clear)), "{connection}");
    lab.assert_pushes_at(&format!("{address}:{}", relay.port), "naf.home.example", "push.home.example");

    bsf.process.signal("TERM");
    bsf.process.wait().succeeds();
    eventually("our DPR", || relay.process.output().contains("'bsf.home.example' sent a DPR with cause: REBOOTING"));
}

macro_rules! cases {
    ($needs:literal, $sctp:literal: $($name:ident = $security:ident;)*) => {$(
        mod $name {
            #[test]
            #[ignore = $needs]
            fn we_call() {
                super::push_through_relay($sctp, super::Security::$security, false);
            }

            #[test]
            #[ignore = $needs]
            fn it_calls() {
                super::push_through_relay($sctp, super::Security::$security, true);
            }
        }
    )*};
}

cases!("needs freediameterd and freediameter-extensions", false:
    tcp = Clear;
    tls = Direct;
    inband_tls = InBand;
);
cases!("needs freediameterd, freediameter-extensions, and SCTP in the kernel", true:
    sctp = Clear;
    sctp_tls = Direct;
    sctp_inband_tls = InBand;
);

#[test]
#[ignore = "needs freediameterd and freediameter-extensions"]
fn a_push_crosses_the_relay_the_proxy_and_tls() {
    let (lab, address) = (Lab::new(), address());
    let hss = lab.hss("hss.home.example");
    let bsf = lab.home(hss.port, "");
    let relay = Relay::start(&lab, "visited.example", Security::Clear, "No_SCTP;");
    let agent =
        format!("[[peer]]\nhost = 'dra.visited.example'\nrole = 'agent'\nconnect = 'tcp://{address}:{}'", relay.port);
    let proxy = lab.proxy(bsf.tls_port, &agent);
    proxy.wait_for("bsf.home.example");
    relay.wait_for(PROXY);
    lab.assert_pushes_at(&format!("{address}:{}", relay.port), NAF, TV);
}
