//! GBA User Security Settings (TS 29.109 annex A): reading a GUSS, and choosing the USSs for a NAF.

mod encoding;
mod extract;
mod name;
mod parser;
mod scan;
mod settings;
mod text;
mod xml;

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

pub use settings::{GussSettings, KeyChoice, Uss};
use smallvec::SmallVec;
use text::unescape;

const MAX_FEATURES: usize = 64;
const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>"#;

/// Why a GUSS or a USS list cannot be read. It quotes nothing of the document.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{} (at octet {})", .0.0, .0.1)]
// Boxed, so that the reader's results fit in registers.
pub struct GussError(Box<(&'static str, usize)>);

impl GussError {
    #[cold]
    fn new(problem: &'static str, offset: usize) -> Self {
        Self(Box::new((problem, offset)))
    }
}

/// What the subscriber's card can do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum UiccType {
    /// GBA_ME only.
    #[default]
    Gba,
    /// GBA_U too.
    GbaU,
}

impl UiccType {
    /// Its name in a GUSS: `GBA` or `GBA_U`.
    pub fn as_str(self) -> &'static str {
        if self == Self::Gba { "GBA" } else { "GBA_U" }
    }

    /// The type of this name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        let is = |known: Self| known.as_str().eq_ignore_ascii_case(name).then_some(known);
        is(Self::Gba).or_else(|| is(Self::GbaU))
    }
}

/// A checked view on a GUSS document.
pub struct Guss<'a> {
    text: Cow<'a, str>,
    index: Index,
}

/// What a BSF needs of a GUSS, and where its USSs are.
#[derive(Default)]
struct Index {
    uicc_type: Option<UiccType>,
    lifetime: Option<u32>,
    security_features: Vec<String>,
    /// The name of the `ussList` element as it is written, and the namespace declarations in force in it.
    list_name: Range<usize>,
    declarations: SmallVec<[Range<usize>; 2]>,
    usses: SmallVec<[UssPlace; 4]>,
}

impl Index {
    fn add_security_features(&mut self, names: &str) -> Result<(), &'static str> {
        let names = names.split(|c: char| c == ';' || c == ',' || c.is_ascii_whitespace());
        let features = &mut self.security_features;
        features.extend(names.filter(|name| !name.is_empty()).take(MAX_FEATURES + 1).map(str::to_owned));
        if features.len() > MAX_FEATURES { Err("it lists more than 64 security features") } else { Ok(()) }
    }
}

fn seconds(text: &str) -> Option<u32> {
    Some(text.parse::<u64>().ok()?.try_into().unwrap_or(u32::MAX))
}

struct UssPlace {
    gsid: u32,
    span: Range<usize>,
    /// The `nafGroup` attribute with the space before it, and its value. Both are empty if there is none.
    group_attribute: Range<usize>,
    group: Range<usize>,
}

impl UssPlace {
    fn around_group(&self) -> [Range<usize>; 2] {
        [self.span.start..self.group_attribute.start, self.group_attribute.end..self.span.end]
    }
}

impl<'a> Guss<'a> {
    /// Reads a GUSS of at most 256 KiB, in UTF-8, UTF-16 or ISO-8859-1, in any namespace or none.
    pub fn parse(octets: &'a [u8]) -> Result<Self, GussError> {
        let text = encoding::decode(octets)?;
        let mut index = Index::default();
        parser::read(&text, &mut index)?;
        Ok(Self { text, index })
    }

    /// What the card can do.
    pub fn uicc_type(&self) -> UiccType {
        self.index.uicc_type.unwrap_or_default()
    }

    /// The lifetime of a key bootstrapped on Ub, in seconds.
    pub fn lifetime(&self) -> Option<u32> {
        self.index.lifetime
    }

    /// All that it says, as plain values.
    pub fn settings(&self) -> Result<GussSettings, GussError> {
        let spans: Vec<_> = self.index.usses.iter().map(|place| place.span.clone()).collect();
        Ok(GussSettings {
            uicc_type: self.index.uicc_type,
            lifetime: self.index.lifetime,
            security_features: self.index.security_features.clone(),
            usses: if spans.is_empty() { Vec::new() } else { Uss::read_list(&self.write_list(&spans))? },
        })
    }

    /// Those of the card's security features that are in `asked`; both lists are joined by `;` (unconfirmed).
    pub(crate) fn common_security_features(&self, asked: &[u8]) -> String {
        let is_asked = |name: &&str| asked.split(|octet| *octet == b';').any(|one| one.trim_ascii() == name.as_bytes());
        let mut common = Vec::new();
        for name in self.index.security_features.iter().map(String::as_str).filter(is_asked) {
            if !common.contains(&name) {
                common.push(name);
            }
        }
        common.join(";")
    }

    /// Whether a NAF of this group has a USS for this service.
    pub(crate) fn has_uss(&self, gsid: u32, group: Option<&str>) -> bool {
        self.uss(gsid, group).is_some()
    }

    /// The USSs of these services for a NAF of this group, without `nafGroup` (TS 33.220 §4.4.6).
    pub(crate) fn select(&self, gsids: impl Iterator<Item = u32>, group: Option<&str>) -> Option<UssList> {
        let mut chosen = SmallVec::<[_; 4]>::new();
        gsids.filter_map(|gsid| self.uss(gsid, group)).for_each(|place| chosen.push(place.around_group()));
        (!chosen.is_empty()).then(|| UssList(self.write_list(chosen.as_flattened())))
    }

    /// A service has one USS for a NAF: that of its group, or else that of no group.
    fn uss(&self, gsid: u32, group: Option<&str>) -> Option<&UssPlace> {
        let group_of = |place: &UssPlace| unescape(&self.text[place.group.clone()]);
        let mut of_service = self.index.usses.iter().filter(|place| place.gsid == gsid);
        let of_group = group.and_then(|group| of_service.clone().find(|place| group_of(place).trim_ascii() == group));
        of_group.or_else(|| of_service.find(|place| group_of(place).trim_ascii().is_empty()))
    }

    /// A document of these parts of the GUSS, under a root that binds each prefix as it was bound there.
    fn write_list(&self, parts: &[Range<usize>]) -> String {
        let Index { list_name, declarations, .. } = &self.index;
        let copied: usize = declarations.iter().chain(parts).map(Range::len).sum();
        let mut list = String::with_capacity(DECLARATION.len() + 2 * list_name.len() + "<></>".len() + copied);
        list.push_str(DECLARATION);
        list.push('<');
        list.push_str(&self.text[list_name.clone()]);
        declarations.iter().for_each(|span| list.push_str(&self.text[span.clone()]));
        list.push('>');
        parts.iter().for_each(|span| list.push_str(&self.text[span.clone()]));
        list.push_str("</");
        list.push_str(&self.text[list_name.clone()]);
        list.push('>');
        list
    }
}

impl fmt::Debug for Guss<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guss").field("uicc_type", &self.uicc_type()).finish_non_exhaustive()
    }
}

/// The USSs that one NAF gets: a `ussList` document in UTF-8.
#[derive(Clone, PartialEq, Eq)]
pub struct UssList(String);

impl UssList {
    /// The document, as GBA-UserSecSettings holds it on Zn and Zpn.
    pub fn as_xml(&self) -> &str {
        &self.0
    }

    /// The USSs as plain values, as Nbsp sends them.
    pub fn entries(&self) -> Result<Vec<Uss>, GussError> {
        Uss::read_list(&self.0)
    }
}

impl fmt::Debug for UssList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("UssList(..)")
    }
}
