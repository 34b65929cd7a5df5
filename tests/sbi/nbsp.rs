//! Nbsp's operations, member by member, and its refusals.

use dictionaries::gba as avp;

use super::*;
use crate::support::network::{Plan, gpr_with, maa, ue};

#[test]
fn one_vector_gives_the_same_key_and_gpi_by_zpn_and_nbsp_from_zh_n65_and_n68() {
    let (producer, port, expiry) = (Mock::start(healthy), free_port(), now() + 3600);
    let folder = Folder::new();
    folder.write("default.xml", "<guss><bsfInfo><uiccType>GBA_U</uiccType></bsfInfo></guss>");
    let mut network =
        Plan::new().with(&format!("from = ['127.0.0.1']\n[nbsp]\nlisten = ['http://127.0.0.1:{port}']")).start();
    let (mut zpn, nbsp, base) =
        (network.naf(), Client::connect("127.0.0.1", port).unwrap(), network.plan.config.clone());

    let quintet = network.quintet();
    let av = json!({"rand": hex::encode(quintet.rand), "autn": hex::encode(quintet.autn),
        "xres": hex::encode(quintet.xres.expose()), "ck": hex::encode(quintet.ck.expose()), "ik": hex::encode_upper(quintet.ik.expose())});
    producer.rescript(move |call| {
        if call.line.starts_with("GET") { healthy(call) } else { Act::Answer(200, json!({"3gAkaAv": av})) }
    });

    let mut results = [Vec::new(), Vec::new()];
    for (interface, producers) in [("zh", &[][..]), ("n65", &[&producer]), ("n68", &[&producer])] {
        network.plan.config = format!("{base}{}guss = {:?}\n", source(interface, producers), folder.path());
        network.reload();
        let mut serve_zh = || {
            if interface == "zh" {
                let mar = network.hss.next().unwrap();
                network.hss.send(maa(&mar, &quintet));
            }
        };
        for (mode, name) in [(0, "GBA_ME"), (1, "GBA_U")] {
            let lifetime = ((expiry + 2_208_988_800) as u32).to_be_bytes();
            let changes = [
                (avp::REQUESTED_KEY_LIFETIME, &lifetime[..]),
                (avp::UICC_ME, &[0, 0, 0, mode]),
                (avp::GBA_U_AWARENESS_INDICATOR, &[0, 0, 0, 1]),
            ];
            zpn.send(gpr_with(NAF, FQDN, &changes));
            serve_zh();
            let avps = [avp::ME_KEY_MATERIAL, avp::GBA_PUSH_INFO, avp::UICC_KEY_MATERIAL];
            let by_zpn = zpn.next().unwrap().find_each(avps).map(|avp| json!(avp.map(|avp| hex::encode(avp.data()))));

            let request = push(json!({"requestedLifeTime": time(expiry), "uiccOrMe": name, "gbaUAware": true}));
            let response = nbsp.send(PUSH, &[JSON], request.to_string());
            serve_zh();
            let body = response.wait().json();
            let by_nbsp = ["meKeyMaterial", "gbaPushInfo", "uiccKeyMaterial"].map(|member| body[member].clone());
            results[usize::from(mode)].extend([by_zpn, by_nbsp]);
        }
    }
    assert_eq!(["POST /nhss-gba-ueau", "POST /nudm-ueau"].map(|line| producer.seen(line).len()), [4, 4]);
    for (results, has_uicc_key) in results.iter().zip([false, true]) {
        assert_eq!(*results, vec![results[0].clone(); 6]);
        let [me_key, gpi, uicc_key] = &results[0];
        let opened = ue().receive(&hex::decode(gpi.as_str().unwrap()).unwrap(), now()).map(|association| {
            [Some(&association.ks_naf), association.ks_int_naf.as_ref()]
                .map(|key| json!(key.map(|key| hex::encode(key.expose()))))
        });
        assert_eq!(opened.unwrap().each_ref(), [me_key, uicc_key]);
        assert_eq!(uicc_key.is_string(), has_uicc_key);
    }
}

