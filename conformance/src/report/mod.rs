//! The results of `replay` and `conform`: on the terminal, as JSON, as JUnit XML and as a page.

mod html;
mod junit;

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use console::output;
use diameter::Message;
use gba::GpiContent;
use text::error;
use text::error::{Result, usage};

use crate::outline::Content;
use crate::page;
use crate::ub::Http;
use crate::verify::Finding;

#[derive(clap::Args)]
#[command(next_help_heading = "Reports")]
pub(crate) struct ReportArgs {
    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write one self-contained page with every message. It holds keys, so only you may read it
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Print a line of JSON for each case
    #[arg(long)]
    pub(crate) json: bool,
}

impl ReportArgs {
    /// Refuses to write a report over the other one, or over the capture that is being read or recorded.
    pub(crate) fn check_apart_from(&self, capture: Option<&Path>) -> Result<()> {
        page::check_apart([capture, self.junit.as_deref(), self.html.as_deref()])
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    Passed,
    Failed,
    /// It broke a rule that a correct node may break.
    Warned,
    Skipped,
}

impl Status {
    const ALL: [Self; 4] = [Self::Passed, Self::Failed, Self::Warned, Self::Skipped];

    fn name(self) -> &'static str {
        ["passed", "failed", "warned", "skipped"][self as usize]
    }
}

/// The lifelines of the ladder, from left to right.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Party {
    Ue,
    Naf,
    Node,
    Hss,
}

/// One rung of the ladder.
pub(crate) struct Rung {
    pub(crate) from: Party,
    pub(crate) to: Party,
    /// None says that `from` closed the connection.
    pub(crate) live: Option<Shown>,
    /// What stood in its place in the recording.
    pub(crate) recorded: Option<Shown>,
}

pub(crate) enum Shown {
    /// With what its GPI hides, where that is known.
    Diameter(Message, Option<GpiContent<'static>>),
    Ub(Http),
}

impl Shown {
    fn content(&self) -> Content<'_> {
        match self {
            Self::Diameter(message, opened) => Content::Diameter(message, opened.as_ref()),
            Self::Ub(http) => Content::Ub(http),
        }
    }
}

impl From<Message> for Shown {
    fn from(message: Message) -> Self {
        Self::Diameter(message, None)
    }
}

pub(crate) struct Case {
    pub(crate) name: String,
    pub(crate) title: String,
    /// The clause, or the place in the capture.
    pub(crate) source: String,
    /// Why it was skipped, or how far it can be trusted.
    pub(crate) notes: Vec<String>,
    pub(crate) status: Status,
    pub(crate) findings: Vec<Finding>,
    pub(crate) ladder: Vec<Rung>,
    pub(crate) took: Duration,
}

/// Why the rest of a run is skipped. The terminal only counts such cases, so that the cause stays in sight.
pub(crate) const UNTRIED: &str = "the node cannot be reached, or has stopped answering";

/// Beyond this many cases, the page shows the messages only of those that did not pass, and of as many again.
const MAX_LADDERS: usize = 500;

pub(crate) struct Report {
    /// `replay` or `conform`.
    command: &'static str,
    subject: String,
    started: jiff::Timestamp,
    cases: Vec<Case>,
    ladders: usize,
    json: bool,
    junit: Option<(PathBuf, File)>,
    html: Option<(PathBuf, File)>,
}

impl Report {
    /// Creates the files now, so that a wrong path does not cost a run.
    pub(crate) fn start(args: &ReportArgs, command: &'static str, subject: String) -> Result<Self> {
        let create = |path: &Option<PathBuf>, create: fn(&Path) -> std::io::Result<File>| {
            let file = |path: &PathBuf| {
                Ok((path.clone(), create(path).map_err(|cause| usage(error::file("write", path, &cause)))?))
            };
            path.as_ref().map(file).transpose() as Result<_>
        };
        Ok(Self {
            command,
            subject,
            started: jiff::Timestamp::now(),
            cases: Vec::new(),
            ladders: 0,
            json: args.json,
            junit: create(&args.junit, |path| File::create(path))?,
            html: create(&args.html, capture::create_private)?,
        })
    }

    /// Prints a case, and keeps it for the files.
    pub(crate) fn add(&mut self, mut case: Case) -> Result<()> {
        if self.json {
            let findings: Vec<_> = case.findings.iter().map(|finding| &finding.text).collect();
            output::json(&serde_json::json!({
                "case": case.name, "title": case.title, "source": case.source, "status": case.status.name(),
                "findings": findings, "notes": case.notes, "seconds": case.took.as_secs_f64(),
            }))?;
        } else if !case.is_untried() {
            let label = ["ok", "FAIL", "warn", "skip"][case.status as usize];
            outln!("{label:<4}  {}", text::safe(&format!("{}: {} [{}]", case.name, case.title, case.source)));
            case.remarks().for_each(|remark| outln!("        {}", text::safe(remark)));
        }
        let room = if case.status == Status::Passed { MAX_LADDERS } else { 2 * MAX_LADDERS };
        if self.html.is_none() || self.ladders >= room {
            case.ladder = Vec::new();
        }
        self.ladders += usize::from(!case.ladder.is_empty());
        self.cases.push(case);
        Ok(())
    }

    fn count(&self, status: Status) -> usize {
        self.cases.iter().filter(|case| case.status == status).count()
    }

    /// Writes the files. Fails if a case failed, or if none was tried.
    pub(crate) fn finish(self) -> Result<()> {
        type Writer = fn(&mut dyn Write, &Report) -> std::io::Result<()>;
        let writers: [(_, Writer); 2] = [(&self.junit, junit::write), (&self.html, html::write)];
        for (target, write) in writers {
            if let Some((path, file)) = target {
                let mut out = BufWriter::new(file);
                write(&mut out, &self)
                    .and_then(|()| out.flush())
                    .map_err(|cause| error::file("write", path, &cause))?;
            }
        }
        if !self.json {
            outln!("\n{}", Status::ALL.map(|status| format!("{} {}", self.count(status), status.name())).join(", "));
        }
        let (failed, untried) =
            (self.count(Status::Failed), self.cases.iter().filter(|case| case.is_untried()).count());
        anyhow::ensure!(untried == 0, "{failed} case(s) failed, and {untried} were not tried: {UNTRIED}");
        anyhow::ensure!(failed == 0, "{failed} of {} case(s) failed", self.cases.len());
        anyhow::ensure!(
            self.count(Status::Skipped) < self.cases.len(),
            "every case was skipped, so nothing was checked"
        );
        Ok(())
    }
}

impl Case {
    fn is_untried(&self) -> bool {
        self.notes.first().is_some_and(|note| note == UNTRIED)
    }

    fn remarks(&self) -> impl Iterator<Item = &str> {
        self.findings.iter().map(|finding| &finding.text).chain(&self.notes).map(String::as_str)
    }
}
