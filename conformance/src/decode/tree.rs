//! Messages as text: a summary line, and a tree.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::time::Duration;

use diameter::Dictionary;
use dictionaries::base;

use super::decoder::Decoded;
use crate::outline::{Content, Line};
use crate::value::Value;

pub(super) fn write(
    out: &mut impl Write,
    dictionary: &Dictionary,
    decoded: &Decoded<'_>,
    tree: bool,
) -> io::Result<()> {
    summary(out, dictionary, decoded)?;
    if let Some(reason) = &decoded.malformed {
        writeln!(out, "    MALFORMED {reason}")?;
    }
    for finding in decoded.findings().iter().filter(|finding| Some(&finding.text) != decoded.malformed.as_ref()) {
        match finding.culprit {
            Some(_) => writeln!(out, "    {}", finding.under("FAULT"))?,
            None => writeln!(out, "    FAULT {}", finding.text)?,
        }
    }
    decoded.warnings().iter().try_for_each(|warning| writeln!(out, "    {}", warning.under("WARNING")))?;
    if !tree {
        return Ok(());
    }
    decoded.content.walk(dictionary, &mut |Line { depth, name, remark, value, .. }| {
        let indent = 4 + 2 * depth;
        match value {
            Some(value) => writeln!(out, "{:indent$}{name}{remark}: {value}", ""),
            None => writeln!(out, "{:indent$}{name}{remark}", ""),
        }
    })?;
    writeln!(out)
}

fn summary(out: &mut impl Write, dictionary: &Dictionary, decoded: &Decoded<'_>) -> io::Result<()> {
    let content = decoded.content;
    write!(out, "{:>6}", decoded.frame)?;
    decoded.time.map_or(Ok(()), |time| write!(out, " {}", clock(time)))?;
    decoded.hop.map_or(Ok(()), |hop| write!(out, " {hop}"))?;
    write!(out, "  {}", content.title(dictionary))?;
    if let Content::Diameter(message, _) = content
        && let Some(origin) = message.find(base::ORIGIN_HOST)
    {
        write!(out, "  from {}", Value::guess(origin.data()))?;
    }
    if let Some(subject) = content.subject() {
        write!(out, "  {} {subject}", if content.is_request() { "for" } else { "gives" })?;
    }
    match decoded.request {
        Some((frame, Some(took))) => write!(out, "  answers {frame} in {}", latency(took))?,
        Some((frame, None)) => write!(out, "  answers {frame}")?,
        None => {}
    }
    content.grounds(dictionary).map_or(Ok(()), |grounds| write!(out, "  {grounds}"))?;
    match decoded.verdict.filter(|verdict| !verdict.verified.is_empty()) {
        Some(verdict) => writeln!(out, "  {} verified", listed(&verdict.verified)),
        None => writeln!(out),
    }
}

/// The time of day, in UTC.
pub(super) fn clock(time: Duration) -> impl Display {
    let (second, micros) = (time.as_secs() % 86_400, time.subsec_micros());
    fmt::from_fn(move |f| write!(f, "{:02}:{:02}:{:02}.{micros:06}", second / 3600, second / 60 % 60, second % 60))
}

pub(super) fn latency(took: Duration) -> impl Display {
    fmt::from_fn(move |f| write!(f, "{}.{:03} ms", took.as_millis(), took.subsec_micros() % 1000))
}

/// As in `TMPI, digest and AUTS`.
pub(super) fn listed(words: &[&str]) -> String {
    match words {
        [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
        _ => words.concat(),
    }
}
