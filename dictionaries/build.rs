//! Turns the dictionary files into constants, so that no code or value is written twice.

use std::error::Error;
use std::fmt::{self, Write};
use std::{env, fs, path::Path};

#[allow(dead_code)]
#[path = "src/model.rs"]
mod model;
#[allow(dead_code)]
#[path = "src/notation.rs"]
mod notation;

fn main() -> Result<(), Box<dyn Error>> {
    for name in ["base", "gba", "zh", "zn", "zpn"] {
        println!("cargo::rerun-if-changed={name}.dict");
        let text = fs::read_to_string(format!("{name}.dict"))?;
        let definitions = notation::parse(&text).map_err(|error| format!("{name}.dict: {error}"))?;
        fs::write(Path::new(&env::var("OUT_DIR")?).join(format!("{name}.rs")), constants(&definitions)?)?;
    }
    Ok(())
}

fn constants(definitions: &model::Definitions) -> Result<String, fmt::Error> {
    let mut out = String::new();
    for vendor in &definitions.vendors {
        writeln!(out, "/// The Vendor-Id of {}.\npub const VENDOR: u32 = {};", vendor.name, vendor.id)?;
        values(&mut out, "Experimental-Result-Code", &vendor.results)?;
    }
    for application in &definitions.applications {
        writeln!(out, "/// The Application-Id.\npub const APPLICATION: u32 = {};", application.id)?;
    }
    for command in &definitions.commands {
        if let Some(name) = command.name.strip_suffix("-Request") {
            writeln!(out, "/// The code of {name}.\npub const {}: u32 = {};", identifier(name), command.code)?;
        }
    }
    for avp in &definitions.avps {
        writeln!(out, "/// {}, of type {:?}.", avp.name, avp.data_type)?;
        writeln!(out, "pub const {}: crate::AvpKey = crate::{:?};", identifier(&avp.name), avp.key)?;
        values(&mut out, &avp.name, &avp.values)?;
    }
    Ok(out)
}

fn values(out: &mut String, avp: &str, values: &[(String, i64)]) -> fmt::Result {
    if values.is_empty() {
        return Ok(());
    }
    writeln!(out, "/// The values of {avp}.\npub mod {} {{", identifier(avp).to_lowercase())?;
    for (name, value) in values {
        writeln!(out, "/// {value}.\npub const {}: u32 = {value};", identifier(name))?;
    }
    writeln!(out, "}}")
}

/// `Key-ExpiryTime` becomes `KEY_EXPIRY_TIME`.
fn identifier(name: &str) -> String {
    let name = name.replace("QoP", "Qop");
    let (mut out, mut after_lowercase) = (String::new(), false);
    for letter in name.chars() {
        if after_lowercase && letter.is_ascii_uppercase() {
            out.push('_');
        }
        out.push(if letter == '-' { '_' } else { letter.to_ascii_uppercase() });
        after_lowercase = letter.is_ascii_lowercase();
    }
    out
}
