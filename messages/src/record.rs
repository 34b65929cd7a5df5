//! `--pcap`: records Diameter messages, in clear even under TLS.

use std::fs::File;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use capture::Recorder;
use diameter::Tap;
use parking_lot::Mutex;
use text::error;
use text::error::{Result, usage};

/// A file being recorded. Clones share it.
#[derive(Clone)]
pub struct Recording(Arc<(PathBuf, Mutex<Option<Recorder<File>>>)>);

impl Recording {
    /// Creates the file, which only its owner may read.
    pub fn create(path: &Path) -> Result<Self> {
        let recorder = capture::create_private(path).and_then(Recorder::new);
        let recorder = recorder.map_err(|cause| usage(error::file("write", path, &cause)))?;
        Ok(Self(Arc::new((path.to_owned(), Mutex::new(Some(recorder))))))
    }

    /// Records all that a Diameter node sends and receives.
    pub fn tap(self) -> Tap {
        Tap::new(move |seen| {
            let (from, to) = if seen.sent { (seen.local, seen.remote) } else { (seen.remote, seen.local) };
            self.add(from, to, seen.bytes);
        })
    }

    /// Records a Diameter message.
    pub fn add(&self, from: SocketAddr, to: SocketAddr, message: &[u8]) {
        self.write(|recorder, now| recorder.record(now, from, to, message));
    }

    /// Records a message of the protocol that has this identifier in SCTP.
    pub fn add_sctp(&self, from: SocketAddr, to: SocketAddr, payload_protocol: u32, message: &[u8]) {
        self.write(|recorder, now| recorder.record_sctp(now, from, to, payload_protocol, message));
    }

    /// A full disk ends the recording, and not the work that it records.
    fn write(&self, record: impl FnOnce(&mut Recorder<File>, Duration) -> std::io::Result<()>) {
        let (path, recorder) = &*self.0;
        let mut recorder = recorder.lock();
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        if let Some(Err(cause)) = recorder.as_mut().map(|recorder| record(recorder, now)) {
            *recorder = None;
            tracing::error!(reason = %error::file("write", path, &cause), "the recording has stopped");
        }
    }
}
