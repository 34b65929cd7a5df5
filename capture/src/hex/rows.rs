//! Decides what on a line is data.

use super::groups::Grouping;
use super::header::{announced_length, is_header};
use super::offsets::{Dump, Joint, is_zero};
use super::runs::{MAX_LEAD, Notation, Number, Numbers, Run, WIDE};
use super::strings::{self, ByteStrings};

/// Fewer octets than this among other words are more likely a number or a word than the start of a message.
const CONVINCING_OCTETS: usize = 8;

/// The data of one line.
pub(super) struct Row {
    pub octets: Vec<u8>,
    pub joint: Joint,
}

/// What the next row of a message is expected to look like.
#[derive(Default)]
enum Style {
    #[default]
    None,
    Numbers {
        notation: Notation,
        first: Number,
        /// How many numbers of the run stood before the data.
        lead: usize,
        /// Whether words stood before the data.
        has_prefix: bool,
    },
    Bytes(ByteStrings),
    Base64,
}

#[derive(Default)]
pub(super) struct Rows {
    style: Style,
    dump: Option<Dump>,
    grouping: Option<Grouping>,
    nibble: Option<u8>,
    /// The last line had data.
    is_adjacent: bool,
}

impl Rows {
    /// The rows of a line that has its data in strings. `inside` says that a message or frame has begun and not ended.
    pub fn strings(&mut self, line: &str, inside: bool) -> Option<Vec<Row>> {
        let line = &*strings::undoubled(line);
        if let Some(octets) = strings::unquoted(line) {
            (self.style, self.dump) = (Style::None, None);
            return Some(vec![Row { octets, joint: self.plain_joint() }]);
        }
        let (mut found, mut rest) = (Vec::new(), line);
        let reopened;
        let fresh = ByteStrings::find(line).map(|(mut strings, text)| is_header(&strings.read(text).0));
        if let Style::Bytes(strings) = &mut self.style
            && inside
            && fresh != Some(true)
            && strings.continues_on(line)
        {
            let octets;
            reopened = strings.reopen(line);
            (octets, rest) = strings.read(&reopened);
            found.push(octets);
        }
        while let Some((mut strings, text)) = ByteStrings::find(rest) {
            let octets;
            (octets, rest) = strings.read(text);
            found.push(octets);
            self.style = Style::Bytes(strings);
        }
        if found.is_empty() {
            let starts = strings::base64_words(line).filter(|word| word.starts_with("AQ"));
            found.extend(starts.filter_map(strings::base64).filter(|octets| is_header(octets)));
            if !found.is_empty() {
                self.style = Style::Base64;
            } else if let (Style::Base64, true, [word]) =
                (&self.style, inside, &strings::base64_words(line).take(2).collect::<Vec<_>>()[..])
            {
                found.extend(strings::base64(word));
            }
        }
        if found.is_empty() {
            return None;
        }
        self.dump = None;
        Some(found.into_iter().map(|octets| Row { octets, joint: self.plain_joint() }).collect())
    }

    /// The rows of any other line.
    pub fn numbers(&mut self, line: &str, inside: bool) -> Vec<Row> {
        let line = line.trim_end();
        let rows = match line.trim_start() {
            "*" => {
                self.dump.iter_mut().for_each(|dump| dump.repeats = true);
                return Vec::new();
            }
            text if commented(text).is_some() => Vec::new(),
            _ => {
                self.grouping = Grouping::find(line).or(self.grouping.filter(|_| inside));
                let spaced = self.grouping.map(|grouping| grouping.spaced(line));
                self.choose(&Numbers::of(spaced.as_deref().unwrap_or(line)), inside)
            }
        };
        self.is_adjacent = !rows.is_empty();
        rows
    }

    fn choose(&mut self, numbers: &Numbers<'_>, inside: bool) -> Vec<Row> {
        let runs = || {
            // Nothing in a text column is data.
            numbers.runs().scan(false, |has_column, mut run| {
                let is_in_column = std::mem::replace(has_column, run.cut_text_column());
                (!is_in_column).then_some((run, *has_column))
            })
        };
        if let Some(row) = self.next_in_dump(runs().map(|(run, _)| run)) {
            return vec![row];
        }
        let (mut starts, mut lacking) = (Vec::new(), 0);
        for (run, _) in runs() {
            if let Some(row) = self.message_start(&run, inside) {
                lacking = announced_length(&row.octets).unwrap_or_default().saturating_sub(row.octets.len());
                starts.push(row);
            } else if let Some(octets) = next_string(&run).filter(|octets| octets.len() <= lacking) {
                lacking -= octets.len();
                starts.push(Row { octets, joint: Joint::Adjacent });
            } else {
                lacking = 0;
            }
        }
        if !starts.is_empty() {
            return starts;
        }
        // What a text column or a comment follows is the data, though they may hold a longer run.
        let rank = |(run, has_column): &(Run<'_>, bool)| {
            (*has_column && run.numbers.len() > 1 || run.is_first && is_comment(run.after()), run.digit_count())
        };
        let best = runs().max_by_key(rank);
        best.and_then(|(run, has_column)| self.other_row(&run, has_column, inside)).into_iter().collect()
    }

