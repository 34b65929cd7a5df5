//! A capture being read, with its warnings and its progress on standard error.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::anyhow;
use capture::{Event, Hop, HttpMessage, Reader, Traffic, Warning, WithHttp};
use diameter::Message;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use text::error;
use text::error::{Result, usage};

/// Of the warnings about single connections, only so many are printed.
const MAX_WARNINGS: u64 = 100;
/// A smaller file is read before a progress bar could be seen.
const WORTH_A_BAR: u64 = 1 << 20;

/// A message and its place in the capture. It may be malformed.
#[derive(Clone)]
pub(crate) struct Captured {
    pub(crate) frame: u64,
    pub(crate) time: Option<Duration>,
    pub(crate) hop: Option<Hop>,
    pub(crate) message: Message,
}

pub(crate) enum Found {
    Diameter(Captured),
    Http(Box<HttpMessage>),
}

/// Looking for HTTP costs time and memory, so it is done only on request.
enum Input {
    Diameter(Reader<'static>),
    WithHttp(WithHttp<'static>),
}

impl Input {
    fn is_idle(&self) -> bool {
        match self {
            Self::Diameter(reader) => reader.is_idle(),
            Self::WithHttp(reader) => reader.is_idle(),
        }
    }

    fn next(&mut self) -> Result<Option<Traffic>, capture::Error> {
        match self {
            Self::Diameter(reader) => Ok(reader.next().transpose()?.map(|event| match event {
                Event::Message(message) => Traffic::Diameter(message),
                Event::Warning(warning) => Traffic::Warning(warning),
            })),
            Self::WithHttp(reader) => reader.next().transpose(),
        }
    }
}

pub(crate) struct Source {
    path: PathBuf,
    reader: Input,
    progress: ProgressBar,
    /// Whether messages and warnings go to the same terminal.
    shares_terminal: bool,
    warnings: u64,
    printed: Vec<String>,
    empty: Option<Warning>,
}

impl Source {
    /// `prints` says that the messages will go to standard output as they are read.
    pub(crate) fn open(path: &Path, prints: bool, with_http: bool) -> Result<Self> {
        let unreadable = |cause: &io::Error| usage(error::file("read", path, cause));
        let (input, size): (Box<dyn Read>, u64) = if path == Path::new("-") {
            (Box::new(io::stdin()), 0)
        } else {
            let file = File::open(path).map_err(|cause| unreadable(&cause))?;
            let size = file.metadata().map_or(0, |metadata| metadata.len());
            (Box::new(file), size)
        };
        let shares_terminal = prints && io::stdout().is_terminal();
        let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left")?;
        let progress = if size < WORTH_A_BAR { ProgressBar::hidden() } else { ProgressBar::new(size) };
        let progress = progress.with_style(style).with_finish(ProgressFinish::AndClear);
        let reader = Reader::new(progress.wrap_read(input)).map_err(|cause| match cause {
            capture::Error::Io(cause) => unreadable(&cause),
            other => anyhow!("{}: {other}", path.display()),
        })?;
        let reader = if with_http { Input::WithHttp(reader.with_http()) } else { Input::Diameter(reader) };
        Ok(Self {
            path: path.to_owned(),
            reader,
            progress,
            shares_terminal,
            warnings: 0,
            printed: Vec::new(),
            empty: None,
        })
    }

    /// The next message. `out` is flushed before a wait or a warning, so that a live capture shows as it comes.
    pub(crate) fn next(&mut self, out: &mut impl Write) -> Result<Option<Found>> {
        if self.shares_terminal && !self.progress.is_hidden() {
            // The bar is taken away while whole lines are written above it.
            self.progress.suspend(|| out.flush())?;
        }
        loop {
            if self.reader.is_idle() {
                out.flush()?;
            }
            let event = self.reader.next();
            match event.map_err(|cause| anyhow!("cannot read {}: {cause}", self.path.display()))? {
                Some(Traffic::Http(message)) => return Ok(Some(Found::Http(message))),
                Some(Traffic::Diameter(found)) => {
                    let Some(message) = Message::unchecked(found.bytes) else { continue };
                    return Ok(Some(Found::Diameter(Captured {
                        frame: found.frame,
                        time: found.time,
                        hop: found.hop,
                        message,
                    })));
                }
                Some(Traffic::Warning(warning)) if warning.problem.is_empty_result() => self.empty = Some(warning),
                Some(Traffic::Warning(warning)) => {
                    self.warnings += u64::from(warning.frame.is_some());
                    if warning.frame.is_none() || self.warnings <= MAX_WARNINGS {
                        out.flush()?;
                        self.progress.suspend(|| errln!("warning: {warning}"));
                        self.printed.push(format!("warning: {warning}"));
                    }
                }
                Some(_) => {}
                None => return Ok(None),
            }
        }
    }

    /// Those that have been printed.
    pub(crate) fn warnings(&self) -> Vec<String> {
        self.printed.clone()
    }

    /// Fails if the capture held no Diameter, unless it `has_ub`.
    pub(crate) fn finish(self, has_ub: bool) -> Result<()> {
        self.progress.finish_and_clear();
        if self.warnings > MAX_WARNINGS {
            errln!("warning: {} more gaps and broken messages are not listed", self.warnings - MAX_WARNINGS);
        }
        let Some(why) = self.empty.filter(|_| !has_ub) else { return Ok(()) };
        let path = self.path.display();
        anyhow::ensure!(self.warnings == 0, "{path}: no Diameter message in it is whole; the warnings say why");
        Err(anyhow!("{path}: {why}"))
    }
}
