//! Ub as handsets speak it, and as they should not.

use super::*;
use crate::support::run;

#[test]
fn each_way_of_writing_a_request_works() {
    let lab = Lab::new();
    let node = lab.node("");
    fn parameters(header: &str) -> Vec<&str> {
        header.strip_prefix("Digest ").unwrap().split(", ").collect()
    }
    fn each(header: &str, write: fn(&str, &str) -> String) -> String {
        let pairs = parameters(header).into_iter().map(|parameter| parameter.split_once('=').unwrap());
        let written: Vec<_> = pairs.map(|(name, value)| write(name, value.trim_matches('"'))).collect();
        request(&format!("Digest {}", written.join(", ")))
    }
    let variants: [fn(&str) -> String; _] = [
        |header| request(&format!("Digest {}", parameters(header).into_iter().rev().collect::<Vec<_>>().join(","))),
        |header| request(&format!("dIGEST\t {} ,", parameters(header).join(" ,\t, "))),
        |header| request(&format!("Digest {}", parameters(header).join(" "))),
        |header| each(header, |name, value| format!("{} = \"{value}\"", name.to_uppercase())),
        |header| each(header, |name, value| format!("{name}={value}")),
        |header| {
            each(header, |name, value| {
                format!("{name}=\"{}\"", if name == "response" { value.to_uppercase() } else { value.into() })
            })
        },
        |header| request(&format!("{header}, opaque=\"\", integrity-protected=\"no, never\"")),
        |header| request(&header.replace("AKAv1-MD5", "akav1-md5")),
        |header| request(&header.replace("AKAv1-MD5", "MD5")),
        |header| request(&header.replace(", algorithm=AKAv1-MD5", "")),
        |header| request(&header.replace(r#"realm="home.example", nonce="", uri="/", response="""#, "")),
        |header| format!("GET / HTTP/1.0\r\nauthorization:{header}\r\n\r\n"),
        |header| request(header).replace("GET /", "GET http://bsf.home.example/"),
        |header| request(header).replace("Host", "Content-Length: 0\r\nUser-Agent: T\u{e9}l\u{e9}phone\r\nHost"),
    ];
    for (user, write) in variants.into_iter().enumerate() {
        let mut ue = card(user);
        let challenge = send(node.http, &write(&ue.hello())).unwrap();
        let response = write(&answer(&mut ue, &challenge));
        let reply = send(node.http, &response).unwrap();
        assert_eq!(reply.status, 200, "{response}{}", reply.body);
        node.assert_serves(&confirm(&mut ue, &reply));
    }
}

#[test]
fn a_cleartext_connection_outlives_the_challenge_and_ends_with_the_bootstrap() {
    let lab = Lab::new();
    // So that no time limit can end it.
    let node = lab.node("read_timeout = '1h'");
    for (user, version) in ["HTTP/1.1", "HTTP/1.0\r\nConnection: keep-alive"].into_iter().enumerate() {
        let (mut ue, stream) = (card(user), TcpStream::connect(("127.0.0.1", node.http)).unwrap());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut reader = io::BufReader::new(&stream);
        let mut exchange = |authorization: &str| {
            write!(&stream, "GET / {version}\r\nHost: bsf\r\nAuthorization: {authorization}\r\n\r\n").unwrap();
            let mut head = String::new();
            while io::BufRead::read_line(&mut reader, &mut head).unwrap() > "\r\n".len() {}
            Reply { status: head[9..12].parse().unwrap(), head, body: String::new() }
        };
        let challenge = exchange(&ue.hello());
        let mut reply = exchange(&answer(&mut ue, &challenge));
        assert_eq!((reply.status, reply.header("Connection")), (200, "close"), "{version}");
        reader.read_to_string(&mut reply.body).unwrap();
        node.assert_serves(&confirm(&mut ue, &reply));
    }
}

#[test]
fn the_uri_may_name_the_host_and_any_path() {
    let lab = Lab::new();
    let node = lab.node("");
    for (uri, target, status) in
        [("http://bsf.home.example:80", "/", 200), ("/bsf?a=b", "/bsf?a=b", 200), ("/a", "/b", 400)]
    {
        let response = begin(&mut card_asking_for(0, uri), node.http);
        assert_eq!(
            send(node.http, &request(&response).replace("GET /", &format!("GET {target}"))).unwrap().status,
            status
        );
    }
}

#[test]
fn a_bad_request_is_told_why_and_spends_no_vector() {
    let lab = Lab::new();
    let node = lab.node("");
    let hello = request(&card(0).hello());
    for (request, status, reason) in [
        (hello.replace("GET", "POST"), 405, "only GET"),
        (hello.replace("Authorization", "X"), 400, "one Authorization"),
        (hello.replace("Host", "Authorization: Digest username=b\r\nHost"), 400, "one Authorization"),
        (request("Basic YTpi"), 400, "not Digest"),
        (request("Digest realm=a"), 400, "username is missing"),
        (request("Digest username=\"a"), 400, "quotation mark"),
        (request("Digest username=a, username=b"), 400, "twice"),
        (request(&format!("Digest username={}", "a".repeat(1025))), 400, "1024"),
        (request("Digest username=x@tmpi.bsf.3gppnetwork.org"), 400, "TMPI is unknown"),
        (hello.replace("Host", "User-Agent: GBA_Digest\r\nHost"), 403, "TLS"),
        (hello.replace("Host", "User-Agent: a\r\nUser-Agent: GBA_Digest\r\nUser-Agent: b\r\nHost"), 403, "TLS"),
        (hello.replace("Host", "Content-Length: 1025\r\nHost"), 413, "1024"),
    ] {
        let reply = send(node.http, &request).unwrap();
        assert!(reply.status == status && reply.body.contains(reason), "{request}{}{}", reply.head, reply.body);
        assert!(reply.header("Server").contains("3gpp-gba-tmpi"));
    }
    assert_eq!(node.vectors(), 0);
}

#[test]
fn of_simultaneous_responses_one_is_confirmed() {
    let lab = Lab::new();
    let node = lab.node("");
    let (port, response) = (node.http, begin(&mut card(0), node.http));
    let mut statuses = std::thread::scope(|scope| {
        [(); 6].map(|()| scope.spawn(|| get(port, &response).status)).map(|sent| sent.join().unwrap())
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 401, 401, 401, 401, 401]);
}

#[test]
fn an_unanswered_or_failed_challenge_leaves_the_earlier_key() {
    let lab = Lab::new();
    let (node, mut ue) = (lab.node(""), card(0));
    let response = begin(&mut ue, node.http);
    let session = confirm(&mut ue, &get(node.http, &response));
    begin(&mut ue, node.http);
    assert_eq!(get(node.http, &begin(&mut ue, node.http).replace("cnonce=\"", "cnonce=\"0")).status, 403);
    node.assert_serves(&session);
}

#[test]
fn an_unknown_subscriber_gets_403_and_a_lost_hss_503() {
    let lab = Lab::new();
    let node = lab.node("");
    assert!(node.bootstrap("nobody", "").fails_with(1).contains("403"));
    lab.hss.signal("KILL");
    assert_eq!(get(node.http, &card(0).hello()).status, 503);
    assert_eq!(node.status()["store"]["open_challenges"], 0);
}

#[test]
fn a_tmpi_serves_once_and_outlives_its_key() {
    let lab = Lab::new();
    let node = lab.node("key_lifetime = '1s'");
    let first = node.bootstrap("user0", "").json();
    eventually("the key to expire", || node.key(&first, "").status == Some(1));
    let by_tmpi = |bootstrapped: &Value| request(&format!("Digest username={}", bootstrapped["tmpi"]));
    assert_eq!(send(node.http, &by_tmpi(&first)).unwrap().status, 401);

    let tmpi = format!("--tmpi {}", first["tmpi"].as_str().unwrap());
    let second = node.bootstrap("user0", &tmpi).json();
    assert_eq!([&first, &second].map(|tmpi| send(node.http, &by_tmpi(tmpi)).unwrap().status), [400, 401]);
    // The UE falls back on its IMPI.
    node.bootstrap("user0", &tmpi).succeeds();
}

#[test]
fn a_tmpi_serves_a_sim_and_a_password_too() {
    let lab = Lab::new();
    let node = lab.node("");
    for (user, options) in [("sim", "--sim"), ("digest", "--password secret")] {
        let first = node.bootstrap(user, options).json();
        let second = node.bootstrap(user, &format!("{options} --tmpi {}", first["tmpi"].as_str().unwrap())).json();
        assert_eq!(node.key(&second, "").json()["ks_naf"], second["ks_naf"]);
    }
    // No 400, so neither fell back on its IMPI.
    assert_eq!(node.traffic("ub")["results"], serde_json::json!({ "200": 4, "401": 4 }));
    assert!(node.bootstrap("digest", "--password wrong").fails_with(1).contains("403"));
}

#[test]
fn the_demo_shows_a_bootstrap() {
    assert!(run(&["demo", "--bootstrap"]).succeeds().contains("Both ends hold the same Ks_NAF"));
    let demo = run(&["demo", "--bootstrap", "--gba-u", "--resync", "--json"]).json();
    let labels = demo["messages"].as_array().unwrap().iter().map(|message| message["label"].as_str().unwrap());
    let labels: Vec<_> = labels.filter(|label| !label.starts_with(['C', 'D'])).collect();
    assert_eq!(labels.join(" "), "GET MAR MAA 401 GET MAR MAA 401 GET 200 B-TID BIR BIA");
    assert_eq!(demo["naf"]["ks_int_naf"].as_str().unwrap(), demo["ue"]["ks_int_naf"]);
}
