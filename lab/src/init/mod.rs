//! `init`: writes a lab to start from.

pub mod roaming;

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::bail;
use console::output;
use text::error;
use text::error::Result;

use crate::sample::{self, BSF_ADDRESS, FQDN, HSS, HSS_ADDRESS, IMPI, K, NAF, OPC};

#[derive(clap::Args)]
#[command(after_help = "No file is ever overwritten: if one exists, none is written.")]
pub struct Args {
    /// Where to write; it is made if need be
    #[arg(default_value = ".")]
    folder: PathBuf,
    /// Write two networks instead: a home BSF, a visited Zn-Proxy, and their CAs and certificates
    #[arg(long)]
    roaming: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// A set of files, and the commands that try them.
pub struct Kit {
    pub files: Vec<File>,
    /// Each runs in the kit's folder, in a terminal of its own.
    pub(crate) commands: Vec<String>,
}

pub struct File {
    /// Its path within the kit's folder.
    pub name: String,
    pub about: &'static str,
    pub content: String,
    /// Whether it holds keys, so that only its owner may read it.
    pub secret: bool,
}

impl File {
    pub fn new(name: impl Into<String>, about: &'static str, content: impl Into<String>) -> Self {
        Self { name: name.into(), about, content: content.into(), secret: false }
    }

    pub fn secret(self) -> Self {
        Self { secret: true, ..self }
    }
}

pub fn run(args: Args) -> Result<()> {
    let kit = if args.roaming { roaming::kit()? } else { home_lab() };
    kit.write(&args.folder)?;
    if args.json {
        let files: Vec<_> = kit.files.iter().map(|file| args.folder.join(&file.name).display().to_string()).collect();
        return output::json(&serde_json::json!({ "files": files, "commands": kit.commands }));
    }
    let folder = text::safe(&args.folder.to_string_lossy()).into_owned();
    outln!("Wrote, in {}:", if folder == "." { "this folder" } else { &folder });
    let width = kit.files.iter().map(|file| file.name.len()).max().unwrap_or_default();
    kit.files.iter().for_each(|file| outln!("  {:<width$}  {}", file.name, file.about));
    outln!("\nTo try it, run these there, each in its own terminal:");
    kit.commands.iter().for_each(|command| outln!("  {command}"));
    Ok(())
}

fn home_lab() -> Kit {
    let imsi = &IMPI[..15];
    Kit {
        files: vec![
            File::new("bsf.toml", "the BSF's configuration", sample::CONFIG),
            File::new("subscribers.csv", "test subscribers for the lab HSS", sample::SUBSCRIBERS).secret(),
            File::new(sample::GUSS_FILE, "the first subscriber's GUSS", sample::GUSS),
        ],
        commands: vec![
            format!("bsf-node hss --listen {HSS_ADDRESS} --host {HSS} --subscribers subscribers.csv"),
            "bsf-node serve --config bsf.toml".into(),
            format!("bsf-node push --to {BSF_ADDRESS} --host {NAF} --ue {imsi} --naf {FQDN} --k {K} --opc {OPC}"),
        ],
    }
}

impl Kit {
    /// Writes all the files, or none.
    pub fn write(&self, folder: &Path) -> Result<()> {
        let paths: Vec<_> = self.files.iter().map(|file| folder.join(&file.name)).collect();
        if let Some(taken) = paths.iter().find(|path| path.symlink_metadata().is_ok()) {
            bail!("{} exists already, so nothing was written; move it, or name another folder", taken.display());
        }
        let mut created = Vec::new();
        for (file, path) in self.files.iter().zip(&paths) {
            let written = create(path, file.secret).and_then(|mut open| {
                created.push(path);
                open.write_all(file.content.as_bytes())
            });
            if let Err(cause) = written {
                // Half a kit would stand in the way of the next attempt.
                created.into_iter().for_each(|path| drop(fs::remove_file(path)));
                return Err(error::file("write", path, &cause));
            }
        }
        Ok(())
    }
}

fn create(path: &Path, secret: bool) -> io::Result<fs::File> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    OpenOptions::new().write(true).create_new(true).mode(if secret { 0o600 } else { 0o666 }).open(path)
}
