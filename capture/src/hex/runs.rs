//! The numbers on a line, in runs that could be octets.

use super::header::announced_length;

/// More digits than this are a string of octets, not a group in a row.
pub(super) const WIDE: usize = 16;
/// So many numbers of an offset or a log's prefix may stand in a run before its data.
pub(super) const MAX_LEAD: usize = 3;
/// The most octets that a row with a text column has.
const MAX_SHOWN: usize = 64;

/// How the numbers of a run stand for octets.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Notation {
    /// Two digits for each octet, in groups of any size.
    #[default]
    Hex,
    /// Little-endian groups, as from `hexdump` and `od -x`.
    Swapped,
    /// A number for each octet, signed or not.
    Decimal,
    /// A number for each octet, without leading zeros.
    ShortHex,
}

/// Hexadecimal or decimal digits, by their place in the line.
#[derive(Clone, Copy)]
pub(super) struct Number {
    /// Where it starts, with its prefix.
    pub column: u32,
    digits: u32,
    width: u32,
    end: u32,
}

impl Number {
    pub fn digits(self, line: &str) -> &str {
        &line[self.digits as usize..][..self.width()]
    }

    pub fn width(self) -> usize {
        self.width as usize
    }

    /// Whether it says that it is hexadecimal, as `0x1f` does.
    pub fn is_marked(self) -> bool {
        self.digits > self.column
    }

    fn is_octet(self, line: &str) -> bool {
        self.width <= 2 || self.width == 3 && self.digits(line).bytes().all(|digit| digit.is_ascii_digit())
    }

    /// Reads `1f`, `0x1f`, `\x1f`, `16#1f`, `1fh` and `0x1fu8`.
    fn of(word: &str, column: usize) -> Option<Self> {
        let rest = ["0x", "0X", "x", "16#"].iter().find_map(|prefix| word.strip_prefix(prefix)).unwrap_or(word);
        let suffixed = ["_u8", "u8", "h", "u", "U"].iter().find_map(|suffix| rest.strip_suffix(suffix));
        let digits = suffixed.filter(|digits| digits.starts_with(|c: char| c.is_ascii_digit()) || rest != word);
        let digits = digits.unwrap_or(rest);
        (!digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_hexdigit())).then(|| Self {
            column: column as u32,
            digits: (column + word.len() - rest.len()) as u32,
            width: digits.len() as u32,
            end: (column + word.len()) as u32,
        })
    }

    /// Reads a message that is part of a longer word, as in `msg_0100…`. Its header says where it ends.
    fn within(word: &str, column: usize) -> Option<Self> {
        let (at, length) = word.match_indices("01").find_map(|(at, _)| {
            let header = u64::from_str_radix(word.get(at..at + 16)?, 16).ok()?;
            Some((at, announced_length(&header.to_be_bytes())?))
        })?;
        let digits = word[at..].bytes().take_while(u8::is_ascii_hexdigit).count();
        // A few more are letters of the word. Many more are further messages.
        let width = if (2 * length..2 * length + WIDE).contains(&digits) { 2 * length } else { digits };
        let (start, width) = ((column + at) as u32, width as u32);
        (digits >= 2 * WIDE).then_some(Self { column: start, digits: start, width, end: start + width })
    }
}

/// Numbers with nothing but separators between them.
pub(super) struct Run<'a> {
    pub line: &'a str,
    pub numbers: &'a [Number],
    /// The number before it, if only punctuation is between them: perhaps an offset.
    pub label: Option<Number>,
    /// How many numbers have been taken off its start.
    pub lead: usize,
    /// No word stands before it.
    pub is_first: bool,
}

/// A line's numbers, and where each run starts among them.
pub(super) struct Numbers<'a> {
    line: &'a str,
    all: Vec<Number>,
    /// With whether a number stands right before it.
    starts: Vec<(u32, bool)>,
    first_word: usize,
}

