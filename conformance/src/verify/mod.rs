//! What must hold of a message, and between an answer, its request and its vector.
//!
//! `decode --verify` asks this of a capture, and `replay` and `conform` ask it of a live node.

pub(crate) mod grant;
pub(crate) mod keys;
pub(crate) mod ub;
mod vectors;
mod verdict;
mod verifier;

use std::fmt::{self, Display};

use diameter::{Avps, DataType, Dictionary, Fault, Flags, MAX_NESTING, Message, ResultCode};
use dictionaries::{AvpKey, base, gba as avp};
use gba::{Btid, Gpi, Rand};
pub(crate) use messages::applications::built_in;
pub(crate) use verdict::{Role, Verdict};
pub(crate) use verifier::Verifier;

use crate::value::{Value, avp_name};

/// Stands for a message's header where an AVP is named. No AVP has the code 0 (RFC 6733 §11.1.1).
pub(crate) const HEADER: AvpKey = AvpKey { code: 0, vendor: 0, mandatory: false };
/// Stands for any part of a message on Ub. The finding starts with that part's name.
pub(crate) const ON_UB: AvpKey = AvpKey { vendor: u32::MAX, ..HEADER };

/// Something wrong with a message. Its text is safe for a terminal, and holds no key.
#[derive(Clone, Debug)]
pub(crate) struct Finding {
    /// The AVP at fault, [`HEADER`] or [`ON_UB`].
    pub(crate) avp: Option<AvpKey>,
    /// The fault is in a live node's MAR, and not in its answer.
    pub(crate) on_zh: bool,
    /// Known only with `decode --ub`.
    pub(crate) culprit: Option<Role>,
    pub(crate) text: String,
}

impl Finding {
    pub(crate) fn new(text: impl Display) -> Self {
        Self { avp: None, on_zh: false, culprit: None, text: text::safe(&text.to_string()).into_owned() }
    }

    pub(crate) fn in_header(text: impl Display) -> Self {
        Self { avp: Some(HEADER), ..Self::new(text) }
    }

    pub(crate) fn on_ub(part: &str, text: impl Display) -> Self {
        Self { avp: Some(ON_UB), ..Self::new(format_args!("{part}: {text}")) }
    }

    /// As in `Fault of the BSF: …`.
    pub(crate) fn under(&self, heading: &str) -> impl Display {
        fmt::from_fn(move |f| match self.culprit {
            Some(culprit) => write!(f, "{heading} of the {}: {}", culprit.name(), self.text),
            None => write!(f, "{heading}: {}", self.text),
        })
    }

    /// Starts with the AVP's name.
    pub(crate) fn at(key: AvpKey, text: impl Display) -> Self {
        Self::named(built_in(), key, text)
    }

    fn named(dictionary: &Dictionary, key: AvpKey, text: impl Display) -> Self {
        Self { avp: Some(key), ..Self::new(format_args!("{}: {text}", avp_name(dictionary, key))) }
    }

    pub(crate) fn of_fault(dictionary: &Dictionary, fault: &Fault) -> Self {
        fault.culprit().map_or_else(|| Self::new(fault.reason()), |key| Self::named(dictionary, key, fault.reason()))
    }
}

/// The data of a message's first AVP of a kind.
pub(crate) fn data(message: &Message, key: AvpKey) -> Option<&[u8]> {
    message.find(key).map(|avp| avp.data())
}

pub(crate) fn number(message: &Message, key: AvpKey) -> Option<u32> {
    message.find(key)?.u32().ok()
}

/// In Unix seconds.
pub(crate) fn time(message: &Message, key: AvpKey) -> Option<i64> {
    Some(message.find(key)?.time().ok()?.unix())
}

pub(crate) fn succeeded(answer: &Message) -> bool {
    answer.result().is_some_and(ResultCode::is_success)
}

pub(crate) fn gpi(answer: &Message) -> Option<Gpi<'_>> {
    Gpi::parse(data(answer, avp::GBA_PUSH_INFO)?).ok()
}

