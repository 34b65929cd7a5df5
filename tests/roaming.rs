//! The roaming manual, `init --roaming` and `demo --roaming`, each run as a user would.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::networks::Lab;
use crate::networks::{IMPI, K, OPC};
use crate::support::{Folder, Process, eventually, free_port, run};

fn blocks_of_the_manual(language: &str) -> Vec<&'static str> {
    let blocks = include_str!("../docs/roaming.md").split("```").skip(1).step_by(2);
    blocks.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

/// Runs the commands for the HSS, the BSF, the proxy and a push with a card, with `addresses` moved to free ports.
fn assert_link_works(folder: &Folder, addresses: [&str; 3], commands: [&str; 4]) {
    let moves = addresses.map(|address| (address, format!("127.0.0.1:{}", free_port())));
    let moved = |text: &str| {
        let text = moves.iter().fold(text.to_owned(), |text, (from, to)| text.replace(from, to));
        let text = text.replace("198.51.100.7", "127.0.0.1");
        assert!(!["192.0.2.", "198.51.", ":3868", ":3869", ":5868"].iter().any(|fixed| text.contains(fixed)), "{text}");
        text
    };
    for file in ["home.toml", "visited.toml"] {
        folder.write(file, moved(&folder.read(file)));
        let checked = folder.run(&["check", "--config", file]);
        assert_eq!((checked.status, &*checked.stderr), (Some(0), ""));
    }
    let start =
        |command| Process::start(&mut folder.command(&moved(command).split_whitespace().skip(1).collect::<Vec<_>>()));
    let [_hss, bsf, proxy] = [commands[0], commands[1], commands[2]].map(start);
    eventually("the HSS and the proxy", || bsf.log().matches("peer connected").count() == 2);
    proxy.wait_for_log("tls=true");
    assert!(start(commands[3]).wait().succeeds().contains("holds the same keys"));
}

fn follow_the_manual(folder: &Folder) {
    folder.write("subscribers.csv", format!("impi,k,opc\n{IMPI},{K},{OPC}\n"));
    let [home, visited] = blocks_of_the_manual("toml")[..] else { panic!("two configurations") };
    folder.write("home.toml", home);
    folder.write("visited.toml", visited);
    let commands = [
        "bsf-node hss --listen tcp://192.0.2.3:3869 --host hss.home.example --subscribers subscribers.csv",
        "bsf-node serve --config home.toml",
        "bsf-node serve --config visited.toml",
        &format!("{} --k {K} --opc {OPC}", &blocks_of_the_manual("console")[0][2..]),
    ];
    assert_link_works(folder, ["192.0.2.3:3869", "192.0.2.1:5868", "198.51.100.1:3868"], commands);
}

#[test]
fn the_manuals_configurations_make_a_link() {
    follow_the_manual(&Lab::new().folder);
}

#[test]
#[ignore = "needs openssl 3"]
fn the_manuals_certificates_make_a_link() {
    let folder = Folder::new();
    for script in blocks_of_the_manual("sh") {
        Process::start(Command::new("sh").args(["-ec", script]).current_dir(folder.path())).wait().succeeds();
    }
    follow_the_manual(&folder);
}

#[test]
fn init_writes_a_lab_that_works_as_it_says() {
    let folder = Folder::new();
    let written = folder.run(&["init", "--roaming", "--json"]).json();
    for key in ["home-ca.key", "visited-ca.key", "bsf.key", "proxy.key"] {
        assert_eq!(folder.join(key).metadata().unwrap().permissions().mode() & 0o077, 0, "{key}");
    }
    let commands = [0, 1, 2, 3].map(|index| written["commands"][index].as_str().unwrap());
    assert_link_works(&folder, ["127.0.0.1:3869", "127.0.0.1:5868", "127.0.0.1:3868"], commands);
}

#[test]
fn the_demo_shows_each_hop() {
    let shown = run(&["demo", "--roaming", "--json"]).json();
    let hops = shown["messages"].as_array().unwrap().iter().filter(|message| message["label"] == "GPR");
    let hops: Vec<_> =
        hops.map(|message| [&message["from"], &message["to"]].map(|end| end.as_str().unwrap())).collect();
    assert_eq!(hops, [["Push-NAF", "Zn-Proxy"], ["Zn-Proxy", "BSF"]]);
    assert_eq!(shown["naf"]["ks_naf"].as_str().unwrap(), shown["ue"]["ks_naf"]);
}
