//! Zh, Zn and Zpn, as the stack needs to know them.

use std::path::Path;
use std::sync::LazyLock;

use diameter::{Application, Conflict, Dictionary, DictionaryError};
use dictionaries::{gba, zh, zn, zpn};
use text::error::{Result, usage};

const MAX_DICTIONARY: u64 = 16 << 20;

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

/// Adds a user's dictionary, in either of the formats that are read. Errors are usage errors.
pub fn load_dictionary(dictionary: &mut Dictionary, path: &Path) -> Result<Vec<Conflict>> {
    let is_named_xml = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xml"));
    let text = if is_named_xml { None } else { Some(text::read(path, MAX_DICTIONARY)?) };
    let Some(text) = text.filter(|text| !text.trim_start().starts_with("<?xml")) else {
        return dictionary.load_wireshark(path).map_err(usage);
    };
    dictionary.load(&text).map_err(|error| {
        let formats =
            "\nthe formats read are the notation of RFC 6733 and Wireshark's XML; another stack's must be rewritten";
        let formats = if matches!(error, DictionaryError::Syntax(_)) { formats } else { "" };
        usage(format!("{}: {error}{formats}", path.display()))
    })
}
