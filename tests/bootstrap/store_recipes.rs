//! The recipes of docs/store.md, with their own words, names and ports. Each test has a network to itself.

use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};

use super::*;

const MANUAL: &str = include_str!("../../docs/store.md");
const MACHINES: usize = 6;

/// The blocks of code under a heading of the manual.
fn blocks<const N: usize>(heading: &str) -> [&'static str; N] {
    let section = MANUAL.split_once(&format!("### {heading}\n")).unwrap().1.split("\n##").next().unwrap();
    let blocks = section.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap().1);
    blocks.collect::<Vec<_>>().try_into().unwrap()
}

/// Runs the current test again in namespaces where the manual's names lead to loopback addresses.
fn in_own_network(test: impl FnOnce()) {
    const INSIDE: &str = "BSF_TEST_OWN_NETWORK";
    if std::env::var_os(INSIDE).is_some() {
        return test();
    }
    let names: String =
        (1..=MACHINES).map(|number| format!("127.0.0.1{number} store{number}.home.example\n")).collect();
    let folder = Folder::new();
    let output = Command::new("unshare")
        .args(["-rnm", "sh", "-ec", r#"ip link set lo up; mount --bind "$0" /etc/hosts; exec "$@""#])
        .args([folder.write("hosts", names), std::env::current_exe().unwrap()])
        .args(["--ignored", "--exact", std::thread::current().name().unwrap()])
        .env(INSIDE, "1")
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && said.contains(" 1 passed"), "{said}");
}

/// A server or Sentinel. The test adds only its address, and a socket for its own commands.
struct Machine {
    process: Child,
    folder: Folder,
}

impl Machine {
    fn start(lab: &Lab, number: usize, recipe: &str) -> Self {
        let (folder, name) = (Folder::new(), format!("store{number}.home.example"));
        lab.authority.issue(&name, &[&name]);
        for (from, to) in [(name.clone() + ".pem", "server.pem"), (name.clone() + ".key", "server.key")] {
            folder.write(to, lab.folder.read(&from));
        }
        folder.write("store-ca.pem", lab.folder.read("ca.pem"));
        let own =
            |line: &str| line.replace(if line.contains("announce") { "store1.home.example" } else { &name }, &name);
        let lines: Vec<_> = recipe.lines().map(own).collect();
        let place = format!("\nbind 127.0.0.1{number}\nbind-source-addr 127.0.0.1{number}\nunixsocket test.sock\n");
        folder.write("server.conf", lines.join("\n") + &place);
        let mut command = Command::new("redis-server");
        command.arg("server.conf").args(recipe.contains("sentinel monitor").then_some("--sentinel"));
        let machine =
            Self { process: command.current_dir(folder.path()).stdout(Stdio::null()).spawn().unwrap(), folder };
        eventually("the server to listen", || UnixStream::connect(machine.folder.join("test.sock")).is_ok());
        machine
    }

    fn query<T: redis::FromRedisValue>(&self, line: &str) -> T {
        let url = format!("redis+unix://{}?pass=ADMIN-PASSWORD", self.folder.join("test.sock").display());
        let mut connection = redis::Client::open(url).unwrap().get_connection().unwrap();
        redis::Cmd::new().arg(line.split(' ').collect::<Vec<_>>()).query(&mut connection).unwrap()
    }

    fn says(&self, question: &str, words: &str) -> bool {
        format!("{:?}", self.query::<redis::Value>(question)).contains(words)
    }

    #[track_caller]
    fn assert_forbade_nothing(&self) {
        assert!(!self.says("ACL LOG", "bsf"), "{:?}", self.query::<redis::Value>("ACL LOG"));
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn lab() -> Lab {
    let lab = Lab::new();
    lab.folder.write("store-ca.pem", lab.folder.read("ca.pem"));
    lab.folder.write("store.password", "STORE-PASSWORD\n");
    lab.folder.write("sentinel.password", "SENTINEL-PASSWORD\n");
    lab
}

/// Returns once its store takes writes. The time-out is for a machine that is busy with other tests.
fn node<'a>(lab: &'a Lab, table: &str) -> Node<'a> {
    let node = lab.node(&format!("subscriber_rate = '1000/s'\n{table}timeout = '10s'"));
    eventually("the store", || node.status()["store"]["writable"] == true);
    node
}

/// Uses every command that a node has, and gives a bootstrap that holds.
#[track_caller]
fn exercise(node: &Node) -> Value {
    let [superseded, pushed, kept] = ["uicc", "uicc", "user0"].map(|user| node.bootstrap(user, "").json());
    assert_eq!(result(node.key(&superseded, "")), 5403);
    node.as_naf("push --ue uicc@home.example --gba-u").succeeds();
    assert_eq!(result(node.key(&pushed, "")), 5403);
    assert_eq!(node.key(&kept, "").json()["ks_naf"], kept["ks_naf"]);
    kept
}

#[track_caller]
fn assert_recovers(node: &Node, kept: &Value) {
    eventually("the loss to show", || node.status()["store"]["reachable"] == false);
    eventually("the failover", || node.status()["store"]["writable"] == true && node.key(kept, "").status == Some(0));
}

fn without_names(recipe: &str) -> String {
    let announces = |line: &&str| line.contains("announce") || line.contains("endpoint-type");
    recipe.lines().filter(|line| !announces(line)).collect::<Vec<_>>().join("\n")
}

fn start_cluster(lab: &Lab, recipe: &str) -> Vec<Machine> {
    let ([server, _], [_, create, _]) = (blocks("Every server"), blocks("A cluster"));
    let machines: Vec<_> =
        (1..=MACHINES).map(|number| Machine::start(lab, number, &[server, recipe].concat())).collect();
    let created = Command::new("sh").args(["-ec", create]).current_dir(lab.folder.path()).output().unwrap();
    assert!(created.status.success(), "{created:?}");
    eventually("the cluster", || machines.iter().all(|machine| machine.says("CLUSTER INFO", "cluster_state:ok")));
    machines
}

fn wait_for_replicas(replicas: &[Machine]) {
    eventually("the replicas", || replicas.iter().all(|replica| replica.says("INFO replication", "link_status:up")));
}

#[test]
#[ignore = "needs redis-server"]
fn one_server() {
    in_own_network(|| {
        let (lab, [recipe, table]) = (lab(), blocks("Every server"));
        let server = Machine::start(&lab, 1, recipe);
        exercise(&node(&lab, table));
        exercise(&node(&lab, &table.replace(":6379", ":6379/3")));
        assert!(server.says("INFO keyspace", "db3:"));
        server.assert_forbade_nothing();

        let stranger = lab.node(&table.replace("store.password", "sentinel.password"));
        eventually("advice", || stranger.process.log().contains("check the user and the password"));
    });
}

#[test]
#[ignore = "needs redis-server"]
fn a_cluster_while_a_slot_moves_and_a_primary_dies() {
    in_own_network(|| {
        let (lab, [recipe, _, table]) = (lab(), blocks("A cluster"));
        let mut machines = start_cluster(&lab, recipe);
        let node = node(&lab, table);
        exercise(&node);

        // Every challenge needs this slot. No challenge is open, so the old owner sends each command on.
        let slot: u16 = machines[0].query("CLUSTER KEYSLOT bsf:open");
        let [to, from] = [&machines[0], &machines[2]];
        let [to_id, from_id] = [to, from].map(|machine| machine.query::<String>("CLUSTER MYID"));
        eventually("the slot to empty", || from.query::<usize>(&format!("CLUSTER COUNTKEYSINSLOT {slot}")) == 0);
        to.query::<()>(&format!("CLUSTER SETSLOT {slot} IMPORTING {from_id}"));
        from.query::<()>(&format!("CLUSTER SETSLOT {slot} MIGRATING {to_id}"));
        exercise(&node);
        assert!(to.says("INFO commandstats", "cmdstat_asking"));
        wait_for_replicas(&machines[3..]);
        [to, from].iter().for_each(|machine| machine.query(&format!("CLUSTER SETSLOT {slot} NODE {to_id}")));
        let kept = exercise(&node);
        assert_eq!(node.status()["store"]["failures"], 0);
        machines.iter().for_each(Machine::assert_forbade_nothing);

        drop(machines.remove(0));
        assert_recovers(&node, &kept);
        exercise(&node);
    });
}

#[test]
#[ignore = "needs redis-server"]
fn a_cluster_that_announces_addresses_needs_its_names_listed() {
    in_own_network(|| {
        let (lab, [recipe, _, table]) = (lab(), blocks("A cluster"));
        let _machines = start_cluster(&lab, &without_names(recipe));
        let short = lab.node(table);
        for words in ["127.0.0.13:6379", "store3.home.example", "cluster-preferred-endpoint-type"] {
            eventually(words, || short.process.log().contains(words));
        }
        exercise(&node(&lab, &table.replace("url = [", "url = ['rediss://bsf@store3.home.example:6379', ")));
    });
}

fn under_sentinel(edit: fn(&str) -> String) {
    let (lab, [server, _], [replica, sentinel, table]) =
        (lab(), blocks("Every server"), blocks("A primary under Sentinel"));
    let primary = replica.trim_end().rsplit_once('\n').unwrap().0;
    let start = |number, recipe: &str| Machine::start(&lab, number, &edit(recipe));
    let [first, replicas @ ..] =
        [(1, primary), (2, replica), (3, replica)].map(|(number, recipe)| start(number, &[server, recipe].concat()));
    wait_for_replicas(&replicas);
    let [first_sentinel, sentinels @ ..] = [1, 2, 3].map(|number| start(number, sentinel));
    for sentinel in sentinels.iter().chain([&first_sentinel]) {
        let count = |what| sentinel.query::<Vec<redis::Value>>(&format!("SENTINEL {what} keys")).len();
        eventually("the Sentinels to meet", || count("SENTINELS") == 2 && count("REPLICAS") == 2);
    }
    let node = node(&lab, table);
    let kept = exercise(&node);
    assert_eq!(node.status()["store"]["kind"], "redis-sentinel");
    sentinels.iter().chain([&first]).for_each(Machine::assert_forbade_nothing);

    drop((first, first_sentinel));
    assert_recovers(&node, &kept);
    exercise(&node);
    assert!(!node.process.log().contains("-PASSWORD"));
}

#[test]
#[ignore = "needs redis-server"]
fn sentinel_while_the_primarys_machine_dies() {
    in_own_network(|| under_sentinel(str::to_owned));
}

#[test]
#[ignore = "needs redis-server"]
fn sentinel_that_announces_addresses() {
    in_own_network(|| under_sentinel(without_names));
}
