//! One page, without scripts or outside resources: a ladder for each case, whose rungs open into messages.

use std::io::{self, Write};

use super::{Case, Escaped, Party, Report, Rung, Shown, Status};
use crate::decode::tree;
use crate::decode::tree::Line;
use crate::verify::{Finding, built_in};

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
        (0..case.ladder.len()).try_for_each(|place| rung(out, &case.ladder[place], &marks(case, place)))?;
        writeln!(out, "</div>")?;
    }
    writeln!(out, "</details>")
}

/// What is at fault in one rung. Findings are about the last message that the node sent to the NAF, or to the HSS.
fn marks(case: &Case, place: usize) -> Vec<&Finding> {
    let Rung { from, to, .. } = case.ladder[place];
    let is_judged = from == Party::Node
        && !case.ladder[place + 1..].iter().any(|later| (later.from, later.to) == (from, to) && later.live.is_some());
    let findings = case.findings.iter().filter(|finding| is_judged && finding.on_zh == (to == Party::Hss));
    findings.filter(|finding| finding.avp.is_some()).collect()
}

fn rung(out: &mut dyn Write, rung: &Rung, marks: &[&Finding]) -> io::Result<()> {
    let (lane, direction) = (rung.from.min(rung.to) as usize, if rung.from < rung.to { "right" } else { "left" });
    let Some(live) = &rung.live else {
        return writeln!(
            out,
            r#"<div class="rung"><span class="arrow closed {direction}" style="--lane:{lane}">connection closed</span></div>"#
        );
    };
    let sides = [("Recorded", rung.recorded.as_ref()), (if rung.recorded.is_some() { "Live" } else { "" }, Some(live))];
    let marked = !marks.is_empty();
    writeln!(
        out,
        r#"<details{}><summary class="rung"><span class="arrow {direction}{}" style="--lane:{lane}">{}</span></summary><div class="sides">"#,
        open(marked),
        if marked { " differs" } else { "" },
        Escaped(tree::title(built_in(), &live.message))
    )?;
    for (caption, shown) in sides {
        shown.map_or(Ok(()), |shown| message(out, caption, shown, marks))?;
    }
    writeln!(out, "</div></details>")
}

/// Of a GPI's or a GUSS's parts, a finding blames those that it names. A line may hold several, as `Ver, U/M` does.
fn blames(finding: &Finding, line: &Line<'_>) -> bool {
    let is_named = || {
        let (text, names) = (finding.text.to_uppercase(), line.name.to_string().to_uppercase());
        names.split(", ").any(|name| text.contains(name.trim_end_matches('*')))
    };
    finding.avp.is_some_and(|key| (key.code, key.vendor) == (line.key.code, line.key.vendor))
        && (!line.is_part || is_named())
}

fn message(out: &mut dyn Write, caption: &str, shown: &Shown, marks: &[&Finding]) -> io::Result<()> {
    writeln!(out, "<figure><figcaption>{caption}</figcaption>")?;
    tree::walk(built_in(), &shown.message, shown.opened.as_ref(), &mut |line| {
        let (is_marked, Line { depth, name, remark, value, .. }) = (marks.iter().any(|mark| blames(mark, &line)), line);
        let (start, end) = if is_marked { ("<mark>", "</mark>") } else { ("", "") };
        let (name, remark, value) = (Escaped(name), Escaped(remark), Escaped(value.unwrap_or(&"")));
        writeln!(out, r#"<p style="--depth:{depth}">{start}<b>{name}</b><small>{remark}</small> {value}{end}</p>"#)
    })?;
    writeln!(out, "</figure>")
}
