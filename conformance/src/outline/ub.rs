//! A message of Ub as lines: its headers, Digest's parameters, and its body.

use std::fmt::Display;

use super::Line;
use crate::ub::{AUTHORIZATION, CHALLENGE, Document, Http, Nonce, PROOF};
use crate::value::{Hex, Value};
use crate::verify::ON_UB;

/// Those of RFC 7616 §3 and RFC 3310 §3.
const PARAMETERS: [&str; 14] = [
    "username",
    "realm",
    "nonce",
    "uri",
    "algorithm",
    "qop",
    "nc",
    "cnonce",
    "opaque",
    "stale",
    "auts",
    "response",
    "rspauth",
    "nextnonce",
];
/// A BSF's document has some 250 octets.
const MAX_BODY: usize = 4096;

pub(super) fn walk<E>(http: &Http, line: &mut dyn FnMut(Line<'_>) -> Result<(), E>) -> Result<(), E> {
    let mut line = |depth, name: &dyn Display, value: &dyn Display| {
        line(Line { depth, key: ON_UB, is_part: depth > 0, name, remark: &"", value: Some(value) })
    };
    line(0, &if http.status().is_some() { "Status" } else { "Request" }, &http.first_line())?;
    for (name, value) in &http.headers {
        line(0, &text::safe(name), &text::safe_octets(value))?;
        let known = [AUTHORIZATION, CHALLENGE, PROOF].into_iter().find(|known| known.eq_ignore_ascii_case(name));
        let Some(Ok(header)) = known.map(|known| crate::ub::parameters(known, value)) else { continue };
        for (name, value) in PARAMETERS.into_iter().filter_map(|name| Some((name, header.get(name)?))) {
            line(1, &name, &Value::Text(value))?;
            if let Some(Nonce { rand, autn }) = Nonce::parse(value).filter(|_| name == "nonce") {
                line(2, &"RAND", &Hex(&rand))?;
                line(2, &"AUTN", &Hex(&autn))?;
            }
        }
    }
    if http.body.is_empty() {
        return Ok(());
    }
    let more = if http.truncated || http.body.len() > MAX_BODY { " …" } else { "" };
    line(0, &"Body", &format_args!("{}{more}", Value::guess(&http.body[..http.body.len().min(MAX_BODY)])))?;
    let document = Document::parse(&http.body).unwrap_or_default();
    ["btid", "lifetime"]
        .into_iter()
        .try_for_each(|name| document.get(name).map_or(Ok(()), |text| line(1, &name, &Value::Text(text))))
}
