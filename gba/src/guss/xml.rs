//! XML 1.0 with namespaces and without DTDs, as a walk through a document's elements.
//!
//! `xmlparser` checks the syntax of each token, gives its place, and allocates nothing. What it leaves to its user is
//! here: that tags match, attributes are unique, prefixes are bound and references are known; and the limits. All of a
//! GUSS is checked, since parts of it are passed on as they stand.

use std::borrow::Cow;
use std::ops::Range;

use smallvec::SmallVec;
use xmlparser::{ElementEnd, Error, StrSpan, StreamError, Token, Tokenizer, XmlCharExt};

use super::GussError;
use super::text::{has_known_references, unescape};

const MAX_DEPTH: usize = 32;
const MAX_ATTRIBUTES: usize = 64;
const MAX_BINDINGS: usize = 64;
/// A namespace is compared again for each element in it.
const MAX_NAMESPACE: usize = 1024;

const BAD_NAME: &str = "a name is malformed";
const BAD_INSTRUCTION: &str = "a processing instruction is malformed or out of place";
const CUT_SHORT: &str = "it ends inside an element";

/// A qualified name. Its prefix is empty if it has none.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Name<'a> {
    pub(super) prefix: &'a str,
    pub(super) local: &'a str,
}

impl Name<'_> {
    /// The length of the name as it is written.
    pub(super) fn len(&self) -> usize {
        self.prefix.len() + usize::from(!self.prefix.is_empty()) + self.local.len()
    }

    fn is(&self, other: Self) -> bool {
        self.local == other.local && same_prefix(self.prefix, other.prefix)
    }
}

/// Most names have no prefix, and `==` would call `memcmp` even then.
fn same_prefix(one: &str, other: &str) -> bool {
    if one.is_empty() { other.is_empty() } else { one == other }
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
    prefix: &'a str,
    uri: &'a str,
    depth: usize,
    span: Range<usize>,
}

