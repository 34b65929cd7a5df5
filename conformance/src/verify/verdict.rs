//! What became of one message of a capture, and whose fault that is.

use diameter::Message;
use dictionaries::{zh, zn, zpn};
use gba::GpiContent;

use super::Finding;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    Handset,
    Naf,
    Bsf,
    Agent,
    Hss,
}

impl Role {
    pub(crate) fn name(self) -> &'static str {
        ["handset", "NAF", "BSF", "agent", "HSS"][self as usize]
    }

    /// Who writes such a message.
    pub(crate) fn author(message: &Message) -> Option<Self> {
        match (message.application(), message.is_request()) {
            (zn::APPLICATION | zpn::APPLICATION, true) => Some(Self::Naf),
            // A protocol error may come from any node on the way.
            (_, false) if message.result().is_some_and(|result| result.is_protocol_error()) => None,
            (zn::APPLICATION | zpn::APPLICATION, false) | (zh::APPLICATION, true) => Some(Self::Bsf),
            (zh::APPLICATION, false) => Some(Self::Hss),
            _ => None,
        }
    }
}

#[derive(Default)]
pub(crate) struct Verdict {
    pub(crate) findings: Vec<Finding>,
    /// Departures with which a bootstrap may still work.
    pub(crate) warnings: Vec<Finding>,
    /// What was recomputed and found right.
    pub(crate) verified: Vec<&'static str>,
    pub(crate) grammar_checked: bool,
    /// For an answer that grants keys: whether they could be recomputed.
    pub(crate) keys_recomputed: Option<bool>,
    /// The same, for a message on Ub with a `response` or an `rspauth`.
    pub(crate) digest_recomputed: Option<bool>,
    /// What its GPI hides.
    pub(crate) opened: Option<GpiContent<'static>>,
}

impl Verdict {
    pub(super) fn fault(&mut self, culprit: Role, finding: Finding) {
        self.findings.push(Finding { culprit: Some(culprit), ..finding });
    }

    pub(super) fn require(&mut self, culprit: Role, checked: Result<(), Finding>) {
        checked.unwrap_or_else(|finding| self.fault(culprit, finding));
    }

    pub(super) fn warn(&mut self, culprit: Role, checked: Result<(), Finding>) {
        self.warnings.extend(checked.err().map(|finding| Finding { culprit: Some(culprit), ..finding }));
    }

    /// Notes the check of something that the BSF has computed.
    pub(super) fn confirm(&mut self, what: &'static str, checked: Result<(), Finding>) {
        self.verified.extend(checked.is_ok().then_some(what));
        self.require(Role::Bsf, checked);
    }

    /// Each once.
    pub(crate) fn culprits(&self) -> std::collections::BTreeSet<Role> {
        self.findings.iter().filter_map(|finding| finding.culprit).collect()
    }
}
