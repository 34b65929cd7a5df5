//! The 5G side: Nbsp, N65, N68 and the NRF, against mocks and against the lab's own peers.

mod callers;
mod conventions;
mod groups;
mod lab;
mod nbsp;
mod nrf;
mod overload;
mod policy;
mod scp;
mod sources;

use serde_json::{Value, json};

use crate::support::http2::{Act, Awaited, Client, Mock, Seen};
use crate::support::network::{BSF, FQDN, IMPI, NAF, now};
use crate::support::{Folder, Process, eventually, free_port, http_get};

const PUSH: &str = "POST /nbsp-gba/v1/push-info-retrieval";
const JSON: (&str, &str) = ("content-type", "application/json");

/// TS 35.208 test set 1.
const RAND: &str = "23553cbe9637a89d218ae64dae47bf35";
const AUTN: &str = "55f328b43577b9b94a9ffac354dfafb3";
const XRES: &str = "a54211d5e3ba50bf";
const CK: &str = "b40ba9a3c58b2a05bbf0d987b21bf8cb";
const IK: &str = "f769bcd751044604127672711c6d3441";

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

fn vector() -> Value {
    json!({"3gAkaAv": {"rand": RAND, "autn": AUTN, "xres": XRES, "ck": CK, "ik": IK}})
}

fn guss() -> Value {
    let uss = json!({"gsId": 1, "gsType": 1, "ueIds": [{"ueId": "sip:alice@home.example"}], "flags": [{"flag": 2}],
        "nafGroup": "home", "keyChoice": "UICC_BASED_KEY"});
    json!({"guss": {"bsfInfo": {"uiccType": "GBA_U", "securityFeatures": ["GPL_U"]}, "ussList": [{"uss": uss}]}})
}

/// An HSS on N65 and a UDM on N68, for whom everybody is the one subscriber.
fn healthy(request: &Seen) -> Act {
    if request.line.contains("subscriber-data") {
        return Act::Answer(200, guss());
    }
    Act::Answer(200, if request.line.contains("/impu-") { with(vector(), json!({"impi": IMPI})) } else { vector() })
}

fn problem(status: u16, cause: &str) -> Act {
    Act::Answer(status, json!({"status": status, "cause": cause}))
}

/// `object` with these members replaced; a null removes one.
fn with(mut object: Value, changes: Value) -> Value {
    let members = object.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    object
}

fn time(unix: i64) -> String {
    jiff::Timestamp::from_second(unix).unwrap().to_string()
}

/// A GBA_ME push for the subscriber.
fn push(changes: Value) -> Value {
    let usual = json!({"ueId": IMPI, "ueIdType": "PRIVATE", "uiccAppLabel": "", "ptId": "ptid-1", "uiccOrMe": "GBA_ME",
        "nafId": {"nafFqdn": FQDN, "uaSecProtId": "0100000005"}, "requestedLifeTime": time(now() + 3600)});
    with(usual, changes)
}

fn source(interface: &str, producers: &[&Mock]) -> String {
    let urls: Vec<_> = producers.iter().map(|mock| mock.url()).collect();
    format!("[[source]]\ninterface = '{interface}'\nurls = {urls:?}\n")
}

/// The status, cause and parameter of a refusal, once it is seen to be well-formed and to hold no secret.
#[track_caller]
fn refusal(response: &Seen) -> String {
    assert_eq!(response.header("content-type"), "application/problem+json", "{response:?}");
    let body = response.json();
    assert_eq!(body["status"], response.status);
    assert!(!response.body.contains("KeyMaterial") && !response.body.contains(CK), "{body}");
    let [cause, param] = [&body["cause"], &body["invalidParams"][0]["param"]].map(|text| text.as_str().unwrap_or(""));
    format!("{} {cause} {param}", response.status).trim_end().into()
}

/// A node that serves Nbsp to one NAF, at 127.0.0.1.
struct Bsf {
    folder: Folder,
    process: Process,
    port: u16,
    admin: u16,
    naf: Client,
}

impl Bsf {
    fn start(tables: &str) -> Self {
        Self::start_with(Folder::new(), tables, &[])
    }

    /// `tables` are appended, and then each of `edits` replaces its first text by its second.
    fn start_with(folder: Folder, tables: &str, edits: &[(&str, &str)]) -> Self {
        let [port, admin] = [(); 2].map(|()| free_port());
        let config = format!(
            "[node]\nhost = '{BSF}'\nrealm = 'home.example'\ntimeout = '50s'\n[bsf]\n[admin]\nlisten = '127.0.0.1:{admin}'\n\
             [nbsp]\nlisten = ['http://127.0.0.1:{port}']\n\
             [[naf]]\nhost = '{NAF}'\nfqdns = ['{FQDN}']\npush = true\ngroup = 'home'\ngsids = [1]\nsend_impi = true\n\
             from = ['127.0.0.1']\n{tables}"
        );
        folder.write("bsf.toml", edits.iter().fold(config, |config, (old, new)| edited(&config, old, new)));
        let mut serve = folder.command(&["serve", "--config", "bsf.toml"]);
        let process = Process::start(serve.env("RUST_LOG", "trace")).listening_on(admin);
        Self { folder, process, port, admin, naf: Client::connect("127.0.0.1", port).unwrap() }
    }

    fn begin(&self, changes: Value) -> Awaited {
        self.naf.send(PUSH, &[JSON], push(changes).to_string())
    }

    fn push(&self, changes: Value) -> Seen {
        self.begin(changes).wait()
    }

    #[track_caller]
    fn grant(&self, changes: Value) -> Value {
        let response = self.push(changes);
        assert_eq!((response.status, response.header("content-type")), (200, JSON.1), "{response:?}");
        response.json()
    }

    #[track_caller]
    fn recovers(&self) {
        eventually("a push to succeed", || self.push(json!({})).status == 200);
    }

    fn status(&self) -> Value {
        serde_json::from_str(&http_get(self.admin, "/status").1).unwrap()
    }

    fn is_ready(&self) -> bool {
        http_get(self.admin, "/readyz").0 == 200
    }

    /// Waits until it is connected to so many HSSs and UDMs.
    #[track_caller]
    fn connected_to(&self, count: usize) {
        eventually("the connections to the sources", || {
            self.status()["sources"].as_array().unwrap().iter().filter(|one| one["connected"] == true).count() == count
        });
    }

    fn reload(&self, old: &str, new: &str) {
        let before = self.status()["reloads"].clone();
        self.folder.write("bsf.toml", edited(&self.folder.read("bsf.toml"), old, new));
        self.process.signal("HUP");
        eventually("the reload", || self.status()["reloads"] != before);
    }
}

#[track_caller]
fn edited(config: &str, old: &str, new: &str) -> String {
    assert!(config.contains(old), "{old:?} is not in the configuration");
    config.replacen(old, new, 1)
}
