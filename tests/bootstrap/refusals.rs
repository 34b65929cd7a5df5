//! A request that is refused late leaves no trace of success.

use super::*;
use crate::support::Redis;

const PUSH: &str = "push --ue uicc@home.example --gba-u";

fn shared(redis: &Redis) -> String {
    format!("[store]\nurl = '{}'\nkey_file = 'store.key'\ntimeout = '2s'\n", redis.url())
}

fn a_push_that_cannot_be_recorded_leaves_the_bootstrap(store: &str) {
    let lab = Lab::new();
    let node = lab.node(&format!("{store}[audit]\nfile = '/dev/full'"));
    let ue = node.bootstrap("uicc", "").json();
    assert_eq!(result(node.as_naf(PUSH)), 3004);
    node.reload("/dev/full", "audit.log");
    assert_eq!(node.key(&ue, "").json()["ks_naf"], ue["ks_naf"]);
    node.as_naf(PUSH).succeeds();
    assert_eq!(result(node.key(&ue, "")), 5403);
    assert_eq!(lab.folder.read("audit.log").lines().count(), 2);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_leaves_the_bootstrap_in_memory() {
    a_push_that_cannot_be_recorded_leaves_the_bootstrap("");
}

#[test]
#[ignore = "needs redis-server"]
fn a_full_disk_leaves_the_bootstrap_in_redis() {
    let redis = Redis::start();
    a_push_that_cannot_be_recorded_leaves_the_bootstrap(&shared(&redis));
}

#[test]
#[ignore = "needs redis-server"]
fn a_push_that_cannot_end_the_bootstrap_is_not_recorded() {
    let (lab, redis) = (Lab::new(), Redis::start());
    let node = lab.node(&(shared(&redis) + "[audit]\nfile = 'audit.log'"));
    let ue = node.bootstrap("uicc", "").json();
    let stall: fn(&Redis) = |redis| redis.signal("STOP");
    let wake: fn(&Redis) = |redis| redis.signal("CONT");
    let forbid: fn(&Redis) = |redis| redis.query("CONFIG SET min-replicas-to-write 1");
    let allow: fn(&Redis) = |redis| redis.query("CONFIG SET min-replicas-to-write 0");
    for (fail, recover) in [(stall, wake), (forbid, allow)] {
        fail(&redis);
        assert_eq!(result(node.as_naf(PUSH)), 3004);
        recover(&redis);
        eventually("the bootstrap to be served again", || node.key(&ue, "").status == Some(0));
    }
    assert!(!lab.folder.read("audit.log").contains("\"push\""));
}

#[test]
fn a_uss_that_nbsp_cannot_carry_leaves_the_bootstrap_and_no_record() {
    let uss = "<uss id='1'><keyChoice>UICC-based-key</keyChoice></uss>";
    let lab =
        Lab::with_guss(&format!("<guss><bsfInfo><uiccType>GBA_U</uiccType></bsfInfo><ussList>{uss}</ussList></guss>"));
    let port = free_port();
    let node = lab.node(&format!("[nbsp]\nlisten = ['http://127.0.0.1:{port}']\n[audit]\nfile = 'audit.log'"));
    node.reload("push = true", "push = true\nfrom = ['127.0.0.1']");
    let ue = node.bootstrap("uicc", "").json();
    for command in [PUSH, &format!("key --btid {}", ue["btid"].as_str().unwrap())] {
        let to = format!("--to http://127.0.0.1:{port} --host naf.home.example --naf {FQDN} --timeout 1m --json");
        let refused = lab.folder.run(&words(&format!("{command} --gsid 1 {to}")));
        assert!(refused.stdout.contains("keyChoice") && result(refused) >= 500);
    }
    assert_eq!(lab.folder.read("audit.log"), "");
    node.key(&ue, "").succeeds();
}
