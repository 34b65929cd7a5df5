//! What must hold of a message, and between an answer, its request and its vector.
//!
//! `decode --verify` asks this of a capture, and `replay` and `conform` ask it of a live node.

pub(crate) mod grant;
pub(crate) mod keys;

use std::collections::VecDeque;
use std::fmt::Display;

use diameter::{Avps, DataType, Dictionary, Fault, Flags, MAX_NESTING, Message, ResultCode};
use dictionaries::{AvpKey, base, gba as avp, zh, zn, zpn};
use gba::{Btid, Gpi, GpiContent, Guss, Rand};
use keys::SeenVector;
pub(crate) use messages::applications::built_in;

use crate::recent::Recent;
use crate::value::{Value, avp_name};

/// How many of the latest vectors are tried for a B-TID that does not hold its RAND.
const MAX_GUESSES: usize = 64;

/// Stands for a message's header where an AVP is named. No AVP has the code 0 (RFC 6733 §11.1.1).
pub(crate) const HEADER: AvpKey = AvpKey { code: 0, vendor: 0, mandatory: false };

/// Something wrong with a message. Its text is safe for a terminal, and holds no key.
#[derive(Clone, Debug)]
pub(crate) struct Finding {
    /// The AVP at fault, or [`HEADER`].
    pub(crate) avp: Option<AvpKey>,
    /// The fault is in a live node's MAR, and not in its answer.
    pub(crate) on_zh: bool,
    pub(crate) text: String,
}

impl Finding {
    pub(crate) fn new(text: impl Display) -> Self {
        Self { avp: None, on_zh: false, text: text::safe(&text.to_string()).into_owned() }
    }

