//! The options that describe a lab card.

use gba::{Milenage, Secret, Sqn, Usim};
use text::error::{Result, usage};

use super::values;

/// The keys stay text until they are needed, because clap's own messages would quote them.
#[derive(clap::Args)]
pub struct CardArgs {
    /// The card's key K, in hex
    #[arg(long, value_name = "HEX", help_heading = "The card")]
    k: Option<String>,
    /// The card's OPc, in hex
    #[arg(long, value_name = "HEX", requires = "k", help_heading = "The card")]
    opc: Option<String>,
    /// The operator's OP, in hex, in place of --opc
    #[arg(long, value_name = "HEX", requires = "k", conflicts_with = "opc", help_heading = "The card")]
    op: Option<String>,
    /// The highest sequence number that the card has used [default: it takes any]
    #[arg(long, value_name = "NUMBER", requires = "k", value_parser = values::sqn, help_heading = "The card")]
    sqn: Option<Sqn>,
}

impl CardArgs {
    /// The card's algorithm, if `--k` was given.
    pub fn milenage(&self) -> Result<Option<Milenage>> {
        let Some(k) = key("--k", &self.k)? else { return Ok(None) };
        match (key("--opc", &self.opc)?, key("--op", &self.op)?) {
            (Some(opc), _) => Ok(Some(Milenage::new(&k, opc))),
            (None, Some(op)) => Ok(Some(Milenage::from_op(&k, &op))),
            (None, None) => Err(usage("--k needs --opc or --op")),
        }
    }

    /// The card, if `--k` was given.
    pub fn usim(&self) -> Result<Option<Usim>> {
        Ok(self.milenage()?.map(|milenage| match self.sqn {
            Some(sqn) => Usim::with_sqn(milenage, sqn),
            None => Usim::new(milenage),
        }))
    }
}

fn key(option: &str, text: &Option<String>) -> Result<Option<Secret<16>>> {
    text.as_deref().map(values::key).transpose().map_err(|problem| usage(format!("{option}: {problem}")))
}
