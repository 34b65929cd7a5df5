//! The NAF as a reverse proxy.

use std::io::BufRead;
use std::sync::atomic::Ordering::Relaxed;

use super::*;

#[test]
fn connections_are_reused_and_hop_by_hop_headers_stay_behind() {
    let lab = Lab::new();
    let naf = lab.both("", "");
    let ue = lab.bootstrap(&naf, "alice");
    let more = "Connection: upgrade, X-Mine\r\nUpgrade: h2c\r\nX-Mine: 1\r\nTE: trailers\r\nIf-Match: \"1\"\r\n";
    for _ in 0..20 {
        let (answer, seen) = (ue.get(&naf, "/", more), lab.application.last());
        assert!(["connection", "upgrade", "x-mine", "te"].iter().all(|name| seen.all(name).is_empty()), "{seen:?}");
        assert!(answer.all("x-hop").is_empty() && answer.all("keep-alive").is_empty());
        assert_eq!(
            [seen.header("if-match"), answer.header("etag"), seen.header("via")],
            ["\"1\"", "\"1\"", "1.1 bsf-node"]
        );
    }
    assert!(lab.application.connections.load(Relaxed) < 5);

    // A connection that the application closes under a request: only what is idempotent is sent again.
    let mut login = ue.login(&naf);
    assert_eq!(naf.ask(&ue.signed(&mut login, "GET /drop-if-reused", None, "")).status(), 200);
    eventually("a POST on a used connection", || {
        let before = lab.application.requests();
        let status = naf.ask(&ue.signed(&mut login, "POST /drop-if-reused", None, "")).status();
        assert_eq!(lab.application.requests(), before + 1);
        status == 502
    });

    let mut link = dial(naf.ua);
    link.write(ue.signed(&mut login, "HEAD /", Some(b""), ""));
    let answer = Message::read_head(&mut link.0).unwrap();
    assert_eq!(answer.header("content-length"), "7");
    login.confirm(answer.header("authentication-info"), b"").unwrap();
    let coded = ue.signed(&mut login, "PUT /", None, "Transfer-Encoding: gzip, chunked\r\n");
    assert_eq!(link.ask(coded + "0\r\n\r\n").status(), 501);
}

#[test]
fn bodies_pass_as_they_come_unless_auth_int_covers_them() {
    let lab = Lab::new();
    let naf = lab.both("max_body = '4KiB'", "");
    let ue = lab.bootstrap(&naf, "alice");
    let (mut link, mut login, half) = (dial(naf.ua), ue.login(&naf), vec![b'x'; 3 << 20]);
    link.write(ue.signed(
        &mut login,
        "PUT /",
        None,
        &format!("Content-Length: {}\r\nExpect: 100-continue\r\n", 6 << 20),
    ));
    assert_eq!(link.read().unwrap().status(), 100);
    link.write(&half);
    eventually("the request to reach the application", || lab.application.requests() == 1);
    assert_eq!((link.ask(&half).status(), lab.application.last().body.len()), (200, 6 << 20));

    let gate = lab.application.gate.lock();
    link.write(ue.signed(&mut login, "GET /halves", None, ""));
    let answer = Message::read_head(&mut link.0).unwrap();
    assert!(link.0.fill_buf().unwrap().starts_with(b"3\r\none"));
    drop(gate);
    assert_eq!(answer.read_body(&mut link.0).unwrap().body, b"onetwo");

    let answer = link.ask(ue.signed(&mut login, "GET /halves", Some(b""), ""));
    login.confirm(answer.header("authentication-info"), b"onetwo").unwrap();
    let answer = link.ask(ue.signed(&mut login, "GET /large", Some(b""), ""));
    assert_eq!(answer.status(), 502);
    login.confirm(answer.header("authentication-info"), &answer.body).unwrap();
    for (size, status) in [(4096, 200), (4097, 413)] {
        let body = "x".repeat(size);
        let head = ue.signed(&mut login, "PUT /", Some(body.as_bytes()), "Transfer-Encoding: chunked\r\n");
        assert_eq!(naf.ask(&format!("{head}{size:x}\r\n{body}\r\n0\r\n\r\n")).status(), status);
    }
    assert_eq!(lab.application.last().body.len(), 4096);
    let large = ue.signed(&mut login, "PUT /", Some(b""), &format!("Content-Length: {}\r\n", 6 << 20));
    assert_eq!(naf.ask(&(large + &"x".repeat(6 << 20))).status(), 413, "a client that sends it all still hears why");
    let waiting = ue.head("PUT /", "Content-Length: 9\r\nExpect: 100-continue\r\n");
    assert_eq!(naf.ask(&waiting).status(), 401, "a body is not asked for in vain");
}

