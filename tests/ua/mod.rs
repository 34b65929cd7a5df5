//! The NAF, between a UE and an application that the tests play, with a real BSF and the lab HSS behind it.

mod homes;
mod login;
mod nodes;
mod programs;
mod proxy;
mod push;
mod replay;
mod wire;

use std::sync::Arc;

use gba::ua::{KeyKind, Login};
use gba::{NafKey, Secret};
use serde_json::Value;

use self::wire::{Application, Message, dial};
use crate::support::{Authority, Finished, Folder, Process, eventually, free_port, http_get};

/// TS 35.208 test set 1, on every card.
const CARD: &str = "--k 465b5ce8b199b49faa5f0a2ee238a6bc --opc cd63cb71954a9f4e48a5994e37a02baf";
const FQDN: &str = "xcap.home.example";
/// A service whose USS demands the UICC's key.
const VAULT: &str = "vault.home.example";
const HTTP_DIGEST: &str = "0100000002";
const ALICE: &str = r#""sip:alice@home.example","tel:+15550100""#;

/// An HSS that knows `alice` (GBA_U, with USSs), `bob` (neither) and `dave` (a password), and an application.
struct Lab {
    folder: Folder,
    authority: Authority,
    application: Arc<Application>,
    hss_port: u16,
    _hss: Process,
}

struct Node {
    process: Process,
    file: String,
    diameter: u16,
    ub: u16,
    ub_tls: u16,
    ua: u16,
    ua_tls: u16,
    api: u16,
    api_tls: u16,
    admin: u16,
}

impl Lab {
    fn new() -> Self {
        let (folder, hss_port) = (Folder::new(), free_port());
        let authority = Authority::new(&folder, "ca");
        authority.issue("bsf", &["bsf.home.example", FQDN, VAULT]);
        authority.issue("naf", &["naf.home.example", FQDN, VAULT]);
        folder.write("store.key", "a".repeat(64));
        folder.write(
            "guss.xml",
            "<guss><bsfInfo><uiccType>GBA_U</uiccType></bsfInfo><ussList><uss id='1' type='1'><uids>\
             <uid>sip:alice@home.example</uid><uid>tel:+15550100</uid></uids><flags><flag>1</flag><flag>2</flag></flags>\
             </uss><uss id='2' type='2'><uids><uid>alice</uid></uids>\
             <Extension><keyChoice>UICC-based-key</keyChoice></Extension></uss></ussList></guss>",
        );
        let keys = CARD.replace("--k ", "").replace(" --opc ", ",");
        let rows = format!(
            "alice@home.example,{keys},,guss.xml,,sip:alice@home.example\nbob@home.example,{keys},,,,\n\
             dave@home.example,,,Digest,,secret,\n"
        );
        folder.write("subscribers.csv", format!("impi,k,opc,kind,guss,password,public_ids\n{rows}"));
        let hss =
            format!("hss --listen tcp://127.0.0.1:{hss_port} --host hss.home.example --subscribers subscribers.csv");
        let _hss = folder.spawn(&hss.split(' ').collect::<Vec<_>>(), hss_port);
        Self { folder, authority, application: Application::start(), hss_port, _hss }
    }

    fn run(&self, line: &str) -> Finished {
        self.folder.run(&line.split_whitespace().collect::<Vec<_>>())
    }

    /// A BSF that is a NAF too. `ua` continues its `[ua]`, and `service` the table of [`FQDN`].
    fn both(&self, ua: &str, service: &str) -> Node {
        let policy = format!("fqdns = ['{FQDN}', '{VAULT}']\npush = true\ngsids = [1, 2]\nallow_digest = true");
        self.start("bsf", ua, service, |ub, ub_tls| {
            format!(
                "[bsf]\n[ub]\nlisten = ['http://127.0.0.1:{ub}', 'https://127.0.0.1:{ub_tls}']\n\
                 [[peer]]\nhost = 'hss.home.example'\nconnect = 'tcp://127.0.0.1:{}'\n\
                 [[route]]\nrealm = 'home.example'\npeers = ['hss.home.example']\n\
                 [[peer]]\nhost = '*.home.example'\nfrom = ['127.0.0.1']\n\
                 [[naf]]\nhost = '*.home.example'\n{policy}\n",
                self.hss_port
            )
        })
    }

