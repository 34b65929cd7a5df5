//! Hex text. The end of its lines makes no difference.
#![no_main]

use capture::{Event, Reader};

libfuzzer_sys::fuzz_target!(|text: &str| {
    // The first line keeps the text from passing for another format.
    let text = format!("{:512}\n{}", "#", text.replace('\r', ""));
    assert_eq!(messages(&text), messages(&text.replace('\n', "\r\n")));
});

fn messages(text: &str) -> Vec<Vec<u8>> {
    let message = |event| if let Event::Message(message) = event { Some(message.bytes.to_vec()) } else { None };
    Reader::new(text.as_bytes()).unwrap().flatten().filter_map(message).collect()
}
