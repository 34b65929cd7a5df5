//! The schema of a GUSS, however its XML is written.

use super::name::Name;
use super::text::unescape;
use super::xml::{Attribute, Reader};
use super::{GussError, Index, UiccType, UssPlace, seconds};

/// Fills an [`Index`] in one pass.
pub(super) fn read(text: &str, index: &mut Index) -> Result<(), GussError> {
    Parser { reader: &mut Reader::new(text), namespace: "", index }.guss()
}

struct Parser<'p, 'a> {
    reader: &'p mut Reader<'a>,
    /// The root's namespace.
    namespace: &'a str,
    index: &'p mut Index,
}

impl<'a> Parser<'_, 'a> {
    fn guss(&mut self) -> Result<(), GussError> {
        self.reader.root()?;
        if self.reader.name().local() != b"guss" {
            return Err(self.reader.error("its root element is not `guss`"));
        }
        self.namespace = self.reader.namespace(self.reader.name().prefix());
        while let Some(name) = self.next_child()? {
            match name {
                b"bsfInfo" => self.bsf_info()?,
                b"ussList" => self.uss_list()?,
                _ => self.reader.skip()?,
            }
        }
        self.reader.finish()
    }

    /// Moves into the next child that is part of the GUSS's schema, and returns its local name.
    fn next_child(&mut self) -> Result<Option<&'a [u8]>, GussError> {
        while self.reader.next_child()? {
            if self.is_ours(self.reader.name()) {
                return Ok(Some(self.reader.name().local()));
            }
            self.reader.skip()?;
        }
        Ok(None)
    }

    /// A vendor's extension may reuse a name of the schema, but only in a namespace of its own.
    #[inline(always)]
    fn is_ours(&self, name: Name<'_>) -> bool {
        let namespace = self.reader.namespace(name.prefix());
        std::ptr::eq(namespace, self.namespace)
            || namespace.is_empty()
            || namespace.starts_with("urn:3gpp:gba:")
            || unescape(namespace) == unescape(self.namespace)
    }

    fn bsf_info(&mut self) -> Result<(), GussError> {
        while let Some(name) = self.next_child()? {
            match name {
                b"uiccType" => {
                    let problem = "`uiccType` is not one `GBA` or `GBA_U`";
                    self.index.uicc_type = self.value(self.index.uicc_type, UiccType::from_name, problem)?;
                }
                b"lifeTime" => {
                    let problem = "`lifeTime` is not one number of seconds";
                    self.index.lifetime = self.value(self.index.lifetime, seconds, problem)?;
                }
                b"Extension" => self.bsf_info_extension()?,
                _ => self.reader.skip()?,
            }
        }
        Ok(())
    }

    /// Reads an element that may be empty, but may not contradict an `earlier` one.
    fn value<T: PartialEq>(
        &mut self,
        earlier: Option<T>,
        parse: impl Fn(&str) -> Option<T>,
        problem: &'static str,
    ) -> Result<Option<T>, GussError> {
        match self.reader.content()?.trim_ascii() {
            "" => Ok(earlier),
            text => match parse(text) {
                Some(value) if earlier.is_none_or(|earlier| earlier == value) => Ok(Some(value)),
                _ => Err(self.reader.error(problem)),
            },
        }
    }

    /// That the card's security features stand here is unconfirmed.
    fn bsf_info_extension(&mut self) -> Result<(), GussError> {
        while let Some(name) = self.next_child()? {
            if name == b"securityFeatures" {
                let names = self.reader.content()?;
                self.index.add_security_features(&names).map_err(|problem| self.reader.error(problem))?;
            } else {
                self.reader.skip()?;
            }
        }
        Ok(())
    }

    fn uss_list(&mut self) -> Result<(), GussError> {
        if !self.index.list_name.is_empty() {
            return Err(self.reader.error("it has more than one `ussList`"));
        }
        let name_from = self.reader.tag_from() + 1;
        self.index.list_name = name_from..name_from + self.reader.name().whole.len();
        self.reader.declarations().for_each(|span| self.index.declarations.push(span));
        while let Some(name) = self.next_child()? {
            if name == b"uss" { self.uss()? } else { self.reader.skip()? }
        }
        Ok(())
    }

    fn uss(&mut self) -> Result<(), GussError> {
        let from = self.reader.tag_from();
        let [id, group] = self.attributes([b"id", b"nafGroup"])?;
        let id = id.ok_or_else(|| self.reader.error("a `uss` has no `id`"))?;
        let gsid = unescape(id.raw).trim_ascii().parse();
        let (group_attribute, group) = match group {
            Some(Attribute { span, raw, .. }) => (span.clone(), span.end - 1 - raw.len()..span.end - 1),
            None => (from..from, from..from),
        };
        self.reader.skip()?;
        // No NAF can ask for a USS whose `id` is not a number.
        if let Ok(gsid) = gsid {
            self.index.usses.push(UssPlace { gsid, span: from..self.reader.offset(), group_attribute, group });
        }
        Ok(())
    }

    /// Those of the schema with these local names.
    #[inline(always)]
    fn attributes(&self, locals: [&[u8]; 2]) -> Result<[Option<&Attribute<'a>>; 2], GussError> {
        let mut found = [None; 2];
        for attribute @ Attribute { name, .. } in self.reader.attributes() {
            if let Some(place) = locals.iter().position(|local| name.local() == *local)
                && (!name.has_prefix() || self.is_ours(*name))
                && found[place].replace(attribute).is_some()
            {
                return Err(self.reader.error("an attribute is given twice"));
            }
        }
        Ok(found)
    }
}
