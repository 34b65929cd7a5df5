//! What the tests share: the real binary, folders, ports, waiting and certificates.

mod authority;
pub mod http2;
pub mod link;
pub mod network;
mod process;
#[allow(dead_code, reason = "the store's unit tests use the rest")]
#[path = "../../store/src/tests/redis.rs"]
mod redis;

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

pub use authority::Authority;
pub use process::{BINARY, Finished, Process, run};

pub use self::redis::{Redis, Security};

/// How long anything may take. Generous, since the machine may be busy.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `condition` holds, and fails the test with `what` if it never does.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "waited in vain for: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A loopback port that nothing listens on. It is below the ephemeral range, so no connection takes it meanwhile.
pub fn free_port() -> u16 {
    static NEXT: Mutex<u32> = Mutex::new(0);
    let mut next = NEXT.lock().unwrap();
    loop {
        *next += 1;
        let port = (10_000 + (std::process::id().wrapping_mul(997).wrapping_add(*next)) % 20_000) as u16;
        // Probed by connecting: a listener of ours could live on in a child that another test is just forking.
        if !listening(port) {
            return port;
        }
    }
}

/// A listener on a port of the system's choice, and that port.
pub fn listener() -> (TcpListener, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

pub fn listening(port: u16) -> bool {
    TcpStream::connect(("127.0.0.1", port)).is_ok()
}

/// The status and body of a cleartext HTTP/1 GET.
pub fn http_get(port: u16, path: &str) -> (u16, String) {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(stream, "GET {path} HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nConnection: close\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").expect("an HTTP response");
    (head[9..12].parse().unwrap(), body.to_owned())
}

/// A temporary folder, removed when dropped. Commands run in it, so they can name its files bare.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn join(&self, name: &str) -> PathBuf {
        self.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.join(name)).unwrap()
    }
}
