//! Octets as people paste them: from source code, shells, tables and dumps of whole frames.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bsf_capture::Problem;
use fastrand::Rng;

use crate::build::*;
use crate::hex::{groups, hex, rows, ways_of_saving};
use crate::read;
use crate::tunnels::{TUNNELS, ethernet};

type Show = fn(&[u8]) -> String;

fn list(octets: &[u8], separator: &str, show: fn(u8) -> String) -> String {
    octets.iter().copied().map(show).collect::<Vec<_>>().join(separator)
}

fn lines(octets: &[u8], width: usize, separator: &str, show: impl Fn(usize, &[u8]) -> String) -> String {
    octets.chunks(width).enumerate().map(|(row, octets)| show(row * width, octets)).collect::<Vec<_>>().join(separator)
}

fn wrapped(text: &str, width: usize) -> String {
    lines(text.as_bytes(), width, "\n", |_, line| String::from_utf8(line.into()).unwrap())
}

fn plain(octets: &[u8]) -> String {
    hex(octets, "", "")
}

fn escaped(octets: &[u8], escape: fn(u8) -> String) -> String {
    let show = |&octet: &u8| match octet {
        b'"' | b'\\' => format!("\\{}", char::from(octet)),
        b' '..=b'~' => char::from(octet).into(),
        _ => escape(octet),
    };
    octets.iter().map(show).collect()
}

fn in_url(octet: u8) -> String {
    if octet.is_ascii_alphanumeric() || b"-._~".contains(&octet) {
        char::from(octet).into()
    } else {
        format!("%{octet:02X}")
    }
}

fn swapped(octets: &[u8], width: usize) -> String {
    groups(&octets.chunks(width).flat_map(|group| group.iter().rev().copied()).collect::<Vec<_>>(), width)
}

/// These take several lines.
const ROWS: [Show; 29] = [
    |m| format!("char peer0_0[] = {{ /* Packet 4 */\n{} }};", lines(m, 8, ", \n", |_, row| hex(row, "0x", ", "))),
    |m| {
        format!(
            "unsigned char a[] = {{\n  {}\n}};\nunsigned int a_len = 140;",
            lines(m, 12, ",\n  ", |_, row| hex(row, "0x", ", "))
        )
    },
    |m| format!("data := []byte{{{}}}", lines(m, 7, ",\n\t", |_, row| list(row, ", ", |octet| format!("{octet:#x}")))),
    |m| format!("byte[] b = {{\n{}}};", lines(m, 6, ",\n", |_, row| hex(row, "(byte) 0x", ", "))),
    |m| rows(m, |_, row, text| format!("{}, /* {text} */", hex(row, "0x", ", "))),
    |m| lines(m, 4, "\n", |at, row| format!("{}  # field {at}, 0a0b0c0d0e0f0a0b0c0d", groups(row, 1))),
    |m| rows(m, |at, row, text| format!("{:04x}   {:<47}   {text}", at + 0x42, groups(row, 1))),
    |m| rows(m, |at, row, text| format!("{at:06}  {:<47}  {text}", groups(row, 1))),
    |m| rows(m, |at, row, text| format!("{:08x} {:<35}  {text}", at + 0x1000, groups(row, 4))),
    |m| rows(m, |_, row, text| format!("{:<47}  {text}", groups(row, 1))),
    |m| rows(m, |_, row, text| format!("{:<47} {text}", groups(row, 1))),
    |m| rows(m, |_, row, text| format!("> {:<39} | {text}", groups(row, 2))),
    |m| rows(m, |at, row, text| format!("|{at:08x}| {:<47} |{text:<16}|", groups(row, 1))),
    |m| rows(m, |at, row, text| format!("{at:08x}: {:<35}  {text}", swapped(row, 4))),
    |m| rows(m, |at, row, _| format!("{at:07x} {}", swapped(row, 2))) + &format!("{:07x}", m.len()),
    |m| {
        rows(m, |at, row, _| format!("{at:07o} {}", list(row, " ", |octet| format!("{octet:3}"))))
            + &format!("{:07o}", m.len())
    },
    |m| lines(m, 8, "\n", |at, row| format!("{:#x}:\t{}", 0x7ffd_1234_5678 + at, hex(row, "0x", "\t"))),
    |m| rows(m, |_, row, _| format!("10:20:30.123 dra[812]: rx 10.0.0.12 {}", groups(row, 1))),
    |m| format!("```\n{}\n```", wrapped(&plain(m), 75)),
    |m| format!("<rawMsg protocol=\"diameter\">{}</rawMsg>", wrapped(&plain(m), 64)),
    |m| format!("String m = {};", lines(m, 20, "\n    + ", |_, row| format!("\"{}\"", plain(row)))),
    |m| format!("{{\n \"data\": [\n  {}\n ]\n}}", list(m, ",\n  ", |octet| octet.to_string())),
    |m| format!("<<{}>>", lines(m, 19, ",\n  ", |_, row| list(row, ",", |octet| octet.to_string()))),
    |m| format!("({})", lines(m, 24, "\n ", |_, row| format!("b'{}'", row.escape_ascii()))),
    |m| format!("static const char pkt[] =\n{};", lines(m, 16, "\n", |_, row| format!("\"{}\"", hex(row, "\\x", "")))),
    |m| rows(m, |at, row, text| format!("{at:04x} {:<32} {text}", plain(row))),
    |m| rows(m, |at, row, _| format!("{:6}\t{}", at / 16 + 1, groups(row, 1))),
    |m| lines(m, 16, "\n", |_, row| hex(row, "", ".")),
    |m| lines(m, 16, "\n", |at, row| format!("{at:04x}: {}", groups(row, 2).replace(' ', "."))),
];

