//! Whose name a certificate may claim.

use crate::networks::Lab;

#[test]
fn a_wildcard_names_a_naf_but_not_an_agent_or_an_hss() {
    let lab = Lab::new();
    lab.authority("home").issue("any", &["*.home.example"]);
    lab.authority("home").issue("dra", &["dra.home.example"]);
    let hss = lab.hss("hss.home.example");
    let peers = "[[peer]]\nhost = 'naf.home.example'\n[[peer]]\nhost = 'dra.home.example'\nrole = 'agent'\n\
                 [[peer]]\nhost = 'near.home.example'\nrole = 'agent'\nfrom = ['127.0.0.1']\n\
                 [[peer]]\nhost = 'spare.home.example'\n[[route]]\nrealm = 'x.example'\npeers = ['spare.home.example']";
    let bsf = lab.bsf(hss.port, peers);
    let to = format!("tls://127.0.0.1:{}", bsf.tls_port);
    for (host, certificate, admitted) in [
        ("naf", "any", true),
        ("dra", "any", false),
        ("spare", "any", false),
        ("dra", "dra", true),
        ("near", "any", true),
    ] {
        let command = format!(
            "push --to {to} --peer bsf.home.example --host {host}.home.example --ue alice@home.example \
             --naf push.home.example --cert {certificate}.pem --key {certificate}.key --ca home-ca.pem"
        );
        let pushed = lab.folder.run(&command.split(' ').collect::<Vec<_>>());
        assert_eq!(pushed.stderr.contains("3010"), !admitted, "{host} with {certificate}: {}", pushed.stderr);
        if admitted {
            bsf.wait_for(&format!("{host}.home.example"));
        }
    }
    bsf.process.wait_for_log("only a wildcard");
}
