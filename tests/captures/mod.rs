//! `decode`, `replay`, `conform` and `--pcap`, on the captures in `pcaps/` and the lab that `init` writes.

mod conform;
mod decode;
#[allow(dead_code, reason = "the program uses the rest")]
#[path = "../../conformance/src/tester/draft.rs"]
mod draft;
mod faults;
mod go_between;
mod ladder;
mod record;
mod replay;
mod report;
mod ub;
mod ub_faults;
mod verify;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;

use capture::{Event, Reader, Recorder};
use diameter::{AvpKey, Message};
use serde_json::Value;

use self::draft::Draft;
use crate::support::{Finished, Folder, Process, free_port};

const ALICE: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";
const ALICE_CARD: &str = "--k 465b5ce8b199b49faa5f0a2ee238a6bc --opc cd63cb71954a9f4e48a5994e37a02baf";
/// Markup for HTML and XML, a terminal's escape sequence, and a change of writing direction.
const MARKUP: &str = "</p><img src=x onerror=alert(1)>]]>&amp;\"'\u{1b}[2J\u{202e}";

fn pcaps() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../pcaps")
}

impl Folder {
    /// Runs a command line whose words hold no spaces.
    fn line(&self, line: &str) -> Finished {
        self.run(&line.split_whitespace().collect::<Vec<_>>())
    }

    /// Starts a command line, and waits until it listens on `port`.
    fn daemon(&self, line: &str, port: u16) -> Process {
        self.spawn(&line.split_whitespace().collect::<Vec<_>>(), port)
    }
}

fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is missing from:\n{text}");
}

/// A node with the configuration that `init` writes, on free ports.
struct Lab {
    folder: Folder,
    port: u16,
    hss_port: u16,
    ub_port: u16,
    node: Process,
    _hss: Option<Process>,
}

impl Lab {
    /// The node calls an HSS in vain, until `replay` plays one. `changes` are made to its configuration.
    fn without_hss(folder: Folder, changes: &[(&str, &str)], options: &str) -> Self {
        let [port, hss_port, ub_port] = [(); 3].map(|()| free_port());
        folder.line("init").succeeds();
        let mut config = folder.read("bsf.toml").split("[nbsp]").next().unwrap().replace("\"2s\"", "\"100ms\"");
        for (old, new) in changes {
            assert_has(&config, old);
            config = config.replace(old, new);
        }
        for (old, new) in [(":3868", port), (":3869", hss_port), (":9880", ub_port)] {
            config = config.replace(old, &format!(":{new}"));
        }
        folder.write("bsf.toml", config.replace("#timeout = \"5s\"", "timeout = \"50s\""));
        let node = folder.daemon(&format!("serve --config bsf.toml {options}"), ub_port).listening_on(port);
        Self { folder, port, hss_port, ub_port, node, _hss: None }
    }

    fn with_hss(self) -> Self {
        let listen = format!("--listen tcp://127.0.0.1:{}", self.hss_port);
        let line = format!("hss {listen} --host hss.home.example --subscribers subscribers.csv");
        let hss = self.folder.daemon(&line, self.hss_port);
        self.node.wait_for_log("peer connected");
        Self { _hss: Some(hss), ..self }
    }

    /// For `replay` to play the HSS at.
    fn bare() -> Self {
        Self::without_hss(Folder::new(), &[], "")
    }

    /// Replays a capture as the NAFs alone.
    fn replay(&self, capture: &Capture, options: &str) -> Finished {
        capture.save(&self.folder);
        self.folder.line(&format!("replay test.pcap --to tcp://127.0.0.1:{} --timeout 50s {options}", self.port))
    }

    /// Replays a capture as the NAFs, the HSS and the UEs.
    fn replay_all(&self, capture: &Capture, options: &str) -> Finished {
        let (hss, ub) = (self.hss_port, self.ub_port);
        self.replay(capture, &format!("--hss tcp://127.0.0.1:{hss} --ub http://127.0.0.1:{ub} {options}"))
    }
}

/// The messages of a capture, to edit.
#[derive(Clone)]
struct Capture(Vec<(capture::Hop, Duration, Message)>);

impl Capture {
    /// One of `pcaps/`.
    fn named(name: &str) -> Self {
        Self::read(&pcaps().join(name).with_extension("pcap"))
    }

    fn read(path: &Path) -> Self {
        let found = Reader::new(File::open(path).unwrap()).unwrap().map(|event| match event.unwrap() {
            Event::Message(found) => {
                (found.hop.unwrap(), found.time.unwrap(), Message::unchecked(found.bytes).unwrap())
            }
            Event::Warning(warning) => panic!("{}: {warning}", path.display()),
        });
        Self(found.collect())
    }

    fn messages(&self) -> impl Iterator<Item = &Message> {
        self.0.iter().map(|(_, _, message)| message)
    }

    /// The first message of this command that has this AVP.
    fn first(&self, command: u32, key: AvpKey) -> &Message {
        self.messages().find(|message| message.command() == command && message.find(key).is_some()).unwrap()
    }

    /// Changes the message that [`Self::first`] finds.
    fn edit(mut self, command: u32, key: AvpKey, change: impl FnOnce(Draft) -> Draft) -> Self {
        let old = self.first(command, key).clone();
        let (_, _, message) = self.0.iter_mut().find(|(_, _, message)| *message == old).unwrap();
        *message = change(Draft::of(&old)).finish();
        self
    }

    fn keep(mut self, wanted: impl Fn(&Message) -> bool) -> Self {
        self.0.retain(|(_, _, message)| wanted(message));
        self
    }

    fn octets(&self) -> Vec<u8> {
        let mut file = Vec::new();
        let mut recorder = Recorder::new(&mut file).unwrap();
        for (hop, time, message) in &self.0 {
            recorder.record(*time, hop.source, hop.destination, message.as_bytes()).unwrap();
        }
        file
    }

    /// Writes `test.pcap`.
    fn save(&self, folder: &Folder) {
        folder.write("test.pcap", self.octets());
    }

    fn decode(&self, options: &str) -> Finished {
        let folder = Folder::new();
        self.save(&folder);
        folder.line(&format!("decode test.pcap {options}"))
    }
}

impl Draft {
    fn data(&self, key: AvpKey) -> Option<Vec<u8>> {
        Some(self.finish().find(key)?.data().to_vec())
    }

    /// Changes the data of an AVP, if it is there.
    fn change(self, key: AvpKey, change: impl FnOnce(&mut Vec<u8>)) -> Self {
        let Some(mut data) = self.data(key) else { return self };
        change(&mut data);
        self.set(key, &data[..])
    }

    /// Flips the lowest bit of one octet of an AVP's data. A negative place counts from the end.
    fn flip(self, key: AvpKey, place: isize) -> Self {
        self.change(key, |data| {
            let place = place.rem_euclid(data.len().cast_signed()).cast_unsigned();
            data[place] ^= 1;
        })
    }

    /// Replaces part of an AVP's text.
    fn replace(self, key: AvpKey, old: &str, new: &str) -> Self {
        self.change(key, |data| *data = String::from_utf8_lossy(data).replace(old, new).into())
    }
}
