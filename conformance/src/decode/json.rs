//! Messages as lines of JSON, written as they are walked.

use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};

use diameter::{Avps, Dictionary};
use gba::GpiContent;

use super::{Decoded, parts};
use crate::value::{Hex, Value, avp_flags, avp_name, command_name};

/// Shows anything as a JSON string that is also safe for a terminal.
struct Quoted<T>(T);

impl<T: Display> Display for Quoted<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        write!(Escaping(f), "{}", self.0)?;
        f.write_char('"')
    }
}

struct Escaping<'a, 'f>(&'a mut fmt::Formatter<'f>);

impl fmt::Write for Escaping<'_, '_> {
    fn write_str(&mut self, mut rest: &str) -> fmt::Result {
        while let Some(at) =
            rest.bytes().position(|octet| !(b' '..=b'~').contains(&octet) || matches!(octet, b'"' | b'\\'))
        {
            self.0.write_str(&rest[..at])?;
            let mut characters = rest[at..].chars();
            match characters.next() {
                Some(c @ ('"' | '\\')) => write!(self.0, "\\{c}")?,
                Some(c) if text::is_unsafe(c) => write!(self.0, "\\u{:04x}", u32::from(c))?,
                other => other.into_iter().try_for_each(|c| self.0.write_char(c))?,
            }
            rest = characters.as_str();
        }
        self.0.write_str(rest)
    }
}

pub(super) fn write(out: &mut impl Write, dictionary: &Dictionary, decoded: &Decoded<'_>) -> io::Result<()> {
    let (captured, message) = (decoded.captured, &decoded.captured.message);
    let header = message.header();
    write!(out, r#"{{"frame":{}"#, captured.frame)?;
    if let Some(time) = captured.time {
        write!(out, r#","time":{}.{:09}"#, time.as_secs(), time.subsec_nanos())?;
    }
    if let Some(hop) = captured.hop {
        let transport = hop.transport.name();
        write!(out, r#","transport":"{transport}","source":"{}","destination":"{}""#, hop.source, hop.destination)?;
    }
    write!(
        out,
        r#","name":{},"command":{},"application":{},"request":{},"flags":"{}","hop_by_hop":{},"end_to_end":{}"#,
        Quoted(command_name(dictionary, header)),
        header.command,
        header.application,
        message.is_request(),
        header.flags,
        header.hop_by_hop,
        header.end_to_end
    )?;
    if !message.is_request()
        && let Some(result) = message.result()
    {
        write!(out, r#","result":{result},"result_vendor":{}"#, result.vendor())?;
    }
    if let Some((frame, took)) = decoded.request {
        write!(out, r#","request_frame":{frame}"#)?;
        took.map_or(Ok(()), |took| write!(out, r#","latency_us":{}"#, took.as_micros()))?;
    }
    if let Some(reason) = &decoded.malformed {
        write!(out, r#","malformed":{}"#, Quoted(reason))?;
    }
    if let Some(verdict) = &decoded.verdict {
        write!(out, r#","grammar_checked":{}"#, verdict.grammar_checked)?;
        verdict.keys_recomputed.map_or(Ok(()), |done| write!(out, r#","keys_recomputed":{done}"#))?;
        list(out, "findings", &verdict.findings, |out, finding| write!(out, "{}", Quoted(&finding.text)))?;
    }
    avps(out, dictionary, message.avps(), decoded.verdict.as_ref().and_then(|verdict| verdict.opened.as_ref()), 0)?;
    out.write_all(b"}\n")
}

fn list<W: Write, T>(
    out: &mut W,
    name: &str,
    items: impl IntoIterator<Item = T>,
    mut item: impl FnMut(&mut W, T) -> io::Result<()>,
) -> io::Result<()> {
    write!(out, r#","{name}":["#)?;
    for (index, next) in items.into_iter().enumerate() {
        out.write_all(if index == 0 { b"" } else { b"," })?;
        item(out, next)?;
    }
    out.write_all(b"]")
}

fn avps(
    out: &mut impl Write,
    dictionary: &Dictionary,
    all: Avps<'_>,
    opened: Option<&GpiContent<'_>>,
    depth: usize,
) -> io::Result<()> {
    list(out, "avps", all, |out, avp| {
        let (name, flags) = (Quoted(avp_name(dictionary, avp.key())), avp_flags(avp));
        write!(out, r#"{{"name":{name},"code":{},"vendor":{},"flags":"{flags}""#, avp.code(), avp.vendor())?;
        match Value::of(dictionary, avp, depth) {
            Value::Group(members) => avps(out, dictionary, members, None, depth + 1),
            Value::Integer(value, None) => write!(out, r#","value":{value}"#),
            Value::Integer(value, Some(label)) => write!(out, r#","value":{value},"label":{}"#, Quoted(label)),
            Value::Float(value) if value.is_finite() => write!(out, r#","value":{value}"#),
            Value::Text(value) => write!(out, r#","value":{}"#, Quoted(value)),
            Value::NafId(fqdn, ua) => write!(out, r#","value":{},"ua":"{}""#, Quoted(fqdn), Hex(ua)),
            Value::Octets(octets) => write!(out, r#","hex":"{}""#, Hex(octets)),
            Value::Malformed(octets) => write!(out, r#","hex":"{}","malformed":true"#, Hex(octets)),
            other @ (Value::Time(_) | Value::Ip(_) | Value::Float(_)) => write!(out, r#","value":"{other}""#),
        }?;
        let parts = parts::of(avp, opened);
        if !parts.is_empty() {
            list(out, "parts", &parts, |out, (name, value)| {
                write!(out, r#"{{"name":{},"value":{}}}"#, Quoted(name), Quoted(value))
            })?;
        }
        out.write_all(b"}")
    })
}
