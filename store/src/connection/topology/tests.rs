//! Failovers in made-up time.

use super::*;
use crate::connection::ServerSettings;

const TIMEOUT: Duration = Duration::from_secs(2);

fn address(host: &str) -> Address {
    Address { host: host.into(), port: 1 }
}

struct Scene {
    topology: Topology,
    now: Instant,
}

impl Scene {
    fn new(layout: Layout, listed: &[&str]) -> Self {
        let urls: Vec<_> = listed.iter().map(|host| format!("redis://{host}:1")).collect();
        let server = Server::new(ServerSettings { urls: &urls, layout, timeout: TIMEOUT, ..Default::default() });
        let now = Instant::now();
        Self { topology: Topology::new(&server.unwrap(), now), now }
    }

    fn under_sentinels() -> Self {
        let mut scene = Self::new(Layout::Sentinel("keys".into()), &["s1"]);
        ["s1", "s2", "s3"].into_iter().for_each(|sentinel| scene.sentinel_names(sentinel, "old"));
        scene
    }

    fn report(&mut self, host: &str, report: Report) -> bool {
        self.topology.report(&address(host), report, self.now)
    }

    fn sentinel_names(&mut self, host: &str, primary: &str) {
        let (witness, others) = (host.trim_end_matches(".alias").into(), ["s1", "s2", "s3"].map(address).into());
        let view = View { witness, others, voters: 3, replicas: 2, ..View::of_one(address(primary)) };
        self.report(host, Report { view: Some(view), ..Report::blank(self.now) });
    }

    fn member_names(&mut self, host: &str, primaries: [&str; 3]) {
        let shards = [0..=99, 100..=199, 200..=16383].into_iter().zip(primaries.map(address)).collect();
        let view = View { witness: host.into(), shards, others: vec![address("replica")], voters: 3, replicas: 0 };
        self.report(host, Report { view: Some(view), ..Report::blank(self.now) });
    }

    /// Where a command for slot 0 goes, if it may go now.
    fn target(&self, writes: bool) -> Option<&str> {
        let Verdict::Go(owner) = self.topology.owner(0) else { return None };
        matches!(self.topology.lease(owner, writes, self.now), Verdict::Go(())).then_some(&owner.host)
    }
}

#[test]
fn a_node_that_is_cut_off_leaves_the_old_primary_before_another_writes_to_the_new() {
    let (mut cut_off, mut other) = (Scene::under_sentinels(), Scene::under_sentinels());
    assert_eq!(cut_off.target(false), Some("old"));
    for _ in 0..50 {
        cut_off.sentinel_names("s1", "old");
        ["s2", "s3"].into_iter().for_each(|sentinel| other.sentinel_names(sentinel, "new"));
        assert!(cut_off.target(false).is_none() || other.target(true).is_none());
        assert_eq!(other.target(false), Some("new"));
        cut_off.now += LEASE / 10;
        other.now += LEASE / 10;
    }
    assert_eq!((cut_off.target(false), other.target(true)), (None, Some("new")));
    cut_off.report("old", Report::blank(cut_off.now));
    assert!(cut_off.topology.fault(cut_off.now).unwrap().to_string().contains("most Sentinels"));
}

#[test]
fn a_sentinel_under_two_addresses_has_one_vote() {
    let mut scene = Scene::new(Layout::Sentinel("keys".into()), &["s1.alias"]);
    scene.sentinel_names("s1.alias", "old");
    scene.sentinel_names("s1", "old");
    assert_eq!(scene.target(false), None);
    scene.sentinel_names("s2", "old");
    assert_eq!(scene.target(false), Some("old"));
}

#[test]
fn only_most_sentinels_can_lower_their_number() {
    let mut scene = Scene::under_sentinels();
    let knows_only = |scene: &mut Scene, host: &str, voters| {
        let view = View { witness: host.into(), voters, ..View::of_one(address("old")) };
        scene.report(host, Report { view: Some(view), ..Report::blank(scene.now) });
    };
    scene.now += LEASE;
    knows_only(&mut scene, "s1", 1);
    assert_eq!(scene.target(false), None);
    assert_eq!(scene.topology.duty(&address("old"), scene.now).unwrap().replicas, Some(2));
    scene.sentinel_names("s2", "new");
    assert_eq!((scene.target(false), scene.topology.view.voters), (None, 3));
    knows_only(&mut scene, "s2", 2);
    assert_eq!((scene.target(false), scene.topology.view.voters), (Some("old"), 2));
}

#[test]
fn sentinels_at_new_addresses_are_met_though_they_know_fewer_replicas() {
    let mut scene = Scene::under_sentinels();
    scene.now += LEASE;
    let view = View { witness: "t1".into(), others: vec![address("t2")], voters: 3, ..View::of_one(address("old")) };
    scene.report("s1", Report { view: Some(view), ..Report::blank(scene.now) });
    assert!(scene.topology.member(&address("t2")).is_some());
}

#[test]
fn without_sentinels_a_primary_holds_while_all_its_replicas_follow() {
    let mut scene = Scene::under_sentinels();
    assert_eq!(scene.topology.duty(&address("old"), scene.now).unwrap().replicas, None);
    for followed in [true, false] {
        scene.now += LEASE;
        assert_eq!(scene.topology.duty(&address("old"), scene.now).unwrap().replicas, Some(2));
        scene.report("old", Report { followed, ..Report::blank(scene.now) });
        assert_eq!(scene.target(false).is_some(), followed);
    }
}

#[test]
fn a_primary_that_wakes_is_not_believed_against_the_others() {
    let mut scene = Scene::new(Layout::Cluster, &["old"]);
    ["old", "b", "c"].into_iter().for_each(|member| scene.member_names(member, ["old", "b", "c"]));
    scene.now += LEASE;
    // A replica has no vote.
    ["old", "replica"].into_iter().for_each(|member| scene.member_names(member, ["old", "b", "c"]));
    assert_eq!(scene.target(false), None);
    ["b", "c", "replica"].into_iter().for_each(|member| scene.member_names(member, ["replica", "b", "c"]));
    scene.member_names("old", ["old", "b", "c"]);
    assert_eq!((scene.target(false), scene.target(true)), (Some("replica"), None));
}

#[test]
fn a_server_that_nobody_names_is_forgotten_unless_it_is_listed() {
    let mut scene = Scene::new(Layout::Cluster, &["listed"]);
    scene.member_names("listed", ["a", "b", "c"]);
    scene.member_names("listed", ["replica", "b", "c"]);
    scene.now += FORGOTTEN * 2;
    let asked = ["a", "b", "listed"].map(|host| scene.report(host, Report::blank(scene.now)));
    assert_eq!(asked, [false, true, true]);
}
