//! Showing other people's text.

use std::borrow::Cow;

/// Escapes all that could move a terminal's cursor, start a new line or reorder the text around it.
pub fn safe(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        if is_unsafe(character) { escaped.extend(character.escape_default()) } else { escaped.push(character) }
    }
    escaped.into()
}

/// [`safe`], for octets that may not be UTF-8.
pub fn safe_octets(octets: &[u8]) -> String {
    octets.utf8_chunks().map(|chunk| format!("{}{}", safe(chunk.valid()), chunk.invalid().escape_ascii())).collect()
}

/// [`safe`], for one line of JSON, whose meaning stays the same.
pub fn safe_json(json: &str) -> Cow<'_, str> {
    if !json.contains(is_unsafe) {
        return json.into();
    }
    json.chars().map(|c| if is_unsafe(c) { format!("\\u{:04x}", u32::from(c)) } else { c.to_string() }).collect()
}

pub fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_are_escaped() {
        assert_eq!(safe("a\n\u{1b}[2J\u{202e}\u{e9}"), "a\\n\\u{1b}[2J\\u{202e}\u{e9}");
        assert_eq!(safe_octets(b"a\xff\r"), "a\\xff\\r");
    }
}
