//! What every store must do. `a` and `b` are two nodes' views of it.

use futures_util::future::join_all;

use super::*;

pub(super) async fn run(a: &Arc<Store>, b: &Arc<Store>) {
    open_challenges_are_limited(a, b).await;
    a_challenge_is_taken_once(a, b).await;
    a_new_entry_supersedes_the_old(a, b).await;
    an_imsi_is_one_subscriber_under_its_own_names(a, b).await;
    of_simultaneous_entries_one_holds(a, b).await;
    removal_ends_one_kind_for_one_subscriber(a, b).await;
    a_removal_whose_step_fails_leaves_the_entry(a, b).await;
    an_alias_that_moved_stays_with_its_new_owner(a, b).await;
    an_entry_whose_first_step_fails_supersedes_nothing(a, b).await;
    entries_expire_and_bring_no_older_one_back(a, b).await;
}

async fn open_challenges_are_limited(a: &Store, b: &Store) {
    let has_room = async |store: &Store, limit| store.reserve(limit, HOUR).await.unwrap().is_some();
    challenge(a, "answered", HOUR).await;
    let unfilled = b.reserve(2, HOUR).await.unwrap().unwrap();
    assert!(!has_room(a, 2).await && !has_room(b, 2).await);

    drop(unfilled);
    eventually(async || has_room(a, 2).await).await;
    assert!(b.take_challenge("answered").await.unwrap().is_some());
    challenge(a, "forgotten", Duration::from_millis(200)).await;
    eventually(async || has_room(b, 1).await).await;
    eventually(async || has_room(a, 1).await).await;
}

async fn a_challenge_is_taken_once(a: &Arc<Store>, b: &Arc<Store>) {
    for round in 0..20 {
        challenge(a, &format!("nonce {round}"), HOUR).await;
        let takers = [a, b, a, b, a, b]
            .map(Arc::clone)
            .map(|store| tokio::spawn(async move { store.take_challenge(&format!("nonce {round}")).await.unwrap() }));
        let taken: Vec<_> = join_all(takers).await.into_iter().filter_map(Result::unwrap).collect();
        assert_eq!(taken, [Secret::new(b"vector".to_vec())]);
    }
}

async fn a_new_entry_supersedes_the_old(a: &Store, b: &Store) {
    put(a, "alice@home.example", "first", HOUR).await;
    put(a, "alice@other.example", "another's", HOUR).await;
    assert_eq!(owner(b, "first").await.unwrap(), "alice@home.example");
    put(b, "Alice@HOME.example", "second", HOUR).await;
    for store in [a, b] {
        assert_eq!(owner(store, "first").await, None);
        assert_eq!(owner(store, "second").await.unwrap(), "Alice@HOME.example");
        assert_eq!(owner(store, "another's").await.unwrap(), "alice@other.example");
    }
}

async fn an_imsi_is_one_subscriber_under_its_own_names(a: &Store, b: &Store) {
    put(a, "310150123456789@home.example", "namesake", HOUR).await;
    put(a, "310150123456789", "bare", HOUR).await;
    put(b, "310150123456789@ims.mnc150.mcc310.3gppnetwork.org", "derived", HOUR).await;
    assert_eq!(owner(a, "bare").await, None);
    assert_eq!(owner(a, "derived").await.unwrap(), "310150123456789@ims.mnc150.mcc310.3gppnetwork.org");
    a.remove(Kind::Bootstrap, "310150123456789@ims.mnc015.mcc310.3gppnetwork.org").await.unwrap();
    assert_eq!(owner(b, "derived").await, None);
    assert!(owner(b, "namesake").await.is_some());
}

async fn a_removal_whose_step_fails_leaves_the_entry(a: &Store, b: &Store) {
    put(a, "zoë@home.example", "kept", HOUR).await;
    for (outcome, stays) in [(Err("refused"), true), (Ok(()), false), (Err("with no entry"), false)] {
        assert_eq!(a.remove_with(Kind::Bootstrap, "ZOË@home.example", || outcome).await.unwrap(), outcome);
        assert_eq!(owner(b, "kept").await.is_some(), stays);
    }
}

async fn of_simultaneous_entries_one_holds(a: &Arc<Store>, b: &Arc<Store>) {
    for round in 0..20 {
        let aliases = [0, 1, 2, 3].map(|writer| format!("race {round} {writer}"));
        let writers = [a, b, a, b].map(Arc::clone).into_iter().zip(aliases.clone());
        let writers =
            writers.map(|(store, alias)| tokio::spawn(async move { put(&store, "bob@x", &alias, HOUR).await }));
        join_all(writers).await.into_iter().for_each(Result::unwrap);
        let seen = async |store| join_all(aliases.iter().map(|alias| owner(store, alias))).await;
        assert_eq!(seen(a).await.iter().flatten().count(), 1);
        assert_eq!(seen(a).await, seen(b).await);
    }
}

async fn removal_ends_one_kind_for_one_subscriber(a: &Store, b: &Store) {
    put(a, "carol@x", "carol's", HOUR).await;
    put(a, "dave@x", "dave's", HOUR).await;
    put(a, "zo\u{eb}@x", "zoe's", HOUR).await;
    b.remove(Kind::Bootstrap, "zoe\u{308}@x").await.unwrap();
    assert_eq!(owner(a, "zoe's").await, None);
    let tmpi = Entry { impi: "carol@x", alias: "pseudonym", value: b"", expires: (unix_time() + HOUR).as_secs() };
    a.replace(Kind::Tmpi, tmpi).await.unwrap();
    b.remove(Kind::Bootstrap, "carol@X").await.unwrap();
    b.remove(Kind::Bootstrap, "nobody@x").await.unwrap();
    assert_eq!((owner(a, "carol's").await, owner(a, "pseudonym").await), (None, None));
    assert_eq!(owner(a, "dave's").await.unwrap(), "dave@x");
    assert_eq!(b.find(Kind::Tmpi, "pseudonym").await.unwrap().unwrap().impi, "carol@x");
}

async fn an_alias_that_moved_stays_with_its_new_owner(a: &Store, b: &Store) {
    put(a, "erin@x", "repeated", HOUR).await;
    put(a, "frank@x", "repeated", HOUR).await;
    put(b, "erin@x", "fresh", HOUR).await;
    put(b, "frank@x", "repeated", HOUR).await;
    assert_eq!(owner(a, "repeated").await.unwrap(), "frank@x");
}

async fn an_entry_whose_first_step_fails_supersedes_nothing(a: &Store, b: &Store) {
    put(a, "heidi@x", "in force", HOUR).await;
    let fails_late = async {
        tokio::time::sleep(Duration::from_millis(50)).await;
        Err(Unavailable("refused".into()))
    };
    let entry = Entry { impi: "heidi@x", alias: "refused", value: b"", expires: (unix_time() + HOUR).as_secs() };
    assert!(a.replace_after(fails_late, Kind::Bootstrap, entry).await.is_err());
    assert_eq!((owner(b, "in force").await.is_some(), owner(b, "refused").await), (true, None));
}

async fn entries_expire_and_bring_no_older_one_back(a: &Store, b: &Store) {
    challenge(a, "late", Duration::from_millis(1)).await;
    put(a, "grace@x", "long", HOUR).await;
    put(b, "grace@x", "short", Duration::from_secs(2)).await;
    tokio::time::sleep(Duration::from_millis(2100)).await;
    assert_eq!((owner(a, "short").await, owner(a, "long").await), (None, None));
    assert!(b.take_challenge("late").await.unwrap().is_none());
}