    /// The row whose offset follows on from the last.
    fn next_in_dump<'a>(&mut self, mut runs: impl Iterator<Item = Run<'a>>) -> Option<Row> {
        let (dump, &Style::Numbers { notation, first, lead, .. }) = (self.dump.as_mut()?, &self.style) else {
            return None;
        };
        let (offset, row) = runs.find_map(|run| {
            let whole = run.numbers[0].digits(run.line);
            // `hexdump` and `od` end with an offset alone.
            if run.line.trim_start() == whole && whole.len() >= 6 && dump.expects(whole) {
                return Some((whole, Vec::new()));
            }
            // A row of one long group stands apart from its offset, but a short last one does not.
            let lead = lead.max(usize::from(first.width() > WIDE && run.label.is_none()));
            let data = (lead < run.numbers.len()).then(|| run.skip(lead))?;
            let offset = data.label?.digits(run.line);
            let fits = dump.expects(offset) && data.numbers[0].width() <= first.width().max(3);
            Some((offset, fits.then(|| data.octets(notation, &mut None))??))
        })?;
        let repeated = dump.advance(offset, &row);
        if row.is_empty() {
            self.dump = None;
        }
        Some(Row { octets: [repeated, row].concat(), joint: Joint::Follows })
    }

    /// The run's row, if a Diameter header starts in it. That shows the notation, and what is offset or prefix.
    fn message_start(&mut self, run: &Run<'_>, inside: bool) -> Option<Row> {
        let notations = [Notation::Hex, Notation::Decimal, Notation::ShortHex, Notation::Swapped];
        // Amid data, so short a word is more likely a text column that was edited.
        let is_word = !run.is_first && run.numbers.len() == 1 && run.digit_count() < 40 && !run.is_quoted();
        if inside && is_word || run.digit_count() < CONVINCING_OCTETS {
            return None;
        }
        let leads = 0..=MAX_LEAD.min(run.numbers.len() - 1);
        leads.flat_map(|lead| notations.map(|notation| (lead, notation))).find_map(|(lead, notation)| {
            let (data, mut nibble) = (run.skip(lead), None);
            // Amid data, only an offset may stand before a header: it is unlike the data, or a full row follows it.
            let is_full = data.numbers.len() >= 4 && data.numbers.len().is_power_of_two();
            let is_offset = lead == 0 || lead == 1 && (is_full || run.numbers[0].width() != data.numbers[0].width());
            if inside && (!is_offset || notation == Notation::Swapped && !self.restarts(&data)) {
                return None;
            }
            let head = Run { numbers: &data.numbers[..data.numbers.len().min(CONVINCING_OCTETS)], ..data };
            head.octets(notation, &mut None).filter(|head| is_header(head))?;
            let octets = data.octets(notation, &mut nibble)?;
            Some(self.row(&data, notation, octets, nibble))
        })
    }

    fn restarts(&self, data: &Run<'_>) -> bool {
        data.label.is_some_and(|label| is_zero(label.digits(data.line)))
    }

    /// A row that neither starts a message nor has the offset expected.
    fn other_row(&mut self, run: &Run<'_>, has_column: bool, inside: bool) -> Option<Row> {
        let before = match self.style {
            Style::Numbers { notation, first, has_prefix, .. } if inside => Some((notation, first, has_prefix)),
            _ => None,
        };
        let same_column = |(_, first, has_prefix): (Notation, Number, bool)| {
            // As behind a line's number.
            let is_apart = run.line.get(..first.column as usize).is_some_and(|before| {
                before.strip_suffix('\t').is_some_and(|number| number.trim_start().parse::<u32>().is_ok())
            });
            let is_apart = is_apart && run.line.matches('\t').count() == 1;
            let mut candidates = run.numbers.iter().take(MAX_LEAD + 1);
            candidates
                .position(|number| number.column == first.column)
                .filter(|_| is_apart || has_prefix && !run.is_first)
        };
        let aligned = before.and_then(same_column);
        let may_have_offset = before.is_none() || self.dump.is_some();
        let data = run.skip(aligned.unwrap_or_else(|| if may_have_offset { offset_length(run) } else { 0 }));
        let first = data.numbers[0];
        let notation = match before {
            Some((notation, ..)) => notation,
            // A list with a number on each line.
            None if first.digits(run.line) == "1" && !first.is_marked() => Notation::Decimal,
            None => Notation::Hex,
        };
        let mut nibble = self.nibble.filter(|_| before.is_some());
        let octets = data.octets(notation, &mut nibble)?;
        let after = run.after().trim_start_matches([' ', '\t', ',']);
        let closes =
            after.starts_with(['<', '"', '\'', '`', '}']) || after.starts_with([')', ']', '>']) && octets.len() >= 4;
        let is_alone = run.is_first && (closes || is_comment(after) || !after.contains(char::is_alphanumeric));
        let is_data = match before {
            // A row too narrow to show a whole header.
            _ if data.numbers.len() >= 4 && octets.starts_with(&[1, 0]) && after.is_empty() => true,
            Some((_, model, _)) => {
                let is_alike = first.is_marked() == model.is_marked()
                    && (first.width() == model.width()
                        || first.width().min(model.width()) > 8
                        || notation != Notation::Hex);
                let is_plenty = octets.len() >= if is_alike { 4 } else { 2 * CONVINCING_OCTETS };
                is_alone || has_column || aligned.is_some() || is_plenty
            }
            // The heading of a table numbers its columns.
            None if octets.len() >= CONVINCING_OCTETS => !octets.iter().copied().eq(0..octets.len().min(255) as u8),
            None => is_alone && octets.starts_with(&[1]) || self.restarts(&data) && octets.len() >= 4,
        };
        // Only a line that is all data can have been wrapped inside an octet.
        (is_data && (nibble.is_none() || is_alone)).then(|| self.row(&data, notation, octets, nibble))
    }

    fn row(&mut self, data: &Run<'_>, notation: Notation, octets: Vec<u8>, nibble: Option<u8>) -> Row {
        let offset = data.label.map(|label| label.digits(data.line));
        let by_offset = self.dump.as_ref().zip(offset).and_then(|(dump, offset)| dump.break_at(offset));
        let joint = self.plain_joint();
        self.dump = offset.filter(|_| !octets.is_empty()).map(|offset| Dump::new(offset, &octets));
        self.style = Style::Numbers { notation, first: data.numbers[0], lead: data.lead, has_prefix: !data.is_first };
        self.nibble = nibble;
        Row { octets, joint: by_offset.unwrap_or(joint) }
    }

    fn plain_joint(&mut self) -> Joint {
        if std::mem::replace(&mut self.is_adjacent, true) { Joint::Adjacent } else { Joint::Apart }
    }
}

