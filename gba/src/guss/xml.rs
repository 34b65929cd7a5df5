//! A reader of XML 1.0 with namespaces and without DTDs.
//!
//! It is our own because a GUSS is read on every push and parts of it are passed on as they stand: the reader must
//! check that all of it is well-formed, give byte ranges, and allocate nothing for a usual document.

use std::borrow::Cow;
use std::ops::Range;

use smallvec::SmallVec;

use super::GussError;
use super::text::{reference, unescape};

const MAX_DEPTH: usize = 32;
const MAX_ATTRIBUTES: usize = 64;
const MAX_BINDINGS: usize = 64;

/// Octets that may stand in a name, but for the colon. Characters outside ASCII are checked apart.
static IN_NAME: [bool; 256] = {
    let mut table = [false; 256];
    let mut octet = 0u8;
    while octet < 128 {
        table[octet as usize] = octet.is_ascii_alphanumeric() || matches!(octet, b'_' | b'-' | b'.');
        octet += 1;
    }
    table
};

/// §2.3, without the colon.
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

/// A qualified name.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Name<'a> {
    /// As it is written.
    pub(super) whole: &'a [u8],
    /// Where the local part begins: 0 without a prefix.
    local_from: usize,
}

impl<'a> Name<'a> {
    pub(super) fn local(&self) -> &'a [u8] {
        &self.whole[self.local_from..]
    }

    pub(super) fn prefix(&self) -> &'a [u8] {
        &self.whole[..self.local_from.saturating_sub(1)]
    }
}

/// An attribute other than a namespace declaration.
#[derive(Debug)]
pub(super) struct Attribute<'a> {
    pub(super) name: Name<'a>,
    /// Between the quotes, with its references.
    pub(super) raw: &'a str,
    /// From the space before the name to the closing quote.
    pub(super) span: Range<usize>,
}

#[derive(Debug)]
struct Binding<'a> {
    prefix: &'a [u8],
    uri: &'a str,
    depth: usize,
    span: Range<usize>,
}

enum Event<'a> {
    Start,
    End,
    Text(Range<usize>),
    Literal(&'a str),
}

