//! What only a shared store has: keys that change, a server that can be read, and one that can be lost.

use super::*;

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_key_changes_without_loss() {
    let servers = [Redis::start()];
    let store = node(&servers, "a").await;
    for (impi, alias) in [("kept@x", "kept"), ("renewed@x", "old"), ("pushed@x", "pushed")] {
        put(&store, impi, alias, HOUR).await;
    }
    challenge(&store, "open", HOUR).await;

    store.reconfigure(server(&servers, TIMEOUT), keys("ba"));
    assert!(store.take_challenge("open").await.unwrap().is_some());
    put(&store, "renewed@x", "new", HOUR).await;
    store.remove(Kind::Bootstrap, "pushed@x").await.unwrap();

    for (digits, holding) in [("ba", &["kept", "new"][..]), ("ab", &["kept", "new"]), ("a", &["kept"]), ("b", &["new"])]
    {
        let reader = node(&servers, digits).await;
        for alias in ["kept", "old", "new", "pushed"] {
            assert_eq!(owner(&reader, alias).await.is_some(), holding.contains(&alias), "{alias} with keys {digits}");
        }
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_server_learns_nothing_and_keeps_nothing_for_good() {
    let servers = [Redis::start()];
    let store = node(&servers, "a").await;
    challenge(&store, "the-nonce", HOUR).await;
    for alias in ["first-btid", "second-btid"] {
        put(&store, "001010000000001@x", alias, HOUR).await;
    }
    let journal = String::from_utf8_lossy(&servers[0].journal()).into_owned();
    assert!(journal.contains("bsf:bootstrap:"));
    for secret in ["the-nonce", "vector", "first-btid", "second-btid", "001010000000001"] {
        assert!(!journal.contains(secret), "{secret}");
    }
    // The challenge, its ticket, the bootstrap and one alias.
    eventually(async || servers[0].query::<String>("INFO keyspace").contains("keys=4,expires=4")).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_entry_moved_to_another_name_is_neither_served_nor_called_unknown() {
    let servers = [Redis::start()];
    let store = node(&servers, "a").await;
    put(&store, "alice@x", "alice's", HOUR).await;
    put(&store, "bob@x", "bob's", HOUR).await;
    let [from, to] = ["alice's", "bob's"].map(|alias| keys("a").sealing().name("btid", alias));
    servers[0].query::<()>(&format!("COPY {from} {to} REPLACE"));
    assert!(store.find(Kind::Bootstrap, "bob's").await.is_err());
    assert_eq!(store.status().unreadable, 1);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn what_a_node_remembers_of_an_alias_decides_nothing() {
    let servers = [Redis::start()];
    let (store, other) = (node(&servers, "a").await, node(&servers, "a").await);
    put(&store, "alice@x", "moved", HOUR).await;
    put(&other, "bob@x", "moved", HOUR).await;
    assert_eq!(owner(&store, "moved").await.unwrap(), "bob@x");
    servers[0].query::<()>(&format!("DEL {}", keys("a").sealing().name("btid", "moved")));
    assert_eq!(owner(&store, "moved").await, None);
}

/// While the servers are away a look-up fails, and afterwards it succeeds. It is never "not found".
async fn survives(servers: &mut [Redis], lose: fn(&mut Redis), regain: fn(&mut Redis)) {
    put(&*node(servers, "a").await, "alice@x", "kept", HOUR).await;
    let store = Store::shared(server(servers, Duration::from_millis(500)), keys("a")).await;
    let finds = async || store.find(Kind::Bootstrap, "kept").await.map(Option::unwrap).is_ok();
    eventually(finds).await;

    servers.iter_mut().for_each(lose);
    assert!(!tokio::time::timeout(TIMEOUT, finds()).await.unwrap());
    eventually(async || !store.status().reachable).await;
    assert!(store.status().failures > 0);

    servers.iter_mut().for_each(regain);
    eventually(async || finds().await && store.status().reachable).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn recovers_from_a_server_that_died_or_fell_silent() {
    let mut servers = [Redis::start()];
    survives(&mut servers, Redis::kill, Redis::restart).await;
    survives(&mut servers, |server| server.signal("STOP"), |server| server.signal("CONT")).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn recovers_from_a_cluster_that_died_or_fell_silent() {
    let mut servers = Redis::start_cluster(None);
    survives(&mut servers, Redis::kill, Redis::restart).await;
    survives(&mut servers, |server| server.signal("STOP"), |server| server.signal("CONT")).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn starts_before_its_server() {
    let mut servers = [Redis::start()];
    servers[0].kill();
    let store = node(&servers, "a").await;
    assert!(store.check_removal().await.is_err());
    servers[0].restart();
    eventually(async || store.check_removal().await.is_ok()).await;
    put(&store, "alice@x", "late", HOUR).await;
    assert!(owner(&store, "late").await.is_some());
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_manuals_acl_is_enough_for_a_naf() {
    let servers = [Redis::start()];
    let user = include_str!("../../../docs/store.md").lines().find_map(|line| line.strip_prefix("user ")).unwrap();
    servers[0].query::<()>(&format!("ACL SETUSER {user}"));
    let (urls, user, password) = (&[servers[0].url()], Some("bsf"), Some("STORE-PASSWORD"));
    let server = Server::new(ServerSettings { urls, user, password, timeout: TIMEOUT, ..Default::default() }).unwrap();
    let ledger = Ledger::new(Arc::new(Store::shared(server, keys("a")).await)).unwrap();
    let later = unix_time() + HOUR;
    let ticket = Ticket { issued: later.as_millis() as u64, id: [0; 16], rival: None };
    assert!(ledger.spend(ticket, 0, 100).await.unwrap());
    ledger.keep_push("name", b"key", later.as_secs()).await.unwrap();
    assert_eq!(ledger.count_pushes().await.unwrap(), 1);
}

#[test]
fn bad_settings_are_refused_without_quoting_the_password() {
    for (urls, layout, password, advice) in [
        (&["http://:hunter2@127.0.0.1"][..], Layout::Alone, None, "write redis://"),
        (&["redis://:hunter2@127.0.0.1/x"], Layout::Alone, None, "write redis://"),
        (&["redis://:hunter2@127.0.0.1"], Layout::Alone, Some("other"), "keep one"),
        (&["rediss://:hunter2@127.0.0.1/#insecure"], Layout::Alone, None, "always checked"),
        (&["redis://127.0.0.1:1", "redis://127.0.0.1:2"], Layout::Alone, None, "cluster = true"),
        (&["redis://127.0.0.1:1", "rediss://127.0.0.1:2"], Layout::Cluster, None, "rediss://"),
        (&["redis://:hunter2@127.0.0.1:1", "redis://127.0.0.1:2"], Layout::Cluster, None, "the same user, password"),
        (&["redis+unix:///run/sentinel"], Layout::Sentinel("keys".into()), None, "TCP ports"),
        (&[], Layout::Cluster, None, "give a URL"),
    ] {
        let urls: Vec<_> = urls.iter().map(ToString::to_string).collect();
        let error = Server::new(ServerSettings { urls: &urls, layout, password, ..Default::default() }).unwrap_err();
        assert!(error.contains(advice) && !error.contains("hunter2"), "{error}");
    }
}
