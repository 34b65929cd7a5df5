//! Notice of what will shut peers out.

use std::time::{Duration, SystemTime};

use rcgen::{
    CertificateParams, CertificateRevocationListParams, CertifiedIssuer, ExtendedKeyUsagePurpose, KeyIdMethod, KeyPair,
};

use crate::support::network::{BSF, Plan, now};
use crate::support::{Authority, Process, free_port};

const TLS: &str = "[tls]\ncert = 'bsf.pem'\nkey = 'bsf.key'\nca = 'ca.pem'";
const DAY: Duration = Duration::from_secs(86_400);

/// A node whose CA's list was issued so many days ago, and has so many left.
fn with_list(age: u32, left: u32) -> Plan {
    let plan = Plan::new().with(TLS).with("crl = 'ca.crl'");
    Authority::new(&plan.folder, "other").issue("bsf", &[BSF]);
    let ca = CertifiedIssuer::self_signed(CertificateParams::default(), KeyPair::generate().unwrap()).unwrap();
    let list = CertificateRevocationListParams {
        this_update: (SystemTime::now() - age * DAY).into(),
        next_update: (SystemTime::now() + left * DAY).into(),
        crl_number: 1.into(),
        issuing_distribution_point: None,
        revoked_certs: Vec::new(),
        key_identifier_method: KeyIdMethod::Sha256,
    };
    plan.folder.write("ca.pem", ca.pem());
    plan.folder.write("ca.crl", list.signed_by(&ca).unwrap().pem().unwrap());
    plan
}

#[test]
fn check_the_log_and_a_metric_give_notice_of_a_list_that_will_lapse() {
    for (age, left, is_near) in [(17, 13, true), (100, 15, false), (1, 6, false), (4, 3, true)] {
        let plan = with_list(age, left);
        let warnings = plan.folder.run(&plan.save("check")).stderr;
        assert_eq!(warnings.contains("is due for renewal"), is_near, "{age} and {left} days: {warnings}");
    }
    let earliest = now() + 86_400;
    let network = with_list(29, 1).start();
    network.node.wait_for_log("is due for renewal");
    let metrics = network.get("/metrics");
    let due = metrics.lines().find_map(|line| line.strip_prefix("bsf_revocation_list_expiry_timestamp_seconds "));
    assert!((earliest..=now() + 86_400).contains(&due.unwrap().parse().unwrap()), "{due:?}");
}

#[test]
fn a_certificate_that_cannot_call_is_named_before_and_after_the_refusal() {
    let (mut server, port) = (Plan::new().with(TLS), free_port());
    server.edit("listen = [", &format!("listen = ['tls://127.0.0.1:{port}', "));
    Authority::new(&server.folder, "ca").issue("bsf", &[BSF]);
    let ca = server.folder.read("ca.pem");
    let _server = server.start();

    let mut plan = Plan::new().with(TLS);
    plan.edit(BSF, "caller.home.example");
    let mut parameters = CertificateParams::new(["caller.home.example".to_owned()]).unwrap();
    parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    let key = KeyPair::generate().unwrap();
    plan.folder.write("bsf.pem", parameters.self_signed(&key).unwrap().pem());
    plan.folder.write("bsf.key", key.serialize_pem());
    plan.folder.write("ca.pem", ca);
    assert!(!plan.folder.run(&plan.save("check")).stderr.contains("clientAuth"), "it calls nobody over TLS");
    let plan = plan.with(&format!("[[peer]]\nhost = '{BSF}'\nconnect = 'tls://127.0.0.1:{port}'"));
    assert!(plan.folder.run(&plan.save("check")).stderr.contains("lacks clientAuth"));
    Process::start(&mut plan.folder.command(&plan.save("serve"))).wait_for_log("of our certificate lacks clientAuth");
}
