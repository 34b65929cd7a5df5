//! Dictionaries in our notation. What follows an octet 0xFF is a message, which is checked against the dictionary.
#![no_main]

use std::sync::LazyLock;

use diameter::{Dictionary, Message, MessageBuilder};

static KNOWN: LazyLock<Dictionary> = LazyLock::new(|| {
    let mut dictionary = Dictionary::base();
    dictionary.load(dictionaries::GBA).unwrap();
    dictionary
});

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let mut parts = octets.splitn(2, |octet| *octet == 0xff);
    let text = String::from_utf8_lossy(parts.next().unwrap());
    let mut dictionary = KNOWN.clone();
    match dictionary.load(&text) {
        Ok(conflicts) => {
            let again = dictionary.load(&text).unwrap();
            assert!(!conflicts.is_empty() || again.is_empty(), "it contradicts itself only the second time");
        }
        Err(error) => assert_eq!(format!("{dictionary:?}"), format!("{:?}", *KNOWN), "{error}, yet it was added"),
    }
    if let Some(message) = parts.next().and_then(|octets| Message::unchecked(octets.to_vec())) {
        let _ = dictionary.validate(&MessageBuilder::from(&message).finish());
    }
});
