//! The sample lab, which `init` writes and `demo` runs.

use std::path::Path;

use gba::{Milenage, MncDigits};
use text::error::{Result, usage};

use crate::subscribers::Subscribers;
use crate::values;

pub const CONFIG: &str = include_str!("bsf.toml");
pub(crate) const SUBSCRIBERS: &str = include_str!("subscribers.csv");
pub const GUSS: &str = include_str!("guss.xml");
/// The name under which [`SUBSCRIBERS`] looks for [`GUSS`].
pub(crate) const GUSS_FILE: &str = "guss.xml";

// As [`CONFIG`] has them.
pub const BSF_ADDRESS: &str = "tcp://127.0.0.1:3868";
pub const HSS_ADDRESS: &str = "tcp://127.0.0.1:3869";
pub const HSS: &str = "hss.home.example";
pub const NAF: &str = "naf.home.example";
pub const FQDN: &str = "push.home.example";

// The first of [`SUBSCRIBERS`].
pub const IMPI: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";
pub const IMPU: &str = "sip:alice@home.example";
pub const TEL_URI: &str = "tel:+15550100001";
pub const K: &str = "465b5ce8b199b49faa5f0a2ee238a6bc";
pub const OPC: &str = "cd63cb71954a9f4e48a5994e37a02baf";

/// The sample subscribers, read without touching a file.
pub fn subscribers() -> Result<Subscribers> {
    let inline = format!("\"{}\"", GUSS.replace('"', "\"\""));
    Subscribers::from_file(
        SUBSCRIBERS.replace(GUSS_FILE, &inline).as_bytes(),
        Path::new("subscribers.csv"),
        MncDigits::Two,
    )
}

/// The first subscriber's keys, for its card.
pub fn milenage() -> Result<Milenage> {
    Ok(Milenage::new(&values::key(K).map_err(usage)?, values::key(OPC).map_err(usage)?))
}
