//! The NAF among other people's programs: curl before it, nginx behind it, and tshark on its pushes.

use std::process::Command;

use super::*;

fn shell(folder: &Folder, script: &str) -> Finished {
    Process::start(Command::new("bash").args(["-euo", "pipefail", "-c", script]).current_dir(folder.path())).wait()
}

/// It answers with the identity that was asserted, and the Authorization header if it got one.
fn nginx(folder: &Folder, port: u16, tls: &str) -> Process {
    let paths =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path .;")).concat();
    folder.write(
        "nginx.conf",
        format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}\n\
             http {{ access_log off; {paths} server {{ listen 127.0.0.1:{port} {tls};\n\
             return 200 \"$http_x_3gpp_asserted_identity$http_authorization\"; }} }}"
        ),
    );
    let mut command = Command::new("nginx");
    command.arg("-p").arg(folder.path()).args(["-e", "stderr", "-c", "nginx.conf"]);
    Process::start(&mut command).listening_on(port)
}

#[test]
#[ignore = "needs curl and nginx"]
fn curl_reaches_nginx_over_tls_with_a_bootstrapped_key_and_a_pushed_one() {
    let (lab, port) = (Lab::new(), free_port());
    Authority::new(&lab.folder, "inner-ca").issue("nginx", &["127.0.0.1"]);
    let _nginx = nginx(&lab.folder, port, "ssl; ssl_certificate nginx.pem; ssl_certificate_key nginx.key");
    let bsf = lab.both("", "");
    let naf = lab.naf(&bsf, "", "");
    let curl = |ue: &Ue| {
        let password = format!("$(xxd -r -p <<< {} | base64)", hex::encode(ue.me_key.expose()));
        let tls =
            format!("--cacert ca.pem --tls13-ciphers TLS_AES_128_GCM_SHA256 --resolve {FQDN}:{}:127.0.0.1", naf.ua_tls);
        let user = format!("--digest -u '{}':{password} -A 3gpp-gba", ue.username);
        shell(&lab.folder, &format!("curl -sS --noproxy '*' {tls} {user} -d a=1 https://{FQDN}:{}/", naf.ua_tls))
            .succeeds()
    };
    let bootstrapped = lab.bootstrap_for(&bsf, "alice", FQDN, "0100011301");
    let upstream = format!("'https://127.0.0.1:{port}'");
    lab.reload(&naf, &format!("'http://127.0.0.1:{}'", lab.application.port), &upstream);
    assert_eq!(curl(&bootstrapped), "the application is out of reach\n", "its CA is not trusted yet");
    lab.reload(&naf, &upstream, &format!("{upstream}\nupstream_ca = 'inner-ca.pem'"));
    assert_eq!(curl(&bootstrapped), ALICE);
    assert_eq!(curl(&lab.open(&push::order(&naf, r#", "ua": "0100011301""#).1, "")), ALICE);
}

#[test]
#[ignore = "needs curl, jq and nginx"]
fn the_manual_puts_nginx_behind_gba() {
    let blocks = |language: &'static str| {
        let blocks = include_str!("../../docs/naf.md").split("```").skip(1).step_by(2);
        blocks.filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
    };
    let (folder, ports) =
        (Folder::new(), [3868, 3869, 9868, 9877, 9880, 8000, 8080, 8081].map(|port| (port, free_port())));
    let moved = |text: &str| {
        let marked = ports
            .iter()
            .fold(text.to_owned(), |text, (from, _)| text.replace(&format!(":{from}"), &format!(":<{from}>")));
        ports.iter().fold(marked, |text, (from, to)| text.replace(&format!("<{from}>"), &to.to_string()))
    };
    folder.run(&["init", "."]).succeeds();
    folder.write("bsf.toml", moved(&(folder.read("bsf.toml") + blocks("toml").next().unwrap())));
    assert_eq!(folder.run(&["check", "--config", "bsf.toml"]).stderr, "");
    let hss = moved("hss --listen tcp://127.0.0.1:3869 --host hss.home.example --subscribers subscribers.csv");
    let _hss = folder.spawn(&hss.split(' ').collect::<Vec<_>>(), ports[1].1);
    let (_node, _nginx) =
        (folder.spawn(&["serve", "--config", "bsf.toml"], ports[2].1), nginx(&folder, ports[5].1, ""));
    eventually("the node to be ready", || http_get(ports[2].1, "/readyz").0 == 200);

    let steps: String = blocks("sh").skip(1).map(moved).collect();
    let start = format!("bsf-node() {{ '{}' \"$@\"; }}; export no_proxy='*'", crate::support::BINARY);
    let identities = r#""sip:alice@home.example","tel:+15550100001""#;
    assert_eq!(shell(&folder, &format!("{start}\n{steps}")).succeeds(), identities.repeat(2));
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_the_short_messages_as_a_wsp_push() {
    let lab = Lab::new();
    let naf = lab.both("", "");
    for (label, parts) in [(String::new(), 1), ("x".repeat(160), 3)] {
        let pushed = push::order(&naf, &format!(r#", "label": "{label}", "application_id": 7"#)).1;
        let messages = pushed["sms"].as_array().unwrap();
        assert_eq!(messages.len(), parts);
        // A pcap of the first link type for private use, with an SMS-DELIVER (TS 23.040 §9.2.2.1) in each frame.
        let mut pcap = hex::decode("a1b2c3d40002000400000000000000000000ffff00000093").unwrap();
        for data in messages.iter().flat_map(Value::as_str) {
            let frame = hex::decode(format!("440481214300046210100000000{:03x}{data}", data.len() / 2)).unwrap();
            pcap.extend([0, 0, frame.len() as u32, frame.len() as u32].map(u32::to_be_bytes).as_flattened());
            pcap.extend(frame);
        }
        lab.folder.write("sms.pcap", pcap);
        let fields = "-e wsp.pdu_type -e wsp.header.content_type -e wsp.header.x_wap_application_id -e _ws.malformed";
        let link = r#"-o 'uat:user_dlts:"User 0 (DLT=147)","gsm_sms","0","","0",""'"#;
        let read = shell(&lab.folder, &format!("tshark -r sms.pcap {link} -Y wsp -T fields {fields}")).succeeds();
        assert_eq!(read.trim(), "0x06\tapplication/vnd.3gpp.gba.gpi\tx-wap-application:syncml.dm");
    }
}
