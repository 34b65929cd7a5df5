//! `decode --html`: one page with a ladder of all hosts. The lanes are known only at the end, so the rungs are held.

mod hosts;
mod rung;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use diameter::Dictionary;
use foldhash::HashMap;
use hosts::{End, Hosts, Lane};
use rung::{Kind, Rung};
use text::error::{self, Result, usage};

use super::decoder::Decoded;
use super::tree::clock;
use crate::outline::Content;
use crate::page::{self, Escaped};

/// What a browser opens in a few seconds. Past that there is a quarter more room, for faults and warnings.
const MAX_RUNGS: usize = 10_000;
const MAX_SIZE: usize = 32 << 20;
/// A browser lays out only the blocks that are in sight.
const BLOCK: usize = 50;
/// How many faults and warnings are listed above the ladder.
const MAX_LINKS: usize = 200;

pub(super) struct Ladder {
    path: PathBuf,
    file: File,
    hosts: Hosts,
    rungs: Vec<Rung>,
    size: usize,
    /// The rungs of the requests that await an answer, by their sender, frame and Hop-by-Hop Identifier.
    waiting: HashMap<(Option<u16>, u64, u32), usize>,
    /// Of all messages that pass the filters, whether there is room for them or not.
    counts: HashMap<Kind, u64>,
    span: Option<(Duration, Duration)>,
}

impl Ladder {
    /// Creates the file now, so that a wrong path is told before a long capture is read.
    pub(super) fn create(path: &Path) -> Result<Self> {
        let file = capture::create_private(path).map_err(|cause| usage(error::file("write", path, &cause)))?;
        let (hosts, waiting, counts) = Default::default();
        Ok(Self { path: path.into(), file, hosts, rungs: Vec::new(), size: 0, waiting, counts, span: None })
    }

    /// Messages that the filters hide still tell the hosts' names, and answer requests.
    pub(super) fn add(&mut self, dictionary: &Dictionary, decoded: &Decoded<'_>, shown: bool) -> io::Result<()> {
        let kind = Kind::of(decoded);
        let quarters = if kind.is_finding() { 5 } else { 4 };
        let is_on_page = shown && self.rungs.len() < MAX_RUNGS / 4 * quarters && self.size < MAX_SIZE / 4 * quarters;
        self.hosts.learn(decoded, is_on_page);
        let identifier =
            if let Content::Diameter(message, _) = decoded.content { message.header().hop_by_hop } else { 0 };
        if let Some((frame, _)) = decoded.request
            && let Some(place) =
                self.waiting.remove(&(decoded.hop.map(|hop| hop.destination.port()), frame, identifier))
        {
            self.rungs[place].is_unanswered = false;
        }
        if shown {
            *self.counts.entry(kind).or_default() += 1;
            self.span = decoded.time.map(|now| (self.span.map_or(now, |(first, _)| first), now));
        }
        if is_on_page {
            if decoded.content.is_request() {
                self.waiting
                    .insert((decoded.hop.map(|hop| hop.source.port()), decoded.frame, identifier), self.rungs.len());
            }
            let rung = Rung::new(dictionary, decoded, kind)?;
            self.size += rung.size();
            self.rungs.push(rung);
        }
        Ok(())
    }

    /// `remarks` are the warnings about the capture, and the totals.
    pub(super) fn finish(self, capture: &Path, remarks: &[String]) -> Result<()> {
        let mut out = BufWriter::new(&self.file);
        let written = self.write(&mut out, capture, remarks).and_then(|()| out.flush());
        written.map_err(|cause| error::file("write", &self.path, &cause))?;
        self.shortfall().into_iter().for_each(|words| errln!("warning: {}: {words}", self.path.display()));
        Ok(())
    }

    fn shortfall(&self) -> Option<String> {
        let missing = self.counts.values().sum::<u64>() - self.rungs.len() as u64;
        (missing > 0)
            .then(|| format!("the page has no room for {missing} more message(s); choose with decode's filters"))
    }

