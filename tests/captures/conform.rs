//! `conform`, against our node and against nodes that break its rules.

use std::collections::BTreeSet;

use serde_json::Value;

use super::go_between::{Fault, with_fault};
use super::{ALICE, ALICE_CARD, Lab, assert_has, faults, json_lines, ub_faults};
use crate::support::{Finished, Folder, free_port, run};

impl Lab {
    /// With only the options that are required.
    pub(super) fn conform(&self, port: u16, options: &str) -> Finished {
        let subject = format!("--host naf.home.example --ue {ALICE} --naf push.home.example");
        self.folder.line(&format!("conform --to tcp://127.0.0.1:{port} {subject} {options}"))
    }

    /// With all that any case needs.
    pub(super) fn conform_fully(&self, fault: Fault, options: &str) -> Finished {
        let run = |ub: u16| {
            let known = format!(
                "{ALICE_CARD} --public-id sip:alice@home.example --gba-u --me-only-ue 001010000000002 --gsid 1 \
                 --stranger stranger.home.example --ub http://127.0.0.1:{ub}"
            );
            with_fault(self.port, fault, |port| self.conform(port, &format!("{known} {options}")))
        };
        if let Fault::Ub(server) = fault {
            ub_faults::with_server(self.ub_port, server, run).0
        } else {
            run(self.ub_port)
        }
    }
}

fn faults() -> impl Iterator<Item = &'static (&'static str, Fault, &'static str)> {
    faults::FAULTS.iter().chain(ub_faults::FAULTS)
}

fn listed() -> Vec<Value> {
    json_lines(&run(&["conform", "--list", "--json"]).succeeds())
}

fn text<'a>(case: &'a Value, member: &str) -> &'a str {
    case[member].as_str().unwrap()
}

#[test]
fn our_node_passes_every_case_strictly() {
    let results = json_lines(&Lab::bare().with_hss().conform_fully(Fault::Nothing, "--strict --json").succeeds());
    let others: Vec<_> = results.iter().filter(|case| case["status"] != "passed").collect();
    assert!(others.is_empty() && results.len() == listed().len(), "{others:?}");
}

#[test]
fn a_case_that_needs_more_options_is_skipped_and_names_them() {
    let lab = Lab::bare().with_hss();
    let results = json_lines(&lab.conform(lab.port, "--json").succeeds());
    let (passed, skipped): (Vec<_>, Vec<_>) = results.iter().partition(|case| case["status"] == "passed");
    assert!(passed.len() >= 40 && !skipped.is_empty());
    for case in skipped {
        assert!(case["status"] == "skipped" && case["notes"][0].as_str().unwrap().contains(": --"), "{case}");
    }
}

#[test]
fn every_case_has_a_fault_and_a_clause() {
    let cases = listed();
    let names: BTreeSet<_> = cases.iter().map(|case| text(case, "case")).collect();
    assert_eq!(names.len(), cases.len());
    assert_eq!(names, faults().map(|(name, ..)| *name).collect());
    assert_eq!(
        names.iter().map(|name| name.split('.').next().unwrap()).collect::<BTreeSet<_>>(),
        GROUPS.iter().copied().collect()
    );
    for case in &cases {
        let source = text(case, "source");
        assert!(source.starts_with("RFC 6733 §") || source.starts_with("TS "), "{case}");
    }
}

