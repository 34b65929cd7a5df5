//! Which BSF a NAF asks and believes, and what it makes of each result, against a BSF that the test plays.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use diameter::ResultCode;
use dictionaries::{gba as avp, zpn};

use super::*;
use crate::support::link::{Link, answer};
use crate::support::listener;

const PARTNER: &str = "bsf.partner.example";

/// A NAF of `home.example` with one route, for `realm`. Its peer gives every request the result in the cell, and
/// answers as [`PARTNER`].
fn naf_with_route(lab: &Lab, realm: &str, service: &str) -> (Node, Arc<AtomicU32>) {
    let ((listener, port), result) = (listener(), Arc::new(AtomicU32::new(2001)));
    let (peer, scripted) = (format!("bsf.{realm}"), result.clone());
    let tables = format!(
        "[[peer]]\nhost = '{peer}'\nconnect = 'tcp://127.0.0.1:{port}'\n[[route]]\nrealm = '{realm}'\npeers = ['{peer}']\n"
    );
    std::thread::spawn(move || {
        let mut link = Link::over(listener.accept().unwrap().0, &peer);
        while let Some(request) = link.next() {
            let mut answer = answer(&request, PARTNER, ResultCode::new(scripted.load(Relaxed)));
            answer.put(avp::ME_KEY_MATERIAL, &[1; 32][..]);
            if request.application() == zpn::APPLICATION {
                answer.put(avp::GBA_PUSH_INFO, &[0x10; 80][..]);
            } else if request.find(avp::GBA_U_AWARENESS_INDICATOR).is_some_and(|aware| aware.data() == [0, 0, 0, 1]) {
                answer.put(avp::UICC_KEY_MATERIAL, &[2; 32][..]);
            }
            link.send(answer);
        }
    });
    (lab.start("naf", "", service, |_, _| tables), result)
}

fn ue(bsf: &str) -> Ue {
    let (me_key, uicc_key) = (Secret::new([1; 32]), Some(Secret::new([2; 32])));
    Ue { fqdn: FQDN, kind: KeyKind::Me, username: format!("{}@{bsf}", fastrand::u64(..)), me_key, uicc_key }
}

fn push_for(naf: &Node, domain: &str) -> u16 {
    let request = push::request("");
    let body = request.split_once("\r\n\r\n").unwrap().1;
    let changed = body.replacen("home.example", domain, 1);
    let length = |body: &str| format!("Length: {}", body.len());
    dial(naf.api).ask(request.replace(&length(body), &length(&changed)).replace(body, &changed)).status()
}

#[test]
fn a_partner_that_is_not_in_bsfs_is_asked_for_nothing() {
    let lab = Lab::new();
    let (naf, _) = naf_with_route(&lab, "partner.example", "bsfs = ['bsf.home.example']");
    let statuses = || {
        let logins = [PARTNER, "bsf.home.example"].map(|bsf| ue(bsf).get(&naf, "/", "").status());
        (logins, ["partner.example", "home.example"].map(|domain| push_for(&naf, domain)))
    };
    assert_eq!(statuses(), ([403, 403], [403, 403]));
    assert_eq!((naf.requests("naf-zn"), naf.requests("naf-zpn")), (0, 0));
    lab.reload(&naf, "bsfs = ['bsf.home.example']", "bsfs = ['*.partner.example']");
    assert_eq!(statuses(), ([200, 403], [200, 200]));
}

#[test]
fn a_push_that_our_agent_passed_to_a_partner_counts_only_if_bsfs_names_it() {
    let lab = Lab::new();
    let (naf, _) = naf_with_route(&lab, "home.example", "bsfs = ['bsf.home.example']");
    assert_eq!(push_for(&naf, "partner.example"), 403);
    lab.reload(&naf, "bsfs = [", "bsfs = ['gba.partner.example', ");
    assert_eq!(push_for(&naf, "partner.example"), 200);
}

#[test]
fn a_bsf_out_of_reach_sends_nobody_to_bootstrap_but_a_made_up_network_does() {
    let lab = Lab::new();
    let (naf, result) = naf_with_route(&lab, "home.example", "");
    for (code, ours, foreign) in
        [(3002, 504, 504), (3003, 503, 401), (3004, 503, 503), (3005, 503, 503), (3006, 503, 503)]
    {
        result.store(code, Relaxed);
        let statuses = ["bsf.home.example", "bsf.nothome.example"].map(|bsf| ue(bsf).get(&naf, "/", "").status());
        assert_eq!(statuses, [ours, foreign], "{code}");
    }
    result.store(3003, Relaxed);
    assert!(ue("made-up.example").get(&naf, "/", "").asks_for_a_bootstrap());
    assert_eq!(["home.example", "made-up.example"].map(|domain| push_for(&naf, domain)), [503, 404]);
}

#[test]
fn a_key_in_memory_does_not_outlive_the_terms_or_the_route_that_brought_it() {
    let lab = Lab::new();
    let ((naf, _), ue) = (naf_with_route(&lab, "partner.example", "keys = ['me']"), ue(PARTNER));
    assert_eq!(ue.get(&naf, "/", "").status(), 200);
    lab.reload(&naf, "keys = ['me']", "keys = ['me', 'uicc']");
    assert_eq!(Ue { kind: KeyKind::Uicc, ..ue.clone() }.get(&naf, "/", "").status(), 200);
    lab.reload(&naf, "'bsf.partner.example'", "'other.partner.example'");
    assert_eq!(naf.status()["ua"]["cached_keys"], 0);
    lab.reload(&naf, "[[route]]\nrealm = 'partner.example'\npeers = ['other.partner.example']", "");
    assert!(ue.get(&naf, "/", "").asks_for_a_bootstrap());
}
