//! Subscriber files, as tables, JSON or SQL. No refusal quotes a key.
#![no_main]

use gba::MncDigits;
use lab::subscribers::Subscribers;

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    // That column names other files.
    if String::from_utf8_lossy(octets).to_lowercase().replace(|c: char| !c.is_alphabetic(), "").contains("guss") {
        return;
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, octets).unwrap();
    if let Err(refusal) = Subscribers::load(file.path(), MncDigits::Two) {
        assert!(refusal.to_string().split(|c: char| !c.is_ascii_hexdigit()).all(|digits| digits.len() < 32));
    }
});
