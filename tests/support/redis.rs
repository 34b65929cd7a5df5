//! Real `redis-server` processes on loopback. The store's unit tests use this file too.

use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

/// One server, which writes each change to disk before it answers. It is killed when dropped.
pub struct Redis {
    pub port: u16,
    bus_port: u16,
    folder: TempDir,
    options: Vec<String>,
    process: Child,
}

impl Redis {
    pub fn start() -> Self {
        Self::start_with(|port| format!("--port {port}"))
    }

    /// A server that speaks only TLS, and asks for a password and a client certificate. `cert.pem` and `key.pem` in
    /// its folder serve for both ends, and `ca.pem` vouches for them.
    pub fn start_secured(password: &str) -> Self {
        Self::start_with(|port| {
            format!(
                "--port 0 --tls-port {port} --tls-cert-file cert.pem --tls-key-file key.pem --tls-ca-cert-file ca.pem \
                 --requirepass {password}"
            )
        })
    }

    /// Three primaries that share the slots.
    pub fn start_cluster() -> [Self; 3] {
        let nodes = [(); 3].map(|()| Self::start_with(|port| format!("--port {port} --cluster-enabled yes")));
        for (node, slots) in nodes.iter().zip(["0 5460", "5461 10922", "10923 16383"]) {
            node.query::<()>(&format!("CLUSTER ADDSLOTSRANGE {slots}"));
            node.query::<()>(&format!("CLUSTER MEET 127.0.0.1 {} {}", nodes[0].port, nodes[0].bus_port));
        }
        let formed = |node: &Self| node.query::<String>("CLUSTER INFO").contains("cluster_state:ok");
        wait_for("the cluster to form", || nodes.iter().all(formed));
        nodes
    }

    fn start_with(options: impl Fn(u16) -> String) -> Self {
        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [port, bus_port] = listeners.map(|listener| listener.local_addr().unwrap().port());
        let folder = tempfile::tempdir().unwrap();
        write_certificates(&folder);
        let options = format!("{} --cluster-port {bus_port} --appendonly yes --appendfsync always", options(port));
        let options: Vec<_> = options.split_whitespace().map(str::to_owned).collect();
        Self { port, bus_port, process: spawn(&folder, &options, port), folder, options }
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn kill(&mut self) {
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
        let mut connection = redis::Client::open(self.url()).unwrap().get_connection().unwrap();
        redis::Cmd::new().arg(line.split(' ').collect::<Vec<_>>()).query(&mut connection).unwrap()
    }

    /// Every change that the server has been sent, as it wrote them to disk.
    pub fn journal(&self) -> Vec<u8> {
        let files = std::fs::read_dir(self.file("appendonlydir")).unwrap();
        files.flat_map(|file| std::fs::read(file.unwrap().path()).unwrap()).collect()
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        self.kill();
    }
}

fn spawn(folder: &TempDir, options: &[String], port: u16) -> Child {
    let mut command = Command::new("redis-server");
    command.args(["--bind", "127.0.0.1", "--save", ""]).args(options).current_dir(folder).stdout(Stdio::null());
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