#[test]
fn an_application_that_is_busy_silent_or_gone_is_reported() {
    let lab = Lab::new();
    let naf = lab.both("", "max_requests = 1\ntimeout = '50s'");
    let ue = lab.bootstrap(&naf, "alice");
    let (gate, mut held) = (lab.application.gate.lock(), dial(naf.ua));
    held.write(ue.signed(&mut ue.login(&naf), "GET /held", None, ""));
    eventually("the request to reach the application", || lab.application.requests() == 1);
    let busy = ue.get(&naf, "/", "");
    assert!(busy.status() == 503 && !busy.all("retry-after").is_empty());

    lab.reload(&naf, "max_requests = 1\ntimeout = '50s'", "timeout = '300ms'");
    assert_eq!(ue.get(&naf, "/held", "").status(), 504);
    let mut link = dial(naf.ua);
    link.write(ue.signed(&mut ue.login(&naf), "GET /halves", None, ""));
    assert!(link.read().is_none_or(|answer| answer.status() == 504), "a body that stalls is cut off");
    drop(gate);
    assert_eq!(held.read().unwrap().status(), 200, "a reload drops no request");

    lab.reload(&naf, &format!(":{}'", lab.application.port), &format!(":{}'", free_port()));
    assert_eq!(ue.get(&naf, "/", "").status(), 502);
    let metrics = http_get(naf.admin, "/metrics").1;
    for line in [
        "bsf_requests_total{interface=\"ua\",result=\"502\"} 1\n",
        "bsf_service_waiting{service=\"xcap.home.example\"} 0\n",
        "bsf_ua_cached_keys 1\n",
    ] {
        assert!(metrics.contains(line), "{line}{metrics}");
    }
    assert!(http_get(naf.admin, "/").1.contains(FQDN));
}

#[test]
fn a_client_that_stalls_in_its_body_is_cut_off() {
    let lab = Lab::new();
    let naf = lab.both("read_timeout = '2s'", "");
    let ue = lab.bootstrap(&naf, "alice");
    for covered in [None, Some(&b"hello"[..])] {
        let head = ue.signed(&mut ue.login(&naf), "PUT /", covered, "Content-Length: 5\r\n");
        assert_eq!(naf.ask(&(head + "he")).status(), 408);
    }
    assert!(lab.application.seen.lock().is_empty());
}

#[test]
fn a_stop_answers_what_is_in_flight() {
    let lab = Lab::new();
    let naf = lab.both("", "");
    let ue = lab.bootstrap(&naf, "alice");
    let (gate, mut held) = (lab.application.gate.lock(), dial(naf.ua));
    held.write(ue.signed(&mut ue.login(&naf), "GET /held", None, ""));
    eventually("the request to reach the application", || lab.application.requests() == 1);
    naf.process.signal("TERM");
    eventually("the listener to close", || !crate::support::listening(naf.ua));
    assert_eq!(http_get(naf.admin, "/readyz").0, 503);
    drop(gate);
    assert_eq!(held.read().unwrap().body, b"welcome");
    naf.process.wait().succeeds();
}

#[test]
fn a_balancer_names_the_client() {
    let lab = Lab::new();
    let naf = lab.both("proxy_protocol_from = ['127.0.0.1']", "");
    let ue = lab.bootstrap(&naf, "alice");
    let mut link = dial(naf.ua);
    link.write("PROXY TCP6 2001:db8::7 2001:db8::1 50000 80\r\n");
    let mut login = ue.take_up(link.ask(ue.head("GET /", "")).header("www-authenticate"));
    assert_eq!(link.ask(ue.signed(&mut login, "GET /", None, "")).status(), 200);
    assert_eq!(lab.application.last().header("forwarded"), "for=\"[2001:db8::7]\";proto=http");
}
