//! What the recorder writes.

use std::fs::{self, Permissions};
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use bsf_capture::{Recorder, create_private};

use crate::build::message;
use crate::read;

const TIME: Duration = Duration::from_micros(1_700_000_000_123_456);

/// Two servers seen from one port, both IP versions, and a message of many segments.
fn record(path: &Path) -> Vec<Vec<u8>> {
    let pairs = [("192.0.2.1:443", "192.0.2.2:5868"), ("192.0.2.1:443", "192.0.2.2:80"), ("[::1]:3868", "[::1]:7")];
    let (mut recorder, mut sent) = (Recorder::new(create_private(path).unwrap()).unwrap(), Vec::new());
    for size in [1, 300_000] {
        for (client, server) in pairs {
            let (client, server): (SocketAddr, SocketAddr) = (client.parse().unwrap(), server.parse().unwrap());
            for (from, to) in [(client, server), (server, client)] {
                sent.push(message(sent.len() as u32, &vec![7; size]));
                recorder.record(TIME, from, to, &sent[sent.len() - 1]).unwrap();
            }
        }
    }
    sent
}

#[test]
fn a_recording_reads_back_and_is_private_even_if_the_file_was_not() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, vec![1; 4 << 20]).unwrap();
    fs::set_permissions(&file, Permissions::from_mode(0o644)).unwrap();
    let sent = record(file.path());
    let found = read(&fs::read(&file).unwrap());
    assert!(found.octets() == sent && found.problems.is_empty(), "{found:?}");
    assert_eq!(found.messages[0].time, Some(TIME));
    assert_eq!(found.messages[0].hop.unwrap().to_string(), "tcp 192.0.2.1:443 -> 192.0.2.2:3868");
    assert_eq!(found.messages[1].hop, found.messages[0].hop.map(|hop| hop.reversed()));
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_finds_every_message_and_no_fault() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let sent = record(file.path());
    let count = |filter: &str| {
        let output = Command::new("tshark").arg("-r").arg(file.path()).args(["-Y", filter]).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8_lossy(&output.stdout).lines().count()
    };
    assert_eq!((count("diameter"), count("_ws.malformed || tcp.analysis.flags")), (sent.len(), 0));
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_finds_another_protocol_by_its_identifier_and_takes_the_checksums() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut recorder = Recorder::new(file.as_file()).unwrap();
    let m3ua_heartbeat = [1, 0, 3, 3, 0, 0, 0, 8];
    for (from, to) in [("192.0.2.1:7", "192.0.2.2:9"), ("[::1]:7", "[::1]:9")].repeat(2) {
        recorder.record_sctp(TIME, from.parse().unwrap(), to.parse().unwrap(), 3, &m3ua_heartbeat).unwrap();
    }
    let options = ["-o", "sctp.checksum:CRC-32C", "-Y", "m3ua && sctp.checksum.status == 1 && !_ws.malformed"];
    let output = Command::new("tshark").arg("-r").arg(file.path()).args(options).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout).lines().count(), 4, "{output:?}");
    assert!(read(&fs::read(&file).unwrap()).messages.is_empty());
}
