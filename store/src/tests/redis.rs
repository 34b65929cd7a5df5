//! Real `redis-server` processes on loopback. Valkey has a program of that name too, so PATH decides which is tested.
//! The tests of the whole program share this file.

use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

/// Those that the manual of release 0.1.0 named, which must stay enough while no slot moves.
const COMMANDS: &str = "+get +getdel +set +del +eval +time +pttl +pexpire +zadd +zcard +zrem +zremrangebyscore +ping \
                        +cluster|slots";

/// One server, which writes each change to disk before it answers. It is killed when dropped.
pub struct Redis {
    port: u16,
    /// A secured server's cleartext port is for the test's own commands.
    tls_port: Option<u16>,
    bus_port: u16,
    folder: TempDir,
    options: Vec<String>,
    process: Child,
}

/// What a secured server asks for: TLS with a client certificate, and the password of the user `bsf`, who may use
/// only our names and [`COMMANDS`]. `cert.pem` and `key.pem` serve for both ends; `ca.pem` vouches for them.
pub struct Security {
    pub password: &'static str,
    folder: TempDir,
}

impl Security {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        write_certificates(&folder);
        Self { password: "p@ss/word", folder }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}

impl Redis {
    pub fn start() -> Self {
        Self::start_with("", None)
    }

    pub(crate) fn start_secured(security: &Security) -> Self {
        Self::start_with("", Some(security))
    }

    /// Three primaries that share the slots.
    pub(crate) fn start_cluster(security: Option<&Security>) -> [Self; 3] {
        let nodes = [(); 3].map(|()| Self::start_with("--cluster-enabled yes", security));
        for (node, slots) in nodes.iter().zip(["0 5460", "5461 10922", "10923 16383"]) {
            node.query::<()>(&format!("CLUSTER ADDSLOTSRANGE {slots}"));
            node.meet(&nodes[0]);
        }
        wait_for("the cluster to form", || nodes.iter().all(Self::sees_all_slots));
        nodes
    }

    /// A replica of this member of a cluster, once it is in step and all know of it.
    pub(crate) fn start_cluster_replica(&self, members: &[Self]) -> Self {
        let (replica, id) = (Self::start_with("--cluster-enabled yes", None), self.query::<String>("CLUSTER MYID"));
        replica.meet(self);
        wait_for("the replica to join", || replica.sees_all_slots());
        replica.query::<()>(&format!("CLUSTER REPLICATE {id}"));
        wait_for("the replica", || replica.is_in_step());
        let knows = |member: &Self| member.query::<Vec<String>>(&format!("CLUSTER REPLICAS {id}")).len() == 1;
        wait_for("the members to learn of the replica", || members.iter().all(knows));
        replica
    }

    /// A replica of this lone server, once it is in step.
    pub(crate) fn start_replica(&self) -> Self {
        let replica = Self::start();
        replica.follow(self);
        wait_for("the replica", || replica.is_in_step());
        replica
    }

    pub(crate) fn follow(&self, primary: &Self) {
        self.query::<()>(&format!("REPLICAOF 127.0.0.1 {}", primary.port));
    }

    fn is_in_step(&self) -> bool {
        self.query::<String>("INFO replication").contains("master_link_status:up")
    }

    /// Three Sentinels that call this primary `keys`, once they know each other.
    pub(crate) fn start_sentinels(&self) -> Vec<Self> {
        let sentinels = [(); 3].map(|()| {
            let ([port], folder) = (free_ports(), tempfile::tempdir().unwrap());
            let settings = format!("port {port}\nsentinel monitor keys 127.0.0.1 {} 2\n", self.port);
            std::fs::write(folder.path().join("sentinel.conf"), settings).unwrap();
            let options = ["sentinel.conf", "--sentinel"].map(str::to_owned).to_vec();
            Self { port, tls_port: None, bus_port: 0, process: spawn(&folder, &options, port), folder, options }
        });
        let knows_all = |sentinel: &Self| sentinel.query::<Vec<redis::Value>>("SENTINEL SENTINELS keys").len() == 2;
        wait_for("the Sentinels to meet", || sentinels.iter().all(knows_all));
        sentinels.into()
    }

    fn meet(&self, other: &Self) {
        let port = other.tls_port.unwrap_or(other.port);
        self.query::<()>(&format!("CLUSTER MEET 127.0.0.1 {port} {}", other.bus_port));
    }

