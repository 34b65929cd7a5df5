//! Who gets in, and as whom.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use gba::ub::DigestHeader;

use super::*;

#[test]
fn a_cnonce_beyond_ascii_is_echoed() {
    let lab = Lab::new();
    let naf = lab.both("", "");
    let ue = lab.bootstrap(&naf, "alice");
    let usual = ue.login(&naf).authorization("GET", "/", None, [0; 16]);
    let value = |name| DigestHeader::parse(&usual).unwrap().get(name).unwrap().to_owned();
    let unsigned = usual.replace(&value("cnonce"), "é");
    let password = STANDARD.encode(ue.me_key.expose());
    let digest = DigestHeader::parse(&unsigned).unwrap().digest(password.as_bytes(), "GET", b"").unwrap();
    let answer =
        naf.ask(&ue.head("GET /", &format!("Authorization: {}\r\n", unsigned.replace(&value("response"), &digest))));
    assert!(answer.status() == 200 && answer.header("authentication-info").contains("cnonce=\"é\""), "{answer:?}");
}

#[test]
fn a_ue_logs_in_with_each_algorithm_and_qop_at_the_bsf_itself_and_over_zn() {
    let lab = Lab::new();
    let bsf = lab.both("", "");
    let (naf, ue) = (lab.naf(&bsf, "", ""), lab.bootstrap(&bsf, "alice"));
    for node in [&bsf, &naf] {
        for (algorithm, covered) in [(0, true), (0, false), (1, true), (1, false)] {
            let mut link = dial(node.ua);
            let refusal = link.ask(ue.head("PUT /doc?a=1", "Content-Length: 5\r\n") + "hello");
            assert!(refusal.asks_for_a_bootstrap() && refusal.head.contains("\r\nWWW-Authenticate: "));
            let mut login = ue.take_up(refusal.all("www-authenticate")[algorithm]);
            let head = ue.signed(&mut login, "PUT /doc?a=1", covered.then_some(b"hello"), "Content-Length: 5\r\n");
            assert!(head.contains(["SHA-256", "MD5"][algorithm]) && head.contains("auth-int") == covered);
            let answer = link.ask(head + "hello");
            assert_eq!((answer.status(), &*answer.body), (200, &b"welcome"[..]));
            assert_eq!(answer.all("authentication-info").len(), 1);
            login.confirm(answer.header("authentication-info"), &answer.body).unwrap();
            assert_eq!(login.confirm(answer.header("authentication-info"), b"changed").is_err(), covered);

            let seen = lab.application.last();
            assert!(seen.head.starts_with("PUT /doc?a=1 HTTP/1.1\r\n") && seen.body == b"hello");
            assert!(seen.head.contains(&format!("\r\nX-3GPP-Asserted-Identity: {ALICE}\r\n")), "{}", seen.head);
            assert_eq!((seen.header("host"), seen.header("x-3gpp-authorization-flags")), (FQDN, r#""1","2""#));
            assert!(seen.all("authorization").is_empty() && !seen.head.contains(&ue.username));
        }
        let log = node.process.log();
        assert!(!log.contains("alice") && !log.contains(&ue.username), "{log}");
    }
    assert_eq!((naf.requests("naf-zn"), bsf.requests("naf-zn"), lab.application.requests()), (1, 0, 8));
}

#[test]
fn nothing_passes_without_its_own_proof() {
    let lab = Lab::new();
    let naf = lab.both("", "");
    let ue = lab.bootstrap(&naf, "alice");
    let wrong = Ue { me_key: Secret::new([0; 32]), ..ue.clone() };
    for ue in
        [wrong, ue.made_up(1), Ue { username: "p.unknown".into(), ..ue.clone() }, Ue { fqdn: VAULT, ..ue.clone() }]
    {
        assert!(ue.get(&naf, "/", "").asks_for_a_bootstrap());
    }
    let mut login = ue.login(&naf);
    let changed = ue.signed(&mut login, "PUT /", Some(b"hello"), "Content-Length: 5\r\n") + "jello";
    assert!(naf.ask(&changed).asks_for_a_bootstrap());
    for (authorization, status) in [
        ("Basic YTpi", 401),
        (r#"Digest username="a", realm="x", nonce="", uri="/", response="""#, 401),
        (r#"Digest username="a"#, 400),
        ("Digest a=1\r\nAuthorization: Digest a=1", 400),
    ] {
        assert_eq!(naf.ask(&ue.head("GET /", &format!("Authorization: {authorization}\r\n"))).status(), status);
    }
    let signed = ue.signed(&mut login, "GET /", None, "");
    for (from, to, status) in [
        ("Host: xcap", "Host: other", 421),
        ("Host: xcap", "Host: a@xcap", 400),
        ("Host: xcap.home.example", "Host: xcap.home.example:[vault.home.example]:80", 400),
        ("Host: xcap.home.example", "Host: xcap.home.example:+80", 400),
        ("Host: xcap", "Host: vault.home.example\r\nHost: xcap", 400),
        ("Host: xcap", "Old: xcap", 400),
        ("GET / ", "GET http://vault.home.example/ ", 401),
        ("GET / ", "CONNECT xcap.home.example:80 ", 405),
        ("GET / ", "OPTIONS * ", 400),
        ("Host:", &format!("Padding: {}\r\nHost:", "x".repeat(17 << 10)), 431),
    ] {
        assert_eq!(naf.ask(&signed.replacen(from, to, 1)).status(), status, "{to}");
    }
    assert_eq!(lab.application.requests(), 0);
    let signed = ue.signed(&mut login, "GET /", None, "");
    assert_eq!(naf.ask(&signed.replacen("Host: xcap.home.example", "Host: XCAP.home.example.:80", 1)).status(), 200);
}

#[test]
fn a_recorded_authorization_opens_nothing() {
    let lab = Lab::new();
    let naf = lab.both("", "");
    let (other_node, ue) = (lab.naf(&naf, "", ""), lab.bootstrap(&naf, "alice"));
    let mut login = ue.login(&naf);
    let [first, second] = [(); 2].map(|()| ue.signed(&mut login, "GET /a", None, ""));
    assert_eq!([&second, &first].map(|request| naf.ask(request).status()), [200, 200], "in any order");
    assert!(naf.ask(&first).is_stale() && naf.ask(&second).is_stale() && other_node.ask(&first).is_stale());
    assert_eq!(naf.ask(&first.replacen("/a", "/b", 1)).status(), 400);
    for (from, to) in [("/a", "/b"), ("GET", "DELETE"), ("nc=00000001", "nc=00000009"), ("Host: xcap", "Host: vault")] {
        assert_eq!(naf.ask(&first.replace(from, to)).status(), 401, "{to}");
    }
    assert!(naf.ask(&first.replace("xcap", "vault")).is_stale(), "the nonce is the other service's");

    // One that was refused for what its digest does not cover.
    let intended = "X-3GPP-Intended-Identity: \"sip:boss@home.example\"\r\n";
    let refused = ue.signed(&mut login, "GET /a", None, intended);
    assert_eq!(naf.ask(&refused).status(), 403);
    assert!(naf.ask(&refused.replace(intended, "")).is_stale());
    assert_eq!(lab.application.requests(), 2);
}

#[test]
fn a_nonce_ends_with_its_time_or_when_its_uses_are_forgotten() {
    let lab = Lab::new();
    let naf = lab.both("max_nonces = 2", "");
    let ue = lab.bootstrap(&naf, "alice");
    let old = ue.signed(&mut ue.login(&naf), "GET /", None, "");
    assert_eq!(naf.ask(&old).status(), 200);
    eventually("newer nonces to be taken", || (0..3).all(|_| ue.get(&naf, "/", "").status() == 200));
    assert!(naf.ask(&old).is_stale());

    lab.reload(&naf, "max_nonces = 2", "nonce_lifetime = '1s'");
    let mut login = ue.login(&naf);
    eventually("the nonce to end", || naf.ask(&ue.signed(&mut login, "GET /", None, "")).is_stale());
}

#[test]
fn over_tls_the_key_is_bound_to_the_cipher_suite() {
    let lab = Lab::new();
    let naf = lab.both("", "");
    for suite in [0xc02b, 0x1303] {
        let ue = lab.bootstrap_for(&naf, "alice", FQDN, &format!("010001{suite:04x}"));
        let status = |offered| {
            dial_tls(&lab, naf.ua_tls, offered, None).ask(ue.signed(&mut ue.login(&naf), "GET /", None, "")).status()
        };
        assert_eq!([status(suite), status(0x1301), ue.get(&naf, "/", "").status()], [200, 401, 401]);
        assert_eq!(lab.application.last().header("forwarded"), "for=127.0.0.1;proto=https");
    }
}

#[test]
fn tokens_and_the_uss_choose_the_key() {
    let lab = Lab::new();
    let bsf = lab.both("", "");
    let naf = lab.naf(&bsf, "", "keys = ['me']\nrequire_uss = true");
    let (alice, dave) = (lab.bootstrap_for(&bsf, "alice", VAULT, HTTP_DIGEST), lab.bootstrap(&bsf, "dave"));
    let refusal = alice.get(&naf, "/", "");
    assert_eq!((refusal.status(), refusal.header("connection")), (403, "close"));
    assert_eq!(Ue { kind: KeyKind::Uicc, ..alice }.get(&naf, "/", "").status(), 200);
    assert_eq!(lab.application.last().header("x-3gpp-asserted-identity"), "\"alice\"");

    assert_eq!(dave.get(&bsf, "/", "").status(), 200);
    assert!(lab.application.last().all("x-3gpp-asserted-identity").is_empty());
    assert_eq!(naf.ask(&dave.head("GET /", "")).status(), 403, "only a card is taken there");
    let dave = lab.bootstrap_for(&bsf, "dave", VAULT, HTTP_DIGEST);
    assert_eq!(
        [KeyKind::Digest, KeyKind::Me].map(|kind| Ue { kind, ..dave.clone() }.get(&naf, "/", "").status()),
        [200, 403]
    );
    assert_eq!(lab.bootstrap(&bsf, "bob").get(&naf, "/", "").status(), 403, "he has no USS");
}

#[test]
fn only_the_naf_asserts_whatever_the_spelling() {
    let lab = Lab::new();
    let naf = lab.both("", "");
    let (alice, bob) = (lab.bootstrap(&naf, "alice"), lab.bootstrap(&naf, "bob"));
    let forged: String = [
        "X-3GPP-Asserted-Identity",
        "x-3gpp-asserted-identity",
        "X_3GPP_Asserted_Identity",
        "X.3GPP-Asserted_Identity",
        "X-3GPP-Authorization-Flags",
        "X_3gpp_Authorization_Flags",
        "X_3GPP_Intended_Identity",
        "X-Forwarded-For",
        "X_Forwarded_Host",
        "Forwarded",
        "Proxy-Authorization",
    ]
    .map(|name| format!("{name}: \"boss\"\r\n"))
    .concat();
    let framing = "Connection: X-3GPP-Asserted-Identity, Host\r\nTrailer: X-3GPP-Asserted-Identity\r\n\
                   Transfer-Encoding: chunked\r\n";
    for (ue, asserted) in [(&alice, &[ALICE][..]), (&bob, &[])] {
        let head = ue.signed(&mut ue.login(&naf), "POST /", None, &format!("{forged}{framing}"));
        assert_eq!(naf.ask(&format!("{head}2\r\nhi\r\n0\r\n{forged}\r\n")).status(), 200);
        let seen = lab.application.last();
        assert!(!seen.head.contains("boss") && seen.trailers.is_empty() && seen.body == b"hi", "{seen:?}");
        assert_eq!((&*seen.all("x-3gpp-asserted-identity"), seen.header("host")), (asserted, FQDN));
    }

    let intended = |identity| format!("X-3GPP-Intended-Identity: \"{identity}\"\r\n");
    let own = intended("tel:+15550100");
    assert_eq!(alice.get(&naf, "/", &own).status(), 200);
    assert_eq!(lab.application.last().all("x-3gpp-asserted-identity"), ["\"tel:+15550100\""]);
    assert_eq!(bob.get(&naf, "/", &own).status(), 403);
    assert_eq!(alice.get(&naf, "/", &(own.clone() + &intended("boss"))).status(), 400);

    lab.reload(&naf, "gsid = 1", "gsid = 1\nassert = false");
    assert_eq!([own, intended("boss")].map(|header| alice.get(&naf, "/", &header).status()), [200, 403]);
    assert!(!lab.application.last().head.to_lowercase().contains("x-3gpp"));
}
