//! One page, without scripts or outside resources: a ladder for each case, whose rungs open into messages.

use std::io::{self, Write};

use dictionaries::AvpKey;

use super::{Case, Escaped, Party, Report, Rung, Shown, Status};
use crate::decode::tree::{self, Line};
use crate::verify::built_in;

pub(super) fn write(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let (command, subject, style) = (report.command, Escaped(&report.subject), include_str!("page.css"));
    writeln!(
        out,
        r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>bsf-node {command}: {subject}</title><style>{style}</style></head><body>
<header><h1>bsf-node {command}</h1><p>{subject}<br><small>{:.0}, version {}. This page holds keys.</small></p><p>"#,
        report.started,
        env!("CARGO_PKG_VERSION")
    )?;
    for status in Status::ALL {
        let count = report.count(status);
        writeln!(
            out,
            r#"<b class="badge {}">{count} {}</b>"#,
            if count == 0 { "none" } else { status.name() },
            status.name()
        )?;
    }
    writeln!(
        out,
        r#"<label><input type="checkbox" id="faults"> only failures and warnings</label></p></header><main>"#
    )?;
    report.cases.iter().try_for_each(|one| case(out, one))?;
    writeln!(out, "</main></body></html>")
}

fn open(is_open: bool) -> &'static str {
    if is_open { " open" } else { "" }
}

fn case(out: &mut dyn Write, case: &Case) -> io::Result<()> {
    let (status, name, title, source) =
        (case.status.name(), Escaped(&case.name), Escaped(&case.title), Escaped(&case.source));
    writeln!(
        out,
        r#"<details class="case {status}"{}><summary><b class="badge {status}">{status}</b><span><code>{name}</code> {title}</span><small>{source}</small></summary><ul>"#,
        open(case.status == Status::Failed)
    )?;
    case.findings
        .iter()
        .try_for_each(|finding| writeln!(out, r#"<li class="finding">{}</li>"#, Escaped(&finding.text)))?;
    case.notes.iter().try_for_each(|note| writeln!(out, "<li>{}</li>", Escaped(note)))?;
    writeln!(out, "</ul>")?;
    if !case.ladder.is_empty() {
        let lanes = if case.ladder.iter().any(|rung| rung.from.max(rung.to) == Party::Hss) { 3 } else { 2 };
        write!(out, r#"<div class="ladder" style="--lanes:{lanes}"><div class="lanes">"#)?;
        ["NAF", "Node under test", "HSS"][..lanes].iter().try_for_each(|lane| write!(out, "<b>{lane}</b>"))?;
        writeln!(out, "</div>")?;
        let marks: Vec<_> = case.findings.iter().filter_map(|finding| finding.avp).collect();
        case.ladder.iter().try_for_each(|one| rung(out, one, if one.from == Party::Node { &marks } else { &[] }))?;
        writeln!(out, "</div>")?;
    }
    writeln!(out, "</details>")
}

fn rung(out: &mut dyn Write, rung: &Rung, marks: &[AvpKey]) -> io::Result<()> {
    let (lane, direction) = (rung.from.min(rung.to) as usize, if rung.from < rung.to { "right" } else { "left" });
    let Some(live) = &rung.live else {
        return writeln!(
            out,
            r#"<div class="rung"><span class="arrow closed {direction}" style="--lane:{lane}">connection closed</span></div>"#
        );
    };
    let sides = [("Recorded", rung.recorded.as_ref()), (if rung.recorded.is_some() { "Live" } else { "" }, Some(live))];
    let (mut trees, mut marked) = (Vec::new(), false);
    for (caption, shown) in sides {
        shown.map_or(Ok(()), |shown| message(&mut trees, caption, shown, marks, &mut marked))?;
    }
    writeln!(
        out,
        r#"<details{}><summary class="rung"><span class="arrow {direction}{}" style="--lane:{lane}">{}</span></summary><div class="sides">"#,
        open(marked),
        if marked { " differs" } else { "" },
        Escaped(tree::title(built_in(), &live.message))
    )?;
    out.write_all(&trees)?;
    writeln!(out, "</div></details>")
}

fn message(out: &mut dyn Write, caption: &str, shown: &Shown, marks: &[AvpKey], marked: &mut bool) -> io::Result<()> {
    writeln!(out, "<figure><figcaption>{caption}</figcaption>")?;
    tree::walk(built_in(), &shown.message, shown.opened.as_ref(), &mut |Line { depth, key, name, remark, value }| {
        let is_marked =
            key.is_some_and(|key| marks.iter().any(|mark| (mark.code, mark.vendor) == (key.code, key.vendor)));
        *marked |= is_marked;
        let (start, end) = if is_marked { ("<mark>", "</mark>") } else { ("", "") };
        let (name, remark, value) = (Escaped(name), Escaped(remark), Escaped(value.unwrap_or(&"")));
        writeln!(out, r#"<p style="--depth:{depth}">{start}<b>{name}</b><small>{remark}</small> {value}{end}</p>"#)
    })?;
    writeln!(out, "</figure>")
}
