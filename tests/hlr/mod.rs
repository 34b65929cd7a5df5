//! Vectors from an HLR.

use std::process::Command;
use std::sync::{Arc, Mutex};

use diameter::Time;
use dictionaries::gba as avp;
use gba::{Quintet, Resync};
use hlr::{AuthenticationSet, Digits, Register, Server};
use serde_json::{Value, json};

use crate::check::assert_reported;
use crate::support::link::Link;
use crate::support::network::{BSF, FQDN, IMPI, NAF, Plan, gpr, gpr_with, maa, now, result};
use crate::support::{Authority, Finished, Folder, Process, eventually, free_port, http_get};

const CARD: &str = "--k 01010101010101010101010101010101 --opc 02020202020202020202020202020202";
const GUSS: &str = "<guss><bsfInfo><uiccType>GBA_U</uiccType></bsfInfo>\
    <ussList><uss id='1' type='1'><uids><uid>sip:{imsi}@home.example</uid></uids></uss></ussList></guss>";

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

/// A node whose only source is the lab HSS, as an HLR.
struct Lab {
    plan: Plan,
    node: Process,
    hlr: Option<Process>,
    gateway: u16,
    ub: u16,
}

impl Lab {
    /// `keys` are more keys of the `[[source]]`.
    fn start(keys: &str) -> Self {
        let (gateway, ub) = (free_port(), free_port());
        let mut plan = Plan::new().with(&format!(
            "gsids = [1]\nallow_2g = true
             [tls]\ncert = 'bsf.pem'\nkey = 'bsf.key'\nca = 'ca.pem'
             [ub]\nlisten = ['https://127.0.0.1:{ub}']
             [ss7]\npoint_code = '0-0-1'\nglobal_title = '+15550199'\nack_timeout = '20s'
             [[ss7.gateway]]\nconnect = 'tcp://127.0.0.1:{gateway}'\npoint_code = 2\nrouting_context = 7
             [[source]]\ninterface = 'hlr'\ne214 = {{ 00101 = '1555' }}\nguss = 'guss'\n{keys}"
        ));
        plan.edit("timeout =", "reconnect = '1s'\ntimeout =");
        Authority::new(&plan.folder, "ca").issue("bsf", &[BSF]);
        plan.folder.write("guss/default.xml", GUSS);
        let (k, opc) = ("01".repeat(16), "02".repeat(16));
        let sim = IMPI.replace("0001@", "0002@");
        plan.folder.write(
            "subscribers.csv",
            format!("impi,k,opc,kind,msisdn\n{IMPI},{k},{opc},3G,15550100\n{sim},{k},{opc},2G,"),
        );
        let arguments = [&plan.save("serve")[..], &["--pcap", "node.pcap"]].concat();
        let node = Process::start(plan.folder.command(&arguments).env("RUST_LOG", "trace")).listening_on(plan.admin);
        let mut lab = Self { plan, node, hlr: None, gateway, ub };
        lab.start_hlr();
        lab
    }

    fn start_hlr(&mut self) {
        let line =
            format!("hss --hlr tcp://127.0.0.1:{} --host hlr.home.example --subscribers subscribers.csv", self.gateway);
        self.hlr = Some(self.plan.folder.spawn(&words(&line), self.gateway));
        eventually("the node to be ready", || self.get("/readyz").0 == 200);
    }

    fn get(&self, path: &str) -> (u16, String) {
        http_get(self.plan.admin, path)
    }

    fn status(&self) -> Value {
        serde_json::from_str(&self.get("/status").1).unwrap()
    }

    fn run(&self, line: &str) -> Finished {
        self.plan.folder.run(&words(&format!("{line} --json")))
    }

    fn as_naf(&self, line: &str) -> Finished {
        self.run(&format!("{line} --to tcp://127.0.0.1:{} --host {NAF} --naf {FQDN} --timeout 50s", self.plan.port))
    }

    /// The result of a push.
    fn push(&self, ue: &str) -> u32 {
        let kind = if ue.contains([':', '+']) { avp::ue_id_type::PUBLIC } else { avp::ue_id_type::PRIVATE };
        let gpr = gpr_with(NAF, FQDN, &[(avp::UE_ID, ue.as_bytes()), (avp::UE_ID_TYPE, &kind.to_be_bytes())]);
        let mut admitted = None;
        eventually("the node to see that the NAF's last connection has closed", || {
            admitted.insert(Link::dial(self.plan.port, NAF)).is_admitted()
        });
        result(&admitted.unwrap().ask(gpr))
    }

