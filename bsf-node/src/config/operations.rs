//! `[admin]`, `[log]` and `[audit]`

use std::path::Path;
use std::str::FromStr;

use serde::Deserialize;
use tracing_subscriber::filter::LevelFilter;

use super::{Config, FilePath, Findings, MAX_FILE, Source, deserialize_from_str};
use crate::error::{Result, usage};
use crate::{http, text};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Admin {
    pub(crate) listen: http::Address,
}

impl Admin {
    /// Reads `[admin]` alone, for a user who may not read the node's keys.
    pub(crate) fn only(path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Rest {
            admin: Option<Admin>,
        }
        let Rest { admin } = Source::new(&text::read(path, MAX_FILE)?, path).deserialize()?;
        admin.ok_or_else(|| usage(format!("{} has no [admin]; add one, and restart the node", path.display())))
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Log {
    pub(crate) format: LogFormat,
    pub(crate) level: LogLevel,
}

impl Default for Log {
    fn default() -> Self {
        Self { format: LogFormat::Text, level: LogLevel(LevelFilter::INFO) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct LogLevel(pub(crate) LevelFilter);

impl FromStr for LogFormat {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "text" => Ok(Self::Text),
            "json" => Ok(Self::Json),
            _ => Err(format!("{text:?} is not a log format; use \"text\" or \"json\"")),
        }
    }
}

impl FromStr for LogLevel {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let level = text.parse().ok().filter(|_| !text.is_empty()).map(Self);
        level.ok_or_else(|| format!("{text:?} is not a level; use off, error, warn, info, debug or trace"))
    }
}

deserialize_from_str!(LogFormat, "\"text\" or \"json\"");
deserialize_from_str!(LogLevel, "a level in quotes, like \"info\"");

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Audit {
    pub(crate) file: FilePath,
    /// Whether a key is withheld when its record cannot be written.
    #[serde(default = "yes")]
    pub(crate) required: bool,
}

fn yes() -> bool {
    true
}

pub(super) fn check(config: &Config, findings: &mut Findings) {
    if config.admin.as_ref().is_some_and(|admin| admin.listen.tls) {
        config.require_tls("admin.listen", findings);
    }
    if let Some(Audit { file, .. }) = &config.audit {
        if config.bsf.is_none() {
            findings.warn("audit", "only a [bsf] keeps an audit log");
        }
        let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty());
        if file.is_dir() {
            findings.error("audit.file", format!("{} is a folder; name a file", file.display()));
        } else if let Some(folder) = folder.filter(|folder| !folder.is_dir()) {
            findings.error("audit.file", format!("there is no folder {}; create it", folder.display()));
        }
    }
}
