//! The names of XML elements and attributes.

use super::scan;

/// A qualified name.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Name<'a> {
    /// As it is written.
    pub(super) whole: &'a [u8],
    /// Where the local part begins: 0 without a prefix.
    local_from: usize,
}

impl<'a> Name<'a> {
    /// Reads the name that begins at `from`.
    #[inline(always)]
    pub(super) fn read(text: &'a str, from: usize) -> Option<Self> {
        let rest = &text.as_bytes()[from..];
        match rest.split_at(scan::letters(rest)) {
            (whole @ [_, ..], [b'>' | b' ' | b'=' | b'/', ..]) => Some(Self { whole, local_from: 0 }),
            _ => Self::read_any(&text[from..]),
        }
    }

    /// Also a name with a prefix, or with other characters than ASCII letters.
    #[inline(never)]
    fn read_any(text: &'a str) -> Option<Self> {
        let ends = |octet: u8| octet.is_ascii() && !octet.is_ascii_alphanumeric() && !b":_-.".contains(&octet);
        let whole = &text[..text.bytes().position(ends).unwrap_or(text.len())];
        let local_from = whole.bytes().position(|octet| octet == b':').map_or(0, |colon| colon + 1);
        let sound = is_name(&whole[local_from..]) && (local_from == 0 || is_name(&whole[..local_from - 1]));
        sound.then_some(Self { whole: whole.as_bytes(), local_from })
    }

    pub(super) fn has_prefix(&self) -> bool {
        self.local_from > 0
    }

    pub(super) fn local(&self) -> &'a [u8] {
        &self.whole[self.local_from..]
    }

    pub(super) fn prefix(&self) -> &'a [u8] {
        &self.whole[..self.local_from.saturating_sub(1)]
    }
}

/// XML 1.0 §2.3, without the colon.
fn is_name(name: &str) -> bool {
    let begins = |c| {
        matches!(c, 'A'..='Z' | '_' | 'a'..='z' | '\u{c0}'..='\u{d6}' | '\u{d8}'..='\u{f6}' | '\u{f8}'..='\u{2ff}'
            | '\u{370}'..='\u{37d}' | '\u{37f}'..='\u{1fff}' | '\u{200c}'..='\u{200d}' | '\u{2070}'..='\u{218f}'
            | '\u{2c00}'..='\u{2fef}' | '\u{3001}'..='\u{d7ff}' | '\u{f900}'..='\u{fdcf}' | '\u{fdf0}'..='\u{fffd}'
            | '\u{10000}'..='\u{effff}')
    };
    let follows = |c| matches!(c, '-' | '.' | '0'..='9' | '\u{b7}' | '\u{300}'..='\u{36f}' | '\u{203f}'..='\u{2040}');
    name.starts_with(begins) && name.chars().all(|c| begins(c) || follows(c))
}