impl<'a> Numbers<'a> {
    pub fn of(line: &'a str) -> Self {
        let first_word = line.find(|c: char| c.is_ascii_alphanumeric()).unwrap_or_default();
        let (mut found, mut previous) = (Self { line, all: Vec::new(), starts: Vec::new(), first_word }, None);
        for (column, word) in words(line) {
            // Java's and C#'s casts.
            if word == "byte" && line[..column].ends_with('(') {
                found.first_word = if column == first_word { line.len() } else { found.first_word };
                continue;
            }
            let is_tail = matches!(line.as_bytes()[..column], [.., b'0'..=b'9', b'.' | b'/']);
            let number = Number::of(word, column).filter(|_| !is_tail).or_else(|| Number::within(word, column));
            if let Some(number) = number {
                if found.first_word == line.len() {
                    found.first_word = column;
                }
                if !previous.is_some_and(|previous| joins(line, previous, number)) {
                    found.starts.push((found.all.len() as u32, previous.is_some()));
                }
                found.all.push(number);
            }
            previous = number;
        }
        found
    }

    pub fn runs(&self) -> impl Iterator<Item = Run<'_>> {
        let ends = self.starts.iter().skip(1).map(|(start, _)| *start as usize).chain([self.all.len()]);
        self.starts.iter().zip(ends).map(|(&(start, is_labelled), end)| {
            let numbers = &self.all[start as usize..end];
            let label = is_labelled.then(|| self.all[start as usize - 1]);
            Run { line: self.line, numbers, label, lead: 0, is_first: numbers[0].column as usize == self.first_word }
        })
    }
}

/// Each word and its column. A date or a time of day is one word.
fn words(line: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let start = at + line[at..].find(|c: char| c.is_ascii_alphanumeric())?;
        let rest = &line[start..];
        let skip = if rest.starts_with("16#") { 3 } else { 0 };
        let plain = || rest[skip..].find(|c: char| !c.is_ascii_alphanumeric() && c != '_').map(|end| skip + end);
        let stamp =
            timestamp(rest).filter(|length| !line[..start].ends_with(':') && (start, *length) != (0, line.len()));
        at = start + stamp.or_else(plain).unwrap_or(rest.len());
        Some((start, &line[start..at]))
    })
}

/// The length of the date or time that `text` starts with.
fn timestamp(text: &str) -> Option<usize> {
    let fits = |shape: &[u8]| {
        let alike =
            |(found, wanted): (u8, &u8)| if *wanted == b'0' { found.is_ascii_digit() } else { found == *wanted };
        text.len() >= shape.len() && text.bytes().zip(shape).all(alike)
    };
    let shapes = [&b"0000-00-00T00:00:00"[..], b"0000-00-00", b"00:00:00,000", b"00:00:00"];
    let length = shapes.into_iter().find(|shape| fits(shape))?.len();
    match text.as_bytes()[length..] {
        [b':' | b'-', next, ..] if length <= 10 && next.is_ascii_hexdigit() => None,
        _ => Some(length),
    }
}

/// Whether two numbers are neighbours in a run. Spaces join groups; punctuation joins only single octets and marked
/// numbers, since it also stands between the cells of a table.
fn joins(line: &str, left: Number, right: Number) -> bool {
    let gap = line[left.end as usize..right.column as usize].trim_end();
    let gap = gap.strip_suffix("(byte)").unwrap_or(gap).trim();
    let is_tight = right.column - left.end == 1;
    if gap.is_empty() || gap == "-" && !is_tight {
        let (narrow, wide) = (left.width().min(right.width()), left.width().max(right.width()));
        return wide <= WIDE || narrow.is_multiple_of(8);
    }
    let separator = gap.trim_matches(|c: char| c.is_whitespace() || "\"'\\$%".contains(c));
    let small = left.is_octet(line) && right.is_octet(line);
    match separator {
        ":" => small && is_tight,
        "" | "," | ";" | "|" | "-" | "][" => small || left.is_marked() && right.is_marked() && separator == ",",
        // The sign of the next number, perhaps behind a cast.
        _ => {
            small
                && separator
                    .strip_suffix('-')
                    .is_some_and(|rest| ["", "(byte)"].contains(&rest.trim_matches([',', ' '])))
        }
    }
}

impl<'a> Run<'a> {
    /// The run without its first `count` numbers, the last of which becomes its label.
    pub fn skip(&self, count: usize) -> Self {
        let label = count.checked_sub(1).map(|last| self.numbers[last]).or(self.label);
        Self { numbers: &self.numbers[count..], label, lead: self.lead + count, ..*self }
    }