const OTHERS: [Show; 39] = [
    |m| format!("1> Bin = binary:decode_hex(<<\"{}\">>).", plain(m)),
    |m| format!("message = bytes.fromhex('{}')", groups(m, 1)),
    |m| format!("It fails on `{}`, 12 times a day.", plain(m)),
    |m| format!("2024-01-02T10:11:12Z,naf.example,12,{},2001", plain(m)),
    |m| format!("\"17\";\"{}\";\"ab\"", plain(m)),
    |m| format!("17\t3868\t{}\t12", plain(m)),
    |m| format!("{{\"trace\":\"4bf92f3577b34da6a3ce929d0e0e4736\",\"hex\":\"{}\",\"n\":10}}", hex(m, "", ":")),
    |m| format!("<Buffer {}>", groups(m, 1)),
    |m| format!("INSERT INTO t VALUES (1, X'{}');", plain(m)),
    |m| format!("[{}]", list(m, " ", |octet| octet.to_string())),
    |m| format!("got 140 bytes: [{}]", list(m, ", ", |octet| octet.cast_signed().to_string())),
    |m| format!("{m:x?}"),
    |m| format!("[{}]", list(m, ", ", |octet| format!("'{octet:#04x}'"))),
    |m| format!("<<{}>>", hex(m, "16#", ",")),
    |m| hex(m, "%", ""),
    |m| format!("it's bytearray(b'{}')", m.escape_ascii()),
    |m| format!("{:?}", bytes::Bytes::copy_from_slice(m)),
    |m| format!("read(5, \"{}\", 4096) = 140", escaped(m, |octet| format!("\\{octet:03o}"))),
    |m| format!("{{\"raw\": \"{}\"}}", escaped(m, |octet| format!("\\u{octet:04x}"))),
    |m| format!("{{\"log\": \"b'{}'\"}}", m.escape_ascii().to_string().replace('\\', "\\\\")),
    |m| wrapped(&format!("b'{}'", m.escape_ascii()), 80),
    |m| {
        format!(
            "{{\"log\":\"sent:\\n{}\"}}",
            rows(m, |at, row, _| format!("{at:04x}  {}", groups(row, 1))).replace('\n', "\\n")
        )
    },
    |m| format!("{{\"payload\":\"{}\"}}", STANDARD.encode(m)),
    |m| wrapped(&STANDARD.encode(m), 76),
    |m| wrapped(&groups(m, 1), 80),
    |m| format!("#12 [{}]", lines(m, 16, ", ", |_, row| format!("'{}'", plain(row)))),
    |m| format!("from 10.0.0.12: {}.", hex(m, "", ".")),
    |m| groups(m, 4).replace(' ', "-"),
    |m| format!("msg_{}", plain(m)),
    |m| format!("payload{}end", plain(m)),
    |m| format!("GET /v1/{} HTTP/1.1", plain(m)),
    |m| format!("peer 'hss' sent {}", m.escape_ascii()),
    |m| escaped(m, |octet| format!("\\{octet:03o}")),
    |m| format!("$VAR1 = \"{}\";", escaped(m, |octet| format!("\\x{{{octet:x}}}"))),
    |m| format!("got \"{}\"", escaped(m, |octet| format!("\\u{{{octet:x}}}"))),
    |m| format!("GET /decode?message={}&tree=1 HTTP/1.1", list(m, "", in_url)),
    |m| format!("body='{}'", list(m, "", in_url).replace("%20", "+")),
    |m| format!("{{\"data\":{{{}}}}}", lines(m, 1, ",", |at, octet| format!("\"{at}\":{}", octet[0]))),
    |m| format!("{{\n{}\n}}", lines(m, 1, ",\n", |at, octet| format!("  \"{at}\": {}", octet[0]))),
];

