//! Erlang/OTP's diameter as the HSS and as the Push-NAF.

use std::process::Command;

use crate::networks::{IMPI, Lab, open_gpi};
use crate::support::{Process, eventually, free_port};

/// TS 35.208 test set 1, whose K and OPc the lab's card has: RAND and AUTN, XRES, CK, IK.
const VECTOR: [&str; 4] = [
    "23553cbe9637a89d218ae64dae47bf3555f328b43577b9b94a9ffac354dfafb3",
    "a54211d5e3ba50bf",
    "b40ba9a3c58b2a05bbf0d987b21bf8cb",
    "f769bcd751044604127672711c6d3441",
];

fn peer(role: &str, port: u16, arguments: &[&str]) -> Process {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/interop/peer.escript");
    Process::start(Command::new("escript").args([script, role, &port.to_string()]).args(arguments))
}

#[test]
#[ignore = "needs erlang-diameter and erlang-dev"]
fn otp_as_the_push_naf_reads_our_answers() {
    let lab = Lab::new();
    let hss = lab.hss("hss.home.example");
    let bsf = lab.bsf(hss.port, "[[peer]]\nhost = 'naf.home.example'\nfrom = ['127.0.0.1']");
    let output = peer("naf", bsf.port, &[IMPI, "nobody@home.example"]).wait().succeeds();
    let [result, key, gpi, refusal] = output.split_whitespace().collect::<Vec<_>>()[..] else { panic!("{output}") };
    assert_eq!((result, refusal), ("2001", "5401"));
    assert_eq!(open_gpi(gpi), key.to_lowercase());
    bsf.process.wait_for_log("peer disconnected");
}

#[test]
#[ignore = "needs erlang-diameter and erlang-dev"]
fn otp_as_the_hss_reads_our_requests_and_watchdogs() {
    let (lab, port) = (Lab::new(), free_port());
    let hss = peer("hss", port, &VECTOR).listening_on(port);
    let bsf = lab.bsf(port, "[[peer]]\nhost = 'naf.home.example'\nfrom = ['127.0.0.1']");
    lab.assert_pushes(bsf.port, "naf.home.example", "push.home.example");

    bsf.process.signal("TERM");
    bsf.process.wait().succeeds();
    eventually("OTP to see us go", || hss.output().contains("watchdog down"));
    // OTP takes a peer back only after three watchdogs of its own are answered, and sends the first at once.
    let _bsf = lab.bsf(port, "");
    eventually("OTP to take us back", || hss.output().matches("watchdog okay").count() == 2);
}