    fn bootstrap(&self, options: &str) -> Finished {
        let to = format!("--to https://127.0.0.1:{} --ca ca.pem --peer {BSF} --timeout 50s", self.ub);
        self.run(&format!("bootstrap {to} --naf {FQDN} {options}"))
    }
}

/// An HLR that gives the vectors that it is handed.
struct Handed(Mutex<Vec<Quintet>>);

impl Register for Handed {
    fn authenticate(&self, _: &Digits, _: Option<&Resync>) -> Option<Option<AuthenticationSet>> {
        Some(self.0.lock().unwrap().pop().map(AuthenticationSet::Quintuplet))
    }

    fn imsi(&self, _: &Digits) -> Option<Digits> {
        Digits::new(&IMPI[..15])
    }
}

#[test]
fn the_same_vector_gives_the_same_keys_and_gpi_from_zh_and_from_an_hlr() {
    let mut network = Plan::new().start();
    let (mut naf, lifetime) = (network.naf(), Time::from_unix(now() + 3600).unix() + 2_208_988_800);
    let lifetime = (lifetime as u32).to_be_bytes();
    let [gba_me, gba_u, public] =
        [avp::uicc_me::GBA_ME, avp::uicc_me::GBA_U, avp::ue_id_type::PUBLIC].map(u32::to_be_bytes);
    let cases: [&[(_, &[u8])]; 3] = [
        &[(avp::UICC_ME, &gba_me)],
        &[(avp::UICC_ME, &gba_u), (avp::GBA_U_AWARENESS_INDICATOR, &[0, 0, 0, 1])],
        &[(avp::UE_ID, b"tel:+15550100"), (avp::UE_ID_TYPE, &public)],
    ];
    let gpr = |case: &[_]| gpr_with(NAF, FQDN, &[case, &[(avp::REQUESTED_KEY_LIFETIME, &lifetime[..])]].concat());
    let secrets = |answer: diameter::Message| {
        assert_eq!(result(&answer), 2001);
        let found = answer.find_each([avp::ME_KEY_MATERIAL, avp::UICC_KEY_MATERIAL, avp::GBA_PUSH_INFO]);
        found.map(|avp| avp.map(|avp| avp.data().to_vec()))
    };
    let handed = Arc::new(Handed(Mutex::default()));
    let from_zh = cases.map(|case| {
        secrets(network.exchange(&mut naf, gpr(case), |mar, quintet| {
            handed.0.lock().unwrap().insert(0, quintet.clone());
            let mut maa = maa(mar, quintet);
            maa.put(dictionaries::base::USER_NAME, IMPI).put(avp::GBA_USER_SEC_SETTINGS, GUSS);
            maa
        }))
    });
    assert!(from_zh[1].iter().all(Option::is_some));

    let runtime = tokio::runtime::Runtime::new().unwrap();
    let server =
        runtime.block_on(Server::start(&"tcp://127.0.0.1:0".parse().unwrap(), handed, |_| true, None)).unwrap();
    network.plan.folder.write("guss/default.xml", GUSS);
    network.plan.config += &format!(
        "[ss7]\npoint_code = 1\nack_timeout = '20s'\ngateway = [{{ connect = '{}' }}]
         [[source]]\ninterface = 'hlr'\npoint_code = 2\nimsis = ['00101']\nmsisdns = ['1555']\nguss = 'guss'",
        server.address()
    );
    network.reload();
    assert_eq!(cases.map(|case| secrets(naf.ask(gpr(case)))), from_zh);
    assert_eq!(result(&naf.ask(gpr(cases[0]))), 5012, "the HLR has no vector left");
    let other_range = gpr(&[(avp::UE_ID, b"001020000000001")]);
    assert_eq!(result(&network.exchange(&mut naf, other_range, maa)), 2001);
}

