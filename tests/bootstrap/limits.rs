//! Each limit of `[ub]`, and mistakes in `[ub]` and `[store]`.

use super::*;

fn hello(node: &Node<'_>, user: usize) -> u16 {
    get(node.http, &card(user).hello()).status
}

#[test]
fn headers_are_spelt_as_their_specifications_spell_them() {
    let lab = Lab::new();
    let (node, mut ue) = (lab.node(""), card(0));
    let names = |reply: &Reply| {
        let mut names: Vec<_> = reply.head.lines().filter_map(|line| Some(line.split_once(": ")?.0)).collect();
        names.sort_unstable();
        names.join(" ")
    };
    let challenge = get(node.http, &ue.hello());
    let usual = "Cache-Control Connection Content-Length Content-Type Date Server";
    assert_eq!(names(&challenge), format!("{usual} WWW-Authenticate"));
    assert_eq!(names(&get(node.http, &answer(&mut ue, &challenge))), format!("Authentication-Info {usual}"));
}

#[test]
fn the_head_is_limited() {
    let lab = Lab::new();
    let node = lab.node("max_header = '2KiB'");
    let padded = |octets: usize| get(node.http, &format!("{}, x={}", card(0).hello(), "x".repeat(octets))).status;
    assert_eq!([1500, 2100].map(padded), [401, 431]);
}

#[test]
fn headers_and_parameters_are_counted_and_a_slow_body_is_not_waited_for() {
    let lab = Lab::new();
    let node = lab.node("read_timeout = '2s'");
    // The request has three headers and five parameters of its own.
    let with_headers =
        |more: &str| send(node.http, &request(&card(0).hello()).replacen("Host", &format!("{more}Host"), 1));
    assert_eq!([97, 98].map(|count| with_headers(&"X: y\r\n".repeat(count)).unwrap().status), [401, 431]);
    let with_parameters = |count| (0..count).fold(card(0).hello(), |hello, number| format!("{hello}, p{number}=1"));
    assert_eq!([27, 28].map(|count| get(node.http, &with_parameters(count)).status), [401, 400]);
    assert_eq!((with_headers("Content-Length: 1\r\n").unwrap().status, node.vectors()), (408, 2));
}

#[test]
fn a_subscriber_is_limited_in_any_spelling_but_may_still_answer() {
    let lab = Lab::new();
    let (node, mut ue) = (lab.node("subscriber_rate = '2/h'"), card(0));
    assert_eq!(hello(&node, 0), 401);
    let response = begin(&mut ue, node.http);
    let refused = get(node.http, &ue.hello().replace("user0", "USER0"));
    assert_eq!((refused.status, refused.header("Retry-After"), node.vectors()), (429, "1800", 2));
    assert_eq!((get(node.http, &response).status, hello(&node, 1)), (200, 401));
}

#[test]
fn an_address_is_limited() {
    let lab = Lab::new();
    let node = lab.node("address_rate = '3/h'");
    assert_eq!([0, 1, 2, 3].map(|user| hello(&node, user)), [401, 401, 401, 429]);
    assert_eq!(node.vectors(), 3);
    node.reload("3/h", "100/s");
    assert_eq!(hello(&node, 3), 401);
}

#[test]
fn open_challenges_are_limited_until_they_are_answered() {
    let lab = Lab::new();
    let node = lab.node("max_challenges = 2\nchallenge_lifetime = '1h'");
    assert_eq!((hello(&node, USERS), hello(&node, 0)), (403, 401));
    let response = begin(&mut card(1), node.http);
    assert_eq!((hello(&node, 2), node.vectors()), (503, 3));
    assert_eq!((get(node.http, &response).status, hello(&node, 2), hello(&node, 3)), (200, 401, 503));
    node.reload("max_challenges = 2", "max_challenges = 3");
    assert_eq!(hello(&node, 3), 401);
}

#[test]
fn one_address_or_one_subscriber_leaves_open_challenges_for_others() {
    let lab = Lab::new();
    for client in [|n: usize| (1, n), |n: usize| (n, 1)] {
        let node = lab.node("max_challenges = 20\nchallenge_lifetime = '1h'\nproxy_protocol_from = ['127.0.0.1']");
        let hello = |(address, user)| send(node.http, &balancer::from(address, user)).unwrap().status;
        assert_eq!((1..=20).map(client).map(hello).filter(|status| *status == 401).count(), 11);
        assert_eq!((hello((99, 99)), node.vectors()), (401, 12));
    }
}

