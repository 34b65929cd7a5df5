//! Capture files, from the file's header down to the framing of Diameter.
#![no_main]

use capture::{Event, Reader};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    for event in Reader::new(file).into_iter().flatten().flatten() {
        match event {
            Event::Message(message) => {
                // One that overstates its length ends where the next begins.
                let stated = diameter::Message::announced_length(&message.bytes).unwrap();
                assert!((20..=stated).contains(&message.bytes.len()));
            }
            Event::Warning(warning) => assert!(!warning.to_string().is_empty()),
        }
    }
});
