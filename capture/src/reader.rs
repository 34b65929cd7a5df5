//! The way in: tells the format of the input, and drives its reading.

use std::collections::VecDeque;
use std::io::Read;

use crate::event::{Error, Event, Problem, Sink, Traffic, Warning};
use crate::file::{File, Record};
use crate::framer::Framer;
use crate::hex::HexLines;
use crate::hop::Stamp;
use crate::input::{End, Input};
use crate::packet::Dissector;

const MAX_LINE: usize = 8 << 20;
/// Each with the place of its magic number.
const PACKERS: [(usize, &[u8], &str); 8] = [
    (0, b"\x28\xb5\x2f\xfd", "zstd"),
    (0, b"\xfd7zX", "xz"),
    (0, b"BZh", "bzip2"),
    (0, b"\x04\x22\x4d\x18", "lz4"),
    (0, b"PK\x03\x04", "zip"),
    (0, b"7z\xbc\xaf", "7-Zip"),
    (0, b"\x1f\x8b", "gzip twice"),
    (257, b"ustar", "tar"),
];

/// The [`Event`]s of a capture, in the order of its frames.
pub struct Reader<'r> {
    input: Input<'r>,
    format: Format,
    now: Stamp,
    ready: VecDeque<Traffic>,
    found_message: bool,
    finished: bool,
}

enum Format {
    Frames(File, Box<Dissector>),
    Hex {
        lines: HexLines,
        framer: Framer,
        after_cr: bool,
    },
    /// Messages as they are on the wire, with nothing around them.
    Bare(Framer),
}

impl<'r> Reader<'r> {
    /// Reads the start of `source` to tell its format. `source` needs no buffer of its own.
    ///
    /// # Errors
    /// If `source` cannot be read, or is packed with something other than gzip.
    pub fn new(source: impl Read + 'r) -> Result<Self, Error> {
        let mut input = Input::new(source)?;
        let head = input.peek(4)?;
        let packer = PACKERS.iter().find(|(at, magic, _)| head.get(*at..).is_some_and(|rest| rest.starts_with(magic)));
        let format = match (File::recognise(head), packer) {
            (Some(file), _) => Format::Frames(file, Box::default()),
            _ if head.starts_with(&[1]) => Format::Bare(Framer::default()),
            (_, Some((.., packer))) => return Err(Error::Packed(packer)),
            _ => Format::Hex { lines: HexLines::default(), framer: Framer::default(), after_cr: false },
        };
        Ok(Self { input, format, now: Stamp::default(), ready: VecDeque::new(), found_message: false, finished: false })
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
        if let Format::Frames(_, dissector) = &mut self.format {
            dissector.flows.wants_http = true;
        }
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
        let traffic = self.ready.pop_front()?;
        self.found_message |= matches!(traffic, Traffic::Diameter(_));
        Some(Ok(traffic))
    }

    /// Reads one record or line. Returns whether there was one.
    fn step(&mut self) -> Result<bool, Error> {
        let mut events = Vec::new();
        let next = Stamp { frame: self.now.frame + 1, time: None };
        let sink = &mut Sink { stamp: next, hop: None, events: &mut events };
        match &mut self.format {
            Format::Frames(file, dissector) => {
                match file.next(&mut self.input)? {
                    Some(Record::Frame(frame)) => {
                        self.now = Stamp { time: frame.time, ..next };
                        dissector.frame(&frame, self.now);
                    }
                    Some(Record::Other) => {}
                    Some(Record::Damaged) => self.input.abandon(End::Damaged),
                    None => return Ok(false),
                }
                dissector.flows.release(self.now, self.input.held().is_empty(), &mut self.ready);
                return Ok(true);
            }
            Format::Hex { lines, framer, after_cr } => {
                let Some(line) = line(&mut self.input, next.frame)? else { return Ok(false) };
                // The LF of a CRLF, in UTF-16 too, ends no line of its own.
                if std::mem::replace(after_cr, line.ends_with(b"\r")) && matches!(line, b"\n" | b"\0\n") {
                    return Ok(true);
                }
                framer.push(&lines.octets(line, framer.is_inside_message()), sink);
            }
            Format::Bare(framer) => match self.input.peek(1)?.len() {
                0 => return Ok(false),
                held => framer.push(self.input.take(held), sink),
            },
        }
        self.now = next;
        self.ready.extend(events);
        Ok(true)
    }

    fn finish(&mut self) {
        let (frames, mut problems) = (self.now.frame, Vec::new());
        match self.input.end {
            Some(End::Truncated) => problems.push(Problem::Truncated(frames)),
            Some(End::Damaged) => problems.push(Problem::Damaged(frames)),
            _ => {}
        }
        let mut encrypted_diameter = 0;
        let if_empty = match &mut self.format {
            Format::Frames(_, dissector) => {
                dissector.flows.finish(&mut self.ready);
                problems.extend(dissector.unknown_link_types.iter().copied().map(Problem::LinkType));
                problems.extend((dissector.snapped > 0).then_some(Problem::Snapped(dissector.snapped)));
                encrypted_diameter = dissector.flows.encrypted_diameter;
                let encrypted = dissector.flows.encrypted > 0 || dissector.saw_ipsec;
                if encrypted { Problem::OnlyEncrypted } else { Problem::NoDiameter(frames) }
            }
            Format::Hex { framer, .. } | Format::Bare(framer) => {
                let mut events = Vec::new();
                framer.interrupt(&mut Sink { stamp: self.now, hop: None, events: &mut events });
                self.ready.extend(events);
                Problem::NotACapture
            }
        };
        if !self.found_message && !self.ready.iter().any(|event| matches!(event, Traffic::Diameter(_))) {
            problems.push(if_empty);
        } else if encrypted_diameter > 0 {
            problems.push(Problem::Encrypted(encrypted_diameter));
        }
        self.ready
            .extend(problems.into_iter().map(|problem| Traffic::Warning(Warning { frame: None, hop: None, problem })));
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
