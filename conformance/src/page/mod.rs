//! What the pages of `decode`, `replay` and `conform` share. They have no scripts and no outside resources.

use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};
use std::path::Path;

use diameter::Dictionary;
use text::error::{Result, usage};

use crate::outline::{Content, Line};
use crate::verify::{Finding, ON_UB};

/// Refuses to write a report over another, or over a capture.
pub(crate) fn check_apart<'a>(paths: impl IntoIterator<Item = Option<&'a Path>>) -> Result<()> {
    let mut taken = Vec::new();
    for path in paths.into_iter().flatten() {
        let full = path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| path.into());
        if taken.contains(&full) {
            return Err(usage(format!("{} is named twice; give each report a file of its own", path.display())));
        }
        taken.push(full);
    }
    Ok(())
}

/// Everything up to the inside of the page's header. `style` is added to the common one.
pub(crate) fn start(
    out: &mut dyn Write,
    command: &str,
    subject: &str,
    note: impl Display,
    style: &str,
) -> io::Result<()> {
    let (subject, common) = (Escaped(subject), include_str!("common.css"));
    writeln!(
        out,
        r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>bsf-node {command}: {subject}</title><style>{common}{style}</style></head><body>
<header><h1>bsf-node {command}</h1><p>{subject}<br><small>{note}, version {}. This page holds keys.</small></p>"#,
        env!("CARGO_PKG_VERSION")
    )
}

/// A count, in colour unless it is zero.
pub(crate) fn badge(out: &mut dyn Write, class: &str, count: u64, words: &str) -> io::Result<()> {
    writeln!(out, r#"<b class="badge {}">{count} {words}</b>"#, if count == 0 { "none" } else { class })
}

/// A message unfolded, with the lines marked that the findings are about.
pub(crate) fn figure(
    out: &mut dyn Write,
    dictionary: &Dictionary,
    caption: impl Display,
    content: Content<'_>,
    marks: &[&Finding],
) -> io::Result<()> {
    write!(out, "<figure><figcaption>{}</figcaption>", Escaped(caption))?;
    content.walk(dictionary, &mut |line| {
        let (is_marked, Line { depth, name, remark, value, .. }) = (marks.iter().any(|mark| blames(mark, &line)), line);
        let (start, end) = if is_marked { ("<mark>", "</mark>") } else { ("", "") };
        let (name, remark, value) = (Escaped(name), Escaped(remark).to_string(), Escaped(value.unwrap_or(&"")));
        if depth == 0 { write!(out, "<p>") } else { write!(out, r#"<p style="--depth:{depth}">"#) }?;
        write!(out, "{start}<b>{name}</b>")?;
        if !remark.is_empty() {
            write!(out, "<small>{remark}</small>")?;
        }
        writeln!(out, " {value}{end}</p>")
    })?;
    writeln!(out, "</figure>")
}

/// Of a GPI's or a GUSS's parts, a finding blames those that it names. A line may hold several, as `Ver, U/M` does.
fn blames(finding: &Finding, line: &Line<'_>) -> bool {
    if finding.avp.is_none_or(|key| (key.code, key.vendor) != (line.key.code, line.key.vendor)) {
        return false;
    }
    let (text, names) = (finding.text.to_uppercase(), line.name.to_string().to_uppercase());
    if line.key == ON_UB {
        return text.split(':').next() == Some(&names);
    }
    !line.is_part || names.split(", ").any(|name| text.contains(name.trim_end_matches('*')))
}

/// Shows anything as text in XML or HTML, in an element or an attribute.
pub(crate) struct Escaped<T>(pub(crate) T);

impl<T: Display> Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        text::safe(&self.0.to_string()).chars().try_for_each(|character| match character {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(character)),
            // XML has no way to write these two.
            '\u{fffe}' | '\u{ffff}' => character.escape_unicode().fmt(f),
            _ => f.write_char(character),
        })
    }
}
