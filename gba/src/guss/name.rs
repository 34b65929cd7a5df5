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
    /// Reads the name that `text` begins with.
    #[inline(always)]
    pub(super) fn read(text: &'a [u8]) -> Option<Self> {
        let first = length_of_part(text)?;
        let (whole, [b':', local @ ..]) = text.split_at(first) else {
            return Some(Self { whole: &text[..first], local_from: 0 });
        };
        let second = length_of_part(local).filter(|length| local.get(*length) != Some(&b':'))?;
        Some(Self { whole: &text[..whole.len() + 1 + second], local_from: first + 1 })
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

/// Of the prefix or the local part that `text` begins with, if it is sound.
#[inline(always)]
fn length_of_part(text: &[u8]) -> Option<usize> {
    match text.split_at(scan::letters(text)) {
        (letters @ [_, ..], [b'>' | b' ' | b'=' | b'/' | b':', ..]) => Some(letters.len()),
        _ => length_of_any_part(text),
    }
}

/// Also of one with other characters than ASCII letters.
#[inline(never)]
fn length_of_any_part(text: &[u8]) -> Option<usize> {
    let ends = |octet: &u8| octet.is_ascii() && !octet.is_ascii_alphanumeric() && !b"_-.".contains(octet);
    let part = text.split(ends).next()?;
    str::from_utf8(part).is_ok_and(is_name).then_some(part.len())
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
