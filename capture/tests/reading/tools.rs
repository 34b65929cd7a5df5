//! What Wireshark's tools and the dump programs really write.

use std::process::Command;

use bsf_capture::Reader;

use crate::build::*;
use crate::pasted::samples;
use crate::read;
use crate::tunnels::{TUNNELS, ethernet};

/// Runs a shell command in a folder that has `input` as the file `in`.
fn run(command: &str, input: &[u8]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("in"), input).unwrap();
    let done = Command::new("sh").args(["-c", command]).current_dir(&folder).output().unwrap();
    assert!(done.status.success(), "{command}: {}", String::from_utf8_lossy(&done.stderr));
    done.stdout
}

fn segmented(sent: &[Vec<u8>]) -> Vec<u8> {
    let mut number = 1;
    let frame = |data: &[u8]| {
        number += data.len() as u32;
        ethernet(&tcp(CLIENT, (2, 3868), number - data.len() as u32, ACK, data))
    };
    pcap_at(1, 1000, &sent.iter().flat_map(|message| message.chunks(200)).map(frame).collect::<Vec<_>>())
}

#[test]
#[ignore = "needs xxd, od and hexdump"]
fn dumps() {
    let sent = samples(5);
    for command in [
        "xxd in",
        "xxd -a -u -c 32 -g 4 -o 4660 in",
        "xxd -d -g 1 in",
        "xxd -e in",
        "xxd -g 0 in",
        "xxd -i in",
        "xxd -p in",
        "hexdump in",
        "hexdump -C in",
        "hexdump -x in",
        "od -x in",
        "od -t x1 in",
        "od -t x4 in",
        "od -t u1 in",
        "od -A d -t d1 in",
        "od -A x -t x1z in",
        "od -v -A n -t x1 in",
        "base64 in",
    ] {
        let text = run(command, &sent.concat());
        let found = read(&text);
        assert!(
            found.octets() == sent && found.problems.is_empty(),
            "{command}\n{}{found:?}",
            String::from_utf8_lossy(&text)
        );
    }
}

#[test]
#[ignore = "needs tshark"]
fn wiresharks_exports() {
    let sent = samples(5);
    for command in [
        "tshark -r in -x",
        "tshark -r in -P -x",
        "tshark -r in --hexdump frames --hexdump delimit",
        "tshark -r in -T fields -e frame.number -e ip.src -e tcp.payload",
        "tshark -r in -q -z follow,tcp,hex,0",
        "tshark -r in -q -z follow,tcp,raw,0",
        "tshark -r in -U 'OSI layer 7' -w out && cat out",
        "tshark -r in -U 'OSI layer 4' -w out && cat out",
        "editcap -F k12text in out && cat out",
        "editcap -F modpcap in out && cat out",
        "tshark -r in --hexdump frames | text2pcap -q - out && cat out",
    ] {
        let file = run(command, &segmented(&sent));
        let found = read(&file);
        assert!(
            found.octets() == sent && found.problems.is_empty(),
            "{command}\n{}{found:?}",
            String::from_utf8_lossy(&file)
        );
    }
}

#[test]
#[ignore = "needs tshark"]
fn every_other_format_leads_to_editcap() {
    let file = segmented(&samples(5));
    let formats = "5views commview-ncf lanalyzer netmon1 netmon2 nettl ngsniffer ngwsniffer_2_0 \
                   nokiapcap rh6_1pcap snoop suse6_3pcap visual";
    for format in formats.split(' ') {
        let other = run(&format!("editcap -F {format} in out && cat out"), &file);
        let said = match Reader::new(&other[..]) {
            Ok(_) => read(&other).problems.iter().map(ToString::to_string).collect(),
            Err(error) => error.to_string(),
        };
        assert!(said.contains("editcap -F pcapng"), "{format}: {said}");
        assert_eq!(
            read(&run("editcap -F pcapng in out || editcap -T ether in out; cat out", &other)).messages.len(),
            3,
            "{format}"
        );
    }
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_reads_the_tunnels_that_the_tests_build() {
    // It needs to be told about these.
    let known = TUNNELS
        .iter()
        .filter(|(name, _)| !["another port", "L2TPv3", "pseudowire"].iter().any(|part| name.contains(part)));
    let packet = |port| tcp((1, port), (2, 3868), 1, ACK, &message(1, b""));
    let frames: Vec<_> = known.zip(40_000..).map(|((_, wrap), port)| wrap(&packet(port))).collect();
    let listed = run("tshark -r in -Y 'not diameter'", &pcap(&frames));
    assert_eq!(String::from_utf8_lossy(&listed), "");
}
