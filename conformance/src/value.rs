//! Names and values for people to read, without allocation.

use std::fmt::{self, Display, Formatter};
use std::net::IpAddr;

use diameter::{Address, Avp, AvpDefinition, Avps, DataType, Dictionary, Header, MAX_NESTING, ResultCode};
use dictionaries::{AvpKey, base, gba};

/// These may look like text by chance.
const BINARY: [AvpKey; 7] = [
    gba::ME_KEY_MATERIAL,
    gba::UICC_KEY_MATERIAL,
    gba::CONFIDENTIALITY_KEY,
    gba::INTEGRITY_KEY,
    gba::SIP_AUTHENTICATE,
    gba::SIP_AUTHORIZATION,
    gba::GBA_PUSH_INFO,
];

/// An AVP's data, read by its type.
pub(crate) enum Value<'a> {
    Group(Avps<'a>),
    /// With its name, if it has one.
    Integer(i128, Option<&'a str>),
    Float(f64),
    /// In Unix seconds.
    Time(i64),
    Ip(IpAddr),
    Text(&'a str),
    NafId(&'a str, &'a [u8; 5]),
    Octets(&'a [u8]),
    /// Data that does not fit the type.
    Malformed(&'a [u8]),
}

impl<'a> Value<'a> {
    /// `depth` is the number of groups around `avp`.
    pub(crate) fn of(dictionary: &'a Dictionary, avp: Avp<'a>, depth: usize) -> Self {
        let definition = dictionary.avp(avp.code(), avp.vendor());
        let integer = |value: i128| {
            let name = definition.zip(i64::try_from(value).ok()).and_then(|(known, value)| known.value_name(value));
            Self::Integer(value, name.or_else(|| name_elsewhere(dictionary, avp)))
        };
        let value = match definition.map_or(DataType::OctetString, AvpDefinition::data_type) {
            DataType::Grouped if depth < MAX_NESTING => Ok(Self::Group(avp.members())),
            DataType::Unsigned32 => avp.u32().map(|value| integer(value.into())),
            DataType::Unsigned64 => avp.u64().map(|value| integer(value.into())),
            DataType::Integer32 | DataType::Enumerated => avp.i32().map(|value| integer(value.into())),
            DataType::Integer64 => avp.i64().map(|value| integer(value.into())),
            DataType::Float32 => avp.f32().map(|value| Self::Float(value.into())),
            DataType::Float64 => avp.f64().map(Self::Float),
            DataType::Time => avp.time().map(|time| Self::Time(time.unix())),
            DataType::Address => avp.address().map(|address| match address {
                Address::Ip(address) => Self::Ip(address),
                Address::Other(..) => Self::Octets(avp.data()),
            }),
            DataType::Utf8String | DataType::DiameterIdentity | DataType::DiameterUri | DataType::IpFilterRule => {
                avp.utf8().map(Self::Text)
            }
            _ if BINARY.iter().any(|key| avp.is(*key)) => Ok(Self::Octets(avp.data())),
            _ if avp.is(gba::NAF_ID) => Ok(Self::naf_id(avp.data())),
            _ => Ok(Self::guess(avp.data())),
        };
        value.unwrap_or(Self::Malformed(avp.data()))
    }

    pub(crate) fn naf_id(octets: &'a [u8]) -> Self {
        let parts = octets.split_last_chunk().and_then(|(fqdn, ua)| Some((str::from_utf8(fqdn).ok()?, ua)));
        parts.map_or(Self::Octets(octets), |(fqdn, ua)| Self::NafId(fqdn, ua))
    }

    /// Text if it looks like text, and else octets.
    pub(crate) fn guess(octets: &'a [u8]) -> Self {
        let is_text = |text: &&str| !text.contains(|c: char| c.is_control() && !c.is_ascii_whitespace());
        str::from_utf8(octets).ok().filter(is_text).map_or(Self::Octets(octets), Self::Text)
    }
}

/// The names of numbers that are not among their AVP's own values.
fn name_elsewhere<'a>(dictionary: &'a Dictionary, avp: Avp<'_>) -> Option<&'a str> {
    if avp.is(base::AUTH_APPLICATION_ID) || avp.is(base::ACCT_APPLICATION_ID) {
        dictionary.application_name(avp.u32().ok()?)
    } else {
        None
    }
}

/// Safe for a terminal.
impl Display for Value<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Group(_) => Ok(()),
            Self::Integer(value, None) => value.fmt(f),
            Self::Integer(value, Some(name)) => write!(f, "{value} ({})", text::safe(name)),
            Self::Float(value) => value.fmt(f),
            Self::Time(seconds) => jiff::Timestamp::from_second(seconds).unwrap_or_default().fmt(f),
            Self::Ip(address) => address.fmt(f),
            Self::Text("") | Self::Octets([]) => f.write_str("(empty)"),
            Self::Text(value) => f.write_str(&text::safe(value)),
            Self::NafId(fqdn, ua) => write!(f, "{}, Ua {}", text::safe(fqdn), Hex(ua)),
            Self::Octets(octets) => Hex(octets).fmt(f),
            Self::Malformed(octets) => write!(f, "{} (does not fit its type)", Hex(octets)),
        }
    }
}

pub(crate) struct Hex<'a>(pub &'a [u8]);

impl Display for Hex<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut digits = [0; 128];
        self.0.chunks(64).try_for_each(|octets| {
            let digits = &mut digits[..2 * octets.len()];
            hex::encode_to_slice(octets, digits).map_err(|_| fmt::Error)?;
            f.write_str(str::from_utf8(digits).map_err(|_| fmt::Error)?)
        })
    }
}

/// Such as `UE-Id`, or `AVP-10415:1407` for one that the dictionary lacks.
pub(crate) fn avp_name(dictionary: &Dictionary, key: AvpKey) -> impl Display {
    fmt::from_fn(move |f| match (dictionary.avp(key.code, key.vendor), key.vendor) {
        (Some(definition), _) => f.write_str(&text::safe(definition.name())),
        (None, 0) => write!(f, "AVP-{}", key.code),
        (None, vendor) => write!(f, "AVP-{vendor}:{}", key.code),
    })
}

/// Such as `GBA-Push-Info-Request`, or `Command-316-Answer` for one that the dictionary lacks.
pub(crate) fn command_name(dictionary: &Dictionary, header: Header) -> impl Display {
    let kind = if header.flags.contains(diameter::Flags::REQUEST) { "Request" } else { "Answer" };
    fmt::from_fn(move |f| match dictionary.command(header) {
        Some(definition) => f.write_str(&text::safe(definition.name())),
        None => write!(f, "Command-{}-{kind}", header.command),
    })
}

/// Such as `5402 NOT_AUTHORIZED`.
pub(crate) fn result_name(dictionary: &Dictionary, result: Option<ResultCode>) -> impl Display {
    fmt::from_fn(move |f| match result.map(|result| (result, dictionary.result_name(result))) {
        Some((result, Some(name))) => write!(f, "{result} {}", text::safe(name)),
        Some((result, None)) => result.fmt(f),
        None => f.write_str("no result"),
    })
}

/// As in `VM-`.
pub(crate) fn avp_flags(avp: Avp<'_>) -> &'static str {
    ["---", "--P", "-M-", "-MP", "V--", "V-P", "VM-", "VMP"][usize::from(avp.flags() >> 5)]
}
