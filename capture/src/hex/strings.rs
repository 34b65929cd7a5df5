//! Octets in strings: the byte strings of programming languages, and Base64.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::header::announced_length;

const QUOTES: [char; 3] = ['"', '\'', '`'];
/// A string with fewer escapes is text.
const CONVINCING_ESCAPES: usize = 4;

/// A language's way with octets that are not printable. It shows in a string's first escape.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Escapes {
    /// `\x80`. A character beyond ASCII stands for its UTF-8, and `\0` takes no more digits.
    Hex,
    /// `\200`.
    Octal,
    /// `\u0080`. Each character is one octet.
    Unicode,
}

/// Reads the byte strings on the lines of one message.
pub(super) struct ByteStrings {
    escapes: Escapes,
    /// The quote of a string that the last line left open, and the start of an escape that it cut in two.
    open: Option<(char, String)>,
}

impl ByteStrings {
    /// The reader for a line that has a byte string, and that line from the string's opening quote.
    pub fn find(line: &str) -> Option<(Self, &str)> {
        let style = |(at, _): (usize, &str)| match line.as_bytes()[at + 1..] {
            [b'x', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => Some((at, Escapes::Hex)),
            [b'u', b'0', b'0', b'0' | b'1', ..] => Some((at, Escapes::Unicode)),
            [b'0'..=b'3', ..] => Some((at, Escapes::Octal)),
            _ => None,
        };
        let mut escapes = line.match_indices('\\').filter_map(style);
        let (at, style) = escapes.next()?;
        escapes.nth(CONVINCING_ESCAPES - 2)?;
        let quote = line[..at].rfind(QUOTES)?;
        Some((Self { escapes: style, open: None }, &line[quote..]))
    }

    pub fn is_open(&self) -> bool {
        self.open.is_some()
    }

    /// Whether the line goes on with the message: it is inside a string, or starts with one.
    pub fn continues_on(&self, line: &str) -> bool {
        let is_glue = |before: &str| before.trim_end_matches(['b', 'B']).chars().all(|c| !c.is_alphanumeric());
        self.is_open() || line.split_once(QUOTES).is_some_and(|(before, _)| is_glue(before) || before.contains("+="))
    }

    /// The line, with the opening of the string that the last line left open put before it.
    pub fn reopen(&mut self, line: &str) -> String {
        self.open.take().map_or_else(|| line.to_owned(), |(quote, cut)| format!("{quote}{cut}{line}"))
    }

    /// The octets of the first string in `text` and of those that are joined to it, and the text behind them.
    pub fn read<'a>(&mut self, text: &'a str) -> (Vec<u8>, &'a str) {
        let (mut octets, mut rest) = (Vec::new(), &text[text.find(QUOTES).unwrap_or(text.len())..]);
        let opening = rest.chars().next();
        while let Some(quote) = opening.filter(|quote| rest.starts_with(*quote)) {
            rest = self.string(&rest[1..], quote, &mut octets).trim_start_matches([' ', '+', 'b']);
        }
        (octets, rest)
    }

    /// Reads up to the closing quote, and returns what follows it.
    fn string<'a>(&mut self, mut text: &'a str, quote: char, octets: &mut Vec<u8>) -> &'a str {
        while let Some(character) = text.chars().next() {
            let rest = &text[character.len_utf8()..];
            text = match character {
                _ if character == quote => return rest,
                '\\' => match self.escape(rest, octets) {
                    Some(rest) => rest,
                    None => break,
                },
                _ => {
                    self.character(character, octets);
                    rest
                }
            };
        }
        // Anything longer is a faulty escape, not one that the end of the line has cut.
        self.open = (text.len() < 10).then(|| (quote, text.to_owned()));
        ""
    }

    fn character(&self, character: char, octets: &mut Vec<u8>) {
        match u8::try_from(character) {
            Ok(octet) if self.escapes == Escapes::Unicode => octets.push(octet),
            _ => octets.extend(character.encode_utf8(&mut [0; 4]).bytes()),
        }
    }

    /// Reads what follows a backslash, and returns the rest.
    fn escape<'a>(&self, text: &'a str, octets: &mut Vec<u8>) -> Option<&'a str> {
        let hex = |count: usize| u32::from_str_radix(text.get(1..=count)?, 16).ok();
        let (octet, length) = match *text.as_bytes().first()? {
            b'x' => (hex(2)? as u8, 3),
            letter @ (b'u' | b'U') => {
                let count = if letter == b'u' { 4 } else { 8 };
                self.character(char::from_u32(hex(count)?)?, octets);
                return Some(&text[1 + count..]);
            }
            b'0' if self.escapes != Escapes::Octal => (0, 1),
            b'0'..=b'7' => {
                let length = text.bytes().take(3).take_while(|digit| matches!(digit, b'0'..=b'7')).count();
                // The line may have been wrapped inside the number.
                (u8::from_str_radix(&text[..length], 8).ok().filter(|_| length == 3 || length < text.len())?, length)
            }
            letter @ (b'a' | b'b' | b't' | b'n' | b'v' | b'f' | b'r') => {
                (7 + b"abtnvfr".iter().position(|known| *known == letter)? as u8, 1)
            }
            b'e' => (0x1b, 1),
            other => (Some(other).filter(u8::is_ascii_punctuation)?, 1),
        };
        octets.push(octet);
        Some(&text[length..])
    }
}

/// The octets of a byte string without quotes, as logs have them. It starts with a header, and ends with its line.
pub(super) fn unquoted(line: &str) -> Option<Vec<u8>> {
    let (before, text) = line.split_at(line.find('\\')?);
    let escapes = match text.as_bytes().get(1)? {
        b'x' => Escapes::Hex,
        b'u' => Escapes::Unicode,
        _ => Escapes::Octal,
    };
    let is_quoted = before.ends_with(QUOTES) || QUOTES.iter().any(|quote| before.matches(*quote).count() % 2 == 1);
    // Nothing but `\xNN` is a run of numbers, which later lines may continue.
    let is_number = |piece: &str| piece.starts_with('x') && piece.trim_end_matches([' ', ',']).len() == 3;
    if is_quoted || text.rsplit_once('\\')?.0.split('\\').skip(1).all(is_number) {
        return None;
    }
    let mut octets = Vec::new();
    // The added space shows that an octal escape at the end is whole.
    ByteStrings { escapes, open: None }.string(&format!("{text} \n"), '\n', &mut octets);
    octets.pop();
    let length = announced_length(&octets)?;
    if octets.iter().skip(length).all(|octet| (b' '..=b'~').contains(octet)) {
        octets.truncate(length);
    }
    Some(octets)
}

/// The line, with single backslashes if its byte string was itself put in a string.
pub(super) fn undoubled(line: &str) -> Cow<'_, str> {
    let is_doubled = ["\\\\x00\\\\x", "\\\\000\\\\", "\\\\u0000\\\\u"].iter().any(|zero| line.contains(zero));
    if is_doubled { line.replace("\\\\", "\\").into() } else { line.into() }
}

/// The words of a line that could be Base64, in either alphabet.
pub(super) fn base64_words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| !c.is_ascii_alphanumeric() && !"+/-_".contains(c)).filter(|word| !word.is_empty())
}

pub(super) fn base64(word: &str) -> Option<Vec<u8>> {
    let word = word.replace('-', "+").replace('_', "/");
    // A word that was cut short still gives its whole groups.
    STANDARD_NO_PAD.decode(&word).or_else(|_| STANDARD_NO_PAD.decode(&word[..word.len() / 4 * 4])).ok()
}
