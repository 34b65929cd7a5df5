//! Character data: references and escaping (XML 1.0 §4.1, §4.6).

use std::borrow::Cow;

use super::encoding::is_xml_char;

/// Reads the reference that `text` begins with, just after its `&`. Returns its character and its length with the `;`.
pub(super) fn reference(text: &str) -> Option<(char, usize)> {
    let (name, _) = text.split_once(';')?;
    let number = |digits: &str, radix| {
        let code = u32::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))?;
        char::from_u32(code).filter(|c| is_xml_char(*c))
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
            _ => escaped.push(if is_xml_char(c) { c } else { char::REPLACEMENT_CHARACTER }),
        }
    }
    escaped
}