#[test]
fn pushes_and_bootstraps_work_with_the_lab_hlr() {
    let lab = Lab::start("");
    for ue in [IMPI, "tel:+15550100", &format!("sip:{IMPI}")] {
        let pushed = lab.as_naf(&format!("push --ue {ue} --gsid 1")).json();
        let opened = lab.run(&format!("gpi open {} --impi {IMPI} {CARD}", pushed["gpi"].as_str().unwrap())).json();
        assert_eq!(opened["ks_naf"].as_str().unwrap(), pushed["ks_naf"]);
        assert!(pushed.to_string().contains("sip:001010000000001@home.example"), "{pushed}");
    }
    for card in ["--impi 001010000000001 --sqn 1000000", "--impi 001010000000002 --sim"] {
        let bootstrapped = lab.bootstrap(&format!("{card} {CARD}")).json();
        let key = lab.as_naf(&format!("key --btid {}", bootstrapped["btid"].as_str().unwrap())).json();
        assert_eq!(key["ks_naf"].as_str().unwrap(), bootstrapped["ks_naf"]);
    }
    for not_international in ["tel:15550100", "sip:15550100"] {
        assert_eq!(lab.push(not_international), 5401, "{not_international}");
    }
    let under_another_domain = "001010000000001@other.example";
    for unknown in ["001010000000009", "001020000000001", "+15550109", "sip:alice@home.example", under_another_domain] {
        assert_eq!(lab.push(unknown), 5401, "{unknown}");
    }
    assert_eq!(lab.push("001010000000002"), 5402, "a SIM cannot take a push");
    assert!(lab.bootstrap("--impi 001010000000001 --password any").fails_with(1).contains("403"));

    let metrics = lab.get("/metrics").1;
    for count in [r#"{interface="hlr",result="2001"} 7"#, r#"{interface="hlr",result="5401"} 3"#] {
        assert!(metrics.contains(count), "{metrics}");
    }
    let log = lab.node.log();
    assert!(log.contains("no E.214 prefix") && !log.contains("0000000") && !log.contains("1555010"), "{log}");
}

#[test]
fn a_sip_uri_says_how_long_the_mnc_in_the_impi_is() {
    let (lab, impi) = (Lab::start(""), IMPI.replace("mnc001", "mnc010"));
    let pushed = lab.as_naf(&format!("push --ue sip:{}", impi.replace("ims", "IMS"))).json();
    let opened = lab.run(&format!("gpi open {} --impi {impi} {CARD}", pushed["gpi"].as_str().unwrap())).json();
    assert_eq!(opened["ks_naf"].as_str().unwrap(), pushed["ks_naf"]);
}

