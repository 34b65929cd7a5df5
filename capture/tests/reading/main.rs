//! Captures are made up here, spoilt in the ways that networks and capture tools spoil them, and read.

mod build;
mod formats;
mod hex;
mod http;
mod made_up;
mod pasted;
mod reassembly;
mod recording;
mod tools;
mod tunnels;

use bsf_capture::{Event, Message, Problem, Reader};

/// All that a capture gave.
#[derive(Debug, Default)]
struct Read {
    messages: Vec<Message>,
    problems: Vec<Problem>,
}

impl Read {
    fn from(source: impl std::io::Read) -> Self {
        let mut read = Self::default();
        for event in Reader::new(source).unwrap() {
            match event.unwrap() {
                Event::Message(message) => read.messages.push(message),
                Event::Warning(warning) => read.problems.push(warning.problem),
            }
        }
        read
    }

    fn octets(&self) -> Vec<Vec<u8>> {
        self.messages.iter().map(|message| message.bytes.to_vec()).collect()
    }
}

fn read(file: &[u8]) -> Read {
    Read::from(file)
}
