//! Hex with punctuation between its groups, as in `01.00.00.9c` or `0100009c-c000012f`.
//!
//! The same marks stand in addresses and dates, and between the cells of a table. So one counts as a space only where
//! it divides a Diameter header, and in the rest of that message.

use super::header::is_header;

const MARKS: [char; 8] = ['.', '_', '/', ',', ':', ';', '-', '|'];
/// The others join single octets on any line.
const MARKS_OF_OCTETS: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Grouping {
    mark: char,
    /// The digits of each group but the last.
    width: usize,
}

impl Grouping {
    /// The grouping of a header on this line.
    pub fn find(line: &str) -> Option<Self> {
        line.match_indices("01").find_map(|(at, _)| {
            let text = Some(&line[at..]).filter(|_| !line[..at].ends_with(|c: char| c.is_ascii_alphanumeric()))?;
            let width = text.bytes().take(9).position(|digit| !digit.is_ascii_hexdigit())?;
            let marks = if width == 2 { &MARKS[..MARKS_OF_OCTETS] } else { &MARKS };
            let mark = text[width..].chars().next().filter(|mark| marks.contains(mark) && width.is_power_of_two())?;
            let (grouping, head) = (Self { mark, width }, text.get(..16 + 16 / width - 1)?);
            let header = u64::from_str_radix(&head.replace(mark, ""), 16).ok()?;
            (grouping.fits(head) && is_header(&header.to_be_bytes())).then_some(grouping)
        })
    }

    /// The line, with spaces between such groups.
    pub fn spaced(self, line: &str) -> String {
        let ends_word = |c: char| !c.is_ascii_alphanumeric() && c != self.mark;
        let spaced = |piece: &str| {
            let word = piece.trim_end_matches(|c: char| !c.is_ascii_alphanumeric());
            if self.fits(word) { word.replace(self.mark, " ") + &piece[word.len()..] } else { piece.to_owned() }
        };
        line.split_inclusive(ends_word).map(spaced).collect()
    }

    fn fits(self, word: &str) -> bool {
        let is_hex = |group: &str| group.bytes().all(|digit| digit.is_ascii_hexdigit());
        let mut groups = word.rsplit(self.mark);
        groups.next().is_some_and(|last| is_hex(last) && last.len() <= self.width && last.len().is_multiple_of(2))
            && groups.all(|group| is_hex(group) && group.len() == self.width)
    }
}