enum Event<'a> {
    Start,
    End,
    Text(&'a str),
    Literal(&'a str),
    EndOfDocument,
}

/// Walks a document's elements. After a start tag, the caller reads the element's children or text, or skips it.
pub(super) struct Reader<'a> {
    tokens: Tokenizer<'a>,
    /// Whether there is an `&` anywhere. One search is cheaper than one in each text.
    has_references: bool,
    /// The end of the last token.
    at: usize,
    open: SmallVec<[Name<'a>; 8]>,
    bindings: SmallVec<[Binding<'a>; 4]>,
    /// Of the last start tag: where it began, its name and attributes, and whether it also ended its element.
    tag_from: usize,
    name: Name<'a>,
    attributes: SmallVec<[Attribute<'a>; 4]>,
    empty: bool,
}

impl<'a> Reader<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        let at = after_declaration(text).unwrap_or(0);
        Self {
            tokens: Tokenizer::from_fragment(text, at..text.len()),
            has_references: memchr::memchr(b'&', text.as_bytes()).is_some(),
            at,
            open: SmallVec::new(),
            bindings: SmallVec::new(),
            tag_from: 0,
            name: Name::default(),
            attributes: SmallVec::new(),
            empty: false,
        }
    }

    /// Reads up to the end of the root's start tag.
    pub(super) fn root(&mut self) -> Result<(), GussError> {
        match self.next_outside_root()? {
            Event::Start => Ok(()),
            _ => Err(self.error("it has no root element")),
        }
    }

    /// Checks what follows the root.
    pub(super) fn finish(&mut self) -> Result<(), GussError> {
        match self.next_outside_root()? {
            Event::EndOfDocument => Ok(()),
            _ => Err(self.error("something follows the root element")),
        }
    }

    /// Moves into the next child of the current element, or else out of the current element.
    pub(super) fn next_child(&mut self) -> Result<bool, GussError> {
        loop {
            match self.next()? {
                Event::Start => return Ok(true),
                Event::End | Event::EndOfDocument => return Ok(false),
                Event::Text(_) | Event::Literal(_) => {}
            }
        }
    }

    /// Moves out of the current element.
    pub(super) fn skip(&mut self) -> Result<(), GussError> {
        let depth = self.open.len();
        while self.open.len() >= depth {
            self.next()?;
        }
        Ok(())
    }

    /// Moves out of the current element, and returns all the text in it, with a space for each tag.
    pub(super) fn content(&mut self) -> Result<Cow<'a, str>, GussError> {
        let (depth, mut content) = (self.open.len(), Cow::Borrowed(""));
        loop {
            let piece = match self.next()? {
                _ if self.open.len() < depth => return Ok(content),
                Event::Text(raw) => unescape(raw),
                Event::Literal(text) => Cow::Borrowed(text),
                _ => Cow::Borrowed(" "),
            };
            if content.is_empty() { content = piece } else { content += piece }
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
    pub(super) fn namespace(&self, prefix: &str) -> &'a str {
        self.bindings.iter().rev().find(|binding| same_prefix(prefix, binding.prefix)).map_or("", |binding| binding.uri)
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

    fn next_outside_root(&mut self) -> Result<Event<'a>, GussError> {
        loop {
            match self.next()? {
                Event::Text(text) if text.trim_ascii().is_empty() => {}
                event => return Ok(event),
            }
        }
    }

    fn next(&mut self) -> Result<Event<'a>, GussError> {
        if std::mem::take(&mut self.empty) {
            return Ok(self.close());
        }
        loop {
            let token = self.tokens.next();
            match &token {
                Some(Ok(Token::ElementStart { prefix, local, span })) => {
                    (self.tag_from, self.at) = (span.start(), span.end());
                    self.name = self.name_at(span.start() + "<".len(), prefix, local)?;
                    if self.open.len() == MAX_DEPTH {
                        return Err(self.error("its elements nest deeper than 32"));
                    }
                    self.open.push(self.name);
                    self.attributes.clear();
                }
                Some(Ok(Token::Attribute { prefix, local, value, span })) => {
                    let name = self.name_at(span.start(), prefix, local)?;
                    let from = std::mem::replace(&mut self.at, span.end());
                    self.attribute(Attribute { name, raw: self.checked(value)?, span: from..self.at })?;
                }
                Some(Ok(Token::ElementEnd { end: ElementEnd::Close(prefix, local), span })) => {
                    let name = self.name_at(span.start() + "</".len(), prefix, local)?;
                    if !self.open.last().is_some_and(|open| open.is(name)) {
                        return Err(self.error("an end tag does not match"));
                    }
                    self.at = span.end();
                    return Ok(self.close());
                }
                Some(Ok(Token::ElementEnd { end, span })) => {
                    (self.at, self.empty) = (span.end(), matches!(end, ElementEnd::Empty));
                    self.check_prefix(self.name)?;
                    self.attributes.iter().try_for_each(|attribute| self.check_prefix(attribute.name))?;
                    return Ok(Event::Start);
                }
                Some(Ok(Token::Text { text })) => {
                    let raw = self.checked(text)?;
                    self.at = text.end();
                    return Ok(Event::Text(raw));
                }
                Some(Ok(Token::Cdata { text, span })) => {
                    self.at = span.end();
                    return Ok(Event::Literal(text.as_str()));
                }
                Some(Ok(Token::ProcessingInstruction { target, content, .. })) if !is_sound(target, content) => {
                    return Err(self.error(BAD_INSTRUCTION));
                }
                Some(Ok(passed_over)) => self.at = passed_over.span().end(),
                Some(Err(error)) => return Err(self.error(problem(error))),
                None if self.open.is_empty() => return Ok(Event::EndOfDocument),
                None => return Err(self.error(CUT_SHORT)),
            }
        }
    }

    /// The tokenizer takes `:a` for `a`, which shows in the name's length.
    fn name_at(&self, from: usize, prefix: &StrSpan<'a>, local: &StrSpan<'a>) -> Result<Name<'a>, GussError> {
        let name = Name { prefix: prefix.as_str(), local: local.as_str() };
        if from + name.len() == local.end() { Ok(name) } else { Err(self.error(BAD_NAME)) }
    }

    fn checked(&self, raw: &StrSpan<'a>) -> Result<&'a str, GussError> {
        let known = !self.has_references || has_known_references(raw);
        if known { Ok(raw.as_str()) } else { Err(self.error("an entity or character reference is unknown")) }
    }

    fn check_prefix(&self, name: Name<'a>) -> Result<(), GussError> {
        if !name.prefix.is_empty() && name.prefix != "xml" && self.namespace(name.prefix).is_empty() {
            return Err(self.error("a namespace prefix is not declared"));
        }
        Ok(())
    }

    fn attribute(&mut self, attribute: Attribute<'a>) -> Result<(), GussError> {
        let repeated = match attribute.name {
            Name { prefix: prefix @ "", local: "xmlns" } | Name { prefix: "xmlns", local: prefix } => {
                if attribute.raw.len() > MAX_NAMESPACE {
                    return Err(self.error("a namespace is longer than 1024 octets"));
                }
                let depth = self.open.len();
                let repeated = self.bindings.iter().any(|other| other.depth == depth && other.prefix == prefix);
                self.bindings.push(Binding { prefix, uri: attribute.raw, depth, span: attribute.span });
                repeated
            }
            name => {
                let repeated = self.attributes.iter().any(|other| other.name.is(name));
                self.attributes.push(attribute);
                repeated
            }
        };
        if repeated {
            return Err(self.error("an attribute is given twice"));
        }
        if self.attributes.len() > MAX_ATTRIBUTES || self.bindings.len() > MAX_BINDINGS {
            return Err(self.error("an element has more than 64 attributes or namespaces"));
        }
        Ok(())
    }

    fn close(&mut self) -> Event<'a> {
        while self.bindings.last().is_some_and(|binding| binding.depth == self.open.len()) {
            self.bindings.pop();
        }
        self.open.pop();
        Event::End
    }
}

