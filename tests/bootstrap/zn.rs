//! What a NAF gets for a B-TID.

use serde_json::json;

use super::*;

#[test]
fn every_kind_gives_the_naf_the_ues_key_and_the_log_nothing() {
    let lab = Lab::new();
    let node = lab.node("[audit]\nfile = 'audit.log'");
    let mut secrets = vec!["user0@".to_owned(), "uicc@".into(), "sim@".into(), "digest@".into()];
    for (user, options, gba_type) in [
        ("user0", "--sqn 1000000", "3G"),
        ("uicc", "", "3G"),
        ("sim", "--sim", "2G"),
        ("digest", "--password secret", "Digest"),
    ] {
        let ue = node.bootstrap(user, options).json();
        let naf = node.key(&ue, "--gba-u").json();
        for member in ["ks_naf", "ks_int_naf", "expires", "gba_type"] {
            assert_eq!(naf[member], ue[member], "{user}: {member}");
        }
        let seen = json!([naf["gba_type"], naf["ks_int_naf"].is_string(), ue["resynchronised"], naf["impi"]]);
        assert_eq!(seen, json!([gba_type, user == "uicc", user == "user0", null]));
        secrets.extend(["ks_naf", "btid", "tmpi"].map(|member| ue[member].as_str().unwrap()[..16].to_owned()));
    }
    let shown = node.process.log() + &http_get(node.admin, "/metrics").1;
    assert!(shown.contains("bsf_store_bootstraps{kind=\"memory\"} 4"));
    assert_eq!(secrets.iter().find(|secret| shown.contains(*secret)), None);
    let audit = lab.folder.read("audit.log");
    let record: Value = serde_json::from_str(audit.lines().nth(1).unwrap()).unwrap();
    let seen = ["kind", "interface", "impi", "uicc_key"].map(|member| record[member].clone());
    assert_eq!((json!(seen), audit.lines().count()), (json!(["bootstrap", "zn", "uicc@home.example", true]), 4));
}

#[test]
fn the_policy_of_the_moment_decides() {
    let lab = Lab::new();
    let node = lab.node("");
    let (uicc, sim) = (node.bootstrap("uicc", "").json(), node.bootstrap("sim", "--sim").json());
    let usses = node.key(&uicc, "--gsid 1,7").json()["usses"].clone();
    assert_eq!((usses.as_array().unwrap().len(), &usses[0]["uids"]), (1, &json!(["uid-1"])));
    let unknown = json!({ "btid": "unknown@bsf.home.example" });
    assert_eq!([&uicc, &unknown].map(|ue| result(node.key(ue, "--naf other.home.example"))), [5402, 5402]);
    let (rand, name) = uicc["btid"].as_str().unwrap().split_once('@').unwrap();
    node.key(&json!({ "btid": format!("{rand}@{}", name.to_uppercase()) }), "").succeeds();
    assert_eq!(
        [&unknown, &json!({ "btid": format!("{rand}@other.example") })].map(|ue| result(node.key(ue, ""))),
        [5403; 2]
    );

    node.reload("allow_2g = true", "send_impi = true");
    assert_eq!(result(node.key(&sim, "")), 5402);
    assert_eq!(node.key(&uicc, "").json()["impi"], "uicc@home.example");
    node.reload("send_impi = true", "require_gsids = [4]");
    assert_eq!(result(node.key(&uicc, "")), 5402);
}

#[test]
fn only_a_granted_gba_u_push_ends_the_key_and_the_tmpi_stays() {
    let lab = Lab::new();
    let node = lab.node("");
    let (uicc, plain) = (node.bootstrap("uicc", "").json(), node.bootstrap("user0", "").json());
    node.as_naf("push --ue uicc@home.example").succeeds();
    assert_eq!(result(node.as_naf("push --ue uicc@home.example --gba-u --naf other.home.example")), 5402);
    assert_eq!(result(node.as_naf("push --ue user0@home.example --gba-u")), 5402);
    node.key(&uicc, "").succeeds();
    node.key(&plain, "").succeeds();

    node.as_naf("push --ue uicc@home.example --gba-u").succeeds();
    assert_eq!(result(node.key(&uicc, "")), 5403);
    assert_eq!(get(node.http, &format!("Digest username={}", uicc["tmpi"])).status, 401);
}

#[test]
fn a_visited_naf_gets_its_key_through_the_zn_proxy() {
    let lab = Lab::new();
    lab.authority.issue("proxy", &["proxy.visited.example", "tv.visited.example"]);
    let home = lab.node(
        "[[peer]]\nhost = 'proxy.visited.example'\nrole = 'zn-proxy'\n\
         [[naf]]\nhost = '*.visited.example'\nfqdns = ['*.visited.example']",
    );
    let port = free_port();
    let config = format!(
        "[node]\nhost = 'proxy.visited.example'\nrealm = 'visited.example'\nlisten = ['tcp://127.0.0.1:{port}']\n\
         timeout = '30s'\n[tls]\ncert = 'proxy.pem'\nkey = 'proxy.key'\nca = 'ca.pem'\n[proxy]\n\
         [[peer]]\nhost = 'naf.visited.example'\nfrom = ['127.0.0.1']\n\
         [[naf]]\nhost = 'naf.visited.example'\nfqdns = ['tv.visited.example', 'uncertified.visited.example']\n\
         [[peer]]\nhost = 'bsf{0}.home.example'\nconnect = 'tls://127.0.0.1:{1}'\n\
         [[route]]\nrealm = 'home.example'\npeers = ['bsf{0}.home.example']\n",
        home.zn, home.zn_tls
    );
    lab.folder.write("proxy.toml", config);
    let proxy = lab.folder.spawn(&["serve", "--config", "proxy.toml"], port);
    proxy.wait_for_log("peer connected");

    let mut ue = card(0);
    let response = begin(&mut ue, home.http);
    let session = confirm(&mut ue, &get(home.http, &response));
    // The NAF asks its own realm; the proxy finds the home network in the B-TID.
    let key = |btid: &str, fqdn: &str| {
        let line =
            format!("key --to tcp://127.0.0.1:{port} --host naf.visited.example --json --timeout 1m --btid {btid}");
        lab.folder.run(&words(&format!("{line} --naf {fqdn}.visited.example")))
    };
    let expected = session.me_key(&NafId::new("tv.visited.example", [1, 0, 0, 0, 5]).unwrap());
    assert_eq!(key(session.btid.as_str(), "tv").json()["ks_naf"], hex::encode(expected.expose()));
    assert_eq!(["uncertified", "foreign"].map(|fqdn| result(key(session.btid.as_str(), fqdn))), [5402; 2]);
    assert_eq!(result(key("unknown@bsf.home.example", "tv")), 5403);
}
