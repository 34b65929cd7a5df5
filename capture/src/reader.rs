//! The way in: tells the format of the input, and drives its reading.

use std::collections::VecDeque;
use std::io::Read;

use crate::event::{Error, Event, Problem, Traffic, Warning};
use crate::file::{File, Record};
use crate::foreign;
use crate::framer::{Framer, is_message_start};
use crate::hex::Text;
use crate::hop::Stamp;
use crate::input::{End, Input};
use crate::packet::Dissector;

const MAX_LINE: usize = 8 << 20;

/// The [`Event`]s of a capture, in the order of its frames.
pub struct Reader<'r> {
    input: Input<'r>,
    format: Format,
    dissector: Box<Dissector>,
    now: Stamp,
    ready: VecDeque<Traffic>,
    found_message: bool,
    finished: bool,
}

enum Format {
    Frames(File),
    Hex(Box<Text>),
    /// Messages as they are on the wire, with nothing around them.
    Bare(Framer),
}

impl<'r> Reader<'r> {
    /// Reads the start of `source` to tell its format. `source` needs no buffer of its own.
    ///
    /// # Errors
    /// If `source` cannot be read, is packed with something other than gzip, or is a capture in another format.
    pub fn new(source: impl Read + 'r) -> Result<Self, Error> {
        let mut input = Input::new(source)?;
        // No capture or message is shorter.
        let head = input.peek(20)?;
        let format = match (File::recognise(head), foreign::refusal(head)) {
            (Some(file), _) => Format::Frames(file),
            (_, Some(refusal)) if !is_message_start(head) => return Err(refusal),
            _ if head.starts_with(&[1]) => Format::Bare(Framer::default()),
            _ => Format::Hex(Box::default()),
        };
        let (dissector, now, ready) = Default::default();
        Ok(Self { input, format, dissector, now, ready, found_message: false, finished: false })
    }

    /// Whether all that has been read has been handed out, so that the next event may have to wait for the source.
    /// This is the moment to flush output when the source is a live capture.
    pub fn is_idle(&self) -> bool {
        self.ready.is_empty() && self.input.held().is_empty()
    }

    /// Finds HTTP/1.x messages too, on any TCP port, from here on.
    ///
    /// A capture with HTTP and no Diameter still ends with a warning that [is an empty result](Problem::is_empty_result).
    pub fn with_http(mut self) -> WithHttp<'r> {
        self.dissector.flows.wants_http = true;
        WithHttp(self)
    }

    fn next_traffic(&mut self) -> Option<Result<Traffic, Error>> {
        while self.ready.is_empty() && !self.finished {
            let stepped = self.step();
            self.finished = !matches!(stepped, Ok(true));
            match stepped {
                Ok(true) => {}
                Ok(false) => self.finish(),
                Err(error) => return Some(Err(error)),
            }
        }
        let mut traffic = self.ready.pop_front()?;
        match &mut traffic {
            Traffic::Diameter(_) => self.found_message = true,
            Traffic::Warning(warning) => warning.in_text = matches!(self.format, Format::Hex(_)),
            Traffic::Http(_) => {}
        }
        Some(Ok(traffic))
    }

    /// Reads one record or line. Returns whether there was one.
    fn step(&mut self) -> Result<bool, Error> {
        let next = Stamp { frame: self.now.frame + 1, time: None };
        match &mut self.format {
            Format::Frames(file) => match file.next(&mut self.input)? {
                Some(Record::Frame(frame)) => {
                    self.now = Stamp { time: frame.time, ..next };
                    self.dissector.frame(&frame, self.now);
                }
                Some(Record::Other) => {}
                Some(Record::Damaged) => self.input.abandon(End::Damaged),
                None => return Ok(false),
            },
            Format::Hex(text) => {
                let Some(line) = line(&mut self.input, next.frame)? else { return Ok(false) };
                if text.line(line, next.frame, &mut self.dissector) {
                    self.now = next;
                }
            }
            Format::Bare(framer) => match self.input.peek(1)?.len() {
                0 => return Ok(false),
                held => {
                    self.now = next;
                    framer.push(self.input.take(held), &mut self.dissector.flows.sink(next));
                }
            },
        }
        self.dissector.flows.release(self.now, self.input.held().is_empty(), &mut self.ready);
        self.drop_second_views();
        Ok(true)
    }

    fn drop_second_views(&mut self) {
        if let Format::Hex(text) = &mut self.format {
            self.ready.retain(|traffic| !text.assembly.is_second_view(traffic));
        }
    }

    fn finish(&mut self) {
        let mut commented_out = None;
        let frames = match &mut self.format {
            Format::Frames(_) => Some(self.now.frame),
            Format::Hex(text) => {
                commented_out = text.finish(self.found_message, &mut self.dissector);
                Some(text.assembly.frames).filter(|frames| *frames > 0)
            }
            Format::Bare(framer) => {
                framer.interrupt(&mut self.dissector.flows.sink(self.now));
                None
            }
        };
        self.dissector.flows.finish(&mut self.ready);
        self.drop_second_views();
        let found = self.found_message || self.ready.iter().any(|traffic| matches!(traffic, Traffic::Diameter(_)));
        let end = match self.input.end {
            Some(End::Truncated) => Some(Problem::Truncated(self.now.frame)),
            Some(End::Damaged) => Some(Problem::Damaged(self.now.frame)),
            _ => None,
        };
        let empty = match frames {
            _ if found => None,
            Some(_) if self.dissector.saw_encrypted() => Some(Problem::OnlyEncrypted),
            Some(frames) => Some(Problem::NoDiameter(frames)),
            None => Some(Problem::NotACapture),
        };
        let warnings =
            end.into_iter().chain(commented_out).map(Warning::of_file).chain(self.dissector.omissions(found));
        self.ready.extend(warnings.chain(empty.map(Warning::of_file)).map(Traffic::Warning));
    }
}

fn line<'a>(input: &'a mut Input<'_>, number: u64) -> Result<Option<&'a [u8]>, Error> {
    let mut searched = 0;
    let length = loop {
        let held = input.peek(searched + 1)?;
        match memchr::memchr2(b'\n', b'\r', &held[searched..]) {
            Some(found) => break searched + found + 1,
            None if held.len() == searched => break searched,
            None if held.len() > MAX_LINE => return Err(Error::LongLine(number)),
            None => searched = held.len(),
        }
    };
    Ok((length > 0).then(|| input.take(length)))
}

impl Iterator for Reader<'_> {
    type Item = Result<Event, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            return Some(match self.next_traffic()? {
                Ok(Traffic::Diameter(message)) => Ok(Event::Message(message)),
                Ok(Traffic::Warning(warning)) => Ok(Event::Warning(warning)),
                Ok(Traffic::Http(_)) => continue,
                Err(error) => Err(error),
            });
        }
    }
}

/// The Diameter and HTTP messages of a capture, in the order of its frames.
pub struct WithHttp<'r>(Reader<'r>);

impl WithHttp<'_> {
    /// As [`Reader::is_idle`].
    pub fn is_idle(&self) -> bool {
        self.0.is_idle()
    }
}

impl Iterator for WithHttp<'_> {
    type Item = Result<Traffic, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next_traffic()
    }
}