#[test]
fn every_member_of_a_push_counts_and_unknown_ones_are_ignored() {
    let hss = Mock::start(healthy);
    let bsf = Bsf::start(&source("n65", &[&hss]));
    let members = |body: &Value| body.as_object().unwrap().keys().cloned().collect::<std::collections::BTreeSet<_>>();

    let plain = bsf.grant(json!({"future": {"a": [1, null]}}));
    let always = ["bootstrappingInfoCreationTime", "gbaPushInfo", "gbaType", "keyExpiryTime", "meKeyMaterial"];
    assert!(members(&plain).iter().eq(always), "{plain}");

    let expiry = now() + 7200;
    let full = bsf.grant(json!({"ueId": "sip:alice@home.example", "ueIdType": "PUBLIC", "privateIdRequest": true,
        "uiccAppLabel": "USIM", "uiccOrMe": "GBA_U", "gbaUAware": true, "gsIds": [1], "rand": RAND, "auts": "AB".repeat(14),
        "securityFeaturesRequest": ["OTHER", "GPL_U"], "requestedLifeTime": time(expiry).replace('Z', ".5+00:00")}));
    assert_eq!([&full["impi"], &full["keyExpiryTime"], &full["gbaType"]], [IMPI, &time(expiry), "3G_GBA"]);
    assert_eq!(full["securityFeaturesResponse"], json!(["GPL_U"]));
    let uss = with(guss()["guss"]["ussList"][0]["uss"].clone(), json!({"nafGroup": null}));
    assert_eq!(full["ussList"], json!([{"uss": uss}]));
    assert_eq!(full["uiccKeyMaterial"].as_str().unwrap().len(), 64);
    assert!(full["gbaPushInfo"].as_str().unwrap().contains(&hex::encode("USIM")));
    let resync = json!({"rand": RAND, "auts": "ab".repeat(14)});
    assert_eq!(hss.seen("POST")[1].json()["resynchronizationInfo"], resync);

    let unaware = bsf.grant(json!({"ueId": "sip:alice@home.example", "ueIdType": "PUBLIC", "uiccOrMe": "GBA_U"}));
    assert_eq!(members(&unaware), members(&plain));
    let log = bsf.process.log();
    assert!([&IMPI[..15], "alice", CK, full["meKeyMaterial"].as_str().unwrap()].iter().all(|text| !log.contains(text)));
}

#[test]
fn a_bad_value_is_named_before_a_vector_is_spent() {
    let hss = Mock::start(healthy);
    let bsf = Bsf::start(&source("n65", &[&hss]));
    let naf_id = |fqdn: &str, ua: &str| json!({"nafId": {"nafFqdn": fqdn, "uaSecProtId": ua}});
    for member in ["ueId", "ueIdType", "uiccAppLabel", "nafId", "ptId", "uiccOrMe", "requestedLifeTime"] {
        assert_eq!(refusal(&bsf.push(json!({member: null}))), format!("400 MANDATORY_IE_MISSING /{member}"));
        assert_eq!(refusal(&bsf.push(json!({member: [7]}))), format!("400 MANDATORY_IE_INCORRECT /{member}"));
    }
    for member in ["privateIdRequest", "gbaUAware", "gsIds", "auts", "rand", "securityFeaturesRequest"] {
        assert_eq!(refusal(&bsf.push(json!({member: []}))), format!("400 OPTIONAL_IE_INCORRECT /{member}"));
    }
    for (changes, expected) in [
        (json!({"ueId": ""}), "400 MANDATORY_IE_INCORRECT /ueId"),
        (json!({"ueId": "a\nb@home.example"}), "400 MANDATORY_IE_INCORRECT /ueId"),
        (json!({"uiccOrMe": "GBA_X"}), "400 MANDATORY_IE_INCORRECT /uiccOrMe"),
        (json!({"ptId": "p".repeat(256)}), "400 MANDATORY_IE_INCORRECT /ptId"),
        (json!({"uiccAppLabel": "é".repeat(128)}), "400 MANDATORY_IE_INCORRECT /uiccAppLabel"),
        (json!({"requestedLifeTime": time(now() - 60)}), "400 MANDATORY_IE_INCORRECT /requestedLifeTime"),
        (json!({"requestedLifeTime": time(now() + 8 * 86_400)}), "403 NOT_AUTHORIZED /requestedLifeTime"),
        (json!({"nafId": {"nafFqdn": FQDN}}), "400 MANDATORY_IE_MISSING /nafId/uaSecProtId"),
        (naf_id(FQDN, "01"), "400 MANDATORY_IE_INCORRECT /nafId/uaSecProtId"),
        (naf_id("*.home.example", "0100000005"), "400 MANDATORY_IE_INCORRECT /nafId/nafFqdn"),
        (naf_id("other.home.example", "0100000005"), "403 NOT_AUTHORIZED /nafId/nafFqdn"),
        (json!({"gsIds": [1, -1]}), "400 OPTIONAL_IE_INCORRECT /gsIds/1"),
        (json!({"gsIds": (0..300).collect::<Vec<_>>()}), "400 OPTIONAL_IE_INCORRECT /gsIds"),
        (json!({"auts": "ab".repeat(14)}), "400 MANDATORY_IE_MISSING /rand"),
        (json!({"rand": RAND}), "400 MANDATORY_IE_MISSING /auts"),
        (json!({"securityFeaturesRequest": ["a;b"]}), "400 OPTIONAL_IE_INCORRECT /securityFeaturesRequest/0"),
    ] {
        assert_eq!(refusal(&bsf.push(changes.clone())), expected, "{changes}");
    }
    assert!(hss.seen("").is_empty());
}

