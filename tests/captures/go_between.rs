//! Stands before a correct node, and makes it break one rule.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use diameter::{Message, ResultCode};
use dictionaries::base;

use super::Draft;
use crate::support::link::{self, Link};
use crate::support::listener;
use crate::support::network::{BSF, NAF};

type Change = fn(Draft) -> Draft;

#[derive(Clone, Copy)]
pub enum Fault {
    /// The node is left as it is.
    Nothing,
    /// The node takes each Zpn or Zn request for something else.
    Reads(Change),
    /// The node changes each Zpn or Zn answer.
    Writes(Change),
    /// As `Reads`, for what it is sent of this base command.
    ReadsBase(u32, Change),
    /// As `Writes`, for its answers to this base command.
    WritesBase(u32, Change),
    /// The node answers such requests with 5012.
    Refuses(fn(&Message) -> bool),
    /// The node takes each read for one message, and hangs up if it is not.
    DoesNotFrame,
    NeverHangsUp,
    NeedsNoCer,
    /// The node's configuration has the second text in place of the first.
    Configured(&'static str, &'static str),
    /// The same, for the HSS's subscribers.
    Subscribed(&'static str, &'static str),
    /// This answers on Ub in the node's place.
    Ub(super::ub_faults::Server),
}

/// Runs `work` with a port on which the node at `node` has this fault.
pub fn with_fault<T>(node: u16, fault: Fault, work: impl FnOnce(u16) -> T) -> T {
    serving(|tester| join(tester, &TcpStream::connect(("127.0.0.1", node)).unwrap(), fault), work)
}

/// Runs `work` with a port whose connections `serve` takes.
pub fn serving<T>(serve: impl Fn(&TcpStream) + Sync, work: impl FnOnce(u16) -> T) -> T {
    /// Ends the accepting thread, even if `work` panics.
    struct Stop<'a>(&'a AtomicBool, u16);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
            _ = TcpStream::connect(("127.0.0.1", self.1));
        }
    }

    let ((listener, port), stopped, serve) = (listener(), &AtomicBool::new(false), &serve);
    thread::scope(|scope| {
        let _stop = Stop(stopped, port);
        scope.spawn(move || {
            for tester in listener.incoming().take_while(|_| !stopped.load(SeqCst)) {
                scope.spawn(move || serve(&tester.unwrap()));
            }
        });
        work(port)
    })
}

fn join(mut tester: &TcpStream, mut node: &TcpStream, fault: Fault) {
    [tester, node].iter().for_each(|stream| stream.set_nodelay(true).unwrap());
    if let Fault::NeedsNoCer = fault {
        Link::over(node.try_clone().unwrap(), NAF).open();
    }
    let requests = &Mutex::new(HashMap::new());
    thread::scope(|scope| {
        scope.spawn(move || {
            while let Some(sent) = read(tester, matches!(fault, Fault::DoesNotFrame)) {
                requests.lock().unwrap().insert(sent.header().hop_by_hop, sent.clone());
                _ = node.write_all(fault.read(sent).as_bytes());
            }
            _ = node.shutdown(Shutdown::Both);
        });
        while let Some(mut sent) = read(node, false) {
            if let Some(request) = requests.lock().unwrap().get(&sent.header().hop_by_hop) {
                sent = fault.write(request, sent);
            }
            _ = tester.write_all(sent.as_bytes());
        }
        if !matches!(fault, Fault::NeverHangsUp) {
            _ = tester.shutdown(Shutdown::Both);
        }
    });
}

fn read(mut stream: &TcpStream, must_be_alone: bool) -> Option<Message> {
    let arrived = stream.peek(&mut [0; 4096]).ok()?;
    let mut octets = vec![0; 4];
    stream.read_exact(&mut octets).ok()?;
    octets.resize(Message::announced_length(&octets)?, 0);
    stream.read_exact(&mut octets[4..]).ok()?;
    Message::unchecked(octets).filter(|message| !must_be_alone || message.as_bytes().len() == arrived)
}

impl Fault {
    fn read(self, sent: Message) -> Message {
        match self {
            Self::Reads(change) if sent.application() != base::APPLICATION => changed(&sent, change),
            Self::ReadsBase(command, change) if sent.command() == command => changed(&sent, change),
            _ => sent,
        }
    }

    fn write(self, request: &Message, answer: Message) -> Message {
        match self {
            Self::Writes(change) if answer.application() != base::APPLICATION => changed(&answer, change),
            Self::WritesBase(command, change) if answer.command() == command => changed(&answer, change),
            Self::Refuses(is_refused) if is_refused(request) => {
                link::answer(request, BSF, ResultCode::UNABLE_TO_COMPLY).finish()
            }
            _ => answer,
        }
    }
}

fn changed(message: &Message, change: Change) -> Message {
    let mut draft = Draft::of(message);
    // So that the last piece is the last AVP, or the octets that are none.
    draft.avps.retain(|octets| !octets.is_empty());
    change(draft).finish()
}
