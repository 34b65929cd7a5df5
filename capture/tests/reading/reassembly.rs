//! TCP, SCTP and IP fragments, reordered, repeated and lost.

use std::ops::Range;

use bsf_capture::Problem;
use fastrand::Rng;

use crate::build::*;
use crate::read;

const SEEDS: Range<u64> = 0..150;

fn cuts(rng: &mut Rng, whole: Range<usize>) -> Vec<Range<usize>> {
    let (mut at, longest) = (whole.start, rng.usize(20..600));
    let next = || {
        let start = at;
        at = whole.end.min(at + rng.usize(1..longest));
        (start < at).then_some(start..at)
    };
    std::iter::from_fn(next).collect()
}

/// Repeats some frames, and moves frames by a few places.
fn disturb(rng: &mut Rng, frames: &mut Vec<Vec<u8>>) {
    for _ in 0..frames.len() / 4 {
        let at = rng.usize(..frames.len());
        frames.insert(rng.usize(at..=frames.len()), frames[at].clone());
    }
    frames.chunks_mut(7).for_each(|window| rng.shuffle(window));
}

/// The messages that lie wholly outside the `lost` parts of their stream.
fn survivors(sent: &[Vec<u8>], lost: &[Range<usize>]) -> Vec<Vec<u8>> {
    let mut end = 0;
    let survives = |message: &&Vec<u8>| {
        end += message.len();
        lost.iter().all(|part| part.end <= end - message.len() || end <= part.start)
    };
    sent.iter().filter(survives).cloned().collect()
}

#[test]
fn tcp_survives_reordering_repeats_overlaps_and_wrapping() {
    for seed in SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let (sent, first) = (messages(rng, 12), u32::MAX - rng.u32(..3000));
        let stream = sent.concat();
        let packet =
            |part: Range<usize>| tcp(CLIENT, SERVER, first.wrapping_add(part.start as u32), ACK, &stream[part]);
        let mut frames: Vec<_> = cuts(rng, 0..stream.len()).into_iter().map(packet).collect();
        // Retransmissions are often cut differently.
        frames.extend(cuts(rng, 100..900).into_iter().map(packet));
        if rng.bool() {
            frames.insert(0, tcp(CLIENT, SERVER, first - 1, SYN, &[]));
        }
        disturb(rng, &mut frames);
        let found = read(&pcap(&frames));
        assert_eq!((found.octets(), found.problems), (sent, vec![]), "seed {seed}");
    }
}

#[test]
fn gaps_and_a_late_start_cost_only_the_messages_they_touch() {
    for seed in SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let sent = messages(rng, 20);
        let (stream, start, over_sctp) = (sent.concat(), rng.usize(1..500), rng.bool());
        let (mut frames, mut lost) = (Vec::new(), Vec::new());
        lost.push(0..start);
        for (part, tsn) in cuts(rng, start..stream.len()).into_iter().zip(0..) {
            if rng.u8(..40) == 0 {
                lost.push(part);
            } else if over_sctp {
                frames.push(sctp(CLIENT, SERVER, 77, &data_chunk(tsn, &stream[part])));
            } else {
                frames.push(tcp(CLIENT, SERVER, part.start as u32, ACK, &stream[part]));
            }
        }
        disturb(rng, &mut frames);
        assert_eq!(read(&pcap(&frames)).octets(), survivors(&sent, &lost), "seed {seed}");
    }
}

#[test]
fn sctp_survives_bundling_fragments_and_a_change_of_path() {
    for seed in SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let (sent, mut tsn, mut chunks) = (messages(rng, 12), u32::MAX - 5, Vec::new());
        for message in &sent {
            for part in cuts(rng, 0..message.len()) {
                tsn = tsn.wrapping_add(1);
                chunks.push([chunk(3, &[0; 12]), data_chunk(tsn, &message[part])].concat());
            }
        }
        let packet = |bundle: &[Vec<u8>]| sctp((rng.u8(10..12), 3868), (rng.u8(20..22), 3868), 77, &bundle.concat());
        let mut frames: Vec<_> = chunks.chunks(3).map(packet).collect();
        disturb(rng, &mut frames);
        let found = read(&pcap(&frames));
        assert_eq!((found.octets(), found.problems), (sent, vec![]), "seed {seed}");
    }
}

#[test]
fn interleaved_sctp_streams_stay_apart() {
    let sent = [message(1, b"a"), message(2, b"b")];
    let parts = [(0, &sent[0][..50]), (1, &sent[1][..50]), (0, &sent[0][50..]), (1, &sent[1][50..])];
    let chunks = parts
        .iter()
        .zip(0..)
        .map(|((stream, data), tsn)| chunk(64, &[&[0, 0, 0, tsn, 0, *stream][..], &[0; 10], data].concat()));
    assert_eq!(read(&pcap(&[sctp(CLIENT, SERVER, 7, &chunks.collect::<Vec<_>>().concat())])).octets(), sent);
}