#[test]
fn readiness_and_status_follow_the_gateway_and_a_reload_keeps_it() {
    let mut lab = Lab::start("");
    let way = |connected| json!([{"interface": "hlr", "url": format!("tcp://127.0.0.1:{} to 0-0-2", lab.gateway), "connected": connected}]);
    let (up, down) = (way(true), way(false));
    assert_eq!(lab.status()["sources"], up);

    lab.plan.config += "rate = '1/h'";
    lab.plan.save("serve");
    lab.node.signal("HUP");
    lab.node.wait_for_log("reloaded the configuration");
    assert_eq!(lab.node.log().matches("the gateway is active").count(), 1);
    assert_eq!([lab.push(IMPI), lab.push(IMPI)], [2001, 3004]);
    assert!(lab.get("/metrics").1.contains(r#"{interface="hlr",result="3004"} 1"#));

    lab.plan.edit("rate = '1/h'", "");
    lab.plan.save("serve");
    lab.node.signal("HUP");
    lab.hlr = None;
    eventually("the node to be unready", || lab.get("/readyz").0 == 503 && lab.push(IMPI) == 3002);
    assert_eq!(lab.status()["sources"], down);
    lab.start_hlr();
    assert_eq!(lab.push(IMPI), 2001);
}

#[test]
fn ub_leaves_a_share_of_the_rate_to_pushes() {
    let lab = Lab::start("rate = '8/h'");
    let served = (0..8).filter(|_| lab.bootstrap(&format!("--impi {IMPI} {CARD}")).status == Some(0));
    assert_eq!(served.count(), 4);
    assert_eq!(lab.push(IMPI), 2001);
}

#[test]
fn a_naf_that_floods_a_slow_hlr_leaves_room_for_another() {
    const OTHER: &str = "other.home.example";
    let lab = Lab::start(&format!(
        "[[peer]]\nhost = '{OTHER}'\nfrom = ['127.0.0.1']\n[[naf]]\nhost = '{OTHER}'\nfqdns = ['{FQDN}']\npush = true"
    ));
    let hlr = lab.hlr.as_ref().unwrap();
    hlr.signal("STOP");
    let [mut greedy, mut modest] = [NAF, OTHER].map(|host| Link::dial(lab.plan.port, host).open());
    (0..=4096).for_each(|_| greedy.send(gpr(NAF, FQDN)));
    assert_eq!(result(&greedy.next().unwrap()), 3004);
    modest.send(gpr(OTHER, FQDN));
    eventually("the other NAF's request to be taken", || lab.status()["nafs"][1]["admitted"] == 1);
    hlr.signal("CONT");
    assert_eq!(result(&modest.next().unwrap()), 2001);
}

#[test]
fn each_mistake_is_named_with_its_line() {
    let tables = "[ss7]\npoint_code = 1\n[[ss7.gateway]]\nconnect = 'sctp://127.0.0.1'\n[[source]]\ninterface = 'hlr'\npoint_code = 2";
    let source = "[[source]]\ninterface = 'hlr'\npoint_code = 2";
    for (old, new, message) in [
        ("point_code = 1", "point_code = 16384 #!", "not an ITU-T point code"),
        ("point_code = 1", "point_code = '1-300-1' #!", "not an ITU-T point code"),
        ("point_code = 1", "point_code = 1\nglobal_title = '1 555' #!", "1 to 15 digits"),
        ("point_code = 1", "point_code = 1\nack_timeout = '1ms' #!", "at least 100ms"),
        ("'sctp://127.0.0.1'", "'tls://127.0.0.1' #!", "not an M3UA address"),
        ("[[source]]", "[[ss7.gateway]]\nconnect = 'sctp://127.0.0.1:2905' #!\n[[source]]", "listed already"),
        ("[[source]]", "bind_port = 2905 #!\n[[source]]", "needs `bind`"),
        ("[[source]]", "bind = '::1' #!\n[[source]]", "same IP version"),
        (tables, "[[source]] #!\ninterface = 'hlr'", "needs [ss7]"),
        (tables, "[ss7] #!\npoint_code = 1", "add an [[ss7.gateway]]"),
        (source, "[[source]] #!\ninterface = 'hlr'", "address the HLR by"),
        (source, "[[source]] #!\ninterface = 'hlr'\nglobal_title = '1555'", "where the title is translated"),
        (source, "[[source]] #!\ninterface = 'zh'\npoint_code = 2", "are for interface = \"hlr\""),
        ("point_code = 2", "global_title = '1'\ne214 = { 001 = '1' } #!", "not both"),
        ("point_code = 2", "e214 = { 001 = 'x' } #!", "1 to 15 digits"),
    ] {
        let mut plan = Plan::new().with(tables);
        plan.edit(old, new);
        assert_reported(&plan, message);
    }
}

#[test]
fn the_demo_pushes_with_a_vector_from_an_hlr() {
    let demo = Folder::new().run(&words("demo --hlr --gba-u --resync --json")).json();
    assert_eq!(demo["agreed"], true);
    assert_eq!(demo["messages"].as_array().unwrap().iter().filter(|arrow| arrow["to"] == "HLR").count(), 4);
}

/// How many frames of the capture each filter shows.
fn frames<const N: usize>(capture: &std::path::Path, filters: [&str; N]) -> [usize; N] {
    filters.map(|filter| {
        let shown = Process::start(Command::new("tshark").arg("-r").arg(capture).args(["-Y", filter])).wait();
        shown.succeeds().lines().count()
    })
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_reads_the_map_of_the_demo_and_of_a_node() {
    const FAULTY: &str = "_ws.malformed || (sctp && _ws.expert.severity >= warning)";
    let folder = Folder::new();
    folder.run(&words("demo --hlr --resync --pcap demo.pcap")).succeeds();
    let as_bsf = "gsm_map.ms.requestingNodeType == 3 && e212.imsi == \"001010000000001\" && sccp.called.np == 7";
    let filters = ["frame", "gsm_map", FAULTY, as_bsf, "gsm_map.ms.auts"];
    assert_eq!(frames(&folder.join("demo.pcap"), filters), [8, 8, 0, 2, 1]);

    let lab = Lab::start("");
    assert_eq!(lab.push(IMPI), 2001);
    let filters = ["gsm_map", "diameter.cmd.code == 312", "m3ua.message_class == 4", FAULTY];
    assert_eq!(frames(&lab.plan.folder.join("node.pcap"), filters), [2, 2, 2, 0]);
    let decoded = lab.plan.folder.run(&["decode", "node.pcap"]);
    assert!(decoded.status == Some(0) && !decoded.stderr.contains("warning"), "{decoded:?}");
}
