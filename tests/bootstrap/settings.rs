//! What the operator allows on Ub.

use super::*;
use crate::support::network::now;

#[test]
fn no_guss_makes_a_key_outlive_the_maximum_or_dead_on_arrival() {
    for (in_guss, lifetime) in [(31_536_000, 7200), (0, 3600)] {
        let lab = Lab::with_guss(&format!("<guss><bsfInfo><lifeTime>{in_guss}</lifeTime></bsfInfo></guss>"));
        let (node, before) = (lab.node("key_lifetime = '1h'\nmax_key_lifetime = '2h'"), now());
        let key = node.key(&node.bootstrap("uicc", "").json(), "").json();
        let expires = key["expires"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second();
        assert!((before..=now()).contains(&(expires - lifetime)), "{in_guss}: {key}");
    }
}

#[test]
fn a_ue_is_challenged_with_the_name_that_it_knows() {
    let lab = Lab::new();
    let node = lab.node("other_names = ['bsf.other.example']");
    for (asked, given) in [("BSF.other.example", "bsf.other.example"), ("elsewhere.example", "bsf.home.example")] {
        let mut ue = card(0).with_bsf_name(asked);
        let response = begin(&mut ue, node.http);
        assert!(response.contains(&format!("realm=\"{given}\"")), "{response}");
        let session = confirm(&mut ue, &get(node.http, &response));
        assert_eq!(session.btid.domain(), Some("bsf.home.example"));
        node.assert_serves(&session);
    }
}

#[test]
fn gba_digest_and_2g_gba_can_be_switched_off() {
    let lab = Lab::new();
    let node = lab.node("allow_digest = false # Ub");
    assert!(
        node.bootstrap("digest", "--password secret").fails_with(1).contains("403: authentication failed: this BSF")
    );
    assert_eq!(node.vectors(), 0);
    node.bootstrap("sim", "--sim").succeeds();

    node.reload("allow_digest = false # Ub", "allow_2g = false");
    assert!(node.bootstrap("sim", "--sim").fails_with(1).contains("does not allow 2G GBA"));
    node.bootstrap("digest", "--password secret").succeeds();
    node.bootstrap("user0", "").succeeds();
}
