//! Zh, Zn and Zpn, as the stack needs to know them.

use std::sync::LazyLock;

use diameter::{Application, Dictionary};
use dictionaries::{gba, zh, zn, zpn};

pub const ZH: Application = Application::auth(zh::APPLICATION).of_vendor(gba::VENDOR);
pub const ZN: Application = Application::auth(zn::APPLICATION).of_vendor(gba::VENDOR);
pub const ZPN: Application = Application::auth(zpn::APPLICATION).of_vendor(gba::VENDOR);

/// One [`dictionary`] for all who only read it.
pub fn built_in() -> &'static Dictionary {
    static DICTIONARY: LazyLock<Dictionary> = LazyLock::new(dictionary);
    &DICTIONARY
}

/// The base protocol and the three applications.
pub fn dictionary() -> Dictionary {
    let mut dictionary = Dictionary::base();
    for text in [dictionaries::GBA, dictionaries::ZH, dictionaries::ZN, dictionaries::ZPN] {
        dictionary.load(text).expect("the built-in dictionaries are sound");
    }
    dictionary
}