/// Their last AVPs are noise, digits, or one octet over and over.
pub fn samples(seed: u64) -> Vec<Vec<u8>> {
    let rng = &mut Rng::with_seed(seed);
    let mut filler = |kind| {
        let octet = |_| match kind {
            0 => rng.u8(..),
            1 => rng.digit(16) as u8,
            _ => 0,
        };
        (0..4 * (seed as usize * 7 % 40 + kind)).map(octet).collect::<Vec<_>>()
    };
    (0..3).map(|kind| message(seed as u32 + 7, &filler(kind))).collect()
}

#[test]
fn every_style_gives_the_messages_and_no_warning() {
    for seed in 0..6 {
        let sent = samples(seed);
        for show in ROWS.iter().chain(&OTHERS) {
            let between = ["\n", "\n\n", "\nand then, 12 ms later:\n"][seed as usize % 3];
            let text = sent.iter().map(|message| show(message)).collect::<Vec<_>>().join(between);
            for file in ways_of_saving(&text).iter().take(if seed == 0 { 8 } else { 1 }) {
                let found = read(file);
                assert!(found.octets() == sent && found.problems.is_empty(), "{text}\n{found:?}");
            }
        }
    }
}

#[test]
fn styles_may_be_mixed() {
    let (sent, styles) = (samples(1), [&ROWS[..], &OTHERS].concat());
    let pairs = styles.iter().flat_map(|first| styles.iter().map(move |second| (first, second)));
    for (first, second) in pairs.step_by(7) {
        let text = format!("{}\n{}\n", first(&sent[0]), second(&sent[1]));
        let found = read(text.as_bytes());
        assert!(found.octets() == sent[..2] && found.problems.is_empty(), "{text}\n{found:?}");
    }
}

#[test]
fn a_line_may_hold_several_messages() {
    let sent = samples(2);
    for show in [OTHERS[2], OTHERS[9], OTHERS[15], OTHERS[22]] {
        assert_eq!(read(sent.iter().map(|message| show(message) + " ").collect::<String>().as_bytes()).octets(), sent);
    }
}

