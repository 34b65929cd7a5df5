//! What Zn needs of a GUSS, in a form that takes no reading of XML.
//!
//! It is text fields that each end in NUL, which XML cannot hold: the name of `ussList` and the namespace declarations
//! in force there; and then for each USS its GSID, its group, and its element without `nafGroup`.

use std::ops::Range;

use super::{Guss, Index, UssPlace};

impl<'a> Guss<'a> {
    pub(crate) fn to_extract(&self) -> String {
        let Index { list_name, declarations, usses, .. } = &self.index;
        let mut extract = String::with_capacity(self.text.len());
        let field = |extract: &mut String, parts: &[Range<usize>]| {
            parts.iter().for_each(|part| extract.push_str(&self.text[part.clone()]));
            extract.push('\0');
        };
        field(&mut extract, std::slice::from_ref(list_name));
        field(&mut extract, declarations);
        for place in usses {
            extract.extend([itoa::Buffer::new().format(place.gsid), "\0"]);
            field(&mut extract, std::slice::from_ref(&place.group));
            field(&mut extract, &place.around_group());
        }
        extract
    }

    /// A GUSS with the USSs of the one that `extract` was made from, and nothing else.
    pub(crate) fn from_extract(extract: &'a str) -> Option<Self> {
        let mut from = 0;
        let mut fields =
            memchr::memchr_iter(0, extract.as_bytes()).map(|end| std::mem::replace(&mut from, end + 1)..end);
        let mut index = Index { list_name: fields.next()?, ..Index::default() };
        index.declarations.push(fields.next()?);
        while let Some(gsid) = fields.next() {
            let (gsid, group, span) = (extract[gsid].parse().ok()?, fields.next()?, fields.next()?);
            index.usses.push(UssPlace { gsid, group_attribute: span.start..span.start, span, group });
        }
        Some(Self { text: extract.into(), index })
    }
}
