//! A link type and a frame. As Ethernet, it gives the same messages inside a tunnel, unless that makes it too deep.
#![no_main]

use capture::{Event, Reader};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((link_type, frame)) = input.split_first_chunk() else { return };
    events(u16::from_be_bytes(*link_type).into(), frame);
    let Ok(length) = u16::try_from(frame.len() + 36) else { return };
    let outer = [0x4500, length, 0, 0, 0x4011, 0, 0xc000, 0x0201, 0xc000, 0x0202, 50_000, 4789, length - 20, 0];
    let vxlan = [outer.map(u16::to_be_bytes).as_flattened(), &[8, 0, 0, 0, 0, 0, 1, 0], frame].concat();
    let (inside, warnings) = events(101, &vxlan);
    // A message with no headers at all is read only where it is the whole frame.
    if !frame.starts_with(&[1]) && !warnings.contains("nested") {
        assert_eq!(inside, events(1, frame).0);
    }
});

fn events(link_type: u32, frame: &[u8]) -> (Vec<Vec<u8>>, String) {
    let length = frame.len() as u32;
    let headers = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, link_type, 1, 0, length, length].map(u32::to_le_bytes);
    let (mut messages, mut warnings) = (Vec::new(), String::new());
    for event in Reader::new(&[headers.as_flattened(), frame].concat()[..]).unwrap() {
        match event.unwrap() {
            Event::Message(message) => messages.push(message.bytes.to_vec()),
            Event::Warning(warning) => warnings += &warning.to_string(),
        }
    }
    assert!(!messages.is_empty() || !warnings.is_empty());
    (messages, warnings)
}