/// Walks a document's elements. After a start tag, the caller reads the element's children or text, or skips it.
pub(super) struct Reader<'a> {
    text: &'a str,
    at: usize,
    /// The names of the open elements are `open[..depth]`.
    open: [&'a [u8]; MAX_DEPTH],
    depth: usize,
    bindings: SmallVec<[Binding<'a>; 4]>,
    /// Of the last start tag: where it began, its name and attributes, and whether it also ended its element.
    tag_from: usize,
    name: Name<'a>,
    attributes: SmallVec<[Attribute<'a>; 4]>,
    empty: bool,
}

impl<'a> Reader<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self {
            text,
            at: 0,
            open: [&[]; MAX_DEPTH],
            depth: 0,
            bindings: SmallVec::new(),
            tag_from: 0,
            name: Name::default(),
            attributes: SmallVec::new(),
            empty: false,
        }
    }

    /// Reads up to the end of the root's start tag.
    pub(super) fn root(&mut self) -> Result<(), GussError> {
        self.skip_space();
        if self.rest().starts_with(b"<?xml") && self.rest().get(5).is_some_and(u8::is_ascii_whitespace) {
            self.until("?>")?;
        }
        self.miscellany()?;
        if !self.take(b"<") {
            return Err(self.error("it has no root element"));
        }
        self.start_tag()
    }

    /// Checks what follows the root.
    pub(super) fn finish(&mut self) -> Result<(), GussError> {
        self.miscellany()?;
        if self.rest().is_empty() { Ok(()) } else { Err(self.error("something follows the root element")) }
    }

    /// Moves into the next child of the current element, or else out of the current element.
    pub(super) fn next_child(&mut self) -> Result<bool, GussError> {
        loop {
            match self.next()? {
                Event::Start => return Ok(true),
                Event::End => return Ok(false),
                Event::Text(_) | Event::Literal(_) => {}
            }
        }
    }

    /// Moves out of the current element.
    pub(super) fn skip(&mut self) -> Result<(), GussError> {
        let depth = self.depth;
        while self.depth >= depth {
            self.next_child()?;
        }
        Ok(())
    }

    /// Moves out of the current element, and returns all the text in it, with a space for each tag.
    pub(super) fn content(&mut self) -> Result<Cow<'a, str>, GussError> {
        let (depth, mut content) = (self.depth, Cow::Borrowed(""));
        loop {
            let piece = match self.next()? {
                Event::End if self.depth < depth => return Ok(content),
                Event::Start | Event::End => Cow::Borrowed(" "),
                Event::Text(span) => unescape(&self.text[span]),
                Event::Literal(text) => Cow::Borrowed(text),
            };
            content += piece;
        }
    }

    pub(super) fn name(&self) -> Name<'a> {
        self.name
    }

    pub(super) fn attributes(&self) -> &[Attribute<'a>] {
        &self.attributes
    }

    /// Where the last start tag began.
    pub(super) fn tag_from(&self) -> usize {
        self.tag_from
    }

    pub(super) fn offset(&self) -> usize {
        self.at
    }

    /// The namespace that a prefix stands for here, with its references; empty for none.
    pub(super) fn namespace(&self, prefix: &[u8]) -> &'a str {
        self.bindings.iter().rev().find(|binding| binding.prefix == prefix).map_or("", |binding| binding.uri)
    }

    /// The declarations in force here, each from its leading space to its closing quote.
    pub(super) fn declarations(&self) -> impl Iterator<Item = Range<usize>> {
        let shadowed = |at: usize| self.bindings[at + 1..].iter().any(|inner| inner.prefix == self.bindings[at].prefix);
        (0..self.bindings.len()).filter(move |at| !shadowed(*at)).map(|at| self.bindings[at].span.clone())
    }

    #[cold]
    pub(super) fn error(&self, problem: &'static str) -> GussError {
        GussError::new(problem, self.at)
    }

    #[inline(always)]
    fn next(&mut self) -> Result<Event<'a>, GussError> {
        if std::mem::take(&mut self.empty) {
            return Ok(self.close());
        }
        loop {
            match self.rest() {
                [b'<', b'/', ..] => return self.end_tag(),
                [b'<', b'!' | b'?', ..] => {
                    if self.take(b"<![CDATA[") {
                        return self.until("]]>").map(Event::Literal);
                    }
                    self.comment_or_instruction()?;
                }
                [b'<', ..] => {
                    self.at += 1;
                    return self.start_tag().map(|()| Event::Start);
                }
                [] => return Err(self.error("it ends inside an element")),
                _ => return self.character_data(b'<').map(Event::Text),
            }
        }
    }

    fn start_tag(&mut self) -> Result<(), GussError> {
        self.tag_from = self.at - 1;
        self.name = self.qualified_name()?;
        if self.depth == MAX_DEPTH {
            return Err(self.error("its elements nest deeper than 32"));
        }
        self.open[self.depth] = self.name.whole;
        self.depth += 1;
        self.attributes.clear();
        if !self.take(b">") {
            self.rest_of_start_tag()?;
        }
        self.check_prefix(self.name)
    }

    fn rest_of_start_tag(&mut self) -> Result<(), GussError> {
        loop {
            let from = self.at;
            self.skip_space();
            self.empty = self.take(b"/>");
            if self.empty || self.take(b">") {
                return self.attributes.iter().try_for_each(|attribute| self.check_prefix(attribute.name));
            }
            if self.at == from {
                return Err(self.error("a start tag is malformed"));
            }
            self.attribute(from)?;
        }
    }

    fn check_prefix(&self, name: Name<'a>) -> Result<(), GussError> {
        if name.local_from > 0 && name.prefix() != b"xml" && self.namespace(name.prefix()).is_empty() {
            return Err(self.error("a namespace prefix is not declared"));
        }
        Ok(())
    }

    fn attribute(&mut self, from: usize) -> Result<(), GussError> {
        let name = self.qualified_name()?;
        self.skip_space();
        let equals = self.take(b"=");
        self.skip_space();
        let (true, &[quote @ (b'"' | b'\''), ..]) = (equals, self.rest()) else {
            return Err(self.error("an attribute has no quoted value"));
        };
        self.at += 1;
        let raw = &self.text[self.character_data(quote)?];
        if !self.take(&[quote]) {
            return Err(self.error("an attribute's value is not closed"));
        }
        let span = from..self.at;
        let repeated = if name.whole == b"xmlns" || name.prefix() == b"xmlns" {
            let prefix = if name.local_from == 0 { &[] } else { name.local() };
            let repeated = self.bindings.iter().any(|other| other.depth == self.depth && other.prefix == prefix);
            self.bindings.push(Binding { prefix, uri: raw, depth: self.depth, span });
            repeated
        } else {
            let repeated = self.attributes.iter().any(|other| other.name.whole == name.whole);
            self.attributes.push(Attribute { name, raw, span });
            repeated
        };
        if repeated {
            return Err(self.error("an attribute is given twice"));
        }
        if self.attributes.len() > MAX_ATTRIBUTES || self.bindings.len() > MAX_BINDINGS {
            return Err(self.error("an element has more than 64 attributes or namespaces"));
        }
        Ok(())
    }

    #[inline(always)]
    fn end_tag(&mut self) -> Result<Event<'a>, GussError> {
        self.at += 2;
        let named = self.take(self.open[self.depth - 1]);
        self.skip_space();
        if named && self.take(b">") { Ok(self.close()) } else { Err(self.error("an end tag does not match")) }
    }

    #[inline(always)]
    fn close(&mut self) -> Event<'a> {
        while self.bindings.last().is_some_and(|binding| binding.depth == self.depth) {
            self.bindings.pop();
        }
        self.depth -= 1;
        Event::End
    }

    /// Reads text up to `end` or a `<`, and checks its references.
    #[inline(always)]
    fn character_data(&mut self, end: u8) -> Result<Range<usize>, GussError> {
        let from = self.at;
        loop {
            let rest = self.rest();
            let stop = rest.iter().position(|&octet| octet == end || matches!(octet, b'<' | b'&' | b']'));
            self.at += stop.unwrap_or(rest.len());
            match self.rest() {
                [b'&', ..] => {
                    let known = reference(&self.text[self.at + 1..]);
                    self.at += 1 + known.ok_or_else(|| self.error("an entity or character reference is unknown"))?.1;
                }
                [b']', b']', b'>', ..] if end == b'<' => return Err(self.error("`]]>` stands outside CDATA")),
                [b']', ..] => self.at += 1,
                _ => return Ok(from..self.at),
            }
        }
    }

    #[inline(always)]
    fn qualified_name(&mut self) -> Result<Name<'a>, GussError> {
        let rest = self.rest();
        let length = rest.iter().position(|octet| !IN_NAME[usize::from(*octet)]).unwrap_or(rest.len());
        match rest.split_at(length) {
            (whole @ [b'A'..=b'z', ..], [0..=b'9' | b';'..=0x7f, ..]) => {
                self.at += length;
                Ok(Name { whole, local_from: 0 })
            }
            _ => self.unusual_name(),
        }
    }

    /// A name with a prefix, with characters outside ASCII, or with a fault.
    fn unusual_name(&mut self) -> Result<Name<'a>, GussError> {
        let rest = &self.text[self.at..];
        let ends = |octet: u8| octet.is_ascii() && octet != b':' && !IN_NAME[usize::from(octet)];
        let whole = &rest[..rest.bytes().position(ends).unwrap_or(rest.len())];
        let local_from = match whole.split_once(':') {
            Some((prefix, local)) if is_name(prefix) && is_name(local) => prefix.len() + 1,
            None if is_name(whole) => 0,
            _ => return Err(self.error("a name is malformed")),
        };
        self.at += whole.len();
        Ok(Name { whole: whole.as_bytes(), local_from })
    }

    /// Skips the space, comments and processing instructions around the root.
    fn miscellany(&mut self) -> Result<(), GussError> {
        self.skip_space();
        while matches!(self.rest(), [b'<', b'!' | b'?', ..]) {
            self.comment_or_instruction()?;
            self.skip_space();
        }
        Ok(())
    }

    fn comment_or_instruction(&mut self) -> Result<(), GussError> {
        if self.take(b"<!--") {
            self.until("--")?;
            return if self.take(b">") { Ok(()) } else { Err(self.error("a comment holds `--`")) };
        }
        if !self.take(b"<?") {
            return Err(self.error("it has a DTD, which is not accepted"));
        }
        let target = self.qualified_name()?;
        let parted = self.until("?>")?.bytes().next().is_none_or(|octet| octet.is_ascii_whitespace());
        if !parted || target.local_from > 0 || target.whole.eq_ignore_ascii_case(b"xml") {
            return Err(self.error("a processing instruction is malformed or out of place"));
        }
        Ok(())
    }

    /// Reads past `end`, and returns what stood before it.
    fn until(&mut self, end: &str) -> Result<&'a str, GussError> {
        let (rest, end) = (self.rest(), end.as_bytes());
        let length = memchr::memchr_iter(end[0], rest).find(|at| rest[*at..].starts_with(end));
        let length = length.ok_or_else(|| self.error("a comment, CDATA section or instruction is not closed"))?;
        let content = &self.text[self.at..self.at + length];
        self.at += length + end.len();
        Ok(content)
    }

    #[inline(always)]
    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    #[inline(always)]
    fn take(&mut self, expected: &[u8]) -> bool {
        let found = self.rest().starts_with(expected);
        if found {
            self.at += expected.len();
        }
        found
    }

    #[inline(always)]
    fn skip_space(&mut self) {
        while self.text.as_bytes().get(self.at).is_some_and(|octet| *octet <= b' ') {
            self.at += 1;
        }
    }
}