#[test]
fn a_wrong_response_does_not_give_an_address_its_share_back() {
    let lab = Lab::new();
    let node = lab.node("max_challenges = 4\nchallenge_lifetime = '1h'");
    for user in 0..5 {
        let wrong = begin(&mut card(user), node.http).replace("nc=00000001", "nc=00000002");
        assert_eq!(get(node.http, &wrong).status, 403);
    }
    assert_eq!([hello(&node, 5), hello(&node, 6)], [401, 503]);
}

#[test]
fn a_challenge_expires() {
    let lab = Lab::new();
    let node = lab.node("max_challenges = 1\nchallenge_lifetime = '200ms'");
    let response = begin(&mut card(0), node.http);
    eventually("the challenge to expire", || node.status()["store"]["open_challenges"] == 0);
    assert_eq!(get(node.http, &response).status, 401);
}

#[test]
fn connections_are_limited() {
    let lab = Lab::new();
    for limit in ["max_connections", "max_connections_per_address"] {
        let node = lab.node(&format!("{limit} = 2\nread_timeout = '10min'"));
        let held = [node.http, node.https].map(|port| TcpStream::connect(("127.0.0.1", port)).unwrap());
        eventually("both to be taken", || node.status()["http_connections"]["ub"] == 2);
        assert!(send(node.http, &request(&card(0).hello())).is_err());
        drop(held);
        eventually("room again", || send(node.http, &request(&card(0).hello())).is_ok());
    }
}

#[test]
fn a_silent_client_is_dropped() {
    let lab = Lab::new();
    let node = lab.node("read_timeout = '300ms'");
    for (port, start) in [(node.http, ""), (node.http, "GET / HTTP/1.1\r\nHo"), (node.https, "")] {
        let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.write_all(start.as_bytes()).unwrap();
        // Below the default of ten seconds, so that the setting is what is seen.
        stream.set_read_timeout(Some(std::time::Duration::from_secs(9))).unwrap();
        stream.read_to_end(&mut Vec::new()).unwrap();
    }
}

#[test]
fn a_mistake_is_named_with_its_line_and_no_secret() {
    let folder = Folder::new();
    folder.write("good.key", format!("\u{feff}{}\r\n", "A".repeat(64)));
    folder.write("short.key", "hunter2");
    let store = "[store]\nkey_file = 'good.key'\nurl = 'redis://:hunter2@127.0.0.1:1'";
    let check = |rest: &str| {
        folder.write("bsf.toml", format!("[node]\nhost = 'bsf.home.example'\nrealm = 'home.example'\n[bsf]\n{rest}\n"));
        folder.run(&["check", "--config", "bsf.toml"])
    };
    check(store).succeeds();
    for (rest, expected) in [
        ("[ub]".to_owned(), "line 5: ub.listen"),
        ("[ub]\nlisten = ['https://127.0.0.1:1']".into(), "line 6: ub.listen: TLS needs"),
        ("[ub]\nlisten = ['127.0.0.1:1']\nmax_challenges = 0".into(), "line 7: ub.max_challenges"),
        ("[ub]\nlisten = ['127.0.0.1:1']\nmax_header = 10".into(), "line 7: ub.max_header"),
        ("[ub]\nlisten = ['127.0.0.1:1']\nkey_lifetime = '5ms'".into(), "line 7: ub.key_lifetime"),
        (store.replace("good", "short"), "line 6: store.key_file: short.key: line 1 is not 64 hex digits"),
        (store.replace("good", "absent"), "line 6: store.key_file"),
        (store.replace("redis:", "http:"), "line 7: store.url"),
        (format!("{store}\nsentinel = 'keys'\ncluster = true"), "line 8: store.sentinel: a cluster has no Sentinels"),
        (format!("{store}\nsentinel = ''"), "line 8: store.sentinel"),
        (format!("{store}\nsentinel_password_file = 'short.key'"), "line 8: store.sentinel_password_file"),
        (format!("{store}\nsentinel = 'keys'\nsentinel_password_file = 'short.key'"), "keep one"),
        (format!("{store}\nsentinel = 'keys'\nuser = 'bsf'"), "`user` needs a password"),
        (format!("{store}\nca = 'good.key'"), "line 8: store.ca"),
        (format!("{store}\nca = 'good.key'\ncert = 'good.key'"), "line 9: store.cert"),
    ] {
        let error = check(&rest).fails_with(2);
        assert!(error.contains(expected) && !error.contains("hunter2"), "{rest}: {error}");
    }
}