    fn write(&self, out: &mut dyn Write, capture: &Path, remarks: &[String]) -> io::Result<()> {
        let span = self.span.map_or("No times".into(), |(first, last)| {
            let day = jiff::Timestamp::from_second(first.as_secs().cast_signed()).unwrap_or_default();
            format!(
                "From {} {} UTC, for {:.3} s",
                day.strftime("%F"),
                clock(first),
                last.saturating_sub(first).as_secs_f64()
            )
        });
        page::start(out, "decode", &capture.display().to_string(), span, include_str!("ladder.css"))?;
        self.header(out, remarks)?;

        let (lanes, places) = self.hosts.lanes(self.rungs.iter().flat_map(|rung| rung.ends));
        writeln!(
            out,
            r#"</header><input type="checkbox" id="trouble"><label for="trouble">only faults, warnings, refusals and silence</label>
<input type="checkbox" id="quiet"><label for="quiet">without CER, DWR and DPR</label>
<main class="ladder" style="--lanes:{}"><div class="lanes">"#,
            lanes.len().max(1)
        )?;
        lanes.iter().try_for_each(|one| lane(out, one))?;
        writeln!(out, "</div>")?;
        for (number, block) in self.rungs.chunks(BLOCK).enumerate() {
            let count = |wanted: fn(&Rung) -> bool| block.iter().filter(|rung| wanted(rung)).count();
            let (all, busy, trouble) = (block.len(), count(|rung| rung.kind != Kind::Upkeep), count(Rung::is_trouble));
            writeln!(out, r#"<section style="--all:{all};--busy:{busy};--trouble:{trouble}">"#)?;
            for (index, rung) in block.iter().enumerate() {
                rung.write(out, number * BLOCK + index, rung.ends.map(|end: End| places[&end]))?;
            }
            writeln!(out, "</section>")?;
        }
        writeln!(out, "</main>")?;
        self.shortfall().map_or(Ok(()), |words| {
            writeln!(out, r#"<footer class="warning">Here the ladder ends: {words}.</footer>"#)
        })?;
        writeln!(out, "</body></html>")
    }

    fn header(&self, out: &mut dyn Write, remarks: &[String]) -> io::Result<()> {
        let count = |kind| self.counts.get(&kind).copied().unwrap_or_default();
        write!(out, "<p>")?;
        page::badge(out, "", self.counts.values().sum(), "in all")?;
        page::badge(out, "passed", count(Kind::Verified), "verified")?;
        page::badge(out, "failed", count(Kind::Fault), "faulty")?;
        page::badge(out, "warned", count(Kind::Warning), "warned")?;
        page::badge(out, "refused", count(Kind::Refusal), "refused")?;
        writeln!(out, r#"</p><ul class="remarks">"#)?;
        remarks.iter().try_for_each(|remark| writeln!(out, "<li>{}</li>", Escaped(remark)))?;
        self.shortfall().map_or(Ok(()), |words| writeln!(out, r#"<li class="warning">{words}</li>"#))?;
        writeln!(out, "</ul>")?;

        let of = |kind| self.rungs.iter().enumerate().filter(move |(_, rung)| rung.kind == kind);
        let links: Vec<_> = of(Kind::Fault).chain(of(Kind::Warning)).take(MAX_LINKS).collect();
        if links.is_empty() {
            return Ok(());
        }
        writeln!(out, "<nav>")?;
        links.iter().try_for_each(|(place, rung)| rung.link(out, *place))?;
        let more = count(Kind::Fault) + count(Kind::Warning) - links.len() as u64;
        if more > 0 {
            writeln!(out, "<p>and {more} more</p>")?;
        }
        writeln!(out, "</nav>")
    }
}

fn lane(out: &mut dyn Write, lane: &Lane) -> io::Result<()> {
    let addresses: Vec<_> =
        lane.addresses.iter().take(2).map(ToString::to_string).filter(|ip| !lane.name.starts_with(ip)).collect();
    let (name, more) = (Escaped(&lane.name), if lane.addresses.len() > 2 { ", …" } else { "" });
    writeln!(out, "<div><i>{}</i><b>{name}</b><small>{}{more}</small></div>", lane.role().1, addresses.join(", "))
}
