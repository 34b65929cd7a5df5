//! The words, strings and marks of an SQL dump. It is read as octets, since `mysqldump` writes keys raw.

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Token {
    /// A keyword, a number, or a name with or without quotes.
    Word(String),
    Text(Vec<u8>),
    /// `0x…` or `X'…'`.
    Octets(Vec<u8>),
    Mark(u8),
}

impl Token {
    pub(super) fn is(&self, keyword: &str) -> bool {
        matches!(self, Self::Word(word) if word.eq_ignore_ascii_case(keyword))
    }
}

pub(super) struct Tokens<'a> {
    rest: &'a [u8],
    pub(super) line: u64,
    /// Whether a backslash escapes, as in MySQL. In PostgreSQL's and SQLite's dumps it is a character like any other.
    has_escapes: bool,
}

impl<'a> Tokens<'a> {
    pub(super) fn new(dump: &'a [u8]) -> Self {
        let head = String::from_utf8_lossy(&dump[..dump.len().min(4096)]);
        let is_standard = head.contains("standard_conforming_strings = on") || head.contains("PRAGMA foreign_keys");
        Self { rest: dump.strip_prefix(b"\xef\xbb\xbf").unwrap_or(dump), line: 1, has_escapes: !is_standard }
    }

    fn take(&mut self, count: usize) -> &'a [u8] {
        let taken;
        (taken, self.rest) = self.rest.split_at(count.min(self.rest.len()));
        self.line += taken.iter().filter(|octet| **octet == b'\n').count() as u64;
        taken
    }

    fn take_through(&mut self, end: &[u8]) -> &'a [u8] {
        self.take(self.rest.windows(end.len()).position(|window| window == end).map_or(usize::MAX, |at| at + end.len()))
    }

    /// The rest of the line, for the data of PostgreSQL's COPY.
    pub(super) fn raw_line(&mut self) -> Option<&'a [u8]> {
        (!self.rest.is_empty()).then(|| self.take_through(b"\n"))
    }

    /// What stands between the quote that is next and its partner. An open one runs to the end of the dump.
    fn quoted(&mut self) -> Vec<u8> {
        let (quote, mut text) = (self.take(1)[0], Vec::new());
        loop {
            let (octet, length) = match *self.rest {
                [first, second, ..] if first == quote && second == quote => (quote, 2),
                [b'\\', escaped, ..] if self.has_escapes => {
                    let control = b"0bnrtZ".iter().position(|letter| *letter == escaped);
                    (control.map_or(escaped, |which| b"\0\x08\n\r\t\x1a"[which]), 2)
                }
                [first, ..] if first != quote => (first, 1),
                _ => {
                    self.take(1);
                    return text;
                }
            };
            text.push(octet);
            self.take(length);
        }
    }
}

impl Iterator for Tokens<'_> {
    type Item = Token;

    fn next(&mut self) -> Option<Token> {
        let is_word = |octet: &u8| octet.is_ascii_alphanumeric() || *octet == b'_' || !octet.is_ascii();
        let word = |octets: &[u8]| Token::Word(String::from_utf8_lossy(octets).into_owned());
        loop {
            match *self.rest {
                [] => return None,
                [b'-', b'-', ..] | [b'#', ..] => self.take_through(b"\n"),
                [b'/', b'*', ..] => self.take_through(b"*/"),
                // A backslash outside a string continues a line, or starts a command of the shell's.
                [b'\\', b'a'..=b'z', ..] => self.take_through(b"\n"),
                [first, ..] if first.is_ascii_whitespace() || first == b'\\' => self.take(1),
                [b'\'' | b'"', ..] => return Some(Token::Text(self.quoted())),
                [b'`', ..] => return Some(word(&self.quoted())),
                [b'x' | b'X', b'\'', ..] => {
                    self.take(1);
                    let digits = self.quoted();
                    return Some(hex::decode(&digits).map_or(Token::Text(digits), Token::Octets));
                }
                [first, ..] if is_word(&first) => {
                    let text = self.take(self.rest.iter().take_while(|octet| is_word(octet)).count());
                    let octets = text.strip_prefix(b"0x").and_then(|digits| hex::decode(digits).ok());
                    return Some(octets.map_or_else(|| word(text), Token::Octets));
                }
                _ => return Some(Token::Mark(self.take(1)[0])),
            };
        }
    }
}
