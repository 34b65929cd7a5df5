//! Messages as lines of JSON, written as they are walked.

use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};

use capture::HttpStart;
use diameter::{Avps, Dictionary, Message};
use gba::GpiContent;

use super::decoder::Decoded;
use crate::outline::{Content, parts};
use crate::ub::{AUTHORIZATION, Http};
use crate::value::{Hex, Value, avp_flags, avp_name, command_name};
use crate::verify::Role;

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
    write!(out, r#"{{"frame":{}"#, decoded.frame)?;
    if let Some(time) = decoded.time {
        write!(out, r#","time":{}.{:09}"#, time.as_secs(), time.subsec_nanos())?;
    }
    if let Some(hop) = decoded.hop {
        let transport = hop.transport.name();
        write!(out, r#","transport":"{transport}","source":"{}","destination":"{}""#, hop.source, hop.destination)?;
    }
    match decoded.content {
        Content::Diameter(message, opened) => {
            header(out, dictionary, message)?;
            judgement(out, decoded)?;
            avps(out, dictionary, message.avps(), opened, 0)?;
        }
        Content::Ub(http) => {
            ub(out, http)?;
            judgement(out, decoded)?;
        }
    }
    out.write_all(b"}\n")
}

fn header(out: &mut impl Write, dictionary: &Dictionary, message: &Message) -> io::Result<()> {
    let header = message.header();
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
    Ok(())
}

fn ub(out: &mut impl Write, http: &Http) -> io::Result<()> {
    match &http.start {
        HttpStart::Request { method, target } => {
            write!(
                out,
                r#","name":"Ub-Request","request":true,"method":{},"target":{}"#,
                Quoted(method),
                Quoted(target)
            )
        }
        HttpStart::Response { status, .. } => write!(out, r#","name":"Ub-Response","request":false,"status":{status}"#),
    }?;
    for (name, value) in [("username", http.parameter(AUTHORIZATION, "username")), ("btid", http.btid())] {
        value.map_or(Ok(()), |value| write!(out, r#","{name}":{}"#, Quoted(value)))?;
    }
    list(out, "headers", &http.headers, |out, (name, value)| {
        write!(out, r#"{{"name":{},"value":{}}}"#, Quoted(name), Quoted(String::from_utf8_lossy(value)))
    })?;
    write!(out, r#","body":{}"#, Quoted(String::from_utf8_lossy(&http.body)))
}

fn judgement<W: Write>(out: &mut W, decoded: &Decoded<'_>) -> io::Result<()> {
    if let Some((frame, took)) = decoded.request {
        write!(out, r#","request_frame":{frame}"#)?;
        took.map_or(Ok(()), |took| write!(out, r#","latency_us":{}"#, took.as_micros()))?;
    }
    if let Some(reason) = &decoded.malformed {
        write!(out, r#","malformed":{}"#, Quoted(reason))?;
    }
    let Some(verdict) = decoded.verdict else { return Ok(()) };
    if let Content::Diameter(..) = decoded.content {
        write!(out, r#","grammar_checked":{}"#, verdict.grammar_checked)?;
    }
    verdict.keys_recomputed.map_or(Ok(()), |done| write!(out, r#","keys_recomputed":{done}"#))?;
    verdict.digest_recomputed.map_or(Ok(()), |done| write!(out, r#","digest_recomputed":{done}"#))?;
    let quote = |out: &mut W, text: &str| write!(out, "{}", Quoted(text));
    list(out, "findings", verdict.findings.iter().map(|finding| finding.text.as_str()), quote)?;
    let warnings = verdict.warnings.iter().map(|warning| warning.text.as_str()).collect();
    let culprits = verdict.culprits().into_iter().map(Role::name).collect();
    [("verified", verdict.verified.clone()), ("warnings", warnings), ("at_fault", culprits)]
        .into_iter()
        .try_for_each(|(name, texts)| if texts.is_empty() { Ok(()) } else { list(out, name, texts, quote) })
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