/// The declaration may stand behind white space and say what it likes: the encoding is known by now.
fn after_declaration(text: &str) -> Option<usize> {
    let rest = text.trim_ascii_start().strip_prefix("<?xml")?.strip_prefix([' ', '\t', '\r', '\n'])?;
    let (content, rest) = rest.split_at(memchr::memchr(b'?', rest.as_bytes())?);
    content.chars().all(|c| c.is_xml_char()).then_some(text.len() - rest.strip_prefix("?>")?.len())
}

/// XML 1.0 §2.6, and §7 of its namespaces.
fn is_sound(target: &StrSpan<'_>, content: &Option<StrSpan<'_>>) -> bool {
    let parted = content.is_none_or(|content| content.start() > target.end());
    parted && !target.contains(':') && !target.eq_ignore_ascii_case("xml")
}

/// The tokenizer's own words would quote the document.
fn problem(error: &Error) -> &'static str {
    use {Error::*, StreamError::*};
    match error {
        InvalidAttribute(NonXmlChar(..), _)
        | InvalidCharData(NonXmlChar(..), _)
        | InvalidCdata(NonXmlChar(..), _)
        | InvalidComment(NonXmlChar(..), _)
        | InvalidPI(NonXmlChar(..), _) => "it holds a character that XML forbids",
        InvalidElement(UnexpectedEndOfStream, _) | InvalidAttribute(UnexpectedEndOfStream, _) => CUT_SHORT,
        InvalidElement(InvalidName, _) | InvalidAttribute(InvalidName, _) => BAD_NAME,
        InvalidAttribute(InvalidQuote(..) | InvalidChar(_, b'=', _), _) => "an attribute has no quoted value",
        InvalidAttribute(InvalidChar(_, b'"' | b'\'', _), _) => "an attribute's value is not closed",
        InvalidElement(..) | InvalidAttribute(..) => "a tag is malformed",
        InvalidCharData(..) => "`]]>` stands outside CDATA",
        InvalidCdata(..) => "a CDATA section is not closed",
        InvalidComment(..) => "a comment holds `--`, or is not closed",
        InvalidPI(..) => BAD_INSTRUCTION,
        _ => "it has a DTD, which is not accepted, or an XML declaration or a `<` out of place",
    }
}
