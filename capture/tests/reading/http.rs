//! HTTP/1.x among the Diameter messages.

use bsf_capture::{HttpMessage, HttpStart, Reader, Traffic};

use crate::build::*;
use crate::read;

const REQUEST: &[u8] = b"GET / HTTP/1.1\r\nHost: bsf\r\nAuthorization: Digest a=1,\r\n b=2\r\n\r\n";

fn traffic(frames: &[Vec<u8>]) -> Vec<Traffic> {
    Reader::new(&pcap(frames)[..]).unwrap().with_http().map(Result::unwrap).collect()
}

fn http(frames: &[Vec<u8>]) -> Vec<HttpMessage> {
    let only_http = |traffic| if let Traffic::Http(message) = traffic { Some(*message) } else { None };
    traffic(frames).into_iter().filter_map(only_http).collect()
}

fn cut(stream: &[u8], size: usize) -> Vec<Vec<u8>> {
    in_order(&stream.chunks(size).map(Vec::from).collect::<Vec<_>>())
}

#[test]
fn http_comes_in_order_among_diameter_and_only_when_asked_for() {
    let frames = [
        tcp((3, 50_000), (1, 80), 1, ACK, REQUEST),
        tcp(CLIENT, SERVER, 1, ACK, &message(1, b"")),
        tcp((1, 80), (3, 50_000), 1, ACK, b"HTTP/1.1 401 Unauthorized\r\nContent-Length: 0\r\n\r\n"),
    ];
    let [Traffic::Http(request), Traffic::Diameter(_), Traffic::Http(response)] = &traffic(&frames)[..] else {
        panic!("{:?}", traffic(&frames))
    };
    assert_eq!(request.start, HttpStart::Request { method: "GET".into(), target: "/".into() });
    assert_eq!(request.header("authorization"), Some(&b"Digest a=1,   b=2"[..]));
    assert_eq!(response.start, HttpStart::Response { status: 401, reason: "Unauthorized".into() });
    assert_eq!((response.frame, response.hop), (3, request.hop.reversed()));
    assert_eq!(read(&pcap(&frames)).messages.len(), 1);
}

#[test]
fn every_framing_of_a_body_wherever_the_segments_are_cut() {
    let stream = b"HTTP/1.1 100 Continue\r\n\r\n\
        HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nfirst\r\n\
        HTTP/1.1 200 OK\r\nTransfer-Encoding: Chunked\r\n\r\n2;x=y\r\nse\r\n4\r\ncond\r\n0\r\nA: b\r\n\r\n\
        HTTP/1.0 200 OK\n\nthird";
    for size in 1..=stream.len() {
        let mut frames = cut(stream, size);
        frames.insert(0, tcp(CLIENT, SERVER, 1 + stream.len() as u32, FIN, &[]));
        frames.insert(0, tcp(CLIENT, SERVER, 0, SYN, &[]));
        let found = http(&frames);
        assert!(found.iter().map(|message| &message.body).eq(["", "first", "second", "third"]), "size {size}");
        assert!(found.iter().all(|message| !message.truncated), "size {size}");
    }
}

#[test]
fn a_body_that_is_cut_short_or_too_long_is_marked() {
    let head = |length: usize| format!("POST / HTTP/1.1\r\nContent-Length: {length}\r\n\r\n").into_bytes();
    let stream = [&head(300_000)[..], &[b'A'; 300_000], REQUEST, &head(9), b"short"].concat();
    let found = http(&cut(&stream, 1400));
    let bodies: Vec<_> = found.iter().map(|message| (message.body.len(), message.truncated)).collect();
    assert_eq!(bodies, [(256 << 10, true), (0, false), (5, true)]);
}

#[test]
fn a_capture_may_start_inside_a_body() {
    assert_eq!(http(&in_order(&[b"END OF".into(), REQUEST.into(), b"<x/>".into(), REQUEST.into()])).len(), 2);
}
