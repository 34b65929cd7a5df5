//! What is wrong with a message, in the form that answers it (RFC 6733 §7).

use std::borrow::Cow;
use std::fmt;

use dictionaries::AvpKey;

use super::builder::{put, put_avp};
use super::{Avp, Avps, ResultCode};

/// An offending AVP that is longer than this is named by its header alone.
const MAX_ECHO: usize = 4096;

/// A reason to refuse a message: its result code, its Error-Message and its Failed-AVP.
#[derive(Clone, PartialEq, Eq)]
pub struct Fault(Box<Details>);

#[derive(Clone, PartialEq, Eq)]
struct Details {
    result: ResultCode,
    reason: Cow<'static, str>,
    culprit: Option<AvpKey>,
    failed: Vec<u8>,
}

impl Fault {
    /// A fault without a Failed-AVP. The peer is told `reason`, so it must hold no secret.
    #[cold]
    pub fn new(result: ResultCode, reason: impl Into<Cow<'static, str>>) -> Self {
        Self(Box::new(Details { result, reason: reason.into(), culprit: None, failed: Vec::new() }))
    }

    /// `DIAMETER_INVALID_AVP_VALUE` for this AVP.
    #[cold]
    pub fn invalid_value(avp: Avp<'_>) -> Self {
        Self::new(ResultCode::INVALID_AVP_VALUE, "an AVP has an invalid value").blaming(avp)
    }

    /// `DIAMETER_MISSING_AVP` for an AVP whose shortest value has `length` octets.
    #[cold]
    pub fn missing(key: AvpKey, length: usize) -> Self {
        Self::new(ResultCode::MISSING_AVP, "a required AVP is missing").blaming_example(key, length)
    }

    #[cold]
    pub(crate) fn unreadable(key: AvpKey, length: usize) -> Self {
        Self::new(ResultCode::INVALID_AVP_LENGTH, "an AVP's length is impossible").blaming_example(key, length)
    }

    /// Adds an AVP to the Failed-AVP.
    #[cold]
    pub fn blaming(mut self, avp: Avp<'_>) -> Self {
        if avp.data().len() > MAX_ECHO {
            return self.blaming_example(avp.key(), 0);
        }
        self.0.culprit.get_or_insert(avp.key());
        put_avp(&mut self.0.failed, avp);
        self
    }

    fn blaming_example(mut self, key: AvpKey, length: usize) -> Self {
        self.0.culprit.get_or_insert(key);
        put(&mut self.0.failed, key, vec![0; length.min(MAX_ECHO)]);
        self
    }

    /// Wraps the Failed-AVP in the group where it was found (RFC 6733 §7.5).
    #[cold]
    pub fn inside(mut self, group: AvpKey) -> Self {
        let members = std::mem::take(&mut self.0.failed);
        put(&mut self.0.failed, group, members);
        self
    }

    /// The result code that answers it.
    pub fn result(&self) -> ResultCode {
        self.0.result
    }

    /// What is wrong, in words.
    pub fn reason(&self) -> &str {
        &self.0.reason
    }

    /// The AVP at fault; the innermost, if it is in a group.
    pub fn culprit(&self) -> Option<AvpKey> {
        self.0.culprit
    }

    /// The members of the Failed-AVP.
    pub fn failed_avps(&self) -> Avps<'_> {
        Avps::new(&self.0.failed)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.culprit() {
            Some(key) => write!(f, "{} (AVP {}, result {})", self.reason(), key.code, self.result()),
            None => write!(f, "{} (result {})", self.reason(), self.result()),
        }
    }
}

impl fmt::Debug for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Fault({self})")
    }
}

impl std::error::Error for Fault {}
