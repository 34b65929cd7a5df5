//! Files, link types, and what is said about those that hold nothing.

use std::io::Write;
use std::time::Duration;

use bsf_capture::{Error, Problem, Reader};
use fastrand::Rng;

use crate::build::*;
use crate::{Read, read};

fn gzip(data: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(data).unwrap();
    encoder.finish().unwrap()
}

/// A section with nanosecond times, a block of an unknown kind, and the frames.
fn pcapng(big_endian: bool, frames: &[Vec<u8>]) -> Vec<u8> {
    let word = |value: u32| if big_endian { value.to_be_bytes() } else { value.to_le_bytes() };
    let halves = |first: u32, second: u32| word(if big_endian { first << 16 | second } else { second << 16 | first });
    let block = |kind, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let length = word(body.len() as u32 + 12);
        [&word(kind)[..], &length, &body, &length].concat()
    };
    let mut file = block(0x0a0d_0d0a, [word(0x1a2b_3c4d), halves(1, 0), [0xff; 4], [0xff; 4]].concat());
    file.extend(block(1, [halves(RAW_IP, 0), word(0), halves(9, 1), [9, 0, 0, 0], word(0)].concat()));
    file.extend(block(0x77, vec![1, 2, 3]));
    for frame in frames {
        let header = [0, 1, 5, frame.len() as u32, frame.len() as u32].map(word);
        file.extend(block(6, [header.as_flattened(), frame].concat()));
    }
    file
}

#[test]
fn every_link_type_over_both_ip_versions() {
    let sent = message(1, b"x");
    let data = segment(CLIENT, SERVER, 1, ACK, &sent);
    for (packet, kind) in [(ipv4(1, 2, 6, (0, 0), &data), [8, 0]), (ipv6(1, 2, 6, &data), [0x86, 0xdd])] {
        let links: [(u32, Vec<u8>); 8] = [
            (1, [&[0; 12][..], &kind].concat()),
            (1, [&[0; 12][..], &[0x88, 0xa8, 0, 1, 0x81, 0, 0, 2], &kind].concat()),
            (113, [&[0; 14][..], &kind].concat()),
            (113, [&[0; 14][..], &[0x81, 0, 0, 2], &kind].concat()),
            (276, [&kind[..], &[0; 18]].concat()),
            (0, vec![30, 0, 0, 0]),
            (108, vec![0, 0, 0, 2]),
            (RAW_IP, vec![]),
        ];
        for (link_type, header) in links {
            // The trailer is a frame check sequence, which is not data.
            let found = read(&pcap_at(link_type, 1, &[[&header[..], &packet, &[1; 4]].concat()]));
            assert_eq!((found.octets(), found.problems), (vec![sent.clone()], vec![]), "link type {link_type}");
        }
    }
}

#[test]
fn pcapng_sections_of_either_byte_order() {
    let sent = messages(&mut Rng::with_seed(1), 4);
    let frames = in_order(&sent);
    let found = read(&[pcapng(true, &frames[..2]), pcapng(false, &frames[2..])].concat());
    assert_eq!(found.octets(), sent);
    assert!(found.messages.iter().all(|message| message.time == Some(Duration::from_nanos((1 << 32) + 5))));
    assert_eq!(found.messages.iter().map(|message| message.frame).collect::<Vec<_>>(), [1, 2, 3, 4]);
}

#[test]
fn a_source_may_give_one_octet_at_a_time() {
    struct Drip<'a>(&'a [u8]);
    impl std::io::Read for Drip<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
            self.0.read(&mut buffer[..1])
        }
    }
    let sent = messages(&mut Rng::with_seed(2), 3);
    let frames = in_order(&sent);
    for file in [pcap(&frames), pcapng(false, &frames), gzip(&pcap(&frames)), sent.concat()] {
        assert_eq!(Read::from(Drip(&file)).octets(), sent);
    }
}

#[test]
fn a_truncated_file_gives_what_it_holds_and_a_warning() {
    let sent = messages(&mut Rng::with_seed(3), 400);
    let frames = in_order(&sent);
    for file in [pcap(&frames), pcapng(false, &frames), gzip(&pcap(&frames))] {
        let found = read(&file[..file.len() - 30]);
        assert_eq!((found.octets(), found.problems), (sent[..399].to_vec(), vec![Problem::Truncated(399)]));
    }
}

#[test]
fn an_impossible_record_ends_the_file() {
    let sent = messages(&mut Rng::with_seed(4), 2);
    let found = read(&[pcap(&in_order(&sent)), vec![0xff; 64]].concat());
    assert_eq!((found.octets(), found.problems), (sent, vec![Problem::Damaged(2)]));
}

#[test]
fn a_short_snapshot_length_is_named() {
    let mut frames = in_order(&messages(&mut Rng::with_seed(5), 3));
    frames.iter_mut().for_each(|frame| frame.truncate(96));
    assert!(read(&pcap(&frames)).problems.contains(&Problem::Snapped(3)));
}

#[test]
fn says_why_nothing_was_found() {
    let one = |data: &[u8]| read(&pcap(&[tcp(CLIENT, SERVER, 1, ACK, data)])).problems;
    assert_eq!(one(b"GET / HTTP/1.1\r\n\r\n"), [Problem::NoDiameter(1)]);
    assert_eq!(one(&[22, 3, 1, 0, 4, 1, 0, 0, 0]), [Problem::OnlyEncrypted]);
    assert_eq!(read(&pcap_at(105, 1, &[vec![0; 40]])).problems, [Problem::LinkType(105), Problem::NoDiameter(1)]);
    assert_eq!(read(b"Dear reader,\nthis is a letter.").problems, [Problem::NotACapture]);
    assert_eq!(read(b"").problems, [Problem::NotACapture]);
    assert!(matches!(Reader::new(&b"\x28\xb5\x2f\xfd"[..]), Err(Error::Packed("zstd"))));
}

#[test]
fn tls_after_the_capabilities_exchange_is_named() {
    let found = read(&pcap(&in_order(&[message(1, b""), vec![22, 3, 3, 0, 4, 1, 0, 0, 0]])));
    assert_eq!((found.messages.len(), found.problems), (1, vec![Problem::Encrypted(1)]));
}

#[test]
fn noise_holds_no_messages() {
    let mut rng = Rng::with_seed(6);
    // Small values are far more like Diameter than uniform noise is.
    let noise = |_| (0..1400).map(|_| if rng.bool() { rng.u8(..2) } else { rng.u8(..) }).collect();
    assert_eq!(read(&pcap(&in_order(&(0..500).map(noise).collect::<Vec<_>>()))).messages.len(), 0);
}

#[test]
fn damage_anywhere_gives_no_panic_and_no_short_message() {
    let mut rng = Rng::with_seed(7);
    let mut frames = in_order(&messages(&mut rng, 4));
    frames.push(sctp(CLIENT, SERVER, 7, &data_chunk(1, &message(9, b""))));
    for file in [pcap(&frames), pcapng(true, &frames), gzip(&pcap(&frames))] {
        for _ in 0..400 {
            let mut file = file.clone();
            for _ in 0..rng.usize(1..6) {
                let at = rng.usize(4..file.len());
                file[at] = rng.u8(..);
            }
            assert!(read(&file).messages.iter().all(|message| message.bytes.len() >= 20));
        }
    }
}
