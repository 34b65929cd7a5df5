//! A window on the input, with gzip taken off.

use std::io::{self, Cursor, ErrorKind, Read};

use flate2::read::MultiGzDecoder;

const WINDOW: usize = 256 << 10;

/// How the input ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    Clean,
    Truncated,
    Damaged,
}

pub(crate) struct Input<'r> {
    source: Box<dyn Read + 'r>,
    buffer: Vec<u8>,
    start: usize,
    filled: usize,
    gzipped: bool,
    pub end: Option<End>,
}

impl<'r> Input<'r> {
    pub fn new(source: impl Read + 'r) -> io::Result<Self> {
        let mut input = Self::over(Box::new(source), false);
        if input.peek(2)?.starts_with(&[0x1f, 0x8b]) {
            let head = Cursor::new(input.held().to_vec());
            input = Self::over(Box::new(MultiGzDecoder::new(head.chain(input.source))), true);
        }
        Ok(input)
    }

    fn over(source: Box<dyn Read + 'r>, gzipped: bool) -> Self {
        Self { source, buffer: vec![0; WINDOW], start: 0, filled: 0, gzipped, end: None }
    }

    /// What has been read and not yet taken.
    pub fn held(&self) -> &[u8] {
        &self.buffer[self.start..self.filled]
    }

    /// Reads until `count` octets are held, or the input ends.
    pub fn peek(&mut self, count: usize) -> io::Result<&[u8]> {
        while self.held().len() < count && self.end.is_none() {
            if self.start > 0 {
                self.buffer.copy_within(self.start..self.filled, 0);
                (self.start, self.filled) = (0, self.filled - self.start);
            }
            if self.filled == self.buffer.len() {
                self.buffer.resize(self.filled + WINDOW, 0);
            }
            match self.source.read(&mut self.buffer[self.filled..]) {
                Ok(0) => self.end = Some(End::Clean),
                Ok(read) => self.filled += read,
                Err(error) => match error.kind() {
                    ErrorKind::Interrupted => {}
                    ErrorKind::UnexpectedEof => self.end = Some(End::Truncated),
                    ErrorKind::InvalidInput | ErrorKind::InvalidData if self.gzipped => self.end = Some(End::Damaged),
                    _ => return Err(error),
                },
            }
        }
        Ok(self.held())
    }

    /// Takes `count` octets, which must be held.
    pub fn take(&mut self, count: usize) -> &[u8] {
        self.start += count;
        &self.buffer[self.start - count..self.start]
    }

    /// Gives up on the rest, and remembers why, unless the decompressor knew better.
    pub fn abandon(&mut self, why: End) {
        self.start = self.filled;
        if matches!(self.end, None | Some(End::Clean)) {
            self.end = Some(why);
        }
    }
}
