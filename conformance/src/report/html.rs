//! One page, without scripts or outside resources: a ladder for each case, whose rungs open into messages.

use std::io::{self, Write};

use super::{Case, Party, Report, Rung, Status};
use crate::page::{self, Escaped};
use crate::verify::{Finding, built_in};

pub(super) fn write(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    page::start(out, report.command, &report.subject, format_args!("{:.0}", report.started), include_str!("page.css"))?;
    write!(out, "<p>")?;
    Status::ALL
        .into_iter()
        .try_for_each(|status| page::badge(out, status.name(), report.count(status) as u64, status.name()))?;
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
        let client = if case.ladder[0].from == Party::Ue { "UE" } else { "NAF" };
        [client, "Node under test", "HSS"][..lanes].iter().try_for_each(|lane| write!(out, "<b>{lane}</b>"))?;
        writeln!(out, "</div>")?;
        (0..case.ladder.len()).try_for_each(|place| rung(out, &case.ladder[place], &marks(case, place)))?;
        writeln!(out, "</div>")?;
    }
    writeln!(out, "</details>")
}

/// What is at fault in one rung. Findings are about the last message that the node sent to its client, or to the HSS.
fn marks(case: &Case, place: usize) -> Vec<&Finding> {
    let Rung { from, to, .. } = case.ladder[place];
    let is_judged = from == Party::Node
        && !case.ladder[place + 1..].iter().any(|later| (later.from, later.to) == (from, to) && later.live.is_some());
    let findings = case.findings.iter().filter(|finding| is_judged && finding.on_zh == (to == Party::Hss));
    findings.filter(|finding| finding.avp.is_some()).collect()
}

fn rung(out: &mut dyn Write, rung: &Rung, marks: &[&Finding]) -> io::Result<()> {
    let (lane, direction) =
        (usize::from(rung.from.min(rung.to) == Party::Node), if rung.from < rung.to { "right" } else { "left" });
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
        Escaped(live.content().title(built_in()))
    )?;
    for (caption, shown) in sides {
        shown.map_or(Ok(()), |shown| page::figure(out, built_in(), caption, shown.content(), marks))?;
    }
    writeln!(out, "</div></details>")
}