/// How many numbers at the start of a run are not data, going by their shape: the last of them is unlike the equal
/// groups that follow, or it is the zero before a full row.
fn offset_length(run: &Run<'_>) -> usize {
    let shape = |number: &Number| (number.width(), number.is_marked());
    let (numbers, count) = (run.numbers, run.numbers.len());
    let group = shape(&numbers[if count > 2 { count - 2 } else { count - 1 }]);
    match numbers[..count - 1].iter().rposition(|number| shape(number) != group) {
        Some(last) if last < MAX_LEAD && group.0.is_multiple_of(2) && numbers[last].width() != 2 && !group.1 => {
            last + 1
        }
        None if count > 4 && (count - 1).is_power_of_two() && run.label.is_none() => {
            usize::from(is_zero(numbers[0].digits(run.line)))
        }
        _ => 0,
    }
}

/// The octets of a quoted string that follows another, as in a list of rows.
fn next_string(run: &Run<'_>) -> Option<Vec<u8>> {
    let is_quoted = run.label.is_some() && run.is_quoted() && run.digit_count().is_multiple_of(8);
    run.octets(Notation::Hex, &mut None).filter(|_| is_quoted)
}

/// What a line says, if all of it is a comment.
pub(super) fn commented(line: &str) -> Option<&str> {
    let line = line.trim_start();
    // `#12` numbers a log's entry.
    let is_comment =
        matches!(line.as_bytes(), [b'#', ..] | [b'/', b'/', ..]) && !matches!(line.as_bytes(), [b'#', b'0'..=b'9', ..]);
    is_comment.then(|| line.trim_start_matches(['#', '/', ' ', '\t']))
}

fn is_comment(text: &str) -> bool {
    ["#", "//", "/*", "; ", "% ", "-- "].iter().any(|mark| text.trim_start_matches([' ', '\t', ',']).starts_with(mark))
}
