//! JUnit XML, as CI servers read it. It holds no messages and no keys.

use std::io::{self, Write};

use super::{Report, Status};
use crate::page::Escaped;

pub(super) fn write(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let seconds: f64 = report.cases.iter().map(|case| case.took.as_secs_f64()).sum();
    let (tests, failures, skipped) = (report.cases.len(), report.count(Status::Failed), report.count(Status::Skipped));
    let totals = format!(r#"tests="{tests}" failures="{failures}" errors="0" skipped="{skipped}" time="{seconds:.3}""#);
    let (command, subject) = (report.command, Escaped(&report.subject));
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, r#"<testsuites name="bsf-node {command}" {totals}>"#)?;
    writeln!(out, r#"  <testsuite name="{subject}" {totals} timestamp="{:.0}">"#, report.started)?;
    for case in &report.cases {
        let name = Escaped(format!("{}: {} [{}]", case.name, case.title, case.source));
        writeln!(out, r#"    <testcase classname="{command}" name="{name}" time="{:.3}">"#, case.took.as_secs_f64())?;
        let first = Escaped(case.remarks().next().unwrap_or_default());
        let all = case.remarks().map(|remark| Escaped(remark).to_string()).collect::<Vec<_>>().join("\n");
        match case.status {
            Status::Failed => writeln!(out, r#"      <failure message="{first}">{all}</failure>"#)?,
            Status::Skipped => writeln!(out, r#"      <skipped message="{first}"/>"#)?,
            Status::Warned => writeln!(out, "      <system-err>warning: {all}</system-err>")?,
            Status::Passed if all.is_empty() => {}
            Status::Passed => writeln!(out, "      <system-out>{all}</system-out>")?,
        }
        writeln!(out, "    </testcase>")?;
    }
    writeln!(out, "  </testsuite>\n</testsuites>")
}
