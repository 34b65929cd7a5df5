//! The push API, and a GPI in short messages.

use super::*;

pub(super) fn request(more: &str) -> String {
    let body = format!(r#"{{"ue": "sip:alice@home.example", "service": "{FQDN}"{more}}}"#);
    let headers = format!("Host: localhost\r\nContent-Type: application/json\r\nContent-Length: {}", body.len());
    format!("POST /push HTTP/1.1\r\n{headers}\r\n\r\n{body}")
}

/// `more` continues the JSON object.
pub(super) fn order(naf: &Node, more: &str) -> (u16, Value) {
    let answer = dial(naf.api).ask(request(more));
    (answer.status(), serde_json::from_slice(&answer.body).unwrap())
}

impl Lab {
    fn try_to_open(&self, pushed: &Value, options: &str) -> Finished {
        let messages: Vec<_> = pushed["sms"].as_array().unwrap().iter().rev().flat_map(Value::as_str).collect();
        self.run(&format!("gpi open {} --impi alice@home.example {CARD} --json {options}", messages.join(" ")))
    }

    /// Alice's handset, after it has received a push's short messages.
    pub(super) fn open(&self, pushed: &Value, options: &str) -> Ue {
        Ue::of(&self.try_to_open(pushed, options).json(), "ptid", FQDN)
    }
}

#[test]
fn a_pushed_key_logs_in_under_its_ptid() {
    let lab = Lab::new();
    let bsf = lab.both("", "");
    for naf in [&lab.naf(&bsf, "", ""), &bsf] {
        let (status, pushed) = order(naf, "");
        let ue = lab.open(&pushed, "");
        assert_eq!((status, pushed["ptid"].as_str()), (200, Some(&*ue.username)));
        assert!(!pushed.to_string().contains(&hex::encode(ue.me_key.expose())));
        assert_eq!(ue.get(naf, "/", "").status(), 200);
        assert_eq!(lab.application.last().header("x-3gpp-asserted-identity"), ALICE);
        assert!(Ue { fqdn: VAULT, ..ue }.get(naf, "/", "").asks_for_a_bootstrap());

        let second = order(naf, r#", "gba_u": true, "ua": "0100011301", "lifetime": "2h""#).1;
        assert_ne!(second["session_id"], pushed["session_id"]);
        let ue = Ue { kind: KeyKind::Uicc, ..lab.open(&second, "") };
        let signed = || ue.signed(&mut ue.login(naf), "GET /", None, "");
        assert_eq!(
            [dial_tls(&lab, naf.ua_tls, 0x1301, None).ask(signed()), naf.ask(&signed())].map(|m| m.status()),
            [200, 401]
        );
    }
    let brief = lab.open(&order(&bsf, r#", "lifetime": 2"#).1, "");
    eventually("the key to expire", || brief.get(&bsf, "/", "").asks_for_a_bootstrap());
}

#[test]
fn a_card_that_is_out_of_step_is_resynchronised() {
    let lab = Lab::new();
    let bsf = lab.both("", "");
    let (naf, ahead) = (lab.naf(&bsf, "", ""), "--sqn 1000000");
    let refusal: Value = serde_json::from_str(&lab.try_to_open(&order(&naf, "").1, ahead).stdout).unwrap();
    let pushed = order(&naf, &format!(r#", "resync": {}"#, refusal["resync"])).1;
    assert_eq!(lab.open(&pushed, ahead).get(&naf, "/", "").status(), 200);
}

#[test]
fn the_api_says_what_is_wrong_and_serves_only_its_own() {
    let lab = Lab::new();
    let bsf = lab.both("", "");
    let naf = lab.naf(&bsf, "", "push_clients = ['app.home.example']");
    for (more, status, text) in [
        (r#", "colour": 1"#, 400, "colour"),
        (r#", "ua": "0100000005""#, 400, "`ua` must be"),
        (r#", "lifetime": -1"#, 400, "`lifetime` must be"),
        (r#", "lifetime": "30d""#, 403, "maximum"),
        (&format!(r#", "label": "{}""#, "x".repeat(256)), 400, "label"),
        (&format!(r#", "label": "{}""#, "x".repeat(9000)), 413, "limit"),
    ] {
        for (answered, error) in [order(&naf, more), order(&bsf, more)] {
            assert!(answered == status && error["error"].as_str().unwrap().contains(text), "{answered} {error}");
        }
    }
    for (from, to, status) in [
        ("alice", "carol", 404),
        ("xcap", "none", 404),
        ("/push", "/other", 404),
        ("POST", "PUT", 405),
        ("application/json", "text/plain", 415),
        ("localhost", "rebound.example", 403),
        ("localhost", "localhost\r\nOrigin: http://page.example", 403),
    ] {
        assert_eq!(dial(naf.api).ask(request("").replace(from, to)).status(), status, "{to}");
    }
    assert_eq!(naf.ask(&request("").replace("localhost", FQDN)).status(), 401, "Ua has no such API");

    lab.authority.issue("app", &["app.home.example"]);
    lab.authority.issue("other", &["other.home.example"]);
    let ask = |file, request: String| {
        let mut link = dial_tls(&lab, naf.api_tls, 0x1301, file);
        // Without a certificate, the connection may end before the request has left.
        let _ = std::io::Write::write_all(link.0.get_mut(), request.as_bytes());
        link.read().map(|answer| answer.status())
    };
    assert_eq!([Some("app"), Some("other"), None].map(|file| ask(file, request(""))), [Some(200), Some(403), None]);
    assert_eq!(ask(Some("app"), request(" ").replace("xcap.home.example\" ", "vault.home.example\"")), Some(403));
    assert!(!naf.process.log().contains("alice"));
}

#[test]
fn push_gives_short_messages_that_gpi_open_reads() {
    let lab = Lab::new();
    let push = format!("push --host naf.home.example --ue alice@home.example --naf {FQDN} --timeout 1m --sms");
    let bsf = lab.both("", "");
    let pushed =
        lab.run(&format!("{push} --to tcp://127.0.0.1:{} --ptid {} --json", bsf.diameter, "p".repeat(200))).json();
    assert_eq!(hex::encode(lab.open(&pushed, "").me_key.expose()), pushed["ks_naf"]);
    let [first, _, third] = &pushed["sms"].as_array().unwrap()[..] else { panic!("{pushed}") };
    let open = |text: String| lab.run(&format!("gpi open {text} --impi alice@home.example {CARD}"));
    assert!(open(pushed["sms"].to_string()).succeeds().contains("The GPI is genuine"));
    assert!(open(format!("{first} {third}")).fails_with(1).contains("part 2 of 3 is missing"));
    assert!(lab.run(&format!("{push} --to tcp://127.0.0.1:{}", bsf.diameter)).succeeds().contains("SMS 1 of 1"));
}

#[test]
fn the_demo_goes_from_the_sim_to_the_applications_answer() {
    for option in ["--resync", "--gba-u"] {
        let shown = crate::support::run(&["demo", "--ua", "--json", option]).json();
        let labels: Vec<_> =
            shown["messages"].as_array().unwrap().iter().flat_map(|arrow| arrow["label"].as_str()).collect();
        assert!(labels.ends_with(&["GET", "BIR", "BIA", "GET", "200", "200"]), "{labels:?}");
        assert_eq!(shown["answer"], "Hello, sip:alice@home.example.");
    }
}
