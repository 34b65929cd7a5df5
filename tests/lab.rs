//! The lab commands: `demo`, `init`, `hss`, `push` and `gpi open`.

use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use crate::support::{Authority, Finished, Folder, Process, eventually, free_port, http_get, run};

const IMPI: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";
const CARD: &str = "--k 465b5ce8b199b49faa5f0a2ee238a6bc --opc cd63cb71954a9f4e48a5994e37a02baf";
/// Computed from TS 33.223 by a separate implementation; see gba/tests/vectors/gpi.json.
const GPI: &str = "1023553cbe9637a89d218ae64dae47bf35aa689c64835000002bb2bf2f1faba139045553494d\
                   f14bceb53a4151010c2d05b8a288468ab95b16917f51f4d9ed53a1c1849624a0261e7bebc82e";
const KS_NAF: &str = "fe1175d4beb3ff35bd3863c0ca000888b1dfaadbb13a7593e4564c1d5d56b01f";

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

fn open(gpi: &str, options: &str) -> Finished {
    run(&words(&format!("gpi open {gpi} --impi {IMPI} {CARD} {options}")))
}

/// What `init` writes and tells the user to run, moved to free ports.
struct SampleLab {
    folder: Folder,
    /// The `push` that `init` suggests.
    suggested: String,
    address: String,
    hss: Process,
    _bsf: Process,
}

impl SampleLab {
    fn start() -> Self {
        Self::start_with(Folder::new(), "tcp", "", |config| config)
    }

    fn start_with(folder: Folder, scheme: &str, hss_options: &str, edit: impl Fn(String) -> String) -> Self {
        let [bsf_port, hss_port, ub_port, admin_port] = [(); 4].map(|()| free_port());
        let moved = |text: &str| {
            text.replace("tcp://127.0.0.1:3868", &format!("{scheme}://127.0.0.1:{bsf_port}"))
                .replace("tcp://127.0.0.1:3869", &format!("{scheme}://127.0.0.1:{hss_port}"))
                .replace("127.0.0.1:9877", "127.0.0.1:0")
                .replace("127.0.0.1:9880", &format!("127.0.0.1:{ub_port}"))
                .replace("127.0.0.1:9868", &format!("127.0.0.1:{admin_port}"))
        };
        let written = folder.run(&["init", "--json"]).json();
        let command = |number: usize| moved(written["commands"][number].as_str().unwrap()).replace("bsf-node ", "");
        folder.write("bsf.toml", edit(moved(&folder.read("bsf.toml"))));
        let hss = folder.spawn(&words(&format!("{} {hss_options}", command(0))), hss_port);
        let bsf = folder.spawn(&words(&command(1)), admin_port);
        eventually("the BSF to reach the HSS", || http_get(admin_port, "/readyz").0 == 200);
        Self { suggested: command(2), address: moved("tcp://127.0.0.1:3868"), folder, hss, _bsf: bsf }
    }

    fn push(&self, options: &str) -> Finished {
        let line = format!("push --to {} --host naf.home.example --timeout 1m --json {options}", self.address);
        let naf = if options.contains("--naf") { "" } else { "--naf push.home.example" };
        self.folder.run(&words(&format!("{line} {naf}")))
    }
}

fn gpi_of(pushed: &Value) -> &str {
    pushed["gpi"].as_str().unwrap()
}

#[test]
fn demo_shows_the_ladder_the_gpi_and_one_key_at_both_ends() {
    let shown = run(&["demo"]).succeeds();
    let mut rest = shown.as_str();
    for part in [" GPR ", " MAR ", " MAA ", " GPA ", " GPI ", "RAND", "Key_LT", "P-TID", "Both ends hold the same"] {
        rest = rest.split_once(part).unwrap_or_else(|| panic!("{part:?} is missing or out of order in\n{shown}")).1;
    }
    let keys: Vec<_> = shown.lines().filter_map(|line| line.trim().strip_prefix("Ks_NAF")).map(str::trim).collect();
    assert!(keys.len() == 2 && keys[0].len() == 64 && keys[0] == keys[1], "{shown}");
}

#[test]
fn demo_resynchronises_a_gba_u_card() {
    let demo = run(&["demo", "--gba-u", "--resync", "--json"]).json();
    let labels = demo["messages"].as_array().unwrap().iter().map(|message| message["label"].as_str().unwrap());
    let labels: Vec<_> = labels.filter(|label| !label.starts_with(['C', 'D'])).collect();
    assert_eq!(labels.join(" "), "GPR MAR MAA GPA GPI AUTS GPR MAR MAA GPA GPI");
    let opened = open(gpi_of(&demo), "--json").json();
    assert_eq!(demo["naf"]["ks_int_naf"].as_str().unwrap(), opened["ks_int_naf"]);
    assert!(opened["sqn"].as_u64().unwrap() > 1_000_000);
}

