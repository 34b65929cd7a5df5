//! The GUSS timestamp on Zh.

use diameter::{Message, MessageBuilder};
use dictionaries::{base, gba as avp};

use crate::support::link::Link;
use crate::support::network::{FQDN, IMPI, NAF, Network, Plan, gpr_with, maa, now, result};
use crate::support::{Process, eventually, free_port, http_get};

const EQUAL: &str = "GUSS TIMESTAMP EQUAL";
const OTHER: &str = "001010000000002@ims.mnc001.mcc001.3gppnetwork.org";
const NUMBER: &str = "tel:+15550100";
const YEAR_2020: i64 = 1_577_836_800;

fn guss(uid: &str, changed: i64) -> String {
    let changed = jiff::Timestamp::from_second(changed).unwrap();
    format!(
        "<guss><ussList><uss id='1' type='1'><uids><uid>{uid}</uid></uids></uss></ussList>\
         <Extension><timestamp>{changed}</timestamp></Extension></guss>"
    )
}

fn plan(is_on: bool) -> Plan {
    let mut plan = Plan::new().with("gsids = [1]\nrequire_gsids = [1]");
    plan.edit("[bsf]", if is_on { "[bsf]\nguss_timestamp = true" } else { "[bsf]" });
    plan
}

fn gpr(ue: &str) -> MessageBuilder {
    let kind = if ue == NUMBER { avp::ue_id_type::PUBLIC } else { avp::ue_id_type::PRIVATE };
    let changes =
        [(avp::UE_ID, ue.as_bytes()), (avp::UE_ID_TYPE, &kind.to_be_bytes()), (avp::GAA_SERVICE_IDENTIFIER, b"1")];
    gpr_with(NAF, FQDN, &changes)
}

/// The uid that the NAF was given, or else the result.
fn outcome(answer: &Message) -> String {
    let uid = |usses: diameter::Avp| gba::Uss::parse_list(usses.data()).unwrap()[0].uids[0].clone();
    answer.find(avp::GBA_USER_SEC_SETTINGS).map_or_else(|| result(answer).to_string(), uid)
}

/// Pushes to `ue`. Each MAR must carry the timestamp given for it, and is answered with that IMPI and GUSS.
#[track_caller]
fn push(network: &mut Network, naf: &mut Link, ue: &str, answers: &[(Option<i64>, &str, &str)]) -> String {
    naf.send(gpr(ue));
    for &(expected, impi, settings) in answers {
        let mar = network.hss.next().unwrap();
        assert_eq!(mar.find(avp::GUSS_TIMESTAMP).map(|sent| sent.time().unwrap().unix()), expected);
        let mut maa = maa(&mar, &network.quintet());
        maa.put(base::USER_NAME, impi)
            .put_some(avp::GBA_USER_SEC_SETTINGS, Some(settings).filter(|text| !text.is_empty()));
        network.hss.send(maa);
    }
    outcome(&naf.next().unwrap())
}

#[test]
fn it_is_off_by_default() {
    let mut network = plan(false).start();
    let mut naf = network.naf();
    assert_eq!(push(&mut network, &mut naf, IMPI, &[(None, IMPI, &guss("first", YEAR_2020))]), "first");
    assert_eq!(push(&mut network, &mut naf, IMPI, &[(None, IMPI, EQUAL)]), "5012");
}

#[test]
fn a_copy_counts_only_while_the_hss_says_that_it_is_unchanged() {
    let mut network = plan(true).start();
    let mut naf = network.naf();
    let (first, second) = (Some(YEAR_2020), Some(YEAR_2020 + 1));
    for (ue, sent, settings, expected) in [
        (IMPI, None, &*guss("first", YEAR_2020), "first"),
        (IMPI, first, EQUAL, "first"),
        (OTHER, None, EQUAL, "5012"),
        (IMPI, first, &guss("second", YEAR_2020 + 1), "second"),
        (IMPI, second, "GUSS TIMESTAMP EQUAL\0", "second"),
        (IMPI, second, "", "5402"),
        (IMPI, None, &guss("just changed", now()), "just changed"),
        (IMPI, None, EQUAL, "5012"),
    ] {
        assert_eq!(push(&mut network, &mut naf, ue, &[(sent, ue, settings)]), expected);
    }
}

#[test]
fn a_number_that_has_passed_to_another_subscriber_does_not_bring_the_old_guss_along() {
    let mut network = plan(true).start();
    let (mut naf, sent) = (network.naf(), Some(YEAR_2020));
    assert_eq!(push(&mut network, &mut naf, NUMBER, &[(None, IMPI, &guss("first", YEAR_2020))]), "first");
    assert_eq!(push(&mut network, &mut naf, NUMBER, &[(sent, IMPI, EQUAL)]), "first");
    let provisioned_together = [(sent, OTHER, EQUAL), (None, OTHER, &guss("other", YEAR_2020))];
    assert_eq!(push(&mut network, &mut naf, NUMBER, &provisioned_together), "other");
    assert_eq!(push(&mut network, &mut naf, NUMBER, &[(sent, OTHER, EQUAL)]), "other");
}

#[test]
fn an_answer_confirms_the_copy_that_its_own_request_named() {
    let mut network = plan(true).start();
    let mut naf = network.naf();
    push(&mut network, &mut naf, IMPI, &[(None, IMPI, &guss("first", YEAR_2020))]);
    naf.send(gpr(IMPI));
    let slow = network.hss.next().unwrap();
    assert_eq!(push(&mut network, &mut naf, IMPI, &[(Some(YEAR_2020), IMPI, &guss("older", YEAR_2020 - 1))]), "older");
    let mut maa = maa(&slow, &network.quintet());
    maa.put(avp::GBA_USER_SEC_SETTINGS, EQUAL);
    network.hss.send(maa);
    assert_eq!(outcome(&naf.next().unwrap()), "first");
}

#[test]
fn the_lab_hss_says_unchanged_and_the_capture_verifies() {
    let (mut plan, port) = (plan(true), free_port());
    let connect = plan.config.lines().find(|line| line.starts_with("connect")).unwrap().to_owned();
    plan.edit(&connect, &format!("connect = 'tcp://127.0.0.1:{port}'"));
    plan.folder.write("guss.xml", guss("lab", YEAR_2020));
    plan.folder.write("subscribers.csv", format!("impi,k,opc,guss\n{IMPI},{0},{0},guss.xml", "01".repeat(16)));
    let hss = format!("hss --listen tcp://127.0.0.1:{port} --host hss.home.example --subscribers subscribers.csv");
    let _hss = plan.folder.spawn(&hss.split(' ').collect::<Vec<_>>(), port);
    let arguments = [&plan.save("serve")[..], &["--pcap", "node.pcap"]].concat();
    let _node = Process::start(&mut plan.folder.command(&arguments)).listening_on(plan.admin);
    eventually("the node to be ready", || http_get(plan.admin, "/readyz").0 == 200);

    let mut naf = Link::dial(plan.port, NAF).open();
    assert_eq!([(); 2].map(|()| outcome(&naf.ask(gpr(IMPI)))), ["lab", "lab"]);
    let decoded = plan.folder.run(&["decode", "--verify", "--json", "node.pcap"]).succeeds();
    assert!(!decoded.contains("unreadable"), "{decoded}");
    let capture = std::fs::read(plan.folder.join("node.pcap")).unwrap();
    assert_eq!(String::from_utf8_lossy(&capture).matches(EQUAL).count(), 1);
}
