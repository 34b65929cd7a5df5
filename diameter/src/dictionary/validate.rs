//! Checking a message against its grammar (RFC 6733 §3.2, §4 and §7).

use dictionaries::{AvpKey, DataType, base};
use smallvec::SmallVec;

use super::grammar::{ANYTHING, Grammar};
use super::{AvpDefinition, Dictionary};
use crate::codec::is_identity;
use crate::{Avp, Avps, Fault, Flags, Message, ResultCode};

/// How deep Grouped AVPs may nest.
pub const MAX_NESTING: usize = 16;

/// What becomes of an unknown AVP that has the M flag.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum UnknownAvps {
    Refuse,
    /// For agents: it is the destination that must understand it (RFC 6733 §4.1).
    Pass,
}

impl Dictionary {
    /// Checks a message's header, its AVPs' lengths and values, and its grammar. The first fault is returned.
    pub fn validate(&self, message: &Message) -> Result<(), Fault> {
        self.validate_with(message, UnknownAvps::Refuse)
    }

    pub(crate) fn validate_with(&self, message: &Message, unknown: UnknownAvps) -> Result<(), Fault> {
        message.check_header()?;
        let header = message.header();
        let bad_bits = |reason: &'static str| Err(Fault::new(ResultCode::INVALID_HDR_BITS, reason));
        let grammar = if header.flags.contains(Flags::REQUEST | Flags::ERROR) {
            return bad_bits("a request has the E bit");
        } else if header.flags.contains(Flags::ERROR) {
            &self.error_answer
        } else {
            let unsupported = || Fault::new(ResultCode::COMMAND_UNSUPPORTED, "the command is not supported");
            let command = self.command(header).ok_or_else(unsupported)?;
            if command.grammar.is_some() && command.proxiable != header.flags.contains(Flags::PROXIABLE) {
                return bad_bits("the P bit does not fit the command");
            }
            command.grammar.as_ref().unwrap_or(&ANYTHING)
        };
        Walk { dictionary: self, unknown }.avps(message.avps(), grammar, 0)
    }

    /// The length of the shortest value, for the examples in Failed-AVP (RFC 6733 §7.5).
    fn shortest(&self, key: AvpKey) -> usize {
        match self.avp(key.code, key.vendor).map(|definition| definition.data_type) {
            Some(DataType::Address) => 6,
            data_type => data_type.and_then(DataType::fixed_length).unwrap_or(0),
        }
    }
}

struct Walk<'a> {
    dictionary: &'a Dictionary,
    unknown: UnknownAvps,
}

