//! A request that was refused opens nothing for whoever has recorded it.

use super::nodes::two_nafs;
use super::*;
use crate::support::Redis;

/// `one` refuses each request at another check, and `other` then gets it as it would have passed.
fn refused_requests_are_void(lab: &Lab, bsf: &Node, one: &Node, other: &Node) {
    let ue = lab.bootstrap(bsf, "alice");
    assert_eq!([one, other].map(|naf| ue.get(naf, "/", "").status()), [200, 200]);
    let mut login = ue.login(one);
    for (from, to, status) in [
        ("Host: xcap", "Host: other", 421),
        ("Host: xcap", "Host: vault", 401),
        ("Host: xcap", "Old: xcap", 400),
        ("PUT /a ", "PUT /b ", 400),
        ("PUT /a ", "POST /a ", 401),
        ("Host:", "Authorization: Basic YTpi\r\nHost:", 400),
        ("hello", "jello", 401),
        ("Length: 5", "Length: 9000000\r\nExpect: 100-continue", 413),
    ] {
        let recorded = ue.signed(&mut login, "PUT /a", Some(b"hello"), "Content-Length: 5\r\n") + "hello";
        assert_eq!(one.ask(&recorded.replacen(from, to, 1)).status(), status, "{to}");
        let digest = recorded.split("response=\"").nth(1).unwrap().split('"').next().unwrap();
        assert!(other.ask(&recorded).is_stale(), "{to}");
        assert!(other.ask(&recorded.replace(digest, &digest.to_uppercase())).is_stale(), "{to}");
    }
    assert_eq!(lab.application.requests(), 2);

    let real = ue.signed(&mut login, "GET /", None, "");
    assert!(one.ask(&real.replace("response=\"", "response=\"0")).asks_for_a_bootstrap());
    assert_eq!(other.ask(&real).status(), 200, "a forgery does not use up the UE's count");
}

#[test]
fn a_refused_request_is_void() {
    let lab = Lab::new();
    let naf = lab.both("", "");
    refused_requests_are_void(&lab, &naf, &naf, &naf);
}

#[test]
fn a_request_whose_look_up_was_held_back_is_void() {
    let lab = Lab::new();
    let bsf = lab.both("", "");
    let (naf, ue) = (lab.naf(&bsf, "address_miss_rate = '1/h'", ""), lab.bootstrap(&bsf, "alice"));
    assert!(ue.made_up(1).get(&naf, "/", "").asks_for_a_bootstrap());
    let recorded = ue.signed(&mut ue.login(&naf), "GET /", None, "");
    assert_eq!(naf.ask(&recorded).status(), 503);
    lab.reload(&naf, "'1/h'", "'1000/2h'");
    assert!(naf.ask(&recorded).is_stale());
    assert_eq!(ue.get(&naf, "/", "").status(), 200);
    assert!(naf.ask(&recorded).is_stale(), "also once the key is known");
}

#[test]
#[ignore = "needs redis-server"]
fn a_refused_request_is_void_on_every_node_even_if_the_store_failed_to_take_it() {
    let (lab, servers) = (Lab::new(), [Redis::start()]);
    let bsf = lab.both("", "");
    let [one, other] = two_nafs(&lab, &bsf, &servers, "");
    refused_requests_are_void(&lab, &bsf, &one, &other);

    let limit = |octets: u8| servers[0].query::<()>(&format!("CONFIG SET maxmemory {octets}"));
    let ue = lab.bootstrap(&bsf, "alice");
    let mut login = ue.login(&one);
    let recorded = ue.signed(&mut login, "GET /", None, "");
    limit(1);
    assert_eq!(one.ask(&recorded).status(), 503);
    limit(0);
    eventually("the store to be back", || ue.get(&one, "/", "").status() == 200);
    assert!(one.ask(&recorded).is_stale());
    let mut login_is_over = || other.ask(&ue.signed(&mut login, "GET /", None, "")).is_stale();
    eventually("the other node to learn of it", || (0..200).all(|_| login_is_over()));
    assert_eq!(ue.get(&other, "/", "").status(), 200);
}
