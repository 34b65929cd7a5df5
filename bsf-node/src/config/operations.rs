//! `[admin]`, `[log]` and `[audit]`

use std::path::Path;

use console::logging;
use serde::Deserialize;
use text::error::{Result, usage};

use super::{Config, FilePath, Findings, MAX_FILE, Source};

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

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Log {
    pub(crate) format: logging::Format,
    pub(crate) level: logging::Level,
}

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