#[test]
fn both_directions_of_a_generated_association_may_share_ports_tag_and_tsn() {
    let (a, b, sent) = ((1, 3868), (2, 3868), [message(1, b""), message(2, b"")]);
    let frames = [sctp(a, b, 5, &data_chunk(1, &sent[0])), sctp(b, a, 5, &data_chunk(1, &sent[1]))];
    assert_eq!(read(&pcap(&frames)).octets(), sent);
}

#[test]
fn ip_fragments_in_any_order() {
    for seed in SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let (sent, version_6) = (messages(rng, 5), rng.bool());
        let datagram = segment(CLIENT, SERVER, 1, ACK, &sent.concat());
        let size = 8 * rng.usize(1..40);
        let fragment = |(index, data): (usize, &[u8])| {
            let (offset, more) = ((index * size) as u16, u16::from((index + 1) * size < datagram.len()));
            if version_6 {
                ipv6(1, 2, 44, &[&[6, 0][..], &(offset | more).to_be_bytes(), &[0, 0, 0, 9], data].concat())
            } else {
                ipv4(1, 2, 6, (9, (offset / 8) | more << 13), data)
            }
        };
        let mut frames: Vec<_> = datagram.chunks(size).enumerate().map(fragment).collect();
        disturb(rng, &mut frames);
        assert_eq!(read(&pcap(&frames)).octets(), sent, "seed {seed}");
    }
}

#[test]
fn a_gap_is_reported_and_keeps_requests_before_their_answers() {
    let (requests, mut frames) = (messages(&mut Rng::with_seed(1), 600), Vec::new());
    let answer = message(0, b"");
    for (request, index) in in_order(&requests).into_iter().zip(0..) {
        frames.extend((index != 300).then_some(request));
        frames.push(tcp(SERVER, CLIENT, index * answer.len() as u32, ACK, &answer));
    }
    let found = read(&pcap(&frames));
    assert!(found.messages.iter().map(|message| message.frame).eq(1..1200));
    assert_eq!(found.problems, [Problem::Gap(requests[300].len() as u64, "octet(s)")]);
}

#[test]
fn a_retransmission_long_after_its_gap_is_still_read_once() {
    let sent = messages(&mut Rng::with_seed(2), 400);
    let mut frames = in_order(&sent);
    let late = frames.remove(5);
    frames.extend([late.clone(), late]);
    let found = read(&pcap_at(RAW_IP, 1_000_000, &frames)).octets();
    assert_eq!((found.len(), found.last()), (400, Some(&sent[5])));
}

#[test]
fn ports_may_be_used_again_and_identifiers_too() {
    let sent = message(1, b"");
    let connection = |first: u32| {
        let end = first + 1 + sent.len() as u32;
        [
            tcp(CLIENT, SERVER, first, SYN, &[]),
            tcp(CLIENT, SERVER, first + 1, ACK, &sent),
            tcp(CLIENT, SERVER, end, FIN, &[]),
        ]
    };
    let mut frames = [connection(900_000_000), connection(900_000_000), connection(500_000_000)].concat();
    // A capture filtered to Diameter has no handshakes.
    frames.push(tcp(CLIENT, SERVER, 7, ACK, &sent));
    assert_eq!(read(&pcap(&frames)).octets(), vec![sent; 4]);
}

#[test]
fn a_malformed_message_costs_no_other() {
    let good = message(1, b"");
    let spoilt = |at: usize, octets: &[u8]| [&good[..at], octets, &good[at + octets.len()..]].concat();
    let whole = [spoilt(25, &[0, 0, 0]), spoilt(25, &[0, 9, 0]), spoilt(4, &[0xcf])];
    for bad in &whole {
        let sent = [bad.clone(), good.clone(), bad.clone(), good.clone()];
        assert_eq!(read(&pcap(&in_order(&sent))).octets(), sent);
    }
    let misframed = [
        spoilt(0, &[2]),
        spoilt(1, &[0xff, 0xff, 0xfc]),
        spoilt(1, &[0, 0, 0]),
        spoilt(1, &[0, 0, 41]),
        spoilt(1, &[0, 0, 200]),
    ];
    for bad in misframed {
        let found = read(&pcap(&in_order(&[good.clone(), bad, good.clone(), good.clone()])));
        assert_eq!(found.octets().iter().filter(|found| **found == good).count(), 3);
        assert_eq!(found.messages.len() + found.problems.len(), 4, "the bad one is passed on or reported: {found:?}");
    }
}

#[test]
fn more_connections_than_are_remembered() {
    let sent = message(1, b"");
    let frames: Vec<_> = (0..30_000).map(|port| tcp((1, port), SERVER, 1, ACK, &sent)).collect();
    assert_eq!(read(&pcap(&frames)).messages.len(), 30_000);
}
