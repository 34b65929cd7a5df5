//! One message on the page.

use std::fmt;
use std::io::{self, Write};

use diameter::Dictionary;

use super::super::decoder::Decoded;
use super::super::tree::{clock, latency, listed};
use super::hosts::{End, is_upkeep};
use crate::outline::Content;
use crate::page::{self, Escaped};

/// The most telling thing about a message.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Fault,
    Warning,
    Refusal,
    Verified,
    Upkeep,
    Plain,
}

impl Kind {
    pub(super) fn of(decoded: &Decoded<'_>) -> Self {
        match decoded.content {
            _ if decoded.is_faulty() => Self::Fault,
            _ if !decoded.warnings().is_empty() => Self::Warning,
            content if content.is_refusal() => Self::Refusal,
            _ if decoded.verdict.is_some_and(|verdict| !verdict.verified.is_empty()) => Self::Verified,
            Content::Diameter(message, _) if is_upkeep(message) => Self::Upkeep,
            _ => Self::Plain,
        }
    }

    pub(super) fn is_finding(self) -> bool {
        matches!(self, Self::Fault | Self::Warning)
    }

    fn class(self) -> &'static str {
        ["fault", "warning", "refusal", "", "upkeep", ""][self as usize]
    }
}

/// Its texts are HTML.
pub(super) struct Rung {
    /// The sender and the receiver.
    pub(super) ends: [End; 2],
    pub(super) kind: Kind,
    pub(super) is_unanswered: bool,
    is_ub: bool,
    frame: u64,
    time: String,
    label: String,
    /// Each with its class.
    findings: Vec<(&'static str, String)>,
    figure: Box<[u8]>,
}

impl Rung {
    pub(super) fn new(dictionary: &Dictionary, decoded: &Decoded<'_>, kind: Kind) -> io::Result<Self> {
        let content = decoded.content;
        let malformed = decoded.malformed.iter().filter(|_| decoded.verdict.is_none());
        let findings = (malformed.map(|reason| ("fault", format!("Malformed: {}", Escaped(reason)))))
            .chain(decoded.findings().iter().map(|finding| ("fault", Escaped(finding.under("Fault")).to_string())))
            .chain(decoded.warnings().iter().map(|finding| ("warning", Escaped(finding.under("Warning")).to_string())));
        let caption = fmt::from_fn(|f| {
            decoded.hop.map_or(Ok(()), |hop| write!(f, "{hop}"))?;
            decoded.request.map_or(Ok(()), |(frame, _)| {
                write!(f, "{}answers {frame}", if decoded.hop.is_some() { ", " } else { "" })
            })
        });
        let (mut figure, marks) = (Vec::new(), decoded.findings().iter().chain(decoded.warnings()).collect::<Vec<_>>());
        page::figure(&mut figure, dictionary, caption, content, &marks)?;
        Ok(Self {
            ends: End::both(decoded),
            kind,
            is_unanswered: content.is_request(),
            is_ub: matches!(content, Content::Ub(_)),
            frame: decoded.frame,
            time: decoded.time.map(|time| clock(time).to_string()).unwrap_or_default(),
            label: label(dictionary, decoded),
            findings: findings.collect(),
            figure: figure.into(),
        })
    }

    pub(super) fn size(&self) -> usize {
        self.label.len() + self.figure.len() + self.findings.iter().map(|(_, words)| words.len()).sum::<usize>()
    }

    pub(super) fn is_trouble(&self) -> bool {
        self.kind.is_finding() || self.kind == Kind::Refusal || self.is_unanswered
    }

    pub(super) fn link(&self, out: &mut dyn Write, place: usize) -> io::Result<()> {
        let Some((class, words)) = self.findings.first() else { return Ok(()) };
        writeln!(out, r##"<a class="{class}" href="#m{place}"><b>{}</b><span>{words}</span></a>"##, self.frame)
    }

    /// `place` is its own on the page, and `from` and `to` are those of its lanes.
    pub(super) fn write(&self, out: &mut dyn Write, place: usize, [from, to]: [usize; 2]) -> io::Result<()> {
        let Self { frame, time, label, .. } = self;
        let (kind, trouble) = (self.kind.class(), if self.is_trouble() { " trouble" } else { "" });
        let direction = ["right", "right own", "left"][(from.cmp(&to) as i8 + 1) as usize];
        let (lane, span, ub) = (from.min(to), from.abs_diff(to).max(1), if self.is_ub { " ub" } else { "" });
        let silence = if self.is_unanswered { r#"<em class="warning">no answer:</em> "# } else { "" };
        write!(
            out,
            r#"<details id="m{place}" class="{kind}{trouble}"><summary><span class="when"><b>{frame}</b> {time}</span><span class="rung"><span class="arrow {direction}{ub}" style="--lane:{lane};--span:{span}">{silence}{label}</span></span>"#
        )?;
        self.findings
            .iter()
            .try_for_each(|(class, words)| write!(out, r#"<span class="finding {class}">{words}</span>"#))?;
        write!(out, "</summary>")?;
        out.write_all(&self.figure)?;
        writeln!(out, "</details>")
    }
}

fn label(dictionary: &Dictionary, decoded: &Decoded<'_>) -> String {
    let verified = decoded.verdict.map(|verdict| &verdict.verified[..]).filter(|verified| !verified.is_empty());
    let remarks = [
        decoded
            .request
            .map(|(frame, took)| took.map_or(format!("to {frame}"), |took| format!("to {frame} in {}", latency(took)))),
        decoded.content.subject().filter(|_| decoded.content.is_request()).map(|subject| subject.to_string()),
        decoded.content.grounds(dictionary),
    ];
    let remarks = remarks.into_iter().flatten().collect::<Vec<_>>().join(" · ");
    let verified = verified.map(|verified| format!("<em>✓ {}</em> ", listed(verified))).unwrap_or_default();
    format!("{}<small>{verified}{}</small>", Escaped(decoded.content.title(dictionary)), Escaped(remarks))
}
