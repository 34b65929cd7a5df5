//! HTTP/1.1 as octets, so that a test sees and sends exactly what is on the wire: a UE's connection, and an application.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::support::{PATIENCE, listener};

#[derive(Clone, Debug)]
pub struct Message {
    pub head: String,
    pub body: Vec<u8>,
    /// What followed the last chunk.
    pub trailers: String,
}

fn read_lines(from: &mut impl BufRead) -> Option<String> {
    let mut lines = String::new();
    while !(lines == "\r\n" || lines.ends_with("\r\n\r\n")) {
        from.read_line(&mut lines).ok().filter(|length| *length > 0)?;
    }
    Some(lines)
}

impl Message {
    pub fn read_head(from: &mut impl BufRead) -> Option<Self> {
        Some(Self { head: read_lines(from)?, body: Vec::new(), trailers: String::new() })
    }

    pub fn read_body(mut self, from: &mut impl BufRead) -> Option<Self> {
        if self.all("transfer-encoding").is_empty() {
            self.body = vec![0; self.all("content-length").first().map_or(0, |length| length.parse().unwrap())];
            return from.read_exact(&mut self.body).ok().map(|()| self);
        }
        loop {
            let mut line = String::new();
            from.read_line(&mut line).ok()?;
            let size = usize::from_str_radix(line.trim(), 16).ok()?;
            if size == 0 {
                return Some(Self { trailers: read_lines(from)?.trim().to_owned(), ..self });
            }
            let mut chunk = vec![0; size + 2];
            from.read_exact(&mut chunk).ok()?;
            self.body.extend(&chunk[..size]);
        }
    }

    pub fn status(&self) -> u16 {
        self.head[9..12].parse().unwrap()
    }

    pub fn all(&self, name: &str) -> Vec<&str> {
        let headers = self.head.lines().filter_map(|line| line.split_once(": "));
        headers.filter(|(given, _)| given.eq_ignore_ascii_case(name)).map(|(_, value)| value).collect()
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.all(name).first().unwrap_or_else(|| panic!("no {name} in {}", self.head))
    }

    /// Whether it is the 401 after which a UE keeps its key.
    pub fn is_stale(&self) -> bool {
        self.status() == 401 && self.header("www-authenticate").contains("stale=true")
    }

    pub fn asks_for_a_bootstrap(&self) -> bool {
        self.status() == 401 && !self.is_stale()
    }
}

pub struct Link<S>(pub BufReader<S>);

pub fn socket(port: u16) -> TcpStream {
    let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

pub fn dial(port: u16) -> Link<TcpStream> {
    Link(BufReader::new(socket(port)))
}

impl<S: Read + Write> Link<S> {
    pub fn write(&mut self, octets: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(octets.as_ref()).unwrap();
    }

    pub fn read(&mut self) -> Option<Message> {
        Message::read_head(&mut self.0)?.read_body(&mut self.0)
    }

    #[track_caller]
    pub fn ask(&mut self, request: impl AsRef<[u8]>) -> Message {
        self.write(request);
        self.read().expect("an answer")
    }
}

/// Answers `welcome`, but for the paths that ask for something else.
#[derive(Default)]
pub struct Application {
    pub port: u16,
    pub connections: AtomicUsize,
    /// Requests whose head has come.
    pub begun: AtomicUsize,
    pub seen: Mutex<Vec<Message>>,
    /// `/held` and `/halves` wait while this is locked.
    pub gate: Mutex<()>,
}

impl Application {
    pub fn start() -> Arc<Self> {
        let (listener, port) = listener();
        let application = Arc::new(Self { port, ..Self::default() });
        let shared = application.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let application = shared.clone();
                application.connections.fetch_add(1, Relaxed);
                std::thread::spawn(move || application.serve(BufReader::new(stream)));
            }
        });
        application
    }

    fn serve(&self, mut link: BufReader<TcpStream>) -> Option<()> {
        for served in 0.. {
            let request = Message::read_head(&mut link)?;
            self.begun.fetch_add(1, Relaxed);
            let request = request.read_body(&mut link)?;
            self.seen.lock().push(request.clone());
            let mut write = |text: &str| link.get_mut().write_all(text.as_bytes()).ok();
            match request.head.split(' ').nth(1)? {
                "/drop-if-reused" if served > 0 => return None,
                "/halves" => {
                    write("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3\r\none\r\n")?;
                    drop(self.gate.lock());
                    write("3\r\ntwo\r\n0\r\n\r\n")?;
                }
                "/large" => write(&format!("HTTP/1.1 200 OK\r\nContent-Length: 5000\r\n\r\n{}", "x".repeat(5000)))?,
                path => {
                    drop((path == "/held").then(|| self.gate.lock()));
                    write(
                        "HTTP/1.1 200 OK\r\nContent-Length: 7\r\nConnection: keep-alive, X-Hop\r\nX-Hop: 1\r\n\
                         Keep-Alive: timeout=5\r\nETag: \"1\"\r\nAuthentication-Info: rspauth=\"0\"\r\n\r\n",
                    )?;
                    write(if request.head.starts_with("HEAD") { "" } else { "welcome" })?;
                }
            }
        }
        None
    }

    #[track_caller]
    pub fn last(&self) -> Message {
        self.seen.lock().last().expect("a request at the application").clone()
    }

    pub fn requests(&self) -> usize {
        self.begun.load(Relaxed)
    }
}
