//! Dictionaries in Wireshark's XML. What follows a form feed is `more.xml`, which the first file may include.
#![no_main]

use std::sync::LazyLock;

use diameter::Dictionary;

static BASE: LazyLock<Dictionary> = LazyLock::new(Dictionary::base);

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in ["main.xml", "more.xml"].into_iter().zip(octets.splitn(2, |octet| *octet == b'\x0c')) {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let mut dictionary = BASE.clone();
    match dictionary.load_wireshark(folder.path().join("main.xml")) {
        Ok(conflicts) => assert!(conflicts.iter().all(|conflict| !conflict.to_string().contains(char::is_control))),
        Err(error) => assert_eq!(format!("{dictionary:?}"), format!("{:?}", *BASE), "{error}, yet it was added"),
    }
});
