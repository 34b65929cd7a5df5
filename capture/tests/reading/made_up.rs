//! Captures that scripts made, with TSNs and sequence numbers that mean nothing.

use fastrand::Rng;

use crate::build::*;
use crate::read;

#[test]
fn different_data_under_one_number_is_all_read() {
    let sent = messages(&mut Rng::with_seed(1), 600);
    let numberings: [fn(u32) -> u32; 4] = [|_| 0, |_| 1, |index| index % 100, |index| index / 2];
    for (number, which) in numberings.into_iter().zip(0..) {
        let frames = |wrap: &dyn Fn(u32, &[u8]) -> Vec<u8>| {
            pcap(&sent.iter().zip(0..).map(|(message, index)| wrap(number(index), message)).collect::<Vec<_>>())
        };
        for file in [
            frames(&|tsn, message| sctp(CLIENT, SERVER, 0, &data_chunk(tsn, message))),
            frames(&|tsn, message| sctp(CLIENT, SERVER, 5, &data_chunk(tsn, message))),
            frames(&|number, message| tcp(CLIENT, SERVER, number, ACK, message)),
        ] {
            let found = read(&file);
            assert!(found.octets() == sent && found.problems.is_empty(), "numbering {which}: {:?}", found.problems);
        }
    }
}

#[test]
fn a_frame_seen_twice_is_still_read_once_and_fragments_are_joined() {
    let (first, second) = (message(1, b"a"), message(1, b"b"));
    let pieces = [&first[..], &first, &second[..60], &second[60..], &second[60..], &first];
    let found = read(&pcap(&pieces.map(|piece| sctp(CLIENT, SERVER, 0, &data_chunk(0, piece)))));
    assert_eq!((found.octets(), found.problems), (vec![first.clone(), second, first], vec![]));
}