#[test]
fn json_in_a_byte_string_stays_as_it_is() {
    let sent = message(7, br#"{"1":52}"#);
    let text = format!("b'{}'", sent.escape_ascii()).replace("\\\"", "\"");
    assert_eq!(read(text.as_bytes()).octets(), [sent]);
}

#[test]
fn words_behind_a_byte_string_without_quotes_are_no_data() {
    let sent = samples(2);
    let found = read(format!("rx {} from 'hss'", sent.concat().escape_ascii()).as_bytes());
    assert_eq!(found.octets(), sent);
    let found = read(format!("rx {} from 'hss'", sent[0].escape_ascii()).as_bytes());
    assert!(found.octets() == sent[..1] && found.problems.is_empty(), "{found:?}");
}

#[test]
fn comments_are_read_if_there_is_nothing_else_and_otherwise_counted() {
    let sent = samples(2);
    let dump = rows(&sent[1], |at, row, _| format!("// {at:04x}  {}", groups(row, 1)));
    let comments = format!("# echo {} | xxd -r -p\n{dump}\n", plain(&sent[0]));
    let found = read(comments.as_bytes());
    assert!(found.octets() == sent[..2] && found.problems.is_empty(), "{found:?}");
    let found = read((comments + &plain(&sent[2])).as_bytes());
    assert!(found.octets() == sent[2..] && found.problems == [Problem::CommentedOut(2)], "{found:?}");
}

#[test]
fn a_message_cut_short_takes_nothing_from_the_next() {
    let sent = samples(3);
    for show in ROWS.iter().chain(&OTHERS) {
        for missing in [4, 8, 16, 32] {
            let (have, length) = (sent[0].len() - missing, sent[0].len());
            let text = format!("{}\n{}\n", show(&sent[0][..have]), show(&sent[1]));
            let found = read(text.as_bytes());
            let is_right = found.octets() == sent[1..2] && found.problems == [Problem::Incomplete { have, length }];
            assert!(is_right, "{text}\n{found:?}");
        }
    }
}

#[test]
fn a_missing_row_is_noticed_by_the_offsets() {
    let sent = samples(4);
    let dump = rows(
        &sent.concat(),
        |at, row, _| if at == 160 { String::new() } else { format!("{at:04x}  {}", groups(row, 1)) },
    );
    let found = read(dump.as_bytes());
    assert_eq!(found.octets(), sent[1..]);
    assert_eq!(found.problems[0], Problem::Incomplete { have: 160, length: sent[0].len() });
}

#[test]
fn dumps_of_whole_frames_are_reassembled() {
    let sent = samples(5);
    let stream = sent.concat();
    let mut over_tcp = in_order(&stream.chunks(150).map(Vec::from).collect::<Vec<_>>());
    over_tcp.insert(1, tcp(SERVER, CLIENT, 1, ACK, &[]));
    over_tcp.insert(3, over_tcp[2].clone());
    let chunks = stream.chunks(200).zip(1..).map(|(data, tsn)| sctp(CLIENT, SERVER, 7, &data_chunk(tsn, data)));
    let over_sctp: Vec<_> = chunks.collect();
    let links: [crate::tunnels::Wrap; 4] = [
        |packet| packet.into(),
        |packet| [&ethernet(packet)[..], &[0; 6]].concat(),
        |packet| [&[0; 14][..], &[8, 0], packet].concat(),
        |packet| ethernet(&TUNNELS[1].1(packet)),
    ];
    let shows = [
        plain,
        |m: &[u8]| rows(m, |at, row, text| format!("{at:04x}  {:<47}   {text}", groups(row, 1))),
        |m: &[u8]| {
            let dump = rows(m, |at, row, text| format!("\t{at:#06x}:  {:<39}  {text}", groups(row, 2)));
            format!("10:20:30.123456 IP 192.0.2.1.40000 > 192.0.2.2.3868: Flags [P.], seq 1:151, length 150\n{dump}")
        },
        ROWS[0],
        ROWS[4],
        ROWS[9],
        OTHERS[15],
    ];
    for (packets, link) in links.iter().flat_map(|link| [(&over_tcp, link), (&over_sctp, link)]) {
        for show in shows {
            let text: String = packets.iter().map(|packet| show(&link(packet)) + "\n").collect();
            let found = read(text.as_bytes());
            assert!(found.octets() == sent && found.problems.is_empty(), "{text}\n{found:?}");
            assert!(found.messages.iter().all(|message| message.hop.is_some()));
        }
    }
}

#[test]
fn damaged_text_gives_no_panic() {
    let (mut rng, sent) = (Rng::with_seed(1), samples(6));
    for show in ROWS.iter().chain(&OTHERS) {
        for _ in 0..10 {
            let mut text: Vec<char> = format!(" {}", show(&sent[0])).chars().collect();
            for _ in 0..rng.usize(1..9) {
                let at = rng.usize(1..text.len());
                text[at] = rng.choice("\n \\\"'*:,-0x1é…".chars().collect::<Vec<_>>()).unwrap();
            }
            let found = read(text.iter().collect::<String>().as_bytes());
            assert!(!found.messages.is_empty() || !found.problems.is_empty());
        }
    }
}
