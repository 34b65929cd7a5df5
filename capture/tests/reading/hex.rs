//! Hex as tools print it.

use bsf_capture::Problem;

use crate::build::message;
use crate::read;

pub fn hex(octets: &[u8], prefix: &str, separator: &str) -> String {
    octets.iter().map(|octet| format!("{prefix}{octet:02x}")).collect::<Vec<_>>().join(separator)
}

pub fn rows(message: &[u8], row: impl Fn(usize, &[u8], String) -> String) -> String {
    let ascii =
        |octets: &[u8]| octets.iter().map(|&c| if c.is_ascii_graphic() { char::from(c) } else { '.' }).collect();
    message.chunks(16).enumerate().map(|(index, octets)| row(index * 16, octets, ascii(octets)) + "\n").collect()
}

pub fn groups(octets: &[u8], width: usize) -> String {
    octets.chunks(width).map(|group| hex(group, "", "")).collect::<Vec<_>>().join(" ")
}

/// As editors, browsers and terminals leave it.
pub fn ways_of_saving(text: &str) -> [Vec<u8>; 8] {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    [
        text.into(),
        text.replace('\n', "\r").into(),
        text.replace(' ', "\u{a0}").into(),
        text.bytes().map(|octet| if octet == b' ' { 0xa0 } else { octet }).collect(),
        text.lines().flat_map(|line| format!("\u{1b}[1;32m{line}\u{1b}[0m\u{1b}[K\n").into_bytes()).collect(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into(),
    ]
}

#[test]
fn every_style_gives_the_same_messages() {
    let sent = message(1, b"0123456789ab");
    let styles = [
        hex(&sent, "", ""),
        hex(&sent, "", " ").to_uppercase(),
        hex(&sent, "", ":"),
        hex(&sent, "", "-"),
        format!("0x{}", hex(&sent, "", "")),
        format!("unsigned char packet[] = {{ {} }};", hex(&sent, "0x", ", ")),
        format!("b'{}'", hex(&sent, "\\x", "")),
        format!("2026-01-02 10:20:30 DEBUG [1234] sent 140 bytes: {} (ok)", hex(&sent, "", " ")),
        format!("ts=17 len=140 data={} peer=a", hex(&sent, "", "")),
        format!("{{\"hex\":\"{}\"}}", hex(&sent, "", "")),
        format!("# a comment, 0100\n10:20:30 connected to 10\n{}", groups(&sent, 4)),
        rows(&sent, |_, octets, _| hex(octets, "", "")),
        rows(&sent, |_, octets, _| groups(octets, 4)),
        rows(&sent, |_, octets, _| groups(octets, 2)),
        rows(&sent, |_, octets, _| format!("2026-01-02 10:20:30 {}", hex(octets, "", " "))),
        rows(&sent, |at, octets, text| format!("{at:08x}: {:<39}  {text}", groups(octets, 2))),
        rows(&sent, |at, octets, text| format!("\t0x{at:04x}:  {:<39}  {text}", groups(octets, 2))),
        rows(&sent, |at, octets, text| format!("{at:04x}   {:<47}   {text}", groups(octets, 1))),
        rows(&sent, |at, octets, text| format!("Jan 02 10:20:30 dra: {at:04x}  {:<47}  {text}", groups(octets, 1))),
        rows(&sent, |at, octets, text| {
            let (left, right) = octets.split_at(octets.len().min(8));
            format!("{at:08x}  {:<23}  {:<23}  |{text}|", groups(left, 1), groups(right, 1))
        }) + &format!("{:08x}", sent.len()),
    ];
    for style in styles {
        let text = format!("{style}\n\n{style}\n");
        let lines: Vec<_> = read(text.as_bytes()).messages.iter().map(|message| message.frame).collect();
        for file in ways_of_saving(&text) {
            let found = read(&file);
            assert!(found.messages.iter().map(|message| message.frame).eq(lines.iter().copied()), "{style}");
            assert_eq!((found.octets(), found.problems), (vec![sent.clone(); 2], vec![]), "{style}");
        }
    }
}

#[test]
fn hexdump_leaves_out_repeated_rows() {
    let sent = message(1, &[0; 96]);
    let text = rows(&sent, |at, octets, _| match at {
        160 => "*".into(),
        176 | 192 => String::new(),
        _ => format!("{at:08x}  {}", groups(octets, 1)),
    });
    assert_eq!(read(text.as_bytes()).octets(), [sent]);
}

#[test]
fn a_message_cut_short_is_reported() {
    let sent = message(1, b"");
    let found = read(hex(&sent[..100], "", " ").as_bytes());
    assert_eq!(found.problems[0], Problem::Incomplete { have: 100, length: sent.len() });
}
