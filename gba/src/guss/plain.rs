//! A short cut for a GUSS that is written in the plainest way: in ASCII, in the schema's order, and without prefixes,
//! references, comments or vendors' extensions. It gives up on anything else, faults too, and the XML reader decides.

use std::ops::Range;

use super::xml::MAX_NAMESPACE;
use super::{DECLARATION, Index, UiccType, UssPlace, scan, seconds};

/// Fills `index` as the XML reader would. After `None`, what it holds is of no use.
pub(super) fn read(text: &str, index: &mut Index) -> Option<()> {
    let mut cursor = Cursor { text, rest: text.as_bytes() };
    cursor.take(DECLARATION);
    cursor.start_tag("guss")?;
    let id_first = cursor.attribute("id").is_some();
    if let Some(Attribute { span, value }) = cursor.attribute("xmlns") {
        if value.len() > MAX_NAMESPACE {
            return None;
        }
        index.declarations.push(span);
    }
    if !id_first {
        cursor.attribute("id");
    }
    cursor.content("guss", |cursor| {
        cursor.optional("bsfInfo", |cursor| bsf_info(cursor, index))?;
        if let Some(from) = cursor.start_tag("ussList") {
            index.list_name = from + 1..cursor.offset();
            cursor.content("ussList", |cursor| usses(cursor, index))?;
        }
        cursor.optional("Extension", |cursor| cursor.texts("timestamp"))
    })?;
    cursor.skip_space();
    cursor.rest.is_empty().then_some(())
}

fn bsf_info(cursor: &mut Cursor<'_>, index: &mut Index) -> Option<()> {
    cursor.optional("uiccType", |cursor| UiccType::from_name(cursor.text()).map(|it| index.uicc_type = Some(it)))?;
    cursor.optional("lifeTime", |cursor| seconds(cursor.text()).map(|it| index.lifetime = Some(it)))?;
    cursor.optional("Extension", |cursor| {
        cursor.optional("securityFeatures", |cursor| index.add_security_features(cursor.text()).ok())
    })
}

fn usses(cursor: &mut Cursor<'_>, index: &mut Index) -> Option<()> {
    while let Some(from) = cursor.start_tag("uss") {
        let gsid = cursor.text[cursor.attribute("id")?.value].parse().ok()?;
        cursor.attribute("type");
        let group = cursor.attribute("nafGroup").unwrap_or(Attribute { span: from..from, value: from..from });
        cursor.content("uss", |cursor| {
            cursor.optional("uids", |cursor| cursor.texts("uid"))?;
            cursor.optional("flags", |cursor| cursor.texts("flag"))?;
            cursor.optional("Extension", |cursor| cursor.texts("keyChoice"))
        })?;
        let span = from..cursor.offset();
        index.usses.push(UssPlace { gsid, span, group_attribute: group.span, group: group.value });
    }
    Some(())
}

struct Attribute {
    /// From the space before the name to the closing quote.
    span: Range<usize>,
    value: Range<usize>,
}

/// Its methods are inlined so that each name is compared as a constant.
struct Cursor<'a> {
    text: &'a str,
    rest: &'a [u8],
}

impl<'a> Cursor<'a> {
    /// Reads `<name`, if it comes next, and returns where it begins. Of a longer name, the rest will fit nothing.
    #[inline(always)]
    fn start_tag(&mut self, name: &str) -> Option<usize> {
        self.skip_space();
        let from = self.offset();
        self.rest = self.rest.strip_prefix(b"<")?.strip_prefix(name.as_bytes())?;
        Some(from)
    }

    /// Reads ` name="value"`, if it comes next.
    #[inline(always)]
    fn attribute(&mut self, name: &str) -> Option<Attribute> {
        let from = self.offset();
        let value = self.rest.strip_prefix(b" ")?.strip_prefix(name.as_bytes())?.strip_prefix(b"=\"")?;
        self.rest = value[scan::plain(value)..].strip_prefix(b"\"")?;
        let to = self.offset();
        Some(Attribute { span: from..to, value: self.text.len() - value.len()..to - 1 })
    }

    /// Reads the rest of an element, from the end of its attributes.
    #[inline(always)]
    fn content(&mut self, name: &str, inside: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        if !self.take(">") {
            return self.take("/>").then_some(());
        }
        inside(self)?;
        self.skip_space();
        (self.take("</") && self.take(name) && self.take(">")).then_some(())
    }

    /// Reads an element without attributes, if it comes next.
    #[inline(always)]
    fn optional(&mut self, name: &str, inside: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        if self.start_tag(name).is_some() { self.content(name, inside) } else { Some(()) }
    }