fn each_fails_against_its_fault(group: &str) {
    let (usual, mut wrong) = (Lab::bare().with_hss(), Vec::new());
    for &(name, fault, finding) in faults().filter(|(name, ..)| name.split('.').next() == Some(group)) {
        let own = match fault {
            Fault::Configured(old, new) => Some(Lab::without_hss(Folder::new(), &[(old, new)], "").with_hss()),
            Fault::Subscribed(old, new) => {
                let lab = Lab::bare();
                lab.folder.write("subscribers.csv", lab.folder.read("subscribers.csv").replace(old, new));
                Some(lab.with_hss())
            }
            _ => None,
        };
        let attempt = || own.as_ref().unwrap_or(&usual).conform_fully(fault, &format!("--only {name} --strict --json"));
        // On a busy machine the pieces of a message may have come together by the time they are read.
        let attempts = if let Fault::DoesNotFrame = fault { 20 } else { 1 };
        let done = std::iter::repeat_with(attempt).take(attempts).find(|done| done.status != Some(0));
        let found = done.as_ref().map(|done| (done.status, json_lines(&done.stdout)));
        match found {
            Some((Some(1), cases)) if cases.len() == 1 && cases[0]["findings"].to_string().contains(finding) => {}
            _ => wrong.push(format!("{name} must fail with {finding:?}, but: {done:?}")),
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

macro_rules! groups {
    ($($group:ident)*) => {
        const GROUPS: &[&str] = &[$(stringify!($group)),*];

        mod each_case_fails_against_a_node_that_breaks_its_rule {
            $(#[test] fn $group() { super::each_fails_against_its_fault(stringify!($group)) })*
        }
    };
}

groups!(peer answer zpn keys refusal zn error ub);

#[test]
fn an_unconfirmed_reading_only_warns_and_says_so() {
    let lab = Lab::without_hss(Folder::new(), &[("#encrypt_gpi_lengths = true", "encrypt_gpi_lengths = false")], "");
    let shown = lab.with_hss().conform_fully(Fault::Nothing, "--only keys --skip keys.resync").succeeds();
    for part in ["warn  keys.gpi-lengths", "rests on an unconfirmed reading", "6 passed, 0 failed, 1 warned, 0 skipped"]
    {
        assert_has(&shown, part);
    }
}

#[test]
fn a_node_that_answers_no_push_is_given_up() {
    let lab = Lab::bare();
    let ignores = Fault::Reads(|gpr| gpr.header(|header| *header = header.answer(diameter::ResultCode::SUCCESS)));
    let done = lab.conform_fully(ignores, "--only zpn --timeout 300ms");
    assert_has(&done.fails_with(1), "case(s) failed, and ");
}

#[test]
fn a_leaked_key_fails_even_a_case_that_would_only_warn() {
    let leaks = Fault::Writes(|gpa| gpa.with(dictionaries::gba::ME_KEY_MATERIAL, [7; 32]));
    let done = Lab::bare().with_hss().conform_fully(leaks, "--only refusal.fqdn-code");
    assert_has(&done.stdout, "FAIL  refusal.fqdn-code");
    done.fails_with(1);
}

#[test]
fn a_refusal_is_reported_with_its_grounds_and_no_false_advice() {
    use dictionaries::{base, gba};
    fn refuse(answer: super::Draft) -> super::Draft {
        let answer = answer.set(base::RESULT_CODE, 5005_u32).with(base::ERROR_MESSAGE, "no licence\nok    forged");
        answer.build(|answer| answer.group(base::FAILED_AVP, |failed| _ = failed.put(gba::UE_ID, "")))
    }
    let lab = Lab::bare().with_hss();
    for fault in [Fault::Writes(refuse), Fault::WritesBase(base::CAPABILITIES_EXCHANGE, refuse)] {
        let shown = lab.conform_fully(fault, "--only zpn.granted").stdout;
        assert_has(&shown, r#"5005 MISSING_AVP (Error-Message "no licence\nok    forged", Failed-AVP UE-Id (411))"#);
        assert!(!shown.contains("a peer of it"), "{shown}");
    }
}

#[test]
fn a_node_out_of_reach_fails_once_and_mistakes_are_named() {
    let lab = Lab::bare();
    let done = lab.conform(free_port(), "");
    assert_has(&done.stdout, "cannot connect to");
    assert_eq!(done.stdout.lines().count(), 4, "{done:?}");
    assert_has(&done.fails_with(1), "were not tried: the node cannot be reached");
    assert_has(&lab.conform(lab.port, "--only peers").fails_with(2), "no case or group is called \"peers\"");
    assert_has(&lab.conform(lab.port, "--only keys").fails_with(1), "nothing was checked");
    assert_has(&lab.conform(lab.port, "--junit no/such.xml").fails_with(2), "no/such.xml");
}