    /// The text behind it.
    pub fn after(&self) -> &'a str {
        self.behind(self.numbers.len())
    }

    pub fn is_quoted(&self) -> bool {
        self.after().starts_with(['"', '\''])
    }

    fn behind(&self, count: usize) -> &'a str {
        &self.line[self.numbers[count - 1].end as usize..]
    }

    pub fn digit_count(&self) -> usize {
        self.numbers.iter().map(|number| number.width()).sum()
    }

    /// Cuts off a text column, and says whether there is one. It may well look like hex: an IMSI does.
    pub fn cut_text_column(&mut self) -> bool {
        let mut digits = 0;
        let shown = |count: &usize| {
            digits += self.numbers[count - 1].width();
            let behind = self.behind(*count);
            let marks = ['|', '>', '/', '#', ';'];
            let stands_apart = behind.starts_with("  ")
                || behind.starts_with('\t')
                || behind.trim_start_matches([' ', ',']).starts_with(marks);
            let room = if stands_apart { 8 * MAX_SHOWN } else { digits / 2 + 1 };
            (1..=room).contains(&behind.len())
                && (0..=MAX_LEAD.min(count - 1)).any(|lead| self.is_shown(lead, *count, stands_apart))
        };
        let count = (1..=self.numbers.len().min(MAX_SHOWN + MAX_LEAD)).find(shown);
        // A column that was edited no longer shows its row, but still stands apart from the equal groups.
        let apart = || {
            let is_break = |count: &usize| {
                let (groups, next) = (&self.numbers[count - 4..*count], self.numbers[*count]);
                let unlike = |group: &Number| group.width == groups[0].width && group.width + 1 < next.width;
                groups.iter().all(unlike) && next.width > 3 && self.behind(*count).starts_with("  ")
            };
            (4..self.numbers.len().min(MAX_SHOWN)).find(is_break)
        };
        let count = count.or_else(apart);
        self.numbers = &self.numbers[..count.unwrap_or(self.numbers.len())];
        count.is_some()
    }

    /// Whether the text behind the first `count` numbers shows those from `lead` on as characters.
    fn is_shown(&self, lead: usize, count: usize, stands_apart: bool) -> bool {
        let (row, behind) = (Self { numbers: &self.numbers[lead..count], ..*self }, self.behind(count));
        let size = row.digit_count() / 2;
        let fits = size <= MAX_SHOWN && (stands_apart || size >= 4 && behind.len() == size + 1);
        // In order of value, because the groups may be little-endian.
        let telling = |octets: &[u8]| {
            let mut telling: Vec<u8> = octets.iter().copied().filter(u8::is_ascii_alphanumeric).collect();
            telling.sort_unstable();
            telling
        };
        fits && row.octets(Notation::Hex, &mut None).is_some_and(|row| telling(&row) == telling(behind.as_bytes()))
    }

    /// The octets, if the run can be read in this notation. `nibble` is a digit left over where a line was wrapped.
    pub fn octets(&self, notation: Notation, nibble: &mut Option<u8>) -> Option<Vec<u8>> {
        let mut octets = Vec::with_capacity(self.numbers.len());
        for (index, number) in self.numbers.iter().enumerate() {
            let digits = number.digits(self.line);
            match notation {
                Notation::Decimal if number.is_marked() => octets.push(u8::from_str_radix(digits, 16).ok()?),
                Notation::Decimal => {
                    let value = digits.parse::<u8>().ok()?;
                    let before = self.line[..number.column as usize].strip_suffix('-');
                    let is_negative = before.is_some_and(|before| !before.ends_with(|c: char| c.is_ascii_digit()));
                    octets.push(if is_negative { value.wrapping_neg() } else { value });
                }
                Notation::ShortHex => octets.push(u8::from_str_radix(digits, 16).ok()?),
                _ if number.is_marked() && digits.len() == 1 => octets.push(u8::from_str_radix(digits, 16).ok()?),
                Notation::Hex | Notation::Swapped => {
                    let start = octets.len();
                    for digit in digits.chars().filter_map(|digit| digit.to_digit(16)) {
                        match nibble.take() {
                            Some(high) => octets.push(high << 4 | digit as u8),
                            None => *nibble = Some(digit as u8),
                        }
                    }
                    if nibble.is_some() && index + 1 < self.numbers.len() {
                        return None;
                    }
                    if notation == Notation::Swapped {
                        octets[start..].reverse();
                    }
                }
            }
        }
        Some(octets)
    }
}
