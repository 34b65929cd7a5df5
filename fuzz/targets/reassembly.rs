//! TCP and SCTP. The input picks pieces of a known stream, which come early or twice; then all of it comes in order.
//! Each message must be found once.
#![no_main]

#[allow(dead_code, reason = "the capture crate's tests use the rest")]
#[path = "../../capture/tests/reading/build.rs"]
mod build;

use build::{ACK, CLIENT, SERVER, SYN};
use capture::{Event, Reader};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((first, picks)) = input.split_first_chunk() else { return };
    let (first, picks) = (u32::from_be_bytes(*first), picks.as_chunks::<2>().0);
    let sent: Vec<_> = (0..6).map(|id| build::message(id, &[1; 30])).collect();
    for frames in [tcp(&sent.concat(), first, picks), sctp(&sent, first, picks)] {
        let file = build::pcap_at(build::RAW_IP, 1, &frames);
        let message = |event| if let Event::Message(message) = event { Some(message.bytes) } else { None };
        let found: Vec<_> = Reader::new(&file[..]).unwrap().flatten().filter_map(message).collect();
        assert_eq!(found, sent);
    }
});

fn tcp(stream: &[u8], first: u32, picks: &[[u8; 2]]) -> Vec<Vec<u8>> {
    let segment = |start: usize, length: usize| {
        let piece = &stream[start..stream.len().min(start + length)];
        build::tcp(CLIENT, SERVER, first.wrapping_add(1 + start as u32), ACK, piece)
    };
    let picked = picks.iter().map(|&[start, length]| segment(usize::from(start) * 5 % stream.len(), length.into()));
    let in_order = (0..stream.len()).step_by(100).map(|start| segment(start, 100));
    [build::tcp(CLIENT, SERVER, first, SYN, &[])].into_iter().chain(picked).chain(in_order).collect()
}

/// The first chunk comes first, since no INIT says where the TSNs start.
fn sctp(messages: &[Vec<u8>], first: u32, picks: &[[u8; 2]]) -> Vec<Vec<u8>> {
    let chunk = |at: u8| {
        let at = usize::from(at) % messages.len();
        build::data_chunk(first.wrapping_add(at as u32), &messages[at])
    };
    let picked = picks.iter().map(|pair| pair.map(chunk).concat());
    let packets = [chunk(0)].into_iter().chain(picked).chain((0..messages.len() as u8).map(chunk));
    packets.map(|chunks| build::sctp(CLIENT, SERVER, 7, &chunks)).collect()
}
