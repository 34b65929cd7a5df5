//! A GUSS and its USSs as plain values, for the interfaces that speak JSON and for showing them.

use super::text::{escape, unescape};
use super::xml::Reader;
use super::{DECLARATION, GussError, UiccType, encoding};

const NAMESPACE: &str = "urn:3gpp:gba:GBAGUSSSchema-R9:2010-02";

/// What a GUSS says.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct GussSettings {
    /// What the card can do.
    pub uicc_type: Option<UiccType>,
    /// The lifetime of a key bootstrapped on Ub, in seconds.
    pub lifetime: Option<u32>,
    /// The card's security features, such as `GPL_U`.
    pub security_features: Vec<String>,
    /// The USSs.
    pub usses: Vec<Uss>,
}

/// A subscriber's settings for one service.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Uss {
    /// The service's GSID.
    pub gsid: u32,
    /// The service's type. Where a document gives none it is the GSID, as for the standard services.
    pub gs_type: u32,
    /// The NAF group that it is for.
    pub naf_group: Option<String>,
    /// The subscriber's identities for the service.
    pub uids: Vec<String>,
    /// Authorisation flags.
    pub flags: Vec<u32>,
    /// Which key of GBA_U the NAF must use.
    pub key_choice: Option<KeyChoice>,
}

/// The key selection indication of TS 33.220 §5.3.3.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyChoice {
    /// Ks_NAF or Ks_ext_NAF.
    Me,
    /// Ks_int_NAF.
    Uicc,
    /// Either.
    MeOrUicc,
}

impl KeyChoice {
    /// Its name in a USS. These spellings are unconfirmed.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Me => "ME-based-key",
            Self::Uicc => "UICC-based-key",
            Self::MeOrUicc => "ME-UICC-based-keys",
        }
    }

    fn from_name(name: &str) -> Option<Self> {
        [Self::Me, Self::Uicc, Self::MeOrUicc].into_iter().find(|known| known.as_str().eq_ignore_ascii_case(name))
    }
}

fn element(name: &str, content: &str) -> String {
    format!("<{name}>{content}</{name}>")
}

impl GussSettings {
    /// Writes the GUSS document of the subscriber `id`.
    pub fn to_xml(&self, id: &str) -> String {
        let features = escape(&self.security_features.join(";"));
        let bsf_info = [
            self.uicc_type.map(|uicc_type| element("uiccType", uicc_type.as_str())),
            self.lifetime.map(|seconds| element("lifeTime", &seconds.to_string())),
            (!features.is_empty()).then(|| element("Extension", &element("securityFeatures", &features))),
        ];
        let bsf_info = element("bsfInfo", &bsf_info.into_iter().flatten().collect::<String>());
        let usses = element("ussList", &self.usses.iter().map(Uss::to_xml).collect::<String>());
        format!(r#"{DECLARATION}<guss xmlns="{NAMESPACE}" id="{}">{bsf_info}{usses}</guss>"#, escape(id))
    }
}

impl Uss {
    /// Reads a `ussList` document, as a NAF receives it.
    pub fn parse_list(octets: &[u8]) -> Result<Vec<Self>, GussError> {
        Self::read_list(&encoding::decode(octets)?)
    }

    pub(super) fn read_list(text: &str) -> Result<Vec<Self>, GussError> {
        let mut reader = Reader::new(text);
        reader.root()?;
        if reader.name().local() != b"ussList" {
            return Err(reader.error("its root element is not `ussList`"));
        }
        let mut usses = Vec::new();
        each_child(&mut reader, b"uss", |reader| Self::read(reader).map(|uss| usses.push(uss)))?;
        reader.finish()?;
        Ok(usses)
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, GussError> {
        let attribute = |local: &[u8]| {
            let named = reader.attributes().iter().filter(|attribute| attribute.name.local() == local);
            let value = unescape(named.min_by_key(|attribute| attribute.name.prefix().len())?.raw);
            Some(value.trim_ascii().to_owned()).filter(|value| !value.is_empty())
        };
        let gsid = number(reader, &attribute(b"id").unwrap_or_default())?;
        let gs_type = attribute(b"type").map_or(Ok(gsid), |text| number(reader, &text))?;
        let mut uss = Self { gsid, gs_type, naf_group: attribute(b"nafGroup"), ..Self::default() };
        while reader.next_child()? {
            match reader.name().local() {
                b"uids" => each_child(reader, b"uid", |reader| {
                    reader.content().map(|uid| uss.uids.push(uid.trim_ascii().to_owned()))
                })?,
                b"flags" => each_child(reader, b"flag", |reader| {
                    let flag = reader.content()?;
                    number(reader, &flag).map(|flag| uss.flags.push(flag))
                })?,
                b"Extension" => each_child(reader, b"keyChoice", |reader| uss.read_key_choice(reader))?,
                b"keyChoice" => uss.read_key_choice(reader)?,
                _ => reader.skip()?,
            }
        }
        Ok(uss)
    }

    /// An unknown choice is an error: left out, it would let the NAF use a key that the operator forbade.
    fn read_key_choice(&mut self, reader: &mut Reader<'_>) -> Result<(), GussError> {
        let choice = KeyChoice::from_name(reader.content()?.trim_ascii());
        self.key_choice = Some(choice.ok_or_else(|| reader.error("a `keyChoice` is unknown"))?);
        Ok(())
    }

    fn to_xml(&self) -> String {
        let group = self.naf_group.as_ref().map(|group| format!(r#" nafGroup="{}""#, escape(group)));
        let uids: String = self.uids.iter().map(|uid| element("uid", &escape(uid))).collect();
        let flags: String = self.flags.iter().map(|flag| element("flag", &flag.to_string())).collect();
        let extension = self.key_choice.map(|choice| element("Extension", &element("keyChoice", choice.as_str())));
        let content = [element("uids", &uids), element("flags", &flags), extension.unwrap_or_default()].concat();
        format!(r#"<uss id="{}" type="{}"{}>{content}</uss>"#, self.gsid, self.gs_type, group.unwrap_or_default())
    }
}

fn number(reader: &Reader<'_>, text: &str) -> Result<u32, GussError> {
    text.trim_ascii().parse().map_err(|_| reader.error("the `id`, the `type` or a `flag` of a USS is not a number"))
}

/// Calls `read` in each child of this name, which it must leave, and skips the others.
fn each_child<'a>(
    reader: &mut Reader<'a>,
    local: &[u8],
    mut read: impl FnMut(&mut Reader<'a>) -> Result<(), GussError>,
) -> Result<(), GussError> {
    while reader.next_child()? {
        if reader.name().local() == local { read(reader)? } else { reader.skip()? }
    }
    Ok(())
}