/// The RAND in a request's B-TID, if that has the standard form.
pub(crate) fn btid_rand(request: &Message) -> Option<Rand> {
    Btid::parse(data(request, avp::TRANSACTION_IDENTIFIER)?).ok()?.rand()
}

/// Whom a GPR or MAR is about, in one [`spelling`].
pub(crate) fn subscriber(request: &Message) -> Option<Vec<u8>> {
    [avp::UE_ID, base::USER_NAME, avp::PUBLIC_IDENTITY].into_iter().find_map(|key| data(request, key)).map(spelling)
}

/// In lower case; an IMPI that starts with an IMSI becomes that IMSI.
fn spelling(identity: &[u8]) -> Vec<u8> {
    let impi = gba::Impi::new(identity).ok();
    impi.as_ref().and_then(gba::Impi::imsi).map_or(identity, str::as_bytes).to_ascii_lowercase()
}

/// The rules of RFC 6733 §6.2 and §7 for any answer, beyond its grammar.
pub(crate) fn answer_rules(request: Option<&Message>, answer: &Message) -> Vec<Finding> {
    let mut findings = Vec::new();
    let has_e_bit = answer.header().flags.contains(Flags::ERROR);
    match answer.result() {
        None => findings.push(Finding::at(base::RESULT_CODE, "the answer has no result")),
        Some(result) if result.is_protocol_error() && !has_e_bit || result.is_success() && has_e_bit => {
            findings.push(Finding::at(base::RESULT_CODE, format_args!("the E bit does not fit the result {result}")));
        }
        Some(_) => {}
    }
    if let Some(request) = request {
        if data(request, base::SESSION_ID).is_some_and(|session| data(answer, base::SESSION_ID) != Some(session)) {
            findings.push(Finding::at(base::SESSION_ID, "it is not the request's"));
        }
        if !request.find_all(base::PROXY_INFO).eq(answer.find_all(base::PROXY_INFO)) && request.check().is_ok() {
            findings.push(Finding::at(base::PROXY_INFO, "they are not the request's, in its order"));
        }
    }
    findings
}

/// What keeps a message from being read to its end, if anything does.
pub(crate) fn malformation(dictionary: &Dictionary, message: &Message) -> Option<String> {
    fn inside(dictionary: &Dictionary, avps: Avps<'_>, depth: usize) -> Result<(), diameter::Fault> {
        // A Failed-AVP holds what was wrong elsewhere.
        for avp in avps.filter(|avp| depth < MAX_NESTING && !avp.is(base::FAILED_AVP)) {
            if dictionary.avp(avp.code(), avp.vendor()).is_some_and(|known| known.data_type() == DataType::Grouped) {
                avp.members().check()?;
                inside(dictionary, avp.members(), depth + 1)?;
            }
        }
        Ok(())
    }
    let fault = message.check().and_then(|()| inside(dictionary, message.avps(), 0)).err()?;
    Some(Finding::of_fault(dictionary, &fault).text)
}

/// What is wrong with a message whatever its grammar may be. An application may also add values to an enumeration.
fn without_grammar(dictionary: &Dictionary, message: &Message) -> Option<Finding> {
    fn misfit(dictionary: &Dictionary, avps: Avps<'_>, depth: usize) -> Option<Finding> {
        avps.filter(|avp| !avp.is(base::FAILED_AVP)).find_map(|avp| match Value::of(dictionary, avp, depth) {
            Value::Group(members) => misfit(dictionary, members, depth + 1),
            Value::Malformed(_) => Some(Finding::named(dictionary, avp.key(), "its value does not fit its type")),
            _ => None,
        })
    }
    if message.header().flags.contains(Flags::REQUEST | Flags::ERROR) {
        return Some(Finding::in_header("a request has the E bit"));
    }
    malformation(dictionary, message).map(Finding::new).or_else(|| misfit(dictionary, message.avps(), 0))
}
