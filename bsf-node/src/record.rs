//! `--pcap`: records Diameter messages, in clear even under TLS.

use std::fs::File;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use capture::Recorder;
use diameter::Tap;
use parking_lot::Mutex;

use crate::error::{self, Result, usage};

#[derive(clap::Args)]
pub(crate) struct RecordArgs {
    /// Record the Diameter messages, in clear, for Wireshark. The file holds keys, so only you may read it
    #[arg(long, value_name = "FILE")]
    pub(crate) pcap: Option<PathBuf>,
}

impl RecordArgs {
    /// Creates the file, if one was asked for.
    pub(crate) fn start(&self) -> Result<Option<Recording>> {
        let Some(path) = &self.pcap else { return Ok(None) };
        let recorder = capture::create_private(path).and_then(Recorder::new);
        let recorder = recorder.map_err(|cause| usage(error::file("write", path, &cause)))?;
        Ok(Some(Recording(Arc::new((path.clone(), Mutex::new(Some(recorder)))))))
    }

    /// As [`Self::start`], for a node's configuration.
    pub(crate) fn tap(&self) -> Result<Option<Tap>> {
        Ok(self.start()?.map(|recording| {
            Tap::new(move |seen| {
                let (from, to) = if seen.sent { (seen.local, seen.remote) } else { (seen.remote, seen.local) };
                recording.add(from, to, seen.bytes);
            })
        }))
    }
}

/// A file being recorded. Clones share it.
#[derive(Clone)]
pub(crate) struct Recording(Arc<(PathBuf, Mutex<Option<Recorder<File>>>)>);

impl Recording {
    /// A full disk ends the recording, and not the work that it records.
    pub(crate) fn add(&self, from: SocketAddr, to: SocketAddr, message: &[u8]) {
        let (path, recorder) = &*self.0;
        let mut recorder = recorder.lock();
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        if let Some(Err(cause)) = recorder.as_mut().map(|recorder| recorder.record(now, from, to, message)) {
            *recorder = None;
            tracing::error!(reason = %error::file("write", path, &cause), "the recording has stopped");
        }
    }
}
