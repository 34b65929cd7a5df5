//! The configuration file.
//!
//! Each section is a plain serde struct with `deny_unknown_fields`, made of the types in [`values`]. What serde
//! cannot see goes into the section's `check`, which names the key at fault; the line is found from the key.

mod source;
mod values;

use std::path::Path;

use serde::Deserialize;

pub(crate) use self::source::Findings;
use self::source::Source;
pub(crate) use self::values::{AddressRange, FilePath, HostName, Interval, Size, deserialize_from_str};
use crate::error::Result;
use crate::text;

const MAX_FILE: u64 = 16 << 20;

/// A configuration that has passed every check.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) node: Node,
}

/// `[node]`
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Node {
    pub(crate) host: HostName,
    pub(crate) realm: HostName,
}

impl Config {
    pub(crate) fn load(path: &Path) -> Result<Self> {
        Self::parse(&text::read(path, MAX_FILE)?, path)
    }

    /// Reads `text` as if it were the file at `path`.
    pub(crate) fn parse(text: &str, path: &Path) -> Result<Self> {
        let source = Source::new(text, path);
        let config: Self = source.deserialize()?;
        let mut findings = Findings::default();
        config.check(&mut findings);
        source.judge(findings)?;
        Ok(config)
    }

    fn check(&self, _findings: &mut Findings) {}
}
