//! Checks the messages of a capture in turn.

use diameter::{Dictionary, Message};
use dictionaries::{gba as avp, zh, zn, zpn};
use gba::Guss;

use super::keys::SeenVector;
use super::ub::{Asked, Bootstraps, Moment};
use super::vectors::{Remembered, Vectors};
use super::{
    Finding, Role, Verdict, answer_rules, btid_rand, data, gpi, grant, subscriber, succeeded, without_grammar,
};
use crate::ub::Http;

pub(crate) struct Verifier<'d> {
    dictionary: &'d Dictionary,
    vectors: Vectors,
    /// With `--ub`.
    pub(crate) bootstraps: Option<Bootstraps>,
}

impl<'d> Verifier<'d> {
    pub(crate) fn new(dictionary: &'d Dictionary, bootstraps: Option<Bootstraps>) -> Self {
        Self { dictionary, vectors: Vectors::default(), bootstraps }
    }

    pub(crate) fn ub_request(&mut self, request: &Http, at: Moment) -> Option<(Verdict, Asked)> {
        Some(self.bootstraps.as_mut()?.request(request, at, &mut self.vectors))
    }

    pub(crate) fn ub_response(&mut self, response: &Http, at: Moment, asked: Option<&Asked>) -> Option<Verdict> {
        Some(self.bootstraps.as_mut()?.response(response, at, asked, &mut self.vectors))
    }

    /// `request` comes with its frame.
    pub(crate) fn check(&mut self, message: &Message, at: Moment, request: Option<(&Message, u64)>) -> Verdict {
        let dictionary = self.dictionary;
        let grammar_checked = dictionary.has_grammar(message.header());
        let fault = if grammar_checked {
            dictionary.validate(message).err().map(|fault| Finding::of_fault(dictionary, &fault))
        } else {
            without_grammar(dictionary, message)
        };
        let mut verdict = Verdict { findings: fault.into_iter().collect(), grammar_checked, ..Verdict::default() };
        if !message.is_request() && message.check().is_ok() {
            self.answer(message, at, request, &mut verdict);
        }
        if self.bootstraps.is_some() {
            if message.is_request() && message.application() == zh::APPLICATION {
                self.vectors.note_request(message);
                verdict.require(Role::Bsf, Bootstraps::question(message));
            }
            verdict.findings.iter_mut().for_each(|finding| finding.culprit = finding.culprit.or(Role::author(message)));
        }
        verdict
    }

    fn answer(&mut self, answer: &Message, at: Moment, request: Option<(&Message, u64)>, verdict: &mut Verdict) {
        let asked = request.map(|(request, _)| request);
        verdict.findings.extend(answer_rules(asked, answer));
        let command = (answer.application(), answer.command());
        let is_push = command == (zpn::APPLICATION, zpn::GBA_PUSH_INFO);
        if is_push || command == (zn::APPLICATION, zn::BOOTSTRAPPING_INFO) {
            verdict.findings.extend(grant::check(asked, answer));
            if succeeded(answer) {
                let done = if is_push { self.push(request, answer, verdict) } else { self.key(asked, answer, verdict) };
                verdict.keys_recomputed = Some(done.is_some());
                verdict.verified.extend(done.filter(|()| verdict.findings.is_empty()).map(|()| "keys"));
            } else if let Some((bootstraps, asked)) = self.bootstraps.as_mut().zip(asked) {
                verdict
                    .warn(Role::Bsf, bootstraps.no_key(asked, answer, at.time, &mut self.vectors).map_or(Ok(()), Err));
            }
        } else if answer.application() == zh::APPLICATION && succeeded(answer) {
            self.remember(request, answer, at.frame, verdict);
        }
    }

    fn remember(&mut self, request: Option<(&Message, u64)>, answer: &Message, frame: u64, verdict: &mut Verdict) {
        let asked = request.map(|(request, _)| request);
        let may_be_unchanged = asked.is_none_or(|request| request.find(avp::GUSS_TIMESTAMP).is_some());
        let is_document = |guss: &&[u8]| !(guss.is_empty() || may_be_unchanged && messages::guss::is_unchanged(guss));
        if let Some(Err(error)) = data(answer, avp::GBA_USER_SEC_SETTINGS).filter(is_document).map(Guss::parse) {
            verdict.findings.push(Finding::at(avp::GBA_USER_SEC_SETTINGS, error));
        }
        let remembered = match SeenVector::read(asked, answer) {
            Ok(Some(vector)) => Remembered::new(vector, request, answer, frame),
            Ok(None) => return,
            Err(finding) => return verdict.findings.push(finding),
        };
        if let Some(bootstraps) = &self.bootstraps {
            bootstraps.vector(asked, answer, &remembered, &mut self.vectors, verdict);
        }
        self.vectors.insert(remembered, asked.unwrap_or(answer));
    }

    fn push(&mut self, request: Option<(&Message, u64)>, answer: &Message, verdict: &mut Verdict) -> Option<()> {
        let named = gpi(answer).map(|gpi| *gpi.rand()).filter(|rand| self.vectors.get(rand).is_some());
        let rand = named.or_else(|| self.vectors.fetched_since(&subscriber(request?.0)?, request?.1))?;
        let seen = self.vectors.get(&rand)?;
        let push = answer.header().end_to_end;
        let other = match seen.spent_by.replace(push) {
            Some(earlier) if earlier != push => Some("another push"),
            _ => seen.challenged.map(|_| "a challenge on Ub"),
        };
        verdict.findings.extend(other.map(|other| {
            Finding::at(avp::GBA_PUSH_INFO, format_args!("RAND: the vector of frame {} has served {other}", seen.frame))
        }));
        verdict.opened = seen.vector.check_push(request.map(|(request, _)| request), answer, &mut verdict.findings)?;
        Some(())
    }

    fn key(&mut self, request: Option<&Message>, answer: &Message, verdict: &mut Verdict) -> Option<()> {
        let request = request?;
        if self.bootstraps.as_mut().and_then(|ub| ub.key(request, answer, &mut self.vectors, verdict)).is_some() {
            return Some(());
        }
        if let Some(seen) = btid_rand(request).and_then(|rand| self.vectors.get(&rand)) {
            return seen.vector.check_keys(None, request, answer, &mut verdict.findings);
        }
        // Some BSFs make up B-TIDs of their own. A key that fits some vector is right; any other cannot be judged.
        self.vectors.latest.clone().iter().find_map(|rand| {
            let mut findings = Vec::new();
            self.vectors
                .get(rand)?
                .vector
                .check_keys(None, request, answer, &mut findings)
                .filter(|()| findings.is_empty())
        })
    }
}
