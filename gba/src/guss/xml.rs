//! A reader of XML 1.0 with namespaces and without DTDs.
//!
//! It is our own because a GUSS is read on every push and parts of it are passed on as they stand: the reader must
//! check that all of it is well-formed, give byte ranges, and allocate nothing for a usual document.

use std::borrow::Cow;
use std::ops::Range;

use smallvec::SmallVec;

use super::name::Name;
use super::text::{reference, unescape};
use super::{GussError, scan};

const MAX_DEPTH: usize = 32;
const MAX_ATTRIBUTES: usize = 64;
const MAX_BINDINGS: usize = 64;
/// A namespace is compared again for each element in it.
pub(super) const MAX_NAMESPACE: usize = 1024;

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
    /// What is still unread of it.
    rest: &'a [u8],
    /// The names of the open elements are `open[..depth]`.
    open: [&'a [u8]; MAX_DEPTH],
    depth: usize,
    bindings: SmallVec<[Binding<'a>; 4]>,
    /// The depth of the innermost element that binds a prefix.
    bindings_depth: usize,
    /// Of the last start tag: where it began, its name and attributes, and whether it also ended its element.
    tag_from: usize,
    name: Name<'a>,
    attributes: SmallVec<[Attribute<'a>; 4]>,
    has_attributes: bool,
    empty: bool,
}

impl<'a> Reader<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self {
            text,
            rest: text.as_bytes(),
            open: [&[]; MAX_DEPTH],
            depth: 0,
            bindings: SmallVec::new(),
            bindings_depth: 0,
            tag_from: 0,
            name: Name::default(),
            attributes: SmallVec::new(),
            has_attributes: false,
            empty: false,
        }
    }

    /// Reads up to the end of the root's start tag.
    pub(super) fn root(&mut self) -> Result<(), GussError> {
        self.skip_space();
        if self.rest.starts_with(b"<?xml") && self.rest.get(5).is_some_and(u8::is_ascii_whitespace) {
            self.until("?>")?;
        }
        self.miscellany()?;
        if !self.rest.starts_with(b"<") || self.rest.starts_with(b"</") {
            return Err(self.error("it has no root element"));
        }
        self.next_child().map(drop)
    }

    /// Checks what follows the root.
    pub(super) fn finish(&mut self) -> Result<(), GussError> {
        self.miscellany()?;
        if self.rest.is_empty() { Ok(()) } else { Err(self.error("something follows the root element")) }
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
            self.next()?;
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
            if content.is_empty() { content = piece } else { content += piece }
        }
    }

    pub(super) fn name(&self) -> Name<'a> {
        self.name
    }

    pub(super) fn attributes(&self) -> &[Attribute<'a>] {
        if self.has_attributes { &self.attributes } else { &[] }
    }

    /// Where the last start tag began.
    pub(super) fn tag_from(&self) -> usize {
        self.tag_from
    }

    pub(super) fn offset(&self) -> usize {
        self.text.len() - self.rest.len()
    }

    /// The namespace that a prefix stands for here, with its references; empty for none.
    #[inline(always)]
    pub(super) fn namespace(&self, prefix: &[u8]) -> &'a str {
        // Prefixes are empty or a few letters, and `==` would call `memcmp`.
        let is_it = |bound: &[u8]| bound.len() == prefix.len() && bound.iter().zip(prefix).all(|(a, b)| a == b);
        self.bindings.iter().rev().find(|binding| is_it(binding.prefix)).map_or("", |binding| binding.uri)
    }

    /// The declarations in force here, each from its leading space to its closing quote.
    pub(super) fn declarations(&self) -> impl Iterator<Item = Range<usize>> {
        let shadowed = |at: usize| self.bindings[at + 1..].iter().any(|inner| inner.prefix == self.bindings[at].prefix);
        (0..self.bindings.len()).filter(move |at| !shadowed(*at)).map(|at| self.bindings[at].span.clone())
    }

    #[cold]
    pub(super) fn error(&self, problem: &'static str) -> GussError {
        GussError::new(problem, self.offset())
    }

    #[inline(always)]
    fn next(&mut self) -> Result<Event<'a>, GussError> {
        if std::mem::take(&mut self.empty) {
            return Ok(self.close());
        }
        loop {
            match self.rest {
                [b'<', b'/', ..] => return self.end_tag(),
                [b'<', b'!' | b'?', ..] => {
                    if self.take(b"<![CDATA[") {
                        return self.until("]]>").map(Event::Literal);
                    }
                    self.comment_or_instruction()?;
                }
                [b'<', rest @ ..] => {
                    (self.tag_from, self.rest) = (self.offset(), rest);
                    return self.start_tag().map(|()| Event::Start);
                }
                [] => return Err(self.error("it ends inside an element")),
                _ => return self.character_data(b'<').map(Event::Text),
            }
        }
    }

    #[inline(always)]
    fn start_tag(&mut self) -> Result<(), GussError> {
        let name = self.qualified_name()?;
        let Some(place) = self.open.get_mut(self.depth) else {
            return Err(self.error("its elements nest deeper than 32"));
        };
        (self.name, *place) = (name, name.whole);
        self.depth += 1;
        self.has_attributes = !self.take(b">");
        if self.has_attributes {
            self.rest_of_start_tag()?;
        }
        self.check_prefix(name)
    }

    #[inline(never)]
    fn rest_of_start_tag(&mut self) -> Result<(), GussError> {
        self.attributes.clear();
        loop {
            let from = self.offset();
            self.skip_space();
            if let [b'>', rest @ ..] | [b'/', b'>', rest @ ..] = self.rest {
                (self.empty, self.rest) = (self.rest[0] == b'/', rest);
                return self.attributes.iter().try_for_each(|attribute| self.check_prefix(attribute.name));
            }
            if self.offset() == from {
                return Err(self.error("a start tag is malformed"));
            }
            self.attribute(from)?;
        }
    }

    #[inline(always)]
    fn check_prefix(&self, name: Name<'a>) -> Result<(), GussError> {
        if name.has_prefix() && name.prefix() != b"xml" && self.namespace(name.prefix()).is_empty() {
            return Err(self.error("a namespace prefix is not declared"));
        }
        Ok(())
    }

    fn attribute(&mut self, from: usize) -> Result<(), GussError> {
        let name = self.qualified_name()?;
        let quote = if self.take(b"=\"") { b'"' } else { self.opening_quote()? };
        let raw = &self.text[self.character_data(quote)?];
        if !self.take(&[quote]) {
            return Err(self.error("an attribute's value is not closed"));
        }
        let span = from..self.offset();
        let repeated = if name.whole == b"xmlns" || name.prefix() == b"xmlns" {
            if raw.len() > MAX_NAMESPACE {
                return Err(self.error("a namespace is longer than 1024 octets"));
            }
            let prefix = if name.has_prefix() { name.local() } else { &[] };
            let repeated = self.bindings.iter().any(|other| other.depth == self.depth && other.prefix == prefix);
            self.bindings.push(Binding { prefix, uri: raw, depth: self.depth, span });
            self.bindings_depth = self.depth;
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

    /// Reads an attribute's `=` and the quote that follows it.
    fn opening_quote(&mut self) -> Result<u8, GussError> {
        self.skip_space();
        let equals = self.take(b"=");
        self.skip_space();
        let quote = [b'"', b'\''].into_iter().find(|quote| equals && self.take(&[*quote]));
        quote.ok_or_else(|| self.error("an attribute has no quoted value"))
    }

    #[inline(always)]
    fn end_tag(&mut self) -> Result<Event<'a>, GussError> {
        let name = self.open[self.depth - 1];
        if let [_, _, rest @ ..] = self.rest
            && let Some(rest) = rest.strip_prefix(name)
            && let [b'>', rest @ ..] = rest.trim_ascii_start()
        {
            self.rest = rest;
            return Ok(self.close());
        }
        Err(self.error("an end tag does not match"))
    }

    #[inline(always)]
    fn close(&mut self) -> Event<'a> {
        if self.depth == self.bindings_depth {
            self.unbind();
        }
        self.depth -= 1;
        Event::End
    }

    #[inline(never)]
    fn unbind(&mut self) {
        while self.bindings.last().is_some_and(|binding| binding.depth == self.depth) {
            self.bindings.pop();
        }
        self.bindings_depth = self.bindings.last().map_or(0, |binding| binding.depth);
    }

    /// Reads text up to `end` or a `<`, and checks its references.
    #[inline(always)]
    fn character_data(&mut self, end: u8) -> Result<Range<usize>, GussError> {
        let (from, notable) = (self.offset(), if end == b'<' { b']' } else { end });
        loop {
            self.advance(scan::find(self.rest, [b'<', b'&', notable]));
            match self.rest.first() {
                Some(&next) if next != end && next != b'<' => self.special_character()?,
                _ => return Ok(from..self.offset()),
            }
        }
    }

    #[inline(never)]
    fn special_character(&mut self) -> Result<(), GussError> {
        match self.rest {
            [b'&', ..] => {
                let known = reference(&self.text[self.offset() + 1..]);
                self.advance(1 + known.ok_or_else(|| self.error("an entity or character reference is unknown"))?.1);
            }
            [b']', b']', b'>', ..] => return Err(self.error("`]]>` stands outside CDATA")),
            _ => self.advance(1),
        }
        Ok(())
    }

    #[inline(always)]
    fn qualified_name(&mut self) -> Result<Name<'a>, GussError> {
        let name = Name::read(self.rest).ok_or_else(|| self.error("a name is malformed"))?;
        self.advance(name.whole.len());
        Ok(name)
    }

    /// Skips the space, comments and processing instructions around the root.
    fn miscellany(&mut self) -> Result<(), GussError> {
        self.skip_space();
        while matches!(self.rest, [b'<', b'!' | b'?', ..]) {
            self.comment_or_instruction()?;
            self.skip_space();
        }
        Ok(())
    }

    #[cold]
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
        if !parted || target.has_prefix() || target.whole.eq_ignore_ascii_case(b"xml") {
            return Err(self.error("a processing instruction is malformed or out of place"));
        }
        Ok(())
    }

    /// Reads past `end`, and returns what stood before it.
    fn until(&mut self, end: &str) -> Result<&'a str, GussError> {
        let (rest, end) = (self.rest, end.as_bytes());
        let length = memchr::memchr_iter(end[0], rest).find(|at| rest[*at..].starts_with(end));
        let length = length.ok_or_else(|| self.error("a comment, CDATA section or instruction is not closed"))?;
        let content = &self.text[self.offset()..][..length];
        self.advance(length + end.len());
        Ok(content)
    }

    #[inline(always)]
    fn advance(&mut self, octets: usize) {
        self.rest = &self.rest[octets..];
    }

    #[inline(always)]
    fn take(&mut self, expected: &[u8]) -> bool {
        self.rest.strip_prefix(expected).map(|rest| self.rest = rest).is_some()
    }

    #[inline(always)]
    fn skip_space(&mut self) {
        while let [..=b' ', rest @ ..] = self.rest {
            self.rest = rest;
        }
    }
}