    /// Passes any number of elements that hold only text.
    #[inline(always)]
    fn texts(&mut self, name: &str) -> Option<()> {
        while self.start_tag(name).is_some() {
            self.content(name, |cursor| {
                cursor.text();
                Some(())
            })?;
        }
        Some(())
    }

    #[inline(always)]
    fn text(&mut self) -> &'a str {
        let from = self.offset();
        self.rest = &self.rest[scan::plain(self.rest)..];
        &self.text[from..self.offset()]
    }

    #[inline(always)]
    fn take(&mut self, expected: &str) -> bool {
        self.rest.strip_prefix(expected.as_bytes()).map(|rest| self.rest = rest).is_some()
    }

    #[inline(always)]
    fn skip_space(&mut self) {
        while let [b' ' | b'\t' | b'\r' | b'\n', rest @ ..] = self.rest {
            self.rest = rest;
        }
    }

    #[inline(always)]
    fn offset(&self) -> usize {
        self.text.len() - self.rest.len()
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::{Index as Place, select};
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::Guss;

    const WHOLE: &str = concat!(
        r#"<?xml version="1.0" encoding="UTF-8"?><guss xmlns="urn:3gpp:gba:x" id="a"><bsfInfo><uiccType>GBA_U"#,
        r#"</uiccType><lifeTime>600</lifeTime><Extension><securityFeatures>A; B</securityFeatures></Extension>"#,
        r#"</bsfInfo><ussList><uss id="1" type="1" nafGroup="home"><uids><uid>a</uid><uid>b</uid></uids><flags>"#,
        r#"<flag>2</flag></flags><Extension><keyChoice>c</keyChoice></Extension></uss><uss id="4"><flags/></uss>"#,
        r#"<uss id="7"/></ussList><Extension><timestamp>t</timestamp></Extension></guss>"#,
    );
    #[rustfmt::skip]
    const PIECES: &[&str] = &[
        "", " ", "\n", "\x0c", "\0", "\x7f", "é", "\u{fffe}", "s", "1", "+", ":", "/", "<", ">", "\"", "'", "&", "&#49;",
        "]]>", "<!---->", " id=\"2\"", " xmlns=\"y\"", " nafGroup=\"b\"", "<uss id=\"9\"/>", "<ussList/>", "</uss>",
        "<uiccType>GBA</uiccType>", "<bsfInfo/>", "<guss/>",
    ];

    /// Returns whether the short cut was taken.
    fn agrees_with_the_reader(text: &str) -> bool {
        let mut index = Index::default();
        let taken = read(text, &mut index).is_some();
        if taken {
            assert_eq!(Guss::parse_any(text.as_bytes()).map(|guss| guss.index), Ok(index), "{text:?}");
        }
        taken
    }

    #[test]
    fn usual_documents_take_the_short_cut() {
        let id_first = WHOLE.replace(r#"xmlns="urn:3gpp:gba:x" id="a""#, r#"id="a" xmlns="""#);
        for text in [WHOLE, &WHOLE.replace("><", ">\r\n\t <"), &WHOLE[DECLARATION.len()..], &id_first, "<guss/>\n"] {
            assert!(agrees_with_the_reader(text), "{text}");
        }
    }

    #[test]
    fn the_limits_hold() {
        for (part, most, more) in [("urn:3gpp:gba:x", "n".repeat(1024), "n"), ("A; B", "F;".repeat(64), "F")] {
            assert!(agrees_with_the_reader(&WHOLE.replace(part, &most)));
            assert!(!agrees_with_the_reader(&WHOLE.replace(part, &(most + more))));
        }
    }

    #[test]
    fn no_single_edit_is_read_differently() {
        for (at, cut) in (0..=WHOLE.len()).flat_map(|at| [(at, 0), (at, 1)]) {
            for piece in PIECES {
                agrees_with_the_reader(&[&WHOLE[..at], piece, WHOLE.get(at + cut..).unwrap_or("")].concat());
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 4000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn nor_are_tags_that_are_cut_or_added(edits in vec((any::<Place>(), 0..4usize, select(PIECES)), 1..4)) {
            let mut tags: Vec<&str> = WHOLE.split_inclusive('>').collect();
            for (place, cut, piece) in edits {
                let at = place.index(tags.len());
                tags.splice(at..tags.len().min(at + cut), [piece]);
            }
            agrees_with_the_reader(&tags.concat());
        }
    }
}
