//! A rolling upgrade: nodes of two releases, and then of two formats, on one store.

use super::*;
use crate::support::Redis;

fn store(redis: &Redis, more: &str) -> String {
    format!("[store]\nurl = '{}'\nkey_file = 'store.key'\ntimeout = '20s'\n{more}", redis.url())
}

/// Each answers the other's challenges, and gives the keys and USSs of the other's bootstraps.
fn assert_work_together(nodes: [&Node<'_>; 2]) {
    for [one, other] in [nodes, [nodes[1], nodes[0]]] {
        let mut ue = card(0);
        let response = begin(&mut ue, one.http);
        one.assert_serves(&confirm(&mut ue, &get(other.http, &response)));

        let with_guss = one.bootstrap("uicc", "").json();
        let [here, there] = [one, other].map(|node| node.key(&with_guss, "--gsid 1 --gba-u").json());
        assert!(here == there && there.to_string().contains("uid-1"), "{there}");
        assert_eq!(there["ks_naf"], with_guss["ks_naf"]);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn nodes_that_write_format_1_and_format_2_work_together() {
    let (lab, redis) = (Lab::new(), Redis::start());
    assert_work_together([&lab.node(&store(&redis, "")), &lab.node(&store(&redis, "format = 2"))]);
}

#[test]
#[ignore = "needs redis-server, and a build of release 0.1.0 in BSF_NODE_RELEASED"]
fn the_released_program_shares_a_store_until_format_2_is_chosen() {
    let (lab, redis) = (Lab::new(), Redis::start());
    let old = lab.node_of(&std::env::var("BSF_NODE_RELEASED").unwrap(), &store(&redis, ""));
    let new = lab.node(&store(&redis, ""));
    assert_work_together([&old, &new]);

    let earlier = old.bootstrap("user1", "").json();
    new.reload("[store]", "[store]\nformat = 2");
    assert_eq!(new.key(&earlier, "").json()["ks_naf"], earlier["ks_naf"]);
    // Chosen too early, it makes the old node send its NAFs elsewhere. It does not call the B-TID unknown.
    assert_eq!(result(old.key(&new.bootstrap("uicc", "").json(), "")), 3004);
}