#[test]
fn init_writes_a_sound_lab_and_never_overwrites() {
    let folder = Folder::new();
    folder.run(&["init", "new/lab"]).succeeds();
    let checked = folder.run(&["check", "--config", "new/lab/bsf.toml"]);
    assert_eq!((checked.status, checked.stderr.as_str()), (Some(0), ""));
    assert_eq!(folder.join("new/lab/subscribers.csv").metadata().unwrap().permissions().mode() & 0o077, 0);

    folder.write("subscribers.csv", "mine");
    assert!(folder.run(&["init"]).fails_with(1).contains("subscribers.csv exists already"));
    assert!(folder.read("subscribers.csv") == "mine" && !folder.join("bsf.toml").exists());
}

#[test]
fn the_commands_that_init_suggests_work() {
    let lab = SampleLab::start();
    assert!(lab.folder.run(&words(&lab.suggested)).succeeds().contains("holds the same keys"));
    lab.hss.signal("TERM");
    assert_eq!(lab.hss.wait().status, Some(0));
}

#[test]
fn every_option_of_a_push_reaches_the_bsf_and_the_card() {
    let lab = SampleLab::start_with(Folder::new(), "tcp", "--sha256", |config| config);
    let options = "--ue tel:+15550100001 --want-impi --gba-u --gsid 1,4,9 --security-feature GPL_U,OTHER \
                   --ptid session-7 --label ISIM --ua 0100000002 --lifetime 3d";
    let pushed = lab.push(options).json();
    assert_eq!((&pushed["impi"], &pushed["security_features"]), (&json!(IMPI), &json!(["GPL_U"])));
    assert_eq!(pushed["usses"].as_array().unwrap().len(), 2);
    assert_eq!(pushed["usses"][0]["uids"][0], "sip:alice@home.example");
    assert_eq!(pushed["usses"][1]["key_choice"], "ME-UICC-based-keys");

    let opened = open(gpi_of(&pushed), "--json").json();
    for member in ["ks_naf", "ks_int_naf", "expires", "ptid", "mode"] {
        assert_eq!(opened[member], pushed[member].as_str().unwrap());
    }
    assert_eq!([&opened["ptid"], &opened["label"], &opened["ua"]], ["session-7", "ISIM", "0100000002"]);
    assert!(open(gpi_of(&pushed), "").succeeds().contains("SHA-256 mask"));
    assert!(lab.push(&format!("--ue {IMPI} --gba-u --unaware")).json().get("ks_int_naf").is_none());
}

#[test]
fn a_stale_card_resynchronises_by_hand_and_by_itself() {
    let lab = SampleLab::start();
    let stale = open(gpi_of(&lab.push(&format!("--ue {IMPI}")).json()), "--sqn 5000 --json");
    let resync = serde_json::from_str::<Value>(&stale.stdout).unwrap()["resync"].as_str().unwrap().to_owned();
    assert!(stale.fails_with(1).contains(&format!("--resync {resync}")));
    let pushed = lab.push(&format!("--ue {IMPI} --resync {resync}")).json();
    assert_eq!(open(gpi_of(&pushed), "--sqn 5000 --json").json()["ks_naf"], pushed["ks_naf"].as_str().unwrap());

    assert_eq!(lab.push(&format!("--ue {IMPI} {CARD} --sqn 90000")).json()["resynchronised"], true);
    assert_eq!(lab.push(&format!("--ue {IMPI} {CARD} --sqn 90000")).json()["resynchronised"], false);
    assert!(lab.push(&format!("--ue {IMPI} --resync {}", "0".repeat(60))).fails_with(1).contains("5012"));
    assert!(lab.push(&format!("--ue 001010000000002 {CARD}")).fails_with(1).contains("the card refused it"));
}

