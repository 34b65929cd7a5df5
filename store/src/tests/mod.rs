//! One set of cases, run on every kind of store, and then what only a shared store has.

mod cases;
mod failover;
mod format;
mod redis;
mod refusals;
mod shared;

use std::sync::Arc;
use std::time::Duration;

use self::redis::{Redis, Security};
use crate::entry::unix_time;
use crate::*;

/// Long enough for a machine that is busy with other tests.
const TIMEOUT: Duration = Duration::from_secs(20);
const HOUR: Duration = Duration::from_secs(3600);

/// A key file with a key for each of these hex digits.
fn keys(digits: &str) -> Keys {
    Keys::parse(&digits.chars().map(|digit| digit.to_string().repeat(64) + "\n").collect::<String>()).unwrap()
}

fn server(servers: &[Redis], timeout: Duration) -> Server {
    let urls: Vec<_> = servers.iter().map(Redis::url).collect();
    Server::new(ServerSettings { urls: &urls, layout: layout(servers), timeout, ..Default::default() }).unwrap()
}

fn layout(servers: &[Redis]) -> Layout {
    if servers.len() > 1 { Layout::Cluster } else { Layout::Alone }
}

async fn node(servers: &[Redis], key_digits: &str) -> Arc<Store> {
    Arc::new(Store::shared(server(servers, TIMEOUT), keys(key_digits)).await)
}

/// Stores a bootstrap whose value is its alias.
async fn put(store: &Store, impi: &str, alias: &str, lifetime: Duration) {
    let entry = Entry { impi, alias, value: alias.as_bytes(), expires: (unix_time() + lifetime).as_secs() };
    store.replace(Kind::Bootstrap, entry).await.unwrap();
}

/// The IMPI of a bootstrap that [`put`] stored, if it still holds.
async fn owner(store: &Store, alias: &str) -> Option<String> {
    let found = store.find(Kind::Bootstrap, alias).await.unwrap()?;
    assert_eq!(*found.value, alias.as_bytes());
    Some(found.impi)
}

async fn challenge(store: &Store, nonce: &str, lifetime: Duration) {
    let place = store.reserve(usize::MAX, lifetime).await.unwrap().unwrap();
    place.fill(nonce, b"vector".to_vec().into(), lifetime).await.unwrap();
}

async fn eventually(mut condition: impl AsyncFnMut() -> bool) {
    let deadline = std::time::Instant::now() + 3 * TIMEOUT;
    while !condition().await {
        assert!(std::time::Instant::now() < deadline, "it did not happen");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn in_memory() {
    let store = Arc::new(Store::in_memory());
    cases::run(&store, &store).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn on_one_server() {
    let servers = [Redis::start()];
    cases::run(&node(&servers, "a").await, &node(&servers, "a").await).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn on_a_cluster_of_three() {
    let servers = Redis::start_cluster(None);
    cases::run(&node(&servers, "a").await, &node(&servers, "a").await).await;
    assert!(servers.iter().all(|server| server.query::<usize>("DBSIZE") > 0));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn on_a_cluster_halfway_through_a_change_of_key() {
    let servers = Redis::start_cluster(None);
    cases::run(&node(&servers, "ab").await, &node(&servers, "ba").await).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn with_a_password_and_tls() {
    let (security, stranger) = (Security::new(), Security::new());
    for servers in [vec![Redis::start_secured(&security)], Redis::start_cluster(Some(&security)).into()] {
        let open = async |password, authority: &Security| {
            let [cert, key] = ["cert.pem", "key.pem"].map(|name| std::fs::read(security.file(name)).unwrap());
            let tls = ServerTls { ca: std::fs::read(authority.file("ca.pem")).ok(), identity: Some((cert, key)) };
            let urls: Vec<_> = servers.iter().map(Redis::url).collect();
            let (layout, password) = (layout(&servers), Some(password));
            let settings =
                ServerSettings { urls: &urls, layout, password, tls, timeout: TIMEOUT, ..Default::default() };
            let server = Server::new(settings).unwrap();
            Arc::new(Store::shared(server, keys("a")).await)
        };
        cases::run(&open(security.password, &security).await, &open(security.password, &security).await).await;
        for store in [open("wrong", &security).await, open(security.password, &stranger).await] {
            assert!(!store.status().reachable && store.find(Kind::Bootstrap, "any").await.is_err());
        }
    }
}