    pub(crate) fn in_header(text: impl Display) -> Self {
        Self { avp: Some(HEADER), ..Self::new(text) }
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

/// Whom a GPR or MAR is about, in one spelling: an IMPI that starts with an IMSI becomes that IMSI.
pub(crate) fn subscriber(request: &Message) -> Option<Vec<u8>> {
    let identity =
        [avp::UE_ID, base::USER_NAME, avp::PUBLIC_IDENTITY].into_iter().find_map(|key| data(request, key))?;
    let impi = gba::Impi::new(identity).ok();
    Some(impi.as_ref().and_then(gba::Impi::imsi).map_or(identity, str::as_bytes).to_ascii_lowercase())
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

/// What became of one message.
#[derive(Default)]
pub(crate) struct Verdict {
    pub(crate) findings: Vec<Finding>,
    pub(crate) grammar_checked: bool,
    /// For an answer that grants keys: whether they could be recomputed.
    pub(crate) keys_recomputed: Option<bool>,
    /// What its GPI hides.
    pub(crate) opened: Option<GpiContent<'static>>,
}

struct Remembered {
    vector: SeenVector,
    frame: u64,
    /// The End-to-End Identifier of the push that spent it.
    spent_by: Option<u32>,
}

/// Checks the messages of a capture in turn, remembering the vectors that pass on Zh.
pub(crate) struct Verifier<'d> {
    dictionary: &'d Dictionary,
    vectors: Recent<Rand, Box<Remembered>>,
    by_subscriber: Recent<Vec<u8>, Rand>,
    latest: VecDeque<Rand>,
}

impl<'d> Verifier<'d> {
    pub(crate) fn new(dictionary: &'d Dictionary) -> Self {
        Self { dictionary, vectors: Recent::default(), by_subscriber: Recent::default(), latest: VecDeque::new() }
    }

    /// `request` comes with its frame.
    pub(crate) fn check(&mut self, message: &Message, frame: u64, request: Option<(&Message, u64)>) -> Verdict {
        let dictionary = self.dictionary;
        let grammar_checked = dictionary.has_grammar(message.header());
        let findings = if grammar_checked {
            dictionary.validate(message).err().iter().map(|fault| Finding::of_fault(dictionary, fault)).collect()
        } else {
            without_grammar(dictionary, message).into_iter().collect()
        };
        let mut verdict = Verdict { findings, grammar_checked, ..Verdict::default() };
        if message.is_request() || message.check().is_err() {
            return verdict;
        }
        let asked = request.map(|(request, _)| request);
        verdict.findings.extend(answer_rules(asked, message));
        let is_push = (message.application(), message.command()) == (zpn::APPLICATION, zpn::GBA_PUSH_INFO);
        if is_push || (message.application(), message.command()) == (zn::APPLICATION, zn::BOOTSTRAPPING_INFO) {
            verdict.findings.extend(grant::check(asked, message));
            if succeeded(message) {
                let done = if is_push {
                    self.push(request, message, &mut verdict)
                } else {
                    self.bootstrap(asked, message, &mut verdict)
                };
                verdict.keys_recomputed = Some(done.is_some());
            }
        } else if message.application() == zh::APPLICATION && succeeded(message) {
            self.remember(asked, message, frame, &mut verdict.findings);
        }
        verdict
    }

    fn remember(&mut self, request: Option<&Message>, answer: &Message, frame: u64, findings: &mut Vec<Finding>) {
        let may_be_unchanged = request.is_none_or(|request| request.find(avp::GUSS_TIMESTAMP).is_some());
        let is_document = |guss: &&[u8]| !(guss.is_empty() || may_be_unchanged && messages::guss::is_unchanged(guss));
        if let Some(Err(error)) = data(answer, avp::GBA_USER_SEC_SETTINGS).filter(is_document).map(Guss::parse) {
            findings.push(Finding::at(avp::GBA_USER_SEC_SETTINGS, error));
        }
        let vector = match SeenVector::read(request, answer) {
            Ok(Some(vector)) => vector,
            Ok(None) => return,
            Err(finding) => return findings.push(finding),
        };
        let rand = vector.rand;
        if let Some(subscriber) = subscriber(request.unwrap_or(answer)) {
            let size = subscriber.len();
            self.by_subscriber.insert(subscriber, rand, size);
        }
        self.latest.truncate(MAX_GUESSES - 1);
        self.latest.push_front(rand);
        let size = size_of::<Remembered>() + vector.size();
        self.vectors.insert(rand, Box::new(Remembered { vector, frame, spent_by: None }), size);
    }

    fn push(&mut self, request: Option<(&Message, u64)>, answer: &Message, verdict: &mut Verdict) -> Option<()> {
        let named = gpi(answer).map(|gpi| *gpi.rand()).filter(|rand| self.vectors.get_mut(rand).is_some());
        // A GPI with a wrong RAND: the vector is the one that was fetched for this subscriber meanwhile.
        let rand = named.or_else(|| {
            let (request, asked_at) = request?;
            let rand = *self.by_subscriber.get_mut(&subscriber(request)?)?;
            self.vectors.get_mut(&rand).filter(|seen| seen.frame >= asked_at && seen.spent_by.is_none()).map(|_| rand)
        })?;
        let seen = self.vectors.get_mut(&rand)?;
        let push = answer.header().end_to_end;
        if seen.spent_by.replace(push).is_some_and(|earlier| earlier != push) {
            verdict.findings.push(Finding::at(
                avp::GBA_PUSH_INFO,
                format_args!("RAND: the vector of frame {} has served another push", seen.frame),
            ));
        }
        verdict.opened = seen.vector.check_push(request.map(|(request, _)| request), answer, &mut verdict.findings)?;
        Some(())
    }

    fn bootstrap(&mut self, request: Option<&Message>, answer: &Message, verdict: &mut Verdict) -> Option<()> {
        let request = request?;
        if let Some(seen) = btid_rand(request).and_then(|rand| self.vectors.get_mut(&rand)) {
            return seen.vector.check_keys(request, answer, &mut verdict.findings);
        }
        // Some BSFs make up B-TIDs of their own. A key that fits some vector is right; any other cannot be judged.
        self.latest.iter().find_map(|rand| {
            let mut findings = Vec::new();
            self.vectors
                .get_mut(rand)?
                .vector
                .check_keys(request, answer, &mut findings)
                .filter(|()| findings.is_empty())
        })
    }
}