#[test]
fn a_request_that_is_not_an_operation_gets_problem_details() {
    let hss = Mock::start(healthy);
    let bsf = Bsf::start(&source("n65", &[&hss]));
    let good = push(json!({})).to_string();
    let adding = |member: String| good.replacen('{', &format!("{{{member},"), 1);
    let ask = |line: &str, headers: &[(&str, &str)], body: &[u8]| bsf.naf.send(line, headers, body.to_vec()).wait();
    for (body, expected) in [
        (String::new(), "400 INVALID_MSG_FORMAT"),
        ("[]".into(), "400 INVALID_MSG_FORMAT"),
        (good[..40].into(), "400 INVALID_MSG_FORMAT"),
        (format!("{good}{good}"), "400 INVALID_MSG_FORMAT"),
        (adding(format!("\"x\":{}{}", "[".repeat(32), "]".repeat(32))), "400 INVALID_MSG_FORMAT"),
        (adding("\"ptId\":\"other\"".into()), "400 MANDATORY_IE_INCORRECT /ptId"),
        (format!("{good:16385}"), "413 PAYLOAD_TOO_LARGE"),
        (good.clone() + &" ".repeat(2 << 20), "413 PAYLOAD_TOO_LARGE"),
    ] {
        assert_eq!(refusal(&ask(PUSH, &[JSON], body.as_bytes())), expected, "{body:.80}");
    }
    assert_eq!(refusal(&ask(PUSH, &[JSON], b"{\"\xff\":1}")), "400 INVALID_MSG_FORMAT");
    for (line, headers, expected) in [
        (PUSH, &[][..], "415 UNSUPPORTED_MEDIA_TYPE header Content-Type"),
        (PUSH, &[JSON, ("content-encoding", "gzip")], "415 UNSUPPORTED_MEDIA_TYPE header Content-Encoding"),
        (&PUSH.replace("POST", "PUT"), &[JSON], "501 NOT_IMPLEMENTED"),
        (&format!("{PUSH}?a%20b=1&c"), &[JSON], "400 INVALID_QUERY_PARAM query a b"),
        ("POST /nudm-ueau/v1/a", &[JSON], "400 INVALID_API"),
        ("POST /nbsp-gba/v1/a", &[JSON], "404 RESOURCE_URI_STRUCTURE_NOT_FOUND"),
        (&PUSH.replace("v1", "v2"), &[JSON], "400 INVALID_API"),
        ("POST /", &[JSON], "404 RESOURCE_URI_STRUCTURE_NOT_FOUND"),
    ] {
        assert_eq!(refusal(&ask(line, headers, good.as_bytes())), expected);
    }
    let (status, body) = http_get(bsf.port, "/");
    assert!(status == 505 && body.contains("prior knowledge"), "{body}");
    let unknown = json!({"btId": "AAAA@bsf.home.example", "nafId": push(json!({}))["nafId"]}).to_string();
    let key = ask("POST /nbsp-gba/v1/bootstrapping-info-retrieval", &[JSON], unknown.as_bytes());
    assert_eq!(refusal(&key), "404 CONTEXT_NOT_FOUND /btId");
    assert!(hss.seen("").is_empty());

    let at_the_limit = format!("\u{feff}{good:16381}");
    assert_eq!(ask(PUSH, &[("content-type", "Application/JSON; charset=utf-8")], at_the_limit.as_bytes()).status, 200);
}

#[test]
fn a_mistake_in_the_configuration_is_named() {
    let folder = Folder::new();
    folder.write("bad/default.xml", "<guss>");
    folder.write("private.pem", rcgen::KeyPair::generate().unwrap().serialize_pem());
    let listen = "[nbsp]\nlisten = ['http://127.0.0.1:0']\n";
    for (tables, expected) in [
        ("[nbsp]\nlisten = ['https://127.0.0.1:0']".into(), "[tls]"),
        (format!("{listen}require_token = true"), "token_keys"),
        (format!("{listen}token_keys = ['private.pem']"), "PRIVATE KEY"),
        (format!("{listen}max_in_flight = 0"), "max_in_flight"),
        (format!("{listen}[[naf]]\nhost = '*.home.example'\nfqdns = ['{FQDN}']\nfrom = ['::1']"), "wildcard"),
        ("[nrf]\nurl = 'nrf.home.example'".into(), "API root"),
        ("[nrf]\nurl = 'http://127.0.0.1:1'\nthrough_scp = true".into(), "no SCP"),
        ("[sbi]\nscp = ['https://scp.home.example']".into(), "[tls]"),
        ("[sbi]\nping = '59s'".into(), "one PING a minute"),
        ("[[source]]\ninterface = 'n65'".into(), "[nrf]"),
        ("[[source]]\ninterface = 'zh'\nrate = '1/s'".into(), "[[peer]]"),
        ("[[source]]\ninterface = 'zh'\nimsis = ['1-22']".into(), "not a range"),
        ("[[source]]\ninterface = 'zh'\nguss = 'bad'".into(), "default.xml"),
        ("[[source]]\ninterface = 'zh'\n[[source]]\ninterface = 'zh'\nimsis = ['1']".into(), "move that one last"),
    ] {
        folder.write("bsf.toml", format!("[node]\nhost = '{BSF}'\nrealm = 'home.example'\n[bsf]\n{tables}"));
        let error = folder.run(&["check", "--config", "bsf.toml"]).fails_with(2);
        assert!(error.contains(expected), "{tables}: {error}");
    }
}
