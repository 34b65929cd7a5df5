//! A server that can be read but not written.

use super::*;

/// `removes` says whether the server still deletes.
async fn refuses_writes(servers: &[Redis], [fault, cure]: [&str; 2], words: &str, removes: bool) {
    let store = node(servers, "a").await;
    put(&store, "alice@x", "kept", HOUR).await;
    challenge(&store, "open", HOUR).await;

    // In a cluster this is not the primary that counts challenges, so only a probe can tell.
    servers[0].query::<()>(fault);
    eventually(async || servers.len() == 1 || !store.status().writable).await;
    assert_eq!(store.check_removal().await.is_ok(), removes);
    let error = store.reserve(9, HOUR).await.map(drop).unwrap_err().to_string();
    assert!(error.contains("cannot be written") && error.contains(words), "{error}");
    eventually(async || !store.status().writable).await;
    assert!(store.take_challenge("open").await.is_err());
    assert!(owner(&store, "kept").await.is_some());
    let status = store.status();
    assert!(status.reachable && status.refused_writes >= 2 && status.refused_writes == status.failures, "{status:?}");

    servers[0].query::<()>(cure);
    eventually(async || store.status().writable).await;
    assert!(store.take_challenge("open").await.unwrap().is_some());
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_full_server_or_one_that_lacks_replicas_is_still_read() {
    for servers in [vec![Redis::start()], Redis::start_cluster(None).into()] {
        refuses_writes(&servers, ["CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0"], "it is full", true).await;
        let replicas = ["CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0"];
        refuses_writes(&servers, replicas, "fewer replicas", false).await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_server_that_cannot_save_is_still_read() {
    let servers = [Redis::start()];
    std::fs::create_dir(servers[0].file("dump.rdb")).unwrap();
    servers[0].query::<()>("BGSAVE");
    eventually(async || servers[0].query::<String>("INFO persistence").contains("rdb_last_bgsave_status:err")).await;
    servers[0].query::<()>("CONFIG SET stop-writes-on-bgsave-error no");
    ::redis::cmd("CONFIG").arg(&["SET", "save", "3600 1"]).exec(&mut servers[0].connect().unwrap()).unwrap();
    let stop = ["CONFIG SET stop-writes-on-bgsave-error yes", "CONFIG SET stop-writes-on-bgsave-error no"];
    refuses_writes(&servers, stop, "its disk", false).await;
}
