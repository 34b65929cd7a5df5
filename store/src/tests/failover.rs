//! A primary that is killed, falls silent or is demoted, in a cluster and under Sentinel.

use futures_util::future::join_all;

use super::*;

/// Stores entries on every shard, and gives their aliases.
async fn fill(store: &Store, generation: &str) -> Vec<String> {
    let aliases: Vec<_> = (0..30).map(|number| format!("{generation} {number}")).collect();
    for (number, alias) in aliases.iter().enumerate() {
        let (impi, expires) = (format!("{number}@x"), (unix_time() + HOUR).as_secs());
        let entry = || Entry { impi: &impi, alias, value: alias.as_bytes(), expires };
        eventually(async || store.replace(Kind::Bootstrap, entry()).await.is_ok()).await;
    }
    aliases
}

/// How many are found, and how many are said to be unknown. The rest failed.
async fn look_up(store: &Store, aliases: &[String]) -> (usize, usize) {
    let answers = join_all(aliases.iter().map(|alias| store.find(Kind::Bootstrap, alias))).await;
    let found = answers.iter().flatten().flatten().count();
    (found, answers.iter().flatten().count() - found)
}

async fn finds_all(store: &Store, aliases: &[String]) -> bool {
    let (found, unknown) = look_up(store, aliases).await;
    assert_eq!(unknown, 0);
    found == aliases.len()
}

/// A primary with one replica, and a way to have that take over.
struct Site {
    /// The first is the primary that fails.
    servers: Vec<Redis>,
    replica: Redis,
    sentinels: Vec<Redis>,
}

impl Site {
    fn cluster() -> Self {
        let servers = Redis::start_cluster(None);
        Self { replica: servers[0].start_cluster_replica(&servers), servers: servers.into(), sentinels: Vec::new() }
    }

    fn under_sentinels() -> Self {
        let primary = Redis::start();
        Self { replica: primary.start_replica(), sentinels: primary.start_sentinels(), servers: vec![primary] }
    }

    /// A node that is told of one server only: in a cluster, the one that will fail.
    async fn node(&self, timeout: Duration) -> Store {
        let (layout, listed) = match self.sentinels.first() {
            Some(sentinel) => (Layout::Sentinel("keys".into()), sentinel),
            None => (Layout::Cluster, &self.servers[0]),
        };
        let settings = ServerSettings { urls: &[listed.url()], layout, timeout, ..Default::default() };
        Store::shared(Server::new(settings).unwrap(), keys("a")).await
    }

    /// Fills the store, and readies the servers for a failover of their own.
    async fn prepare(&self, store: &Store) -> Vec<String> {
        let aliases = fill(store, "old").await;
        let size = |server: &Redis| server.query::<usize>("DBSIZE");
        eventually(async || size(&self.replica) == size(&self.servers[0])).await;
        for sentinel in &self.sentinels {
            sentinel.query::<()>("SENTINEL SET keys down-after-milliseconds 2000 failover-timeout 4000");
        }
        for member in self.servers.iter().chain([&self.replica]).filter(|_| self.sentinels.is_empty()) {
            member.query::<()>("CONFIG SET cluster-node-timeout 2000");
        }
        aliases
    }

    async fn follows_a_killed_primary(mut self) {
        let store = self.node(TIMEOUT).await;
        let old = self.prepare(&store).await;
        let killed = unix_time().as_millis() as u64;
        self.servers[0].kill();
        assert!(!finds_all(&store, &old).await);
        eventually(async || finds_all(&store, &old).await && store.status().writable).await;
        assert!(store.as_shared().unwrap().connection.linked_at() > killed);

        let new = fill(&store, "new").await;
        self.servers[0].restart();
        assert_eq!(look_up(&store, &old).await.0, 0);
        eventually(async || finds_all(&store, &new).await).await;
    }

