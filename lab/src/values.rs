//! Hexadecimal values, keys and sequence numbers as people write them, in options and in the subscriber file.
//!
//! No message quotes the value: it may be a key.

use gba::{MncDigits, Secret, Sqn};
use zeroize::Zeroizing;

/// Octets in hexadecimal, in either case, with or without `0x`, spaces, colons or hyphens.
pub fn hex(text: &str) -> Result<Vec<u8>, String> {
    let digits = hex_digits(text)?;
    hex::decode(&*digits).map_err(|_| format!("it has {} hexadecimal digits, and each octet needs two", digits.len()))
}

/// Exactly `N` octets, written as for [`hex()`].
pub fn octets<const N: usize>(text: &str) -> Result<[u8; N], String> {
    let (digits, mut octets) = (hex_digits(text)?, [0; N]);
    hex::decode_to_slice(&*digits, &mut octets)
        .map_err(|_| format!("it must have {} hexadecimal digits, and has {}", 2 * N, digits.len()))?;
    Ok(octets)
}

/// K, OP or OPc.
pub fn key(text: &str) -> Result<Secret<16>, String> {
    octets(text).map(Secret::new)
}

fn without_prefix(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}

fn hex_digits(text: &str) -> Result<Zeroizing<String>, String> {
    let text = text.trim();
    let rest = without_prefix(text).unwrap_or(text);
    let mut digits = Zeroizing::new(String::with_capacity(rest.len()));
    for (character, place) in rest.chars().zip(1 + text.len() - rest.len()..) {
        if character.is_ascii_hexdigit() {
            digits.push(character);
        } else if !character.is_whitespace() && !matches!(character, ':' | '-') {
            return Err(format!("character {place} is not a hexadecimal digit (0-9, a-f)"));
        }
    }
    Ok(digits)
}

/// A sequence number: hexadecimal after `0x` or in exactly twelve digits, as HSSs print it, and otherwise decimal.
pub fn sqn(text: &str) -> Result<Sqn, String> {
    let number = match without_prefix(text).or(Some(text).filter(|text| text.len() == 12)) {
        Some(digits) => u64::from_str_radix(digits, 16),
        None => text.parse(),
    };
    let advice = "a sequence number has 48 bits; write it in decimal, as 12 hexadecimal digits, or after 0x";
    number.ok().and_then(Sqn::new).ok_or_else(|| advice.into())
}

/// The value of `--mnc-digits`.
pub fn mnc_digits(text: &str) -> Result<MncDigits, String> {
    text.parse().ok().and_then(MncDigits::new).ok_or_else(|| "an MNC has 2 or 3 digits".into())
}