    /// A NAF that asks `bsf` on Zn and Zpn.
    fn naf(&self, bsf: &Node, ua: &str, service: &str) -> Node {
        self.start("naf", ua, service, |_, _| {
            format!(
                "[[peer]]\nhost = 'bsf.home.example'\nconnect = 'tcp://127.0.0.1:{}'\n\
                 [[route]]\nrealm = 'home.example'\npeers = ['bsf.home.example']\n",
                bsf.diameter
            )
        })
    }

    fn start(&self, role: &str, table: &str, service: &str, rest: impl FnOnce(u16, u16) -> String) -> Node {
        let [diameter, ub, ub_tls, ua, ua_tls, api, api_tls, admin] = [(); 8].map(|()| free_port());
        let host = if role == "naf" { format!("naf{ua}") } else { role.to_owned() };
        let (file, upstream) = (format!("{ua}.toml"), format!("'http://127.0.0.1:{}'", self.application.port));
        let text = format!(
            "[node]\nhost = '{host}.home.example'\nrealm = 'home.example'\ntimeout = '30s'\nreconnect = '1s'\n\
             listen = ['tcp://127.0.0.1:{diameter}']\n[tls]\ncert = '{role}.pem'\nkey = '{role}.key'\nca = 'ca.pem'\n\
             [admin]\nlisten = '127.0.0.1:{admin}'\n{}\
             [ua]\nlisten = ['http://127.0.0.1:{ua}', 'https://127.0.0.1:{ua_tls}']\n\
             push_listen = ['http://127.0.0.1:{api}', 'https://127.0.0.1:{api_tls}']\n{table}\n\
             [[service]]\nfqdn = '{VAULT}'\nupstream = {upstream}\ngsid = 2\n\
             [[service]]\nfqdn = '{FQDN}'\nupstream = {upstream}\ngsid = 1\n{service}\n",
            rest(ub, ub_tls)
        );
        self.folder.write(&file, text);
        let process = self.serve(&file, admin);
        Node { process, file, diameter, ub, ub_tls, ua, ua_tls, api, api_tls, admin }
    }

    fn serve(&self, file: &str, admin: u16) -> Process {
        let mut command = self.folder.command(&["serve", "--config", file]);
        let process = Process::start(command.env("RUST_LOG", "trace")).listening_on(admin);
        eventually("the node to be ready", || http_get(admin, "/readyz").0 == 200);
        process
    }

    fn reload(&self, node: &Node, from: &str, to: &str) {
        let (text, before) = (self.folder.read(&node.file), node.status()["reloads"].clone());
        assert!(text.contains(from), "{from}");
        self.folder.write(&node.file, text.replace(from, to));
        node.process.signal("HUP");
        eventually("the reload", || node.status()["reloads"] != before);
    }

    /// A UE with its key for this FQDN and Ua protocol identifier.
    fn bootstrap_for(&self, bsf: &Node, user: &str, fqdn: &'static str, ua: &str) -> Ue {
        let (secret, kind) = if user == "dave" { ("--password secret", KeyKind::Digest) } else { (CARD, KeyKind::Me) };
        let to = match kind {
            KeyKind::Digest => format!("https://127.0.0.1:{} --ca ca.pem --peer bsf.home.example", bsf.ub_tls),
            _ => format!("http://127.0.0.1:{}", bsf.ub),
        };
        let line =
            format!("bootstrap --to {to} --impi {user}@home.example {secret} --naf {fqdn} --ua {ua} --timeout 1m");
        Ue { kind, ..Ue::of(&self.run(&format!("{line} --json")).json(), "btid", fqdn) }
    }

    fn bootstrap(&self, bsf: &Node, user: &str) -> Ue {
        self.bootstrap_for(bsf, user, FQDN, HTTP_DIGEST)
    }
}

impl Node {
    fn status(&self) -> Value {
        serde_json::from_str(&http_get(self.admin, "/status").1).unwrap()
    }

