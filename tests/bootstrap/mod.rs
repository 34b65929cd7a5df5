//! Ub, Zn and the store, with the lab HSS behind real nodes.

mod balancer;
mod certificate;
mod handsets;
mod limits;
mod refusals;
mod settings;
mod shared_store;
mod store_recipes;
mod upgrade;
mod zn;

use std::io::{self, Read, Write};
use std::net::TcpStream;

use gba::ub::{Client, Credentials, Session};
use gba::{Impi, Milenage, NafId, Secret, Usim};
use serde_json::Value;

use crate::support::{Authority, BINARY, Finished, Folder, PATIENCE, Process, eventually, free_port, http_get};

/// TS 35.208 test set 1, on every card.
const K: &str = "465b5ce8b199b49faa5f0a2ee238a6bc";
const OPC: &str = "cd63cb71954a9f4e48a5994e37a02baf";
const FQDN: &str = "app.home.example";
/// `user0` and so on have GBA_ME cards. Besides them there are `uicc`, `sim` and `digest`.
const USERS: usize = 1000;

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

/// An HSS, and a folder with a CA and a store key.
struct Lab {
    folder: Folder,
    authority: Authority,
    hss: Process,
    hss_port: u16,
}

impl Lab {
    fn new() -> Self {
        let uss = |gsid| format!("<uss id='{gsid}' type='{gsid}'><uids><uid>uid-{gsid}</uid></uids></uss>");
        let usses = uss(1) + &uss(7);
        Self::with_guss(&format!(
            "<guss><bsfInfo><uiccType>GBA_U</uiccType></bsfInfo><ussList>{usses}</ussList></guss>"
        ))
    }

    /// `guss` is that of the subscriber `uicc`.
    fn with_guss(guss: &str) -> Self {
        let (folder, hss_port) = (Folder::new(), free_port());
        let authority = Authority::new(&folder, "ca");
        folder.write("store.key", "a".repeat(64));
        folder.write("guss.xml", guss);
        let users: String = (0..USERS).map(|user| format!("user{user}@home.example,{K},{OPC},,,\n")).collect();
        let others = format!(
            "uicc@home.example,{K},{OPC},,guss.xml,\nsim@home.example,{K},{OPC},2G,,\ndigest@home.example,,,Digest,,secret\n"
        );
        folder.write("subscribers.csv", format!("impi,k,opc,kind,guss,password\n{users}{others}"));
        let line =
            format!("hss --listen tcp://127.0.0.1:{hss_port} --host hss.home.example --subscribers subscribers.csv");
        Self { hss: folder.spawn(&words(&line), hss_port), folder, authority, hss_port }
    }

    /// Starts a BSF. `rest` continues its `[ub]`.
    fn node(&self, rest: &str) -> Node<'_> {
        self.node_of(BINARY, rest)
    }

    fn node_of(&self, program: &str, rest: &str) -> Node<'_> {
        let [zn, zn_tls, http, https, admin] = [(); 5].map(|()| free_port());
        let text = format!(
            "[node]\nhost = 'bsf{zn}.home.example'\nrealm = 'home.example'\ntimeout = '30s'\n\
             listen = ['tcp://127.0.0.1:{zn}', 'tls://127.0.0.1:{zn_tls}']\n\
             [tls]\ncert = 'bsf{zn}.pem'\nkey = 'bsf{zn}.key'\nca = 'ca.pem'\n[bsf]\n[admin]\nlisten = '127.0.0.1:{admin}'\n\
             [[peer]]\nhost = 'hss.home.example'\nconnect = 'tcp://127.0.0.1:{}'\n\
             [[route]]\nrealm = 'home.example'\npeers = ['hss.home.example']\n\
             [[peer]]\nhost = 'naf.home.example'\nfrom = ['127.0.0.1']\n\
             [[naf]]\nhost = 'naf.home.example'\nfqdns = ['{FQDN}']\npush = true\ngsids = [1]\n\
             allow_2g = true\nallow_digest = true\n\
             [ub]\nname = 'bsf.home.example'\nlisten = ['http://127.0.0.1:{http}', 'https://127.0.0.1:{https}']\n{rest}\n",
            self.hss_port
        );
        self.authority.issue(&format!("bsf{zn}"), &[&format!("bsf{zn}.home.example"), "bsf.home.example"]);
        let file = format!("{zn}.toml");
        self.folder.write(&file, text);
        let mut command = std::process::Command::new(program);
        command.args(["serve", "--config", &file]).current_dir(self.folder.path());
        let process = Process::start(command.env("RUST_LOG", "trace")).listening_on(admin);
        eventually("the BSF to reach the HSS", || http_get(admin, "/readyz").0 == 200);
        Node { folder: &self.folder, process, zn, zn_tls, http, https, admin }
    }
}

struct Node<'a> {
    folder: &'a Folder,
    process: Process,
    zn: u16,
    zn_tls: u16,
    http: u16,
    https: u16,
    admin: u16,
}