impl Walk<'_> {
    fn avps(&self, mut avps: Avps<'_>, grammar: &Grammar, depth: usize) -> Result<(), Fault> {
        let all = avps.clone();
        let mut counts: SmallVec<[u32; 32]> = match grammar.rules.len() {
            rules @ ..=32 => SmallVec::from_buf_and_len([0; 32], rules),
            rules => SmallVec::from_elem(0, rules),
        };
        let (counts, mut satisfied, mut others) = (counts.as_mut_slice(), 0, 0);
        for avp in avps.by_ref() {
            if avp.has_vendor_flag() && avp.vendor() == 0 {
                return Err(refuse(ResultCode::INVALID_AVP_BITS, "an AVP has the V flag and no vendor", avp));
            }
            let Some((at, rule)) = grammar.rule_for(avp) else {
                others += 1;
                self.other(avp, others <= grammar.max_others, depth)?;
                continue;
            };
            counts[at] += 1;
            satisfied += usize::from(counts[at] == rule.min);
            if counts[at] > rule.max {
                return Err(if rule.max == 0 { not_allowed(avp) } else { too_many(avp) });
            }
            if !rule.usual.include(avp.data()) {
                self.value(avp, &self.dictionary.avps[rule.definition], depth)?;
            }
        }
        if let Some(key) = avps.unreadable() {
            return Err(Fault::unreadable(key, self.dictionary.shortest(key)));
        }
        if satisfied < grammar.required
            && let Some((rule, _)) = grammar.rules.iter().zip(&*counts).find(|(rule, count)| **count < rule.min)
        {
            return Err(Fault::missing(rule.key, self.dictionary.shortest(rule.key)));
        }
        fixed_places(all, grammar, counts)
    }

    /// An AVP that the grammar does not name.
    #[inline(never)]
    fn other(&self, avp: Avp<'_>, allowed: bool, depth: usize) -> Result<(), Fault> {
        match self.dictionary.avp(avp.code(), avp.vendor()) {
            Some(definition) if allowed => self.value(avp, definition, depth),
            Some(_) => Err(not_allowed(avp)),
            None if avp.is_mandatory() && self.unknown == UnknownAvps::Refuse => {
                Err(refuse(ResultCode::AVP_UNSUPPORTED, "an AVP with the M flag is not supported", avp))
            }
            None => Ok(()),
        }
    }

    #[inline(never)]
    fn value(&self, avp: Avp<'_>, definition: &AvpDefinition, depth: usize) -> Result<(), Fault> {
        let data = avp.data();
        let valid = match definition.data_type {
            DataType::Grouped => return self.group(avp, definition, depth + 1),
            DataType::Address => return avp.address().map(drop),
            DataType::Utf8String => data.is_ascii() || str::from_utf8(data).is_ok(),
            DataType::DiameterIdentity => is_identity(data),
            DataType::DiameterUri => is_uri(data),
            DataType::IpFilterRule => data.is_ascii(),
            DataType::Enumerated => {
                let known = definition.value_name(avp.i32()?.into()).is_some() || definition.values.is_empty();
                // §4.1: without the M flag, a value that is not understood may be ignored.
                known || !(avp.is_mandatory() || definition.key.mandatory)
            }
            other if other.fixed_length().is_some_and(|length| length != data.len()) => return Err(avp.bad_length()),
            _ => true,
        };
        if valid { Ok(()) } else { Err(Fault::invalid_value(avp)) }
    }

    fn group(&self, avp: Avp<'_>, definition: &AvpDefinition, depth: usize) -> Result<(), Fault> {
        if avp.is(base::FAILED_AVP) {
            // It holds what was wrong elsewhere.
            return Ok(());
        }
        if depth > MAX_NESTING {
            return Err(refuse(ResultCode::INVALID_AVP_VALUE, "groups are nested too deeply", avp));
        }
        let mut checked = self.avps(avp.members(), definition.grammar.as_ref().unwrap_or(&ANYTHING), depth);
        if avp.is(base::VENDOR_SPECIFIC_APPLICATION_ID) {
            checked = checked.and_then(|()| one_application(avp));
        }
        checked.map_err(|fault| fault.inside(avp.key()))
    }
}

/// The AVPs in angle brackets come first, in the grammar's order.
fn fixed_places(mut avps: Avps<'_>, grammar: &Grammar, counts: &[u32]) -> Result<(), Fault> {
    for (rule, count) in grammar.rules[..grammar.leading].iter().zip(counts) {
        let search = avps.clone();
        if !avps.by_ref().take(*count as usize).all(|avp| avp.is(rule.key)) {
            let fault = Fault::new(ResultCode::MISSING_AVP, "an AVP is not in its fixed place");
            return Err(search.get(rule.key).into_iter().fold(fault, Fault::blaming));
        }
    }
    Ok(())
}

/// RFC 6733 §6.11: exactly one of Auth-Application-Id and Acct-Application-Id.
fn one_application(group: Avp<'_>) -> Result<(), Fault> {
    match group.members().get_each([base::AUTH_APPLICATION_ID, base::ACCT_APPLICATION_ID]) {
        [None, None] => {
            let [auth, acct] = [base::AUTH_APPLICATION_ID, base::ACCT_APPLICATION_ID].map(|key| Fault::missing(key, 4));
            Err(acct.failed_avps().fold(auth, Fault::blaming))
        }
        [Some(auth), Some(acct)] => {
            let reason = "Auth-Application-Id and Acct-Application-Id exclude each other";
            Err(refuse(ResultCode::AVP_OCCURS_TOO_MANY_TIMES, reason, auth).blaming(acct))
        }
        _ => Ok(()),
    }
}

fn is_uri(data: &[u8]) -> bool {
    let has = |scheme: &[u8]| data.len() > scheme.len() && data[..scheme.len()].eq_ignore_ascii_case(scheme);
    data.is_ascii() && (has(b"aaa://") || has(b"aaas://"))
}

fn too_many(avp: Avp<'_>) -> Fault {
    refuse(ResultCode::AVP_OCCURS_TOO_MANY_TIMES, "an AVP occurs too often", avp)
}

fn not_allowed(avp: Avp<'_>) -> Fault {
    refuse(ResultCode::AVP_NOT_ALLOWED, "an AVP is not allowed here", avp)
}

#[cold]
fn refuse(result: ResultCode, reason: &'static str, avp: Avp<'_>) -> Fault {
    Fault::new(result, reason).blaming(avp)
}
