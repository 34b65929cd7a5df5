//! The counts that end a run of `decode`.

use std::collections::BTreeMap;

use text::error::Result;

use super::decoder::{Decoded, Decoder};
use crate::outline::Content;
use crate::verify::Role;

/// How many things could be checked, and how many not.
#[derive(Default)]
struct Share {
    checked: u64,
    unchecked: u64,
}

impl Share {
    fn count(&mut self, was_checked: Option<bool>) {
        self.checked += u64::from(was_checked == Some(true));
        self.unchecked += u64::from(was_checked == Some(false));
    }
}

#[derive(Default)]
pub(super) struct Totals {
    messages: u64,
    pub(super) on_ub: u64,
    requests: u64,
    paired: u64,
    shown: u64,
    malformed: u64,
    faulty: u64,
    warned: u64,
    grammar: Share,
    keys: Share,
    digests: Share,
    /// The number of each one's faulty messages.
    culprits: BTreeMap<Role, u64>,
}

impl Totals {
    pub(super) fn count(&mut self, decoded: &Decoded<'_>, shown: bool) {
        let is_ub = matches!(decoded.content, Content::Ub(_));
        self.messages += 1;
        self.on_ub += u64::from(is_ub);
        self.requests += u64::from(decoded.content.is_request());
        self.paired += u64::from(decoded.request.is_some());
        self.shown += u64::from(shown);
        self.malformed += u64::from(decoded.malformed.is_some());
        if let Some(verdict) = decoded.verdict.filter(|_| shown) {
            self.faulty += u64::from(!verdict.findings.is_empty());
            self.warned += u64::from(verdict.findings.is_empty() && !verdict.warnings.is_empty());
            self.grammar.count((!is_ub).then_some(verdict.grammar_checked));
            self.keys.count(verdict.keys_recomputed);
            self.digests.count(verdict.digest_recomputed);
            verdict.culprits().into_iter().for_each(|culprit| *self.culprits.entry(culprit).or_default() += 1);
        }
    }

    /// `reads_ub` says that Ub was looked for.
    pub(super) fn lines(&self, decoder: &Decoder<'_>, reads_ub: bool) -> Vec<String> {
        let Self { messages, on_ub, shown, malformed, warned, grammar, keys, digests, .. } = self;
        let unanswered = self.requests - self.paired;
        let mut lines = vec![format!(
            "{messages} message(s), {shown} shown, {malformed} malformed; {unanswered} request(s) without an answer"
        )];
        if *shown == 0 {
            lines.push("no message passed the filters; without them, the summary shows the names to use".into());
        }
        if reads_ub {
            let hint = if *on_ub == 0 { "; Ub inside TLS or over HTTP/2 cannot be read" } else { "" };
            lines.push(format!(
                "Ub: {on_ub} of the messages; {} other HTTP message(s) left out{hint}",
                decoder.other_http
            ));
        }
        let Some(verifier) = &decoder.verifier else { return lines };
        let Share { checked, unchecked } = grammar;
        lines.push(format!("grammar: {checked} message(s) checked, {unchecked} not (no dictionary has their grammar)"));
        let lack = "not (the capture lacks their 3G vector or their request)";
        lines.push(format!("keys: {} answer(s) recomputed, {} {lack}", keys.checked, keys.unchecked));
        if let Some(bootstraps) = &verifier.bootstraps {
            lines.push(format!("digests: {} recomputed, {} {lack}", digests.checked, digests.unchecked));
            lines.extend((bootstraps.unanswered > 0).then(|| {
                let why = "a handset gives up on a wrong AUTN, and --k and --opc tell whether the HSS sent one";
                format!("{} challenge(s) got no response; {why}", bootstraps.unanswered)
            }));
            lines
                .extend((*warned > 0).then(|| format!("{warned} message(s) have only a warning, which is no failure")));
        }
        let culprits = self.culprits.iter().map(|(role, count)| format!("the {} in {count} message(s)", role.name()));
        lines.extend(culprits.reduce(|all, one| format!("{all}, {one}")).map(|all| format!("at fault: {all}")));
        lines
    }

    pub(super) fn outcome(&self) -> Result<()> {
        let faulty = self.faulty;
        anyhow::ensure!(faulty == 0, "{faulty} message(s) failed verification; --errors shows only what is wrong");
        Ok(())
    }
}