impl Node<'_> {
    /// The `bootstrap` command, over HTTPS.
    fn bootstrap(&self, user: &str, options: &str) -> Finished {
        let card = if options.contains("--password") { String::new() } else { format!("--k {K} --opc {OPC}") };
        self.folder.run(&words(&format!(
            "bootstrap --to https://127.0.0.1:{} --ca ca.pem --peer bsf.home.example --impi {user}@home.example \
             --naf {FQDN} --timeout 1m --json {card} {options}",
            self.https
        )))
    }

    /// The `key` or `push` command.
    fn as_naf(&self, command: &str) -> Finished {
        let naf = if command.contains("--naf") { String::new() } else { format!("--naf {FQDN}") };
        let line =
            format!("{command} --to tcp://127.0.0.1:{} --host naf.home.example --timeout 1m --json {naf}", self.zn);
        self.folder.run(&words(&line))
    }

    fn key(&self, bootstrapped: &Value, options: &str) -> Finished {
        self.as_naf(&format!("key --btid {} {options}", bootstrapped["btid"].as_str().unwrap()))
    }

    #[track_caller]
    fn assert_serves(&self, session: &Session) {
        let key = session.me_key(&NafId::new(FQDN, [1, 0, 0, 0, 5]).unwrap());
        assert_eq!(self.as_naf(&format!("key --btid {}", session.btid)).json()["ks_naf"], hex::encode(key.expose()));
    }

    fn status(&self) -> Value {
        serde_json::from_str(&http_get(self.admin, "/status").1).unwrap()
    }

    /// The counters of one interface; null before its first request.
    fn traffic(&self, name: &str) -> Value {
        let status = self.status();
        status["interfaces"].as_array().unwrap().iter().find(|interface| interface["name"] == name).cloned().into()
    }

    /// How many vectors it has asked the HSS for.
    fn vectors(&self) -> u64 {
        self.traffic("zh")["requests"].as_u64().unwrap_or(0)
    }

    fn reload(&self, from: &str, to: &str) {
        let (file, before) = (format!("{}.toml", self.zn), self.status()["reloads"].clone());
        self.folder.write(&file, self.folder.read(&file).replace(from, to));
        self.process.signal("HUP");
        eventually("the reload", || self.status()["reloads"] != before);
    }
}

/// The result code of a refusal that `key` or `push` reports.
#[track_caller]
fn result(refused: Finished) -> u64 {
    assert_eq!(refused.status, Some(1), "{refused:?}");
    serde_json::from_str::<Value>(&refused.stdout).unwrap()["result"].as_u64().unwrap()
}

struct Reply {
    status: u16,
    head: String,
    body: String,
}

impl Reply {
    fn header(&self, name: &str) -> &str {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        headers.find(|(given, _)| given.eq_ignore_ascii_case(name)).map_or("", |(_, value)| value)
    }
}

/// Sends these octets on a new connection, and reads until it closes.
fn send(port: u16, request: &str) -> io::Result<Reply> {
    let (mut stream, mut octets) = (TcpStream::connect(("127.0.0.1", port))?, Vec::new());
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(request.as_bytes())?;
    // A server that refuses early resets the connection after its response.
    let _ = stream.read_to_end(&mut octets);
    let text = String::from_utf8_lossy(&octets);
    let (head, body) = text.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
    Ok(Reply { status: head[9..12].parse().unwrap(), head: head.to_owned(), body: body.to_owned() })
}

fn request(authorization: &str) -> String {
    format!("GET / HTTP/1.1\r\nHost: bsf.home.example\r\nConnection: close\r\nAuthorization: {authorization}\r\n\r\n")
}

fn get(port: u16, authorization: &str) -> Reply {
    send(port, &request(authorization)).unwrap()
}

fn card(user: usize) -> Client {
    card_asking_for(user, "/")
}

fn card_asking_for(user: usize, uri: &str) -> Client {
    let [k, opc] = [K, OPC].map(|digits| Secret::from_slice(&hex::decode(digits).unwrap()).unwrap());
    let credentials = Credentials::Card(Usim::new(Milenage::new(&k, opc)).into());
    Client::new(Impi::new(format!("user{user}@home.example")).unwrap(), credentials, uri)
}

#[track_caller]
fn answer(ue: &mut Client, challenge: &Reply) -> String {
    assert_eq!(challenge.status, 401, "{}", challenge.body);
    ue.answer(challenge.header("WWW-Authenticate"), [7; 16], None).unwrap()
}

/// Gets a challenge, and gives the response to it.
#[track_caller]
fn begin(ue: &mut Client, port: u16) -> String {
    answer(ue, &get(port, &ue.hello()))
}

#[track_caller]
fn confirm(ue: &mut Client, reply: &Reply) -> Session {
    assert_eq!(reply.status, 200, "{}", reply.body);
    ue.confirm(reply.header("Authentication-Info"), "", reply.body.as_bytes()).unwrap()
}
