//! The octets in a line of a log or a hex dump.

/// Fewer hex octets than this among other words are more likely a number or a word than the start of a message.
const CONVINCING_OCTETS: usize = 8;
/// The most that a `*` line of `hexdump` or `od` may stand for.
const MAX_REPEATED: usize = 1 << 20;

/// Remembers enough of a dump to tell its offsets from its data.
#[derive(Default)]
pub(crate) struct HexLines {
    /// The offset that the next row will have, inside a dump.
    offset: Option<usize>,
    last_row: Vec<u8>,
    repeating: bool,
}

impl HexLines {
    /// The octets on this line. `continuing` says that a message has begun and not ended.
    pub fn octets(&mut self, line: &[u8], continuing: bool) -> Vec<u8> {
        let line = ascii(line);
        let line = line.trim();
        if line.starts_with('#') || line.starts_with("//") {
            return Vec::new();
        }
        if line == "*" {
            self.repeating = true;
            return Vec::new();
        }
        match self.split_offset(line) {
            Some((offset, row)) => self.row(offset, row),
            None => loose(line, continuing),
        }
    }

    /// Finds the offset of a dump's row, perhaps behind a log's prefix, and returns it with what follows.
    fn split_offset<'a>(&self, line: &'a str) -> Option<(usize, &'a str)> {
        words(line).find_map(|(word, rest)| {
            let digits = word.trim_start_matches("0x").trim_end_matches(':');
            let offset = usize::from_str_radix(digits, 16).ok().filter(|_| digits.len() >= 3)?;
            let expected = offset == 0 || self.offset == Some(offset) || self.repeating;
            let fits = match words(rest).next() {
                Some((next, _)) => {
                    hex_word(next).is_some()
                        && (word.ends_with(':') || next.len() == 2 || next.len() < digits.len() && next.len() == 4)
                }
                // The closing row of `hexdump` and `od`.
                None => self.offset.is_some() && offset > 0 && word == line,
            };
            (expected && fits).then_some((offset, rest))
        })
    }

    fn row(&mut self, offset: usize, text: &str) -> Vec<u8> {
        let mut row = Vec::new();
        for (word, rest) in words(text) {
            let Some(octets) = hex_word(word).filter(|_| !word.starts_with(['|', '>'])) else { break };
            row.extend(octets);
            if rest.starts_with("  ") && is_ascii_column(rest, &row) {
                break;
            }
        }
        let left_out =
            if std::mem::take(&mut self.repeating) { offset.saturating_sub(self.offset.unwrap_or(offset)) } else { 0 };
        let octets = self.last_row.iter().cycle().take(left_out.min(MAX_REPEATED)).chain(&row).copied().collect();
        self.offset = offset.checked_add(row.len());
        self.last_row = row;
        octets
    }
}

/// The ASCII of a line in UTF-8, UTF-16 or a code page, without a terminal's colours. Any kind of space stays one.
fn ascii(line: &[u8]) -> String {
    const NO_BREAK_SPACE: u8 = 0xa0;
    let mut text = String::with_capacity(line.len());
    for chunk in line.utf8_chunks() {
        // Without its NULs and byte order mark, UTF-16 is as good as ASCII.
        let spaced = chunk.valid().chars().map(|c| if c.is_whitespace() && !c.is_ascii() { ' ' } else { c });
        text.extend(spaced.filter(|c| c.is_ascii() && *c != '\0'));
        text.extend(chunk.invalid().contains(&NO_BREAK_SPACE).then_some(' '));
    }
    // ECMA-48 §5.4: a control sequence ends with its first character from `@` on.
    let mut pieces = text.split("\u{1b}[");
    let first = pieces.next();
    first.into_iter().chain(pieces.filter_map(|piece| Some(piece.split_once(|c| c >= '@')?.1))).collect()
}

/// Each word, with the text behind it.
fn words(mut text: &str) -> impl Iterator<Item = (&str, &str)> {
    std::iter::from_fn(move || {
        let start = text.trim_start();
        let (word, rest) = start.split_at(start.find(char::is_whitespace).unwrap_or(start.len()));
        text = rest;
        (!word.is_empty()).then_some((word, rest))
    })
}

/// Whether `text` shows `row` as characters. It may well look like hex: an IMSI does.
fn is_ascii_column(text: &str, row: &[u8]) -> bool {
    let telling = |octet: &u8| octet.is_ascii_alphanumeric();
    row.len() <= 64 && text.bytes().filter(telling).eq(row.iter().copied().filter(telling))
}

/// The longest run of hex words in a line that is no row of a dump.
fn loose(line: &str, continuing: bool) -> Vec<u8> {
    let (mut best, mut run, mut has_text) = (Vec::new(), Vec::new(), false);
    let mut keep = |run: Vec<u8>| {
        if run.len() >= best.len() {
            best = run;
        }
    };
    for (word, _) in words(line) {
        // In `data=0100` and `{"hex":"0100"}` the octets follow a name.
        let value = word.rfind('=').or_else(|| word.rfind("\":")).map_or(word, |at| &word[at + 1..]);
        let value =
            value.split_once(':').filter(|(name, _)| hex_word(name).is_none()).map_or(value, |(_, value)| value);
        let octets = hex_word(value).filter(|_| word == line || !is_log_field(word));
        if octets.is_none() || value.len() < word.len() {
            has_text = true;
            keep(std::mem::take(&mut run));
        }
        run.extend(octets.unwrap_or_default());
    }
    let at_end = run.len();
    if has_text && continuing && at_end > 0 {
        return run;
    }
    keep(run);
    if has_text && best.len() < CONVINCING_OCTETS { Vec::new() } else { best }
}

/// A date, a time of day, a process number in brackets, or a label.
fn is_log_field(word: &str) -> bool {
    let shape: Vec<u8> = word.bytes().take(12).map(|c| if c.is_ascii_digit() { b'0' } else { c }).collect();
    let is_short = word.len() < 12;
    [&b"0000-00-00"[..], b"00:00:00"].contains(&&shape[..])
        || shape.starts_with(b"00:00:00,")
        || is_short && (word.ends_with(':') || word.starts_with('[') && word.ends_with(']'))
}

/// Reads `0100`, `01:00`, `01-00`, `0x01,0x0`, `\x01\x00` and the like, in any quotes or brackets.
fn hex_word(word: &str) -> Option<Vec<u8>> {
    let word = word.strip_prefix("b'").unwrap_or(word);
    let mut octets = Vec::with_capacity(word.len() / 2);
    for group in word.split(|c| ":,;-\\\"'[]{}()<>".contains(c)).filter(|group| !group.is_empty()) {
        let digits = ["0x", "0X", "x"].iter().find_map(|prefix| group.strip_prefix(prefix)).unwrap_or(group);
        let digit = |c: u8| char::from(c).to_digit(16).map(|value| value as u8);
        match digits.as_bytes() {
            &[only] if digits.len() < group.len() => octets.push(digit(only)?),
            digits => {
                let (pairs, []) = digits.as_chunks() else { return None };
                for &[high, low] in pairs {
                    octets.push(digit(high)? << 4 | digit(low)?);
                }
            }
        }
    }
    (!octets.is_empty()).then_some(octets)
}