    fn sees_all_slots(&self) -> bool {
        self.query::<String>("CLUSTER INFO").contains("cluster_state:ok")
    }

    fn start_with(options: &str, security: Option<&Security>) -> Self {
        let [port, tls_port, bus_port] = free_ports();
        let folder = tempfile::tempdir().unwrap();
        let mut options =
            format!("{options} --port {port} --cluster-port {bus_port} --appendonly yes --appendfsync always");
        options += " --repl-diskless-sync-delay 0";
        if let Some(security) = security {
            for name in ["cert.pem", "key.pem", "ca.pem"] {
                std::fs::copy(security.file(name), folder.path().join(name)).unwrap();
            }
            options += &format!(
                " --tls-port {tls_port} --tls-cluster yes --tls-cert-file cert.pem --tls-key-file key.pem \
                 --tls-ca-cert-file ca.pem --user bsf on >{} ~bsf:* {COMMANDS}",
                security.password
            );
        }
        let options: Vec<_> = options.split_whitespace().map(str::to_owned).collect();
        let process = spawn(&folder, &options, port);
        Self { port, tls_port: security.map(|_| tls_port), bus_port, process, folder, options }
    }

    pub fn url(&self) -> String {
        self.tls_port
            .map_or(format!("redis://127.0.0.1:{}", self.port), |port| format!("rediss://bsf@127.0.0.1:{port}"))
    }

    pub(crate) fn kill(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }

    /// Starts a killed server again, on the same port and with what it had written.
    pub fn restart(&mut self) {
        self.process = spawn(&self.folder, &self.options, self.port);
    }

    /// `STOP` makes the server silent with its connections open, as a cut cable does; `CONT` ends that.
    pub fn signal(&self, name: &str) {
        let command = format!("kill -{name} {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success());
    }

    pub fn query<T: redis::FromRedisValue>(&self, line: &str) -> T {
        self.try_query(line).unwrap()
    }

    pub(crate) fn try_query<T: redis::FromRedisValue>(&self, line: &str) -> redis::RedisResult<T> {
        redis::Cmd::new().arg(line.split(' ').collect::<Vec<_>>()).query(&mut self.connect()?)
    }

    pub(crate) fn connect(&self) -> redis::RedisResult<redis::Connection> {
        redis::Client::open(("127.0.0.1", self.port))?.get_connection()
    }

    /// How often a command has been run.
    pub(crate) fn calls(&self, command: &str) -> usize {
        let statistics = self.query::<String>("INFO commandstats");
        let count =
            statistics.split_once(&format!("cmdstat_{command}:calls=")).and_then(|(_, rest)| rest.split_once(','));
        count.map_or(0, |(count, _)| count.parse().unwrap())
    }

    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Every change that the server has been sent, as it wrote them to disk.
    pub(crate) fn journal(&self) -> Vec<u8> {
        let files = std::fs::read_dir(self.file("appendonlydir")).unwrap();
        files.flat_map(|file| std::fs::read(file.unwrap().path()).unwrap()).collect()
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        self.kill();
    }
}

fn free_ports<const N: usize>() -> [u16; N] {
    [(); N].map(|()| TcpListener::bind("127.0.0.1:0").unwrap()).map(|listener| listener.local_addr().unwrap().port())
}

fn spawn(folder: &TempDir, options: &[String], port: u16) -> Child {
    let mut command = Command::new("redis-server");
    command.args(options).args(["--bind", "127.0.0.1", "--save", ""]).current_dir(folder).stdout(Stdio::null());
    let process = command.spawn().expect("redis-server is installed");
    wait_for("redis-server to listen", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    process
}

fn write_certificates(folder: &TempDir) {
    let mut authority = rcgen::CertificateParams::default();
    authority.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, "store CA");
    let authority = rcgen::CertifiedIssuer::self_signed(authority, rcgen::KeyPair::generate().unwrap()).unwrap();
    let key = rcgen::KeyPair::generate().unwrap();
    let certificate = rcgen::CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &authority).unwrap();
    for (name, pem) in [("ca.pem", authority.pem()), ("cert.pem", certificate.pem()), ("key.pem", key.serialize_pem())]
    {
        std::fs::write(folder.path().join(name), pem).unwrap();
    }
}

fn wait_for(what: &str, condition: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}
