//! Character data: references and escaping (XML 1.0 §4.1, §4.6).

use std::borrow::Cow;

use xmlparser::XmlCharExt;

/// Reads the reference that `text` begins with, just after its `&`. Returns its character and its length with the `;`.
fn reference(text: &str) -> Option<(char, usize)> {
    let (name, _) = text.split_once(';')?;
    let number = |digits: &str, radix| {
        let code = u32::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))?;
        char::from_u32(code).filter(|c| c.is_xml_char())
    };
    let character = match name {
        "lt" => '<',
        "gt" => '>',
        "amp" => '&',
        "apos" => '\'',
        "quot" => '"',
        _ => match name.strip_prefix("#x") {
            Some(digits) => number(digits, 16)?,
            None => number(name.strip_prefix('#')?, 10)?,
        },
    };
    Some((character, name.len() + 1))
}

/// Whether each `&` begins a reference that needs no DTD.
pub(super) fn has_known_references(raw: &str) -> bool {
    raw.split('&').skip(1).all(|after| reference(after).is_some())
}

/// Replaces the references in text that the reader has checked.
#[inline]
pub(super) fn unescape(raw: &str) -> Cow<'_, str> {
    if raw.bytes().any(|octet| octet == b'&') { Cow::Owned(replace_references(raw)) } else { Cow::Borrowed(raw) }
}

#[cold]
fn replace_references(raw: &str) -> String {
    let mut text = String::with_capacity(raw.len());
    let mut rest = raw;
    while let Some((before, after)) = rest.split_once('&') {
        let (character, length) = reference(after).unwrap_or(('&', 0));
        text.push_str(before);
        text.push(character);
        rest = &after[length..];
    }
    text.push_str(rest);
    text
}

/// Makes any text fit for an element or a quoted attribute. A character that XML cannot hold becomes U+FFFD.
pub(super) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '&' => escaped.push_str("&amp;"),
            '"' => escaped.push_str("&quot;"),
            '\t' | '\n' | '\r' => escaped.push_str(&format!("&#{};", u32::from(c))),
            _ => escaped.push(if c.is_xml_char() { c } else { char::REPLACEMENT_CHARACTER }),
        }
    }
    escaped
}
