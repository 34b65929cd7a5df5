//! The limits of docs/limits.md that no feature's own tests hold, each at its edge.

use diameter::AvpKey;
use dictionaries::{base, gba as avp, zn};

use crate::support::link;
use crate::support::network::{FQDN, NAF, Plan, gpr_with, maa, result};

#[test]
fn each_value_of_a_push_may_reach_its_limit_and_not_pass_it() {
    let mut plan = Plan::new();
    plan.edit(FQDN, "*.home.example");
    let mut network = plan.start();
    let mut naf = network.naf();
    let (fqdn, limits) = (
        b".home.example\x01\0\0\0\x05",
        [
            (avp::NAF_ID, 255),
            (avp::NAF_SA_IDENTIFIER, 255),
            (avp::UICC_APP_LABEL, 255),
            (avp::UE_ID, 1024),
            (avp::SECURITY_FEATURE_REQUEST, 1024),
        ],
    );
    for (key, limit) in limits {
        let end: &[u8] = if key == avp::NAF_ID { fqdn } else { b"" };
        let of_length = |length: usize| gpr_with(NAF, FQDN, &[(key, &[&vec![b'a'; length - end.len()], end].concat())]);
        assert_eq!(result(&network.exchange(&mut naf, of_length(limit), maa)), 2001, "{key:?}");
        assert_eq!(result(&naf.ask(of_length(limit + 1))), 5004, "{key:?}");
    }
    let numbers: Vec<_> = (0..257).map(|gsid: u32| gsid.to_string()).collect();
    let gsids: Vec<(AvpKey, &[u8])> =
        numbers.iter().map(|gsid| (avp::GAA_SERVICE_IDENTIFIER, gsid.as_bytes())).collect();
    assert_eq!(result(&network.exchange(&mut naf, gpr_with(NAF, FQDN, &gsids[..256]), maa)), 2001);
    assert_eq!(result(&naf.ask(gpr_with(NAF, FQDN, &gsids))), 5004);
}

#[test]
fn on_zn_a_long_fqdn_is_invalid_and_a_long_btid_unknown() {
    let mut plan = Plan::new();
    plan.edit(FQDN, "*.home.example");
    let network = plan.start();
    let mut naf = network.naf();
    for (fqdn, btid, expected) in [(255, 1024, 5403), (255, 1025, 5403), (256, 1024, 5004)] {
        let mut bir = link::request(zn::APPLICATION, zn::BOOTSTRAPPING_INFO, NAF, "home.example");
        bir.put(avp::TRANSACTION_IDENTIFIER, vec![b'b'; btid]);
        bir.put(avp::NAF_ID, (format!("{:a>fqdn$}", ".home.example").as_str(), [1, 0, 0, 0, 2]));
        assert_eq!(result(&naf.ask(bir)), expected, "{fqdn}, {btid}");
    }
}

#[test]
fn only_the_header_of_a_long_avp_is_echoed() {
    let network = Plan::new().start();
    let mut naf = network.naf();
    for (length, echoed) in [(4096, 4096), (4097, 0)] {
        let answer = naf.ask(gpr_with(NAF, FQDN, &[(avp::UE_ID, &vec![b'a'; length])]));
        assert_eq!(answer.require(base::FAILED_AVP).unwrap().members().get(avp::UE_ID).unwrap().data().len(), echoed);
    }
}

#[test]
fn a_cer_has_at_most_64_kib() {
    let network = Plan::new().start();
    for (padding, admitted) in [(66_000, false), (65_000, true)] {
        let mut naf = link::Link::dial(network.plan.port, NAF);
        assert_eq!(
            naf.is_admitted_with(|cer| _ = cer.put(base::ERROR_MESSAGE, " ".repeat(padding).as_str())),
            admitted
        );
    }
}

#[test]
fn the_configuration_and_the_files_that_it_names_are_bounded() {
    let hosts = |count| (1..=count).map(|host| format!("127.0.0.{host}")).collect::<Vec<_>>().join(",");
    let source = "[[source]]\ninterface = 'n68'\nurls = ['http://127.0.0.1:1']\nguss = 'guss'";
    let tls = "[tls]\ncert = 'large'\nkey = 'large'\nca = 'large'";
    let mistakes: String = (0..22).map(|_| format!("[[naf]]\nhost = '{NAF}'\n")).collect();
    for (old, new, expected) in [
        ("[bsf]", format!("[bsf]\n#{}", " ".repeat(4 << 20)), "4.0 MiB"),
        ("[bsf]", "[bsf]\nmax_key_lifetime = '11y'".into(), "ten years"),
        ("timeout = \"50s\"", "timeout = '25h'".into(), "over the limit of 1day"),
        ("[admin]", "dictionaries = ['large']\n[admin]".into(), "16.0 MiB"),
        ("[admin]", "dictionaries = ['large.xml']\n[admin]".into(), "16 MiB"),
        ("[admin]", "dictionaries = ['0.xml']\n[admin]".into(), "8 deep"),
        ("tcp://127.0.0.1", format!("sctp://{}", hosts(17)), "16 hosts"),
        ("[bsf]", format!("{tls}\n[bsf]"), "64 MiB"),
        ("[bsf]", format!("{source}\n[bsf]"), "512 KiB"),
        ("[bsf]", format!("{mistakes}[bsf]"), "and 2 more"),
    ] {
        let mut plan = Plan::new();
        for (name, size) in [("large", 64 << 20), ("large.xml", 16 << 20), ("guss/default.xml", 512 << 10)] {
            std::fs::File::create(plan.folder.write(name, "")).unwrap().set_len(size + 1).unwrap();
        }
        for depth in 0..10 {
            let next = format!("<!DOCTYPE dictionary [<!ENTITY e{depth} SYSTEM \"{}.xml\">]>", depth + 1);
            plan.folder.write(&format!("{depth}.xml"), format!("{next}<dictionary>&e{depth};</dictionary>"));
        }
        plan.edit(old, &new);
        let error = plan.folder.run(&plan.save("check")).fails_with(2);
        assert!(error.contains(expected), "{expected}: {error:.400}");
    }
}
