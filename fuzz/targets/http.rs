//! A TCP stream in segments of the size that the first octet gives. HTTP is bounded, and takes no Diameter away.
#![no_main]

use capture::{Event, Reader, Traffic};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((size, stream)) = input.split_first() else { return };
    let mut file = [0xa1b2_c3d4_u32, 0x0004_0002, 0, 0, 65_535, 101].map(u32::to_le_bytes).concat();
    let size = usize::from(*size) + 1;
    for (data, number) in stream.chunks(size).zip((0..).step_by(size)) {
        let length = 40 + data.len() as u32;
        let headers = [0x4500_0000 | length, 0, 0x4006_0000, 1, 2, 0x9c40_0050, number, 0, 0x5010_ffff, 0];
        file.extend(
            [[1, 0, length, length].map(u32::to_le_bytes).concat(), headers.map(u32::to_be_bytes).concat()].concat(),
        );
        file.extend(data);
    }
    let reader = || Reader::new(&file[..]).unwrap();
    let mut diameter = 0;
    for traffic in reader().with_http() {
        match traffic.unwrap() {
            Traffic::Http(message) => assert!(message.body.len() <= stream.len().min(256 << 10)),
            Traffic::Diameter(_) => diameter += 1,
            _ => {}
        }
    }
    assert_eq!(diameter, reader().filter(|event| matches!(event, Ok(Event::Message(_)))).count());
});
