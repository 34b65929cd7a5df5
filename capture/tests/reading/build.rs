//! Messages, packets and files, written without the crates that read them.

use fastrand::Rng;

pub const CLIENT: (u8, u16) = (1, 40_000);
pub const SERVER: (u8, u16) = (2, 9_999);
pub const RAW_IP: u32 = 101;
pub const SYN: u8 = 0x02;
pub const ACK: u8 = 0x10;
pub const FIN: u8 = 0x11;

/// The last octet of an address, and a port.
pub type End = (u8, u16);

pub fn avp(code: u32, data: &[u8]) -> Vec<u8> {
    let mut avp = [&code.to_be_bytes()[..], &(0x4000_0008 + data.len() as u32).to_be_bytes(), data].concat();
    avp.resize(avp.len().next_multiple_of(4), 0);
    avp
}

/// A Zpn request, whose Application-Id looks like the start of a message, with `filler` in its last AVP.
pub fn message(id: u32, filler: &[u8]) -> Vec<u8> {
    let application = 16_777_268_u32;
    let body = [
        avp(263, format!("naf.example;{id}").as_bytes()),
        avp(258, &application.to_be_bytes()),
        avp(264, b"naf.test"),
        avp(1, b"001010000000001001010000000001aa"),
        avp(25, filler),
    ]
    .concat();
    let header = [0x0100_0014 + body.len() as u32, 0xc000_0138, application, id, id];
    [header.map(u32::to_be_bytes).as_flattened(), &body].concat()
}

pub fn messages(rng: &mut Rng, count: u32) -> Vec<Vec<u8>> {
    (0..count).map(|id| message(id, &(0..rng.usize(..300)).map(|_| rng.u8(..)).collect::<Vec<_>>())).collect()
}

pub fn ipv4(from: u8, to: u8, protocol: u8, fragment: (u16, u16), payload: &[u8]) -> Vec<u8> {
    let words = [0x4500, 20 + payload.len() as u16, fragment.0, fragment.1, 0x4000 | u16::from(protocol), 0];
    [words.map(u16::to_be_bytes).as_flattened(), &[192, 0, 2, from, 192, 0, 2, to], payload].concat()
}

pub fn ipv6(from: u8, to: u8, protocol: u8, payload: &[u8]) -> Vec<u8> {
    let address = |last| (0x2001_0db8_u128 << 96 | u128::from(last)).to_be_bytes();
    let length = (payload.len() as u16).to_be_bytes();
    [&[0x60, 0, 0, 0, length[0], length[1], protocol, 64][..], &address(from), &address(to), payload].concat()
}

pub fn segment(from: End, to: End, number: u32, flags: u8, data: &[u8]) -> Vec<u8> {
    let ports = [from.1, to.1].map(u16::to_be_bytes);
    [ports.as_flattened(), &number.to_be_bytes(), &[0, 0, 0, 0, 0x50, flags, 0xff, 0xff, 0, 0, 0, 0], data].concat()
}

pub fn tcp(from: End, to: End, number: u32, flags: u8, data: &[u8]) -> Vec<u8> {
    ipv4(from.0, to.0, 6, (0, 0), &segment(from, to, number, flags, data))
}

pub fn chunk(kind: u8, body: &[u8]) -> Vec<u8> {
    let mut chunk = [&[kind, 3][..], &(4 + body.len() as u16).to_be_bytes(), body].concat();
    chunk.resize(chunk.len().next_multiple_of(4), 0);
    chunk
}

pub fn data_chunk(tsn: u32, data: &[u8]) -> Vec<u8> {
    chunk(0, &[&tsn.to_be_bytes()[..], &[0; 8], data].concat())
}

pub fn sctp(from: End, to: End, tag: u32, chunks: &[u8]) -> Vec<u8> {
    let ports = [from.1, to.1].map(u16::to_be_bytes);
    ipv4(from.0, to.0, 132, (0, 0), &[ports.as_flattened(), &tag.to_be_bytes(), &[0; 4], chunks].concat())
}

/// One frame every `step` microseconds.
pub fn pcap_at(link_type: u32, step: u64, frames: &[Vec<u8>]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, link_type].map(u32::to_le_bytes).concat();
    for (frame, number) in frames.iter().zip(0..) {
        let (time, length) = (number * step, frame.len() as u32);
        let header = [1_700_000_000 + (time / 1_000_000) as u32, (time % 1_000_000) as u32, length, length];
        file.extend([header.map(u32::to_le_bytes).as_flattened(), frame].concat());
    }
    file
}

pub fn pcap(frames: &[Vec<u8>]) -> Vec<u8> {
    pcap_at(RAW_IP, 1000, frames)
}

/// Each message in a segment of its own, with no handshake.
pub fn in_order(messages: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let mut number = 1;
    let next = |message: &Vec<u8>| {
        number += message.len() as u32;
        tcp(CLIENT, SERVER, number - message.len() as u32, ACK, message)
    };
    messages.iter().map(next).collect()
}
