//! The promises of docs/security.md that no feature's own tests hold.

use diameter::{Flags, Header, MessageBuilder, ResultCode};
use dictionaries::{base, gba as avp};

use crate::support::link::{self, Link};
use crate::support::network::{FQDN, HSS, IMPI, NAF, Plan, gpr, gpr_with, maa, result};

fn retransmitted(request: &MessageBuilder) -> MessageBuilder {
    let (mut again, header) = (request.clone(), request.header());
    again.set_header(Header { flags: header.flags | Flags::RETRANSMITTED, ..header });
    again
}

#[test]
fn a_repeat_is_not_audited_again_and_a_removed_naf_gets_none() {
    let mut network = Plan::new().with("[audit]\nfile = 'audit.log'").start();
    let (mut naf, asked) = (network.naf(), gpr(NAF, FQDN));
    let [first, second] = [network.exchange(&mut naf, asked.clone(), maa), naf.ask(retransmitted(&asked))];
    let [first, second] = [&first, &second].map(|answer| answer.require(avp::ME_KEY_MATERIAL).unwrap().data());
    assert_eq!((first, network.plan.folder.read("audit.log").lines().count()), (second, 1));

    network.plan.edit(&format!("[[naf]]\nhost = \"{NAF}\"\nfqdns = [\"{FQDN}\"]\npush = true\n"), "");
    network.reload();
    assert_eq!(result(&naf.ask(retransmitted(&asked))), 5402);
}

#[test]
fn a_proxy_keeps_no_answer_and_withholds_one_whose_right_went_meanwhile() {
    const HOME: &str = "bsf.far.example";
    let abroad = format!(
        "[audit]\nfile = 'audit.log'\n[proxy]\nallow_cleartext = true\n[[peer]]\nhost = '{HOME}'\nfrom = ['127.0.0.1']\n\
         [[route]]\nrealm = 'far.example'\npeers = ['{HOME}']"
    );
    let mut network = Plan::new().with(&abroad).start();
    let (mut home, mut naf) = (Link::dial(network.plan.port, HOME).open(), network.naf());
    let asked = gpr_with(NAF, FQDN, &[(avp::UE_ID, b"alice@far.example")]);
    for (request, withdrawn, expected) in [(asked.clone(), false, 2001), (retransmitted(&asked), true, 5402)] {
        naf.send(request);
        let mut answer = link::answer(&home.next().unwrap(), HOME, ResultCode::SUCCESS);
        answer.put(avp::ME_KEY_MATERIAL, [7; 32]);
        if withdrawn {
            network.plan.edit("push = true", "push = false");
            network.reload();
        }
        home.send(answer);
        assert_eq!(result(&naf.next().unwrap()), expected);
    }
    assert_eq!(network.plan.folder.read("audit.log"), "");
}

#[test]
fn a_removed_bsf_goes_on_serving_until_a_restart_and_says_so() {
    let mut network = Plan::new().start();
    network.plan.edit("[bsf]\n", "");
    network.reload();
    network.node.wait_for_log("takes effect only at a restart");
    assert_eq!(network.push(&mut network.naf()), 2001);
}

#[test]
fn neither_the_log_nor_a_refusal_names_a_subscriber_whatever_went_wrong() {
    let mut network = Plan::new().start();
    let (mut naf, imsi) = (network.naf(), &IMPI[..15]);
    let guss = format!("<guss id='{IMPI}'><{imsi}/></guss>");
    let mut said = Vec::new();
    for (code, key, text) in [
        (ResultCode::SUCCESS, avp::GBA_USER_SEC_SETTINGS, guss),
        (ResultCode::SUCCESS, base::USER_NAME, format!("{imsi}@other.example")),
        (ResultCode::UNABLE_TO_COMPLY, base::ERROR_MESSAGE, format!("no row for '{IMPI}' (IMSI={imsi})")),
    ] {
        let answer = network.exchange(&mut naf, gpr(NAF, FQDN), |mar, quintet| {
            let mut answer = if code.is_success() { maa(mar, quintet) } else { link::answer(mar, HSS, code) };
            answer.put(key, text.as_str());
            answer
        });
        assert_eq!(result(&answer), 5012);
        said.extend_from_slice(answer.as_bytes());
    }
    let spoilt = naf.ask(gpr_with(NAF, FQDN, &[(avp::UE_ID, format!("{IMPI}\n").as_bytes())]));
    assert_eq!(result(&spoilt), 5004);
    let public =
        [String::from_utf8_lossy(&said).into(), network.node.log(), network.get("/metrics"), network.get("/status")];
    assert_eq!(public.iter().find(|text| text.contains(imsi)), None);
}

#[test]
fn only_the_case_of_ascii_letters_is_ignored_in_an_fqdn() {
    let mut plan = Plan::new();
    plan.edit(FQDN, "zoë.home.example");
    let mut network = plan.start();
    let mut naf = network.naf();
    for same in ["ZOë.Home.example", "zoe\u{308}.home\u{ff0e}example"] {
        assert_eq!(result(&network.exchange(&mut naf, gpr(NAF, same), maa)), 2001, "{same}");
    }
    for other in ["zoË.home.example", "zoë.home.example.", "zoë.home.example.org", "a.zoë.home.example"] {
        assert_eq!(result(&naf.ask(gpr(NAF, other))), 5402, "{other}");
    }
}

#[test]
fn serve_warns_that_a_recording_holds_keys() {
    let plan = Plan::new();
    let node = plan.folder.spawn(&[&plan.save("serve")[..], &["--pcap", "all.pcap"]].concat(), plan.admin);
    node.wait_for_log("--pcap writes every vector and key");
}

#[test]
fn the_debian_unit_forbids_swap_and_core_dumps() {
    let unit = include_str!("../packaging/debian/bsf-node.service");
    assert!(["MemorySwapMax=0", "LimitCORE=0"].iter().all(|setting| unit.lines().any(|line| line == *setting)));
}
