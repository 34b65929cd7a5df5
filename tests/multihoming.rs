//! A BSF and its HSS in two network namespaces, with two cables between them.

use std::process::{Command, Stdio};

use crate::networks::{IMPI, Lab};
use crate::support::{BINARY, Folder, Process, eventually};

/// Each cable's name at both ends, the BSF's address and the HSS's.
const CABLES: [(&str, &str, &str); 2] = [("one", "192.0.2.1", "192.0.2.2"), ("two", "198.51.100.1", "198.51.100.2")];
const REQUESTS: u64 = 400;

/// It lasts as long as the process that sleeps in it.
struct Namespace(Process);

impl Namespace {
    fn new() -> Self {
        let keeper =
            Process::start(Command::new("unshare").args(["--net", "sh", "-c", "echo made >&2; exec sleep 3600"]));
        keeper.wait_for_log("made");
        let namespace = Self(keeper);
        namespace.ip("link set lo up");
        namespace
    }

    fn command(&self, program: &str, words: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--target", &self.0.id().to_string(), program]).args(words.split(' '));
        command
    }

    fn ip(&self, words: &str) {
        Process::start(&mut self.command("ip", words)).wait().succeeds();
    }

    fn start(&self, folder: &Folder, words: &str) -> Process {
        Process::start(self.command(BINARY, words).current_dir(folder.path()).stdin(Stdio::null()))
    }

    fn octets_sent(&self, cable: &str) -> u64 {
        let table = std::fs::read_to_string(format!("/proc/{}/net/dev", self.0.id())).unwrap();
        let row = table.lines().find_map(|row| row.trim().strip_prefix(cable)?.strip_prefix(':')).unwrap();
        row.split_whitespace().nth(8).unwrap().parse().unwrap()
    }
}

#[test]
#[ignore = "needs SCTP in the kernel, iproute2, and the right to make network namespaces"]
fn an_sctp_association_survives_the_loss_of_its_primary_path_under_load() {
    let (lab, near, far) = (Lab::new(), Namespace::new(), Namespace::new());
    for (cable, ours, theirs) in CABLES {
        near.ip(&format!("link add {cable} type veth peer name {cable} netns {}", far.0.id()));
        for (end, address) in [(&near, ours), (&far, theirs)] {
            end.ip(&format!("address add {address}/24 dev {cable}"));
            end.ip(&format!("link set {cable} up"));
        }
    }
    let [(_, ours_1, theirs_1), (_, ours_2, theirs_2)] = CABLES;
    let address = format!("sctp://{theirs_1},{theirs_2}:3868");
    let options = format!("--host hss.home.example --subscribers subscribers.csv --from {ours_1} --from {ours_2}");
    let _hss = far.start(&lab.folder, &format!("hss --listen {address} {options}"));
    let config = format!(
        "node = {{ host = 'bsf.home.example', realm = 'home.example', listen = ['tcp://127.0.0.1'], timeout = '40s' }}
         bsf = {{}}
         peer = [
             {{ host = 'hss.home.example', connect = '{address}', bind = ['{ours_1}', '{ours_2}'] }},
             {{ host = 'naf.home.example', from = ['127.0.0.1'] }},
         ]
         route = [{{ realm = 'home.example', peers = ['hss.home.example'] }}]
         naf = [{{ host = 'naf.home.example', fqdns = ['push.home.example'], push = true }}]"
    );
    lab.folder.write("bsf.toml", config);
    let bsf = near.start(&lab.folder, "serve --config bsf.toml");
    bsf.wait_for_log("peer connected");

    let target = format!("--to tcp://127.0.0.1 --host naf.home.example --ue {IMPI} --naf push.home.example");
    let pace = format!("--in-flight 16 --requests {REQUESTS} --timeout 50s --json");
    let load = near.start(&lab.folder, &format!("load zpn {target} {pace}"));
    let busy = || CABLES.iter().position(|(cable, ..)| near.octets_sent(cable) > 20_000);
    eventually("load on a path", || busy().is_some());
    let primary = busy().unwrap();
    let spare = CABLES[1 - primary].0;
    let before = near.octets_sent(spare);
    far.ip(&format!("link set {} down", CABLES[primary].0));

    let report = load.wait().json();
    println!("latency in ms: {}", report["latency_ms"]);
    assert_eq!(report["results"], serde_json::json!({ "2001": REQUESTS }));
    assert!(near.octets_sent(spare) > before + 20_000, "the load did not move to the other path");
    let log = bsf.log();
    let of_the_hss = |event| log.lines().filter(|line| line.contains(event) && line.contains("hss.home")).count();
    assert_eq!(["peer connected", "lost a peer"].map(of_the_hss), [1, 0], "{log}");
}
