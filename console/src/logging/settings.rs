//! How much is logged, and in which form.

use std::str::FromStr;

use text::deserialize_from_str;
use tracing_subscriber::filter::LevelFilter;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Debug)]
pub struct Level(pub(super) LevelFilter);

impl Level {
    pub const ERROR: Self = Self(LevelFilter::ERROR);
}

impl Default for Level {
    fn default() -> Self {
        Self(LevelFilter::INFO)
    }
}

impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "text" => Ok(Self::Text),
            "json" => Ok(Self::Json),
            _ => Err(format!("{text:?} is not a log format; use \"text\" or \"json\"")),
        }
    }
}

impl FromStr for Level {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let level = text.parse().ok().filter(|_| !text.is_empty()).map(Self);
        level.ok_or_else(|| format!("{text:?} is not a level; use off, error, warn, info, debug or trace"))
    }
}

deserialize_from_str!(Format, "\"text\" or \"json\"");
deserialize_from_str!(Level, "a level in quotes, like \"info\"");
