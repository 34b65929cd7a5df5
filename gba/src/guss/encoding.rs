//! From a document's octets to its text (XML 1.0 §4.3.3, appendix F).

use std::borrow::Cow;

use super::GussError;

/// The most octets that a GUSS or a USS list may have.
pub(super) const MAX_SIZE: usize = 256 * 1024;

pub(super) fn decode(octets: &[u8]) -> Result<Cow<'_, str>, GussError> {
    if octets.len() > MAX_SIZE {
        return Err(GussError::new("it is larger than 256 KiB", MAX_SIZE));
    }
    if is_plain_ascii(without_nuls(octets)) {
        return utf8(without_nuls(octets));
    }
    let text = match octets {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        [1..=0x7f, 0, ..] => utf16(octets, u16::from_le_bytes)?,
        [0, 1..=0x7f, ..] => utf16(octets, u16::from_be_bytes)?,
        [0xef, 0xbb, 0xbf, rest @ ..] => utf8(without_nuls(rest))?,
        _ => eight_bit(without_nuls(octets))?,
    };
    check_characters(&text)?;
    Ok(text)
}

/// Whether every octet is ASCII that XML allows, as in nearly every GUSS. Without an early exit it is vectorised.
fn is_plain_ascii(octets: &[u8]) -> bool {
    let is_other = |octet: u8| ((octet as i8) < 0x20) & (octet != b'\t') & (octet != b'\n') & (octet != b'\r');
    let Some(last) = octets.last_chunk::<32>() else { return !octets.iter().copied().any(is_other) };
    let mut found = [0; 32];
    // The last block overlaps the others, so that no octet is looked at singly.
    for block in octets.as_chunks().0.iter().chain([last]) {
        for (found, octet) in found.iter_mut().zip(block) {
            *found |= if is_other(*octet) { u8::MAX } else { 0 };
        }
    }
    found == [0; 32]
}

/// Some HSSs send the terminator of a C string.
fn without_nuls(octets: &[u8]) -> &[u8] {
    &octets[..octets.iter().rposition(|octet| *octet != 0).map_or(0, |last| last + 1)]
}

fn utf8(octets: &[u8]) -> Result<Cow<'_, str>, GussError> {
    str::from_utf8(octets).map(Cow::Borrowed).map_err(|error| GussError::new("it is not UTF-8", error.valid_up_to()))
}

fn utf16(octets: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, str>, GussError> {
    let (pairs, odd) = octets.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
    let mut text =
        text.ok().filter(|_| matches!(odd, [] | [0])).ok_or_else(|| GussError::new("it is not UTF-16", 0))?;
    text.truncate(text.trim_end_matches('\0').len());
    Ok(Cow::Owned(text))
}

fn eight_bit(octets: &[u8]) -> Result<Cow<'_, str>, GussError> {
    // Every encoding that can be declared here agrees on ASCII.
    if octets.is_ascii() {
        return utf8(octets);
    }
    match declared_encoding(octets).map(<[u8]>::to_ascii_lowercase).as_deref() {
        // Some libraries declare UTF-16 whatever they write.
        None | Some(b"utf-8" | b"utf8" | b"utf-16") => utf8(octets),
        Some(b"iso-8859-1" | b"iso_8859-1" | b"latin1") => Ok(octets.iter().copied().map(char::from).collect()),
        // Windows-1252 is ISO-8859-1 but for these 32 octets.
        Some(b"windows-1252") if !octets.iter().any(|octet| (0x80..0xa0).contains(octet)) => {
            Ok(octets.iter().copied().map(char::from).collect())
        }
        Some(_) => Err(GussError::new("its encoding is not UTF-8, UTF-16 or ISO-8859-1", 0)),
    }
}

fn declared_encoding(octets: &[u8]) -> Option<&[u8]> {
    let declaration = octets.trim_ascii_start().strip_prefix(b"<?xml")?.split(|octet| *octet == b'>').next()?;
    let rest = &declaration[memchr::memmem::find(declaration, b"encoding")?..];
    rest.split(|octet| matches!(octet, b'"' | b'\'')).nth(1)
}

/// XML 1.0 §2.2.
pub(super) fn is_xml_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

fn check_characters(text: &str) -> Result<(), GussError> {
    if let Some(offset) = text.find(|c| !is_xml_char(c)) {
        return Err(GussError::new("it holds a character that XML forbids", offset));
    }
    Ok(())
}
