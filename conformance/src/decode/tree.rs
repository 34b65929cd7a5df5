//! Messages as text: a summary line, and a tree of AVPs.

use std::fmt::{self, Display};
use std::io::{self, Write};

use diameter::{Avps, Dictionary, Message};
use dictionaries::{AvpKey, base, gba as avp};
use gba::GpiContent;

use super::{Decoded, parts};
use crate::value::{Value, avp_flags, avp_name, command_name, result_name};
use crate::verify::HEADER;

/// The AVPs that say whom a message is about.
pub(super) const SUBJECTS: [AvpKey; 4] =
    [base::USER_NAME, avp::UE_ID, avp::PUBLIC_IDENTITY, avp::TRANSACTION_IDENTIFIER];

/// One line of a tree. Its text is safe for a terminal.
pub(crate) struct Line<'a> {
    pub(crate) depth: usize,
    /// The AVP that it shows, or shows a part of.
    pub(crate) key: AvpKey,
    pub(crate) is_part: bool,
    pub(crate) name: &'a dyn Display,
    /// The code and the flags.
    pub(crate) remark: &'a dyn Display,
    /// A group has none.
    pub(crate) value: Option<&'a dyn Display>,
}

/// Calls `line` for each line of a message's tree.
pub(crate) fn walk<E>(
    dictionary: &Dictionary,
    message: &Message,
    opened: Option<&GpiContent<'_>>,
    line: &mut dyn FnMut(Line<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let header = message.header();
    let value = format_args!(
        "flags {}, command {}, application {}, hop-by-hop {:#010x}, end-to-end {:#010x}, {} octets",
        header.flags,
        header.command,
        Value::Integer(header.application.into(), dictionary.application_name(header.application)),
        header.hop_by_hop,
        header.end_to_end,
        message.as_bytes().len()
    );
    line(Line { depth: 0, key: HEADER, is_part: false, name: &"Header", remark: &"", value: Some(&value) })?;
    walk_avps(dictionary, message.avps(), opened, 0, line)
}

fn walk_avps<E>(
    dictionary: &Dictionary,
    avps: Avps<'_>,
    opened: Option<&GpiContent<'_>>,
    depth: usize,
    line: &mut dyn FnMut(Line<'_>) -> Result<(), E>,
) -> Result<(), E> {
    for avp in avps.clone() {
        let (key, name, value) = (avp.key(), &avp_name(dictionary, avp.key()), Value::of(dictionary, avp, depth));
        let remark = &format_args!(" ({} {})", avp.code(), avp_flags(avp));
        if let Value::Group(members) = value {
            line(Line { depth, key, is_part: false, name, remark, value: None })?;
            walk_avps(dictionary, members, None, depth + 1, line)?;
            continue;
        }
        line(Line { depth, key, is_part: false, name, remark, value: Some(&value) })?;
        for (name, value) in parts::of(avp, opened) {
            let value: &dyn Display = &text::safe(&value);
            line(Line { depth: depth + 1, key, is_part: true, name: &name, remark: &"", value: Some(value) })?;
        }
    }
    match avps.check().err().and_then(|fault| fault.culprit()) {
        Some(key) => {
            let value: &dyn Display = &"its length is impossible, so nothing from here on can be read";
            line(Line { depth, key, is_part: false, name: &avp_name(dictionary, key), remark: &"", value: Some(value) })
        }
        None => Ok(()),
    }
}

/// Such as `GBA-Push-Info-Answer  2001 SUCCESS`.
pub(crate) fn title(dictionary: &Dictionary, message: &Message) -> impl Display {
    fmt::from_fn(move |f| {
        command_name(dictionary, message.header()).fmt(f)?;
        if message.is_request() { Ok(()) } else { write!(f, "  {}", result_name(dictionary, message.result())) }
    })
}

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
    let findings = decoded.verdict.iter().flat_map(|verdict| &verdict.findings);
    for finding in findings.filter(|finding| Some(&finding.text) != decoded.malformed.as_ref()) {
        writeln!(out, "    FAULT {}", finding.text)?;
    }
    if !tree {
        return Ok(());
    }
    let opened = decoded.verdict.as_ref().and_then(|verdict| verdict.opened.as_ref());
    walk(dictionary, &decoded.captured.message, opened, &mut |Line { depth, name, remark, value, .. }| {
        let indent = 4 + 2 * depth;
        match value {
            Some(value) => writeln!(out, "{:indent$}{name}{remark}: {value}", ""),
            None => writeln!(out, "{:indent$}{name}{remark}", ""),
        }
    })?;
    writeln!(out)
}

fn summary(out: &mut impl Write, dictionary: &Dictionary, decoded: &Decoded<'_>) -> io::Result<()> {
    let (captured, message) = (decoded.captured, &decoded.captured.message);
    write!(out, "{:>6}", captured.frame)?;
    if let Some(time) = captured.time {
        let (second, micros) = (time.as_secs() % 86_400, time.subsec_micros());
        write!(out, " {:02}:{:02}:{:02}.{micros:06}", second / 3600, second / 60 % 60, second % 60)?;
    }
    if let Some(hop) = captured.hop {
        write!(out, " {hop}")?;
    }
    write!(out, "  {}", title(dictionary, message))?;
    if let Some(origin) = message.find(base::ORIGIN_HOST) {
        write!(out, "  from {}", Value::guess(origin.data()))?;
    }
    if message.is_request()
        && let Some(subject) = message.avps().find(|avp| SUBJECTS.iter().any(|key| avp.is(*key)))
    {
        write!(out, "  for {}", Value::guess(subject.data()))?;
    }
    match decoded.request {
        Some((frame, Some(took))) => {
            write!(out, "  answers {frame} in {}.{:03} ms", took.as_millis(), took.subsec_micros() % 1000)?
        }
        Some((frame, None)) => write!(out, "  answers {frame}")?,
        None => {}
    }
    let is_right = decoded
        .verdict
        .as_ref()
        .is_some_and(|verdict| verdict.keys_recomputed == Some(true) && verdict.findings.is_empty());
    out.write_all(if is_right { b"  keys verified\n" } else { b"\n" })
}
