//! Notations that only spell another one differently, rewritten as that one.

use std::borrow::Cow;
use std::fmt::Write;

use super::header::announced_length;
use super::strings::ByteStrings;

pub(super) fn respell(line: &str) -> Cow<'_, str> {
    let line = apply(line.into(), [("\\x{", braced_escape), ("\\u{", braced_escape)]);
    // In a byte string, the others are a message's own text.
    if ByteStrings::find(&line).is_some() {
        return line;
    }
    apply(line, [("%01%0", percent_encoded), ("\"", numbered_key)])
}

fn apply<'a>(line: Cow<'a, str>, respellings: [(&str, Rewrite); 2]) -> Cow<'a, str> {
    respellings
        .into_iter()
        .fold(line, |line, (start, rewrite)| replace_each(&line, start, rewrite).map_or(line, Cow::Owned))
}

/// What stands for the start of a text, and the rest of that text.
type Rewrite = fn(&str) -> Option<(String, &str)>;

/// `None` if nothing was rewritten.
fn replace_each(line: &str, start: &str, rewrite: Rewrite) -> Option<String> {
    let (mut changed, mut copied) = (String::new(), 0);
    for (at, _) in line.match_indices(start) {
        if at >= copied
            && let Some((replacement, rest)) = rewrite(&line[at..])
        {
            changed.extend([&line[copied..at], &replacement]);
            copied = line.len() - rest.len();
        }
    }
    (copied > 0).then(|| changed + &line[copied..])
}

/// `\x{9c}` as `\x9c`, and `\u{9c}` as `\u009c`.
fn braced_escape(text: &str) -> Option<(String, &str)> {
    let (opening, text) = text.split_at(3);
    let length = text.bytes().take(5).position(|digit| !digit.is_ascii_hexdigit())?;
    let (octet, rest) = (u8::from_str_radix(&text[..length], 16).ok()?, text[length..].strip_prefix('}')?);
    Some((if opening == "\\x{" { format!("\\x{octet:02x}") } else { format!("\\u{octet:04x}") }, rest))
}

/// Escapes every octet of a message from a URL or a form. Its header says where it ends.
fn percent_encoded(text: &str) -> Option<(String, &str)> {
    let (mut octets, mut rest) = (Vec::new(), text);
    while octets.len() < 8 || octets.len() < announced_length(&octets)? {
        let (octet, length) = match *rest.as_bytes() {
            [b'%', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                (u8::from_str_radix(&rest[1..3], 16).ok()?, 3)
            }
            [b'+', ..] => (b' ', 1),
            [plain, ..] if plain.is_ascii_alphanumeric() || b"-._~!*()/".contains(&plain) => (plain, 1),
            _ => break,
        };
        octets.push(octet);
        rest = &rest[length..];
    }
    announced_length(&octets)?;
    let mut escaped = String::new();
    octets.iter().try_for_each(|octet| write!(escaped, "%{octet:02x}")).ok()?;
    // A letter right behind it would join its last number.
    Some((escaped + if rest.starts_with(char::is_alphanumeric) { " ." } else { "" }, rest))
}

/// Drops the `"3":` of `"3":156`, as JavaScript writes a typed array in JSON.
fn numbered_key(text: &str) -> Option<(String, &str)> {
    let key = &text[1..];
    let after_key = key.trim_start_matches(|c: char| c.is_ascii_digit());
    let value = after_key.strip_prefix("\":").filter(|_| after_key.len() < key.len())?.trim_start();
    let digits = value.bytes().take_while(u8::is_ascii_digit).count();
    value[..digits].parse::<u8>().is_ok().then(|| (String::new(), value))
}