#[test]
fn refusals_are_reported_with_their_result() {
    let lab = SampleLab::start();
    for (options, result, told) in [
        ("--ue 001019999999999", 5401, "IDENTITY_UNKNOWN"),
        ("--ue sip:nobody@home.example", 5401, "IDENTITY_UNKNOWN"),
        ("--ue 001010000000002 --gba-u", 5402, "GBA_U"),
        ("--ue 001010000000003", 5402, "USIM"),
        ("--ue dave@home.example", 5402, "USIM"),
        ("--ue 001010000000001 --naf bank.example", 5402, "FQDN"),
        ("--ue 001010000000001 --lifetime 0s", 5004, "Requested-Key-Lifetime"),
        ("--ue 001010000000001 --dest-realm other.example", 3003, "--dest-realm"),
    ] {
        let refused = lab.push(options);
        assert_eq!(serde_json::from_str::<Value>(&refused.stdout).unwrap()["result"], result, "{options}");
        let message = refused.fails_with(1);
        assert!(message.contains(told), "{options}: {message}");
    }
    let stranger = format!("push --to {} --host stranger.home.example --ue {IMPI} --naf a.example", lab.address);
    assert!(run(&words(&stranger)).fails_with(1).contains("needs a [[peer]]"));
}

#[test]
fn the_sample_runs_under_tls_with_all_its_options_switched_on() {
    let folder = Folder::new();
    let authority = Authority::new(&folder, "ca");
    for name in ["bsf", "hss", "naf"] {
        authority.issue(name, &[&format!("{name}.home.example")]);
    }
    let switch_on = |config: String| {
        let lines =
            config.lines().map(|line| line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line));
        lines.collect::<Vec<_>>().join("\n")
    };
    let lab = SampleLab::start_with(folder, "tls", "--cert hss.pem --key hss.key --ca ca.pem", switch_on);
    let secured = format!("--ue {IMPI} {CARD} --cert naf.pem --key naf.key --ca ca.pem");
    assert_eq!(lab.push(&format!("{secured} --peer bsf.home.example")).json()["verified"], true);
    lab.push(&format!("{secured} --peer other.home.example")).fails_with(1);
    assert!(lab.push(&secured).fails_with(1).contains("give its name with --peer"));
    assert!(lab.push(&format!("--ue {IMPI}")).fails_with(2).contains("--cert"));
}

#[test]
fn push_says_when_nothing_listens() {
    let address = format!("tcp://127.0.0.1:{}", free_port());
    let failed = run(&words(&format!("push --to {address} --host naf.home.example --ue {IMPI} --naf a.example")));
    assert_eq!(failed.fails_with(1).matches(&format!("cannot connect to {address}")).count(), 1);
}

#[test]
fn gpi_open_reads_a_foreign_gpi_and_names_each_fault() {
    let opened = open(GPI, "--json").json();
    assert_eq!([&opened["ks_naf"], &opened["ptid"], &opened["naf"]], [KS_NAF, "ptid-1", "push.home.example"]);
    let by_imsi_and_op =
        "--impi 001010000000001 --k 465B5CE8B199B49FAA5F0A2EE238A6BC --op cdc202d5123e20f62b6d676ac72cb318";
    assert!(run(&words(&format!("gpi open {GPI} {by_imsi_and_op}"))).succeeds().contains(KS_NAF));

    for (gpi, options, status, told) in [
        (&*GPI.replace("c82e", "c82f"), "", 1, "GPI's MAC"),
        (&GPI.replace("a139", "a138"), "", 1, "MAC in AUTN"),
        (&GPI.replacen('1', "2", 1), "", 1, "version 2"),
        (&GPI[..40], "", 1, "cut short"),
        (GPI, "--label ISIM", 1, "label"),
        (&GPI[1..], "", 2, "not hex"),
    ] {
        let message = open(gpi, options).fails_with(status);
        assert!(message.contains(told), "{message}");
    }
    let short_key = run(&words(&format!("gpi open {GPI} --impi {IMPI} {}", CARD.replace("a6bc", "")))).fails_with(2);
    assert!(short_key.contains("--k") && !short_key.contains("465b5c"), "{short_key}");
}

#[test]
fn hss_names_each_mistake_in_a_file_from_a_spreadsheet() {
    let folder = Folder::new();
    let key = "465b5ce8b199b49faa5f0a2ee238a6bc";
    let text = format!("\u{feff}Cards\r\nIMSI;K;OPc\r\n1,01E+12;{key};{key}\r\n;;\r\n001010000000002;{key}0;{key}\r\n");
    folder.write("cards.csv", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let hss = format!("hss --listen tcp://127.0.0.1:{} --host hss.home.example --subscribers cards.csv", free_port());
    let message = folder.run(&words(&hss)).fails_with(2);
    assert!(message.contains("cards.csv: line 3, cell A3") && message.contains("line 5, cell B5"), "{message}");
    assert!(!message.contains(&key[..8]));
}
