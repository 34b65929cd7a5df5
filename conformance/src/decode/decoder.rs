//! Pairs, selects and verifies the messages of a capture.

use std::time::Duration;

use capture::{Hop, HttpMessage};
use diameter::{Dictionary, Message};
use text::error::Result;

use super::filter::Filter;
use super::pairing::Pairing;
use super::source::Captured;
use super::ub::Exchanges;
use crate::outline::Content;
use crate::ub::Http;
use crate::verify::ub::{self, Moment};
use crate::verify::{Finding, Verdict, Verifier, malformation};

/// A message, with all that is known about it.
pub(super) struct Decoded<'a> {
    pub(super) frame: u64,
    pub(super) time: Option<Duration>,
    pub(super) hop: Option<Hop>,
    pub(super) content: Content<'a>,
    /// For an answer whose request was seen: that request's frame, and how long the answer took.
    pub(super) request: Option<(u64, Option<Duration>)>,
    pub(super) malformed: Option<String>,
    pub(super) verdict: Option<&'a Verdict>,
    /// It passes the filters that an answer inherits from its request.
    pub(super) selected: bool,
}

impl Decoded<'_> {
    pub(super) fn findings(&self) -> &[Finding] {
        self.verdict.map_or(&[], |verdict| &verdict.findings)
    }

    pub(super) fn warnings(&self) -> &[Finding] {
        self.verdict.map_or(&[], |verdict| &verdict.warnings)
    }

    pub(super) fn is_faulty(&self) -> bool {
        self.malformed.is_some() || !self.findings().is_empty()
    }
}

/// What is kept of a request until its answer comes.
struct Asked<T> {
    at: Moment,
    selected: bool,
    /// Only for `--verify`.
    kept: Option<T>,
}

impl<T> Asked<T> {
    fn answered(&self, time: Option<Duration>) -> (u64, Option<Duration>) {
        (self.at.frame, time.zip(self.at.time).and_then(|(now, then)| now.checked_sub(then)))
    }
}

pub(super) struct Decoder<'d> {
    dictionary: &'d Dictionary,
    filter: &'d Filter<'d>,
    pub(super) verifier: Option<Verifier<'d>>,
    pairing: Pairing<Asked<Message>>,
    exchanges: Exchanges<Asked<Box<ub::Asked>>>,
    /// HTTP messages that are not of Ub.
    pub(super) other_http: u64,
}

impl<'d> Decoder<'d> {
    pub(super) fn new(dictionary: &'d Dictionary, filter: &'d Filter<'d>, verifier: Option<Verifier<'d>>) -> Self {
        Self {
            dictionary,
            filter,
            verifier,
            pairing: Pairing::default(),
            exchanges: Exchanges::default(),
            other_http: 0,
        }
    }

    pub(super) fn diameter(
        &mut self,
        captured: &Captured,
        show: impl FnOnce(&Decoded<'_>) -> Result<()>,
    ) -> Result<()> {
        let &Captured { frame, time, hop, ref message } = captured;
        let asked = if message.is_request() { None } else { self.pairing.answer(captured) };
        let selected = asked.as_ref().is_some_and(|asked| asked.selected) || self.filter.selects(captured);
        let at = Moment { frame, time };
        if message.is_request() {
            let kept = self.verifier.as_ref().map(|_| message.clone());
            let size = kept.as_ref().map_or(0, |kept| kept.as_bytes().len());
            self.pairing.request(captured, size, Asked { at, selected, kept });
        }
        let request = asked.as_ref().and_then(|asked| Some((asked.kept.as_ref()?, asked.at.frame)));
        let verdict = self.verifier.as_mut().map(|verifier| verifier.check(message, at, request));
        let verdict = verdict.as_ref();
        let content = Content::Diameter(message, verdict.and_then(|verdict| verdict.opened.as_ref()));
        let (request, malformed) = (asked.map(|asked| asked.answered(time)), malformation(self.dictionary, message));
        show(&Decoded { frame, time, hop, content, request, malformed, verdict, selected })
    }

    pub(super) fn http(&mut self, found: HttpMessage, show: impl FnOnce(&Decoded<'_>) -> Result<()>) -> Result<()> {
        let (frame, time, hop, http) = (found.frame, found.time, found.hop, &Http::from(found));
        let (at, mut selected) = (Moment { frame, time }, self.filter.selects_ub(http, hop));
        let (request, verdict) = if http.status().is_none() && self.exchanges.admits_request(http, hop) {
            let (verdict, kept) = self.verifier.as_mut().and_then(|verifier| verifier.ub_request(http, at)).unzip();
            let size = kept.as_ref().map_or(0, ub::Asked::size);
            self.exchanges.request(hop, size, Asked { at, selected, kept: kept.map(Box::new) });
            (None, verdict)
        } else if let Some(asked) = self.exchanges.response(http, hop) {
            selected |= asked.as_ref().is_some_and(|asked| asked.selected);
            let kept = asked.as_ref().and_then(|asked| asked.kept.as_deref());
            let verdict = self.verifier.as_mut().and_then(|verifier| verifier.ub_response(http, at, kept));
            (asked.map(|asked| asked.answered(time)), verdict)
        } else {
            self.other_http += 1;
            return Ok(());
        };
        let (content, verdict) = (Content::Ub(http), verdict.as_ref());
        show(&Decoded { frame, time, hop: Some(hop), content, request, malformed: None, verdict, selected })
    }
}