    /// One node is too patient to give up its connection to the silent primary, which then wakes as a primary.
    async fn follows_a_silent_primary(self) {
        let (hasty, patient) = (self.node(Duration::from_secs(1)).await, self.node(HOUR).await);
        let old = self.prepare(&patient).await;
        self.servers[0].signal("STOP");
        assert!(!finds_all(&hasty, &old).await);
        eventually(async || finds_all(&hasty, &old).await && hasty.status().writable).await;

        let new = fill(&hasty, "new").await;
        let wake = async {
            tokio::task::yield_now().await;
            self.servers[0].signal("CONT");
        };
        assert_eq!(tokio::join!(look_up(&patient, &old), wake).0.0, 0);
        eventually(async || finds_all(&patient, &new).await).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn a_cluster_is_followed_when_its_listed_member_is_killed() {
    Site::cluster().follows_a_killed_primary().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn a_cluster_is_followed_when_its_listed_member_falls_silent() {
    Site::cluster().follows_a_silent_primary().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn sentinels_are_followed_when_the_primary_is_killed() {
    Site::under_sentinels().follows_a_killed_primary().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn sentinels_are_followed_when_the_primary_falls_silent() {
    Site::under_sentinels().follows_a_silent_primary().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn under_sentinels_every_case_holds() {
    let site = Site::under_sentinels();
    let (a, b) = tokio::join!(site.node(TIMEOUT), site.node(TIMEOUT));
    cases::run(&Arc::new(a), &Arc::new(b)).await;
}

/// The old primary is well throughout, and takes itself for the primary for some seconds more.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn a_planned_failover_serves_nothing_superseded() {
    let site = Site::under_sentinels();
    let (reader, writer) = tokio::join!(site.node(TIMEOUT), site.node(TIMEOUT));
    put(&writer, "alice@x", "0", HOUR).await;
    eventually(async || site.sentinels[0].try_query::<()>("SENTINEL FAILOVER keys").is_ok()).await;
    // From here on, each entry that is written supersedes one that the old primary has.
    eventually(async || site.replica.query::<String>("INFO replication").contains("role:master")).await;
    let mut number = 0;
    eventually(async || {
        number += 1;
        let (alias, expires) = (number.to_string(), (unix_time() + HOUR).as_secs());
        let entry = Entry { impi: "alice@x", alias: &alias, value: b"", expires };
        let on_the_new_primary = writer.replace(Kind::Bootstrap, entry).await.is_ok()
            && site.replica.query(&format!("EXISTS {}", keys("a").sealing().name("btid", &alias)));
        if on_the_new_primary {
            let superseded: Vec<_> = (0..number).map(|earlier| earlier.to_string()).collect();
            assert_eq!(look_up(&reader, &superseded).await.0, 0);
        }
        on_the_new_primary && reader.find(Kind::Bootstrap, &alias).await.is_ok_and(|found| found.is_some())
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn without_sentinels_a_primary_serves_until_a_replica_leaves_it() {
    let mut site = Site::under_sentinels();
    let store = site.node(Duration::from_secs(1)).await;
    let aliases = fill(&store, "old").await;
    site.sentinels.iter_mut().for_each(Redis::kill);
    site.servers[0].query::<()>("CONFIG RESETSTAT");
    eventually(async || site.servers[0].calls("wait") > 4 && finds_all(&store, &aliases).await).await;

    site.replica.query::<()>("REPLICAOF NO ONE");
    eventually(async || !store.status().reachable).await;
    let error = store.find(Kind::Bootstrap, &aliases[0]).await.map(drop).unwrap_err().to_string();
    assert!(error.contains("most Sentinels do not confirm"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn a_server_that_is_made_a_replica_answers_no_read_from_then_on() {
    let (servers, mut successor) = ([Redis::start()], Redis::start());
    // The demoted server never gets its successor's entries, and it does not refuse writes either.
    successor.kill();
    servers[0].query::<()>("CONFIG SET replica-read-only no");
    let store = node(&servers, "a").await;
    put(&store, "alice@x", "stale", HOUR).await;
    servers[0].follow(&successor);
    let error = store.find(Kind::Bootstrap, "stale").await.map(drop).unwrap_err().to_string();
    assert!(error.contains("it is a replica"), "{error}");
    assert!(store.reserve(1, HOUR).await.is_err());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn settings_that_do_not_fit_the_server_are_named() {
    let primary = Redis::start();
    let (sentinels, members) = (primary.start_sentinels(), Redis::start_cluster(None));
    let under = |name: &str| Layout::Sentinel(name.into());
    for (server, layout, advice) in [
        (&primary, Layout::Cluster, "remove `cluster`"),
        (&primary, under("keys"), "it is no Sentinel"),
        (&sentinels[0], under("other"), "`sentinel monitor` line"),
        (&sentinels[0], Layout::Alone, "set `sentinel`"),
        (&members[0], Layout::Alone, "`cluster = true`"),
    ] {
        let settings = ServerSettings { urls: &[server.url()], layout, timeout: TIMEOUT, ..Default::default() };
        let store = Store::shared(Server::new(settings).unwrap(), keys("a")).await;
        let error = store.reserve(1, HOUR).await.map(drop).unwrap_err().to_string();
        assert!(error.contains(advice), "{error}");
    }
}
