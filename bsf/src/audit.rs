//! The audit log: which NAF got a key for whom. It never sees a key.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, SystemTime};

use arc_swap::ArcSwap;
use gba::Refusal;
use serde::Serialize;
use text::error;
use text::error::Result;

const FORMAT_VERSION: u32 = 1;

static FAILURES: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Debug)]
pub struct Settings {
    pub file: PathBuf,
    /// Whether a key is withheld when its record cannot be written.
    pub required: bool,
}

/// An open audit log.
pub(crate) struct Audit {
    file: ArcSwap<File>,
    path: PathBuf,
    required: bool,
    /// A write failed, perhaps halfway through a line.
    torn: AtomicBool,
}

/// One release of keys.
#[derive(Serialize)]
pub(crate) struct Record<'a> {
    /// `push` or `bootstrap`.
    pub kind: &'static str,
    pub interface: &'static str,
    pub naf: &'a str,
    /// The agent or Zn-Proxy that spoke for the NAF.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) via: Option<&'a str>,
    pub fqdn: &'a str,
    pub ua: String,
    /// As it entered the key.
    pub impi: &'a str,
    /// The same for every spelling of the IMPI.
    pub subscriber: &'a str,
    /// Whether Ks_int_NAF went out too.
    pub uicc_key: bool,
    #[serde(serialize_with = "rfc3339")]
    pub expires: i64,
}

impl Audit {
    pub fn open(Settings { file: path, required }: Settings) -> Result<Self> {
        let file = ArcSwap::new(open(&path)?);
        Ok(Self { file, path, required, torn: AtomicBool::new(false) })
    }

    /// Opens the path afresh, once the file has been moved away. On an error the old file stays in use.
    pub(crate) fn reopen(&self) -> Result<()> {
        open(&self.path).map(|file| self.file.store(file))
    }

    /// Hands the record to the kernel before the key leaves, so that a crash of the process cannot lose it.
    pub fn write(&self, record: &Record) -> Result<(), Refusal> {
        #[derive(Serialize)]
        struct Line<'a> {
            version: u32,
            time: String,
            #[serde(flatten)]
            record: &'a Record<'a>,
        }
        let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
        let json =
            serde_json::to_string(&Line { version: FORMAT_VERSION, time, record }).map_err(|_| Refusal::Unrecorded)?;
        let start = if self.torn.swap(false, Relaxed) { "\n" } else { "" };
        // One appending write, so that threads and processes cannot interleave.
        let Err(cause) = (&**self.file.load()).write_all(format!("{start}{}\n", text::safe_json(&json)).as_bytes())
        else {
            return Ok(());
        };
        self.torn.store(true, Relaxed);
        FAILURES.fetch_add(1, Relaxed);
        let effect = if self.required { "keys are withheld" } else { "keys go out unrecorded" };
        tracing::error!("{}; meanwhile {effect}", error::file("write the audit log", &self.path, &cause));
        if self.required { Err(Refusal::Unrecorded) } else { Ok(()) }
    }
}

/// Only the owner may read a new file: it names subscribers.
fn open(path: &Path) -> Result<Arc<File>> {
    let opened = OpenOptions::new().append(true).create(true).mode(0o600).open(path);
    opened.map(Arc::new).map_err(|cause| error::file("write the audit log", path, &cause))
}

/// Records that could not be written since the process started.
pub fn failures() -> u64 {
    FAILURES.load(Relaxed)
}

fn rfc3339<S: serde::Serializer>(unix: &i64, serializer: S) -> Result<S::Ok, S::Error> {
    /// The end of the year 9999, past which the format has no digits.
    const LAST: i64 = 253_402_300_799;
    let time = SystemTime::UNIX_EPOCH + Duration::from_secs((*unix).clamp(0, LAST) as u64);
    serializer.collect_str(&humantime::format_rfc3339_seconds(time))
}