    fn requests(&self, interface: &str) -> u64 {
        let status = self.status();
        let traffic = status["interfaces"].as_array().unwrap().iter().find(|traffic| traffic["name"] == interface);
        traffic.map_or(0, |traffic| traffic["requests"].as_u64().unwrap())
    }

    #[track_caller]
    fn ask(&self, request: &str) -> Message {
        dial(self.ua).ask(request)
    }
}

#[derive(Clone)]
struct Ue {
    fqdn: &'static str,
    kind: KeyKind,
    username: String,
    me_key: NafKey,
    uicc_key: Option<NafKey>,
}

impl Ue {
    /// From the JSON of `bootstrap` or `gpi open`.
    fn of(json: &Value, username: &str, fqdn: &'static str) -> Self {
        let key = |name: &str| Secret::from_slice(&hex::decode(json[name].as_str()?).unwrap());
        let (username, me_key) = (json[username].as_str().unwrap().to_owned(), key("ks_naf").unwrap());
        Self { fqdn, kind: KeyKind::Me, username, me_key, uicc_key: key("ks_int_naf") }
    }

    /// The head of a request. `start` is its method and its target, and `more` are whole lines.
    fn head(&self, start: &str, more: &str) -> String {
        format!("{start} HTTP/1.1\r\nHost: {}\r\nUser-Agent: {}\r\n{more}\r\n", self.fqdn, self.kind.token())
    }

    fn take_up(&self, challenge: &str) -> Login {
        let key = if self.kind == KeyKind::Uicc { self.uicc_key.clone().unwrap() } else { self.me_key.clone() };
        Login::new(challenge, self.fqdn, self.kind, &self.username, key).unwrap()
    }

    fn login(&self, naf: &Node) -> Login {
        self.take_up(naf.ask(&self.head("GET /", "")).header("www-authenticate"))
    }

    /// A head with its Authorization, which covers `body` if that is given.
    fn signed(&self, login: &mut Login, start: &str, body: Option<&[u8]>, more: &str) -> String {
        let (method, target) = start.split_once(' ').unwrap();
        let authorization = login.authorization(method, target, body, fastrand::u128(..).to_be_bytes());
        self.head(start, &format!("Authorization: {authorization}\r\n{more}"))
    }

    /// Logs in, and asks for `path`.
    #[track_caller]
    fn get(&self, naf: &Node, path: &str, more: &str) -> Message {
        naf.ask(&self.signed(&mut self.login(naf), &format!("GET {path}"), None, more))
    }

    fn made_up(&self, number: usize) -> Self {
        Self { username: format!("{number:022}==@bsf.home.example"), ..self.clone() }
    }
}

/// A TLS client with this one cipher suite, and with the certificate in `FILE.pem` if `file` is given.
fn dial_tls(
    lab: &Lab,
    port: u16,
    suite: u16,
    file: Option<&str>,
) -> wire::Link<impl std::io::Read + std::io::Write + use<>> {
    use rustls::pki_types::pem::PemObject;
    use rustls::pki_types::{CertificateDer, PrivateKeyDer};
    let certificate = |file: &str| CertificateDer::from_pem_file(lab.folder.join(&format!("{file}.pem"))).unwrap();
    #[allow(deprecated, reason = "a test needs no post-quantum key exchange")]
    let mut provider = rustls::crypto::ring::default_provider();
    provider.cipher_suites.retain(|offered| u16::from(offered.suite()) == suite);
    let (version, mut roots) = (provider.cipher_suites[0].version(), rustls::RootCertStore::empty());
    roots.add(certificate("ca")).unwrap();
    let config =
        rustls::ClientConfig::builder_with_provider(provider.into()).with_protocol_versions(&[version]).unwrap();
    let config = config.with_root_certificates(roots);
    let config = match file {
        Some(file) => {
            let key = PrivateKeyDer::from_pem_file(lab.folder.join(&format!("{file}.key"))).unwrap();
            config.with_client_auth_cert(vec![certificate(file)], key).unwrap()
        }
        None => config.with_no_client_auth(),
    };
    let session = rustls::ClientConnection::new(config.into(), FQDN.try_into().unwrap()).unwrap();
    wire::Link(std::io::BufReader::new(rustls::StreamOwned::new(session, wire::socket(port))))
}
