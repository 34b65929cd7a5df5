//! A message as people read it: a title, and a tree of lines.

pub(crate) mod parts;
mod ub;

use std::borrow::Cow;
use std::fmt::{self, Display};

use diameter::{Avps, Dictionary, Message, ResultCode};
use dictionaries::{AvpKey, base, gba as avp};
use gba::GpiContent;

use crate::ub::{AUTHORIZATION, Http};
use crate::value::{Value, avp_flags, avp_name, command_name, result_name};
use crate::verify::HEADER;

/// The AVPs that say whom a message is about.
pub(crate) const SUBJECTS: [AvpKey; 4] =
    [base::USER_NAME, avp::UE_ID, avp::PUBLIC_IDENTITY, avp::TRANSACTION_IDENTIFIER];

/// One line of a tree. Its text is safe for a terminal.
pub(crate) struct Line<'a> {
    pub(crate) depth: usize,
    /// The AVP that it shows, or shows a part of.
    pub(crate) key: AvpKey,
    pub(crate) is_part: bool,
    pub(crate) name: &'a dyn Display,
    /// The code and the flags.
    pub(crate) remark: &'a dyn Display,
    /// A group has none.
    pub(crate) value: Option<&'a dyn Display>,
}

/// A message of either protocol.
#[derive(Clone, Copy)]
pub(crate) enum Content<'a> {
    /// With what its GPI hides, where that is known.
    Diameter(&'a Message, Option<&'a GpiContent<'static>>),
    Ub(&'a Http),
}

impl<'a> Content<'a> {
    pub(crate) fn is_request(self) -> bool {
        match self {
            Self::Diameter(message, _) => message.is_request(),
            Self::Ub(http) => http.status().is_none(),
        }
    }

    /// A Result-Code, an Experimental-Result-Code or a status.
    pub(crate) fn result(self) -> Option<u32> {
        match self {
            Self::Diameter(message, _) => message.result().map(ResultCode::code),
            Self::Ub(http) => http.status().map(u32::from),
        }
    }

    pub(crate) fn is_refusal(self) -> bool {
        match self {
            Self::Diameter(..) => !self.is_request() && self.result() >= Some(3000),
            Self::Ub(http) => http.is_refusal(),
        }
    }

    /// Such as `GBA-Push-Info-Answer  2001 SUCCESS`, or `Ub  401 Unauthorized`.
    pub(crate) fn title(self, dictionary: &'a Dictionary) -> impl Display {
        fmt::from_fn(move |f| match self {
            Self::Diameter(message, _) => {
                command_name(dictionary, message.header()).fmt(f)?;
                if message.is_request() { Ok(()) } else { write!(f, "  {}", result_name(dictionary, message.result())) }
            }
            Self::Ub(http) => {
                let carried =
                    ["auts", "response"].into_iter().find(|name| http.parameter(AUTHORIZATION, name).is_some());
                write!(f, "Ub  {}", http.first_line())?;
                carried.map_or(Ok(()), |name| write!(f, " with {name}"))
            }
        })
    }

    /// Whom a request is about, or the B-TID that a bootstrap ends with. It is safe for a terminal.
    pub(crate) fn subject(self) -> Option<impl Display> {
        let octets: Cow<'a, [u8]> = match self {
            Self::Diameter(message, _) if !message.is_request() => return None,
            Self::Diameter(message, _) => {
                message.avps().find(|avp| SUBJECTS.iter().any(|key| avp.is(*key)))?.data().into()
            }
            Self::Ub(http) => http.parameter(AUTHORIZATION, "username").or_else(|| http.btid())?.into_bytes().into(),
        };
        Some(fmt::from_fn(move |f| Value::guess(&octets).fmt(f)))
    }

    /// What a refusal gives as its reason. It is safe for a terminal.
    pub(crate) fn grounds(self, dictionary: &Dictionary) -> Option<String> {
        match self {
            _ if !self.is_refusal() => None,
            Self::Diameter(message, _) => dictionary.complaint(message),
            Self::Ub(http) => http.grounds(),
        }
    }

    /// Calls `line` for each line of its tree.
    pub(crate) fn walk<E>(
        self,
        dictionary: &Dictionary,
        line: &mut dyn FnMut(Line<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        match self {
            Self::Diameter(message, opened) => walk(dictionary, message, opened, line),
            Self::Ub(http) => ub::walk(http, line),
        }
    }
}

fn walk<E>(
    dictionary: &Dictionary,
    message: &Message,
    opened: Option<&GpiContent<'_>>,
    line: &mut dyn FnMut(Line<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let header = message.header();
    let value = format_args!(
        "flags {}, command {}, application {}, hop-by-hop {:#010x}, end-to-end {:#010x}, {} octets",
        header.flags,
        header.command,
        Value::Integer(header.application.into(), dictionary.application_name(header.application)),
        header.hop_by_hop,
        header.end_to_end,
        message.as_bytes().len()
    );
    line(Line { depth: 0, key: HEADER, is_part: false, name: &"Header", remark: &"", value: Some(&value) })?;
    walk_avps(dictionary, message.avps(), opened, 0, line)
}

fn walk_avps<E>(
    dictionary: &Dictionary,
    avps: Avps<'_>,
    opened: Option<&GpiContent<'_>>,
    depth: usize,
    line: &mut dyn FnMut(Line<'_>) -> Result<(), E>,
) -> Result<(), E> {
    for avp in avps.clone() {
        let (key, name, value) = (avp.key(), &avp_name(dictionary, avp.key()), Value::of(dictionary, avp, depth));
        let remark = &format_args!(" ({} {})", avp.code(), avp_flags(avp));
        if let Value::Group(members) = value {
            line(Line { depth, key, is_part: false, name, remark, value: None })?;
            walk_avps(dictionary, members, None, depth + 1, line)?;
            continue;
        }
        line(Line { depth, key, is_part: false, name, remark, value: Some(&value) })?;
        for (name, value) in parts::of(avp, opened) {
            let value: &dyn Display = &text::safe(&value);
            line(Line { depth: depth + 1, key, is_part: true, name: &name, remark: &"", value: Some(value) })?;
        }
    }
    match avps.check().err().and_then(|fault| fault.culprit()) {
        Some(key) => {
            let value: &dyn Display = &"its length is impossible, so nothing from here on can be read";
            line(Line { depth, key, is_part: false, name: &avp_name(dictionary, key), remark: &"", value: Some(value) })
        }
        None => Ok(()),
    }
}
