//! GUSSs in a folder, for subscribers whose source has none.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gba::{Guss, Impi};
use text::error;

use super::guss_names::Names;

/// The file for every subscriber who has none of their own.
const DEFAULT: &str = "default.xml";
/// A GUSS has at most 256 KiB, and twice that in UTF-16.
const MAX_FILE: u64 = 512 << 10;

/// A folder of `IMPI.xml`, `IMSI.xml` and `default.xml`. Each is read when it is needed, so changes hold at once.
#[derive(Clone)]
pub struct GussFiles {
    folder: PathBuf,
    names: Arc<Names>,
}

impl GussFiles {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, names: Arc::default() }
    }

    /// The subscriber's GUSS, in UTF-8. Blocks. An error does not name the file, whose name is an identity.
    pub(super) fn find(&self, impi: &Impi) -> Result<Option<String>, String> {
        let subscriber = impi.subscriber();
        let names = self.names.of(&subscriber, &self.folder);
        let names = names.map_err(|cause| format!("the folder cannot be listed: {}", error::explain_file(&cause)))?;
        for name in names.iter().map(String::as_str).chain([DEFAULT]) {
            if let Some(guss) = read(&self.folder.join(name))? {
                return Ok(Some(personalise(&guss, impi.as_str(), subscriber.imsi().unwrap_or_default())));
            }
        }
        Ok(None)
    }

    /// Checks that the folder is one, and its default file if it has one.
    pub fn check(&self) -> Result<(), String> {
        self.entries().and_then(|_| check_file(&self.folder.join(DEFAULT)))
    }

    /// What is wrong with each faulty file in the folder.
    pub fn faults(&self) -> impl Iterator<Item = String> {
        let paths = self.entries().into_iter().flatten().flatten().map(|entry| entry.path());
        paths.filter_map(|path| match path.extension() {
            Some(extension) if extension == "xml" => check_file(&path).err(),
            Some(extension) if extension.eq_ignore_ascii_case("xml") => {
                Some(format!("{} would not be found; end its name with .xml, in lower case", path.display()))
            }
            _ => None,
        })
    }

    fn entries(&self) -> Result<std::fs::ReadDir, String> {
        self.folder.read_dir().map_err(|cause| error::file("read the folder", &self.folder, &cause).to_string())
    }
}

fn check_file(path: &Path) -> Result<(), String> {
    let check = |guss: String| Guss::parse(guss.as_bytes()).and_then(|guss| guss.settings()).map_err(|e| e.to_string());
    let outcome = read(path).and_then(|guss| guss.map(check).transpose());
    outcome.map(drop).map_err(|fault| format!("{}: {fault}", path.display()))
}

fn read(path: &Path) -> Result<Option<String>, String> {
    let mut octets = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut octets)) {
        Ok(size) if size as u64 > MAX_FILE => Err("it is larger than 512 KiB".into()),
        Ok(_) => decode(&octets).map(Some),
        Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::InvalidFilename) => Ok(None),
        Err(cause) => Err(error::explain_file(&cause)),
    }
}

/// Editors change a file's encoding and leave its declaration as it was, so that counts only for a code page.
fn decode(octets: &[u8]) -> Result<String, String> {
    let text = text::decode(octets)?;
    let (declaration, _) = split_declaration(&text);
    let label = declaration.split_once("encoding").and_then(|(_, rest)| rest.split(['"', '\'']).nth(1));
    let declared = label.and_then(|label| encoding_rs::Encoding::for_label(label.as_bytes()));
    let in_code_page = str::from_utf8(octets).is_err() && octets.trim_ascii_start().starts_with(b"<?xml");
    let text = match declared.filter(|encoding| in_code_page && encoding.output_encoding() != encoding_rs::UTF_8) {
        Some(encoding) => encoding
            .decode_without_bom_handling_and_without_replacement(octets)
            .ok_or_else(|| format!("it is not in {}, as it declares; save it as UTF-8", encoding.name()))?
            .into_owned(),
        None => text,
    };
    let (declaration, document) = split_declaration(&text);
    // Blanks keep the offsets in error messages true.
    Ok(" ".repeat(declaration.len()) + document)
}

fn split_declaration(text: &str) -> (&str, &str) {
    let end = text.find("?>").filter(|_| text.trim_start().starts_with("<?xml"));
    text.split_at(end.map_or(0, |end| end + 2))
}

fn personalise(guss: &str, impi: &str, imsi: &str) -> String {
    guss.replace("{imsi}", imsi).replace("{impi}", &quick_xml::escape::escape(impi))
}

#[cfg(test)]
mod tests {
    use super::*;

    const IMPI: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";

    fn guss(declaration: &str, uid: &str) -> String {
        format!("{declaration}<guss><ussList><uss id='1' type='1'><uids><uid>{uid}</uid></uids></uss></ussList></guss>")
    }

    fn uid(files: &GussFiles, impi: &str) -> Option<String> {
        let guss = files.find(&Impi::new(impi).unwrap()).unwrap()?;
        Some(Guss::parse(guss.as_bytes()).unwrap().settings().unwrap().usses[0].uids[0].clone())
    }

    #[test]
    fn the_most_specific_file_counts_and_no_identity_leaves_the_folder() {
        let parent = tempfile::tempdir().unwrap();
        let files = GussFiles::new(parent.path().join("guss"));
        assert!(files.find(&Impi::new(IMPI).unwrap()).unwrap_err().contains("cannot be listed"));
        std::fs::create_dir(&files.folder).unwrap();
        let write = |name: &str, uid: &str| std::fs::write(files.folder.join(name), guss("", uid)).unwrap();
        write("../secret.xml", "secret");
        for outside in ["../secret", parent.path().join("secret").to_str().unwrap(), "..", &"x".repeat(1000)] {
            assert_eq!(uid(&files, outside), None);
        }
        write(DEFAULT, "sip:{impi}");
        assert_eq!(uid(&files, "</uid>&{imsi}").unwrap(), "sip:</uid>&{imsi}");
        write("001010000000001.xml", "imsi {imsi}");
        assert_eq!(uid(&files, IMPI).unwrap(), "imsi 001010000000001");
        write(&format!("{IMPI}.xml"), "own");
        assert_eq!(uid(&files, IMPI).unwrap(), "own");
    }

    #[test]
    fn a_subscribers_file_is_found_however_either_side_spells_the_impi() {
        let card = [IMPI, &IMPI.to_uppercase(), &IMPI.replace("mnc001", "mnc010"), &IMPI[..15]];
        let wide = IMPI.replace('0', "\u{ff10}");
        for spellings in [&[&card[..], &[&wide]].concat()[..], &["zoë@home.example", "ZOE\u{308}@Home.example"]] {
            let folder = tempfile::tempdir().unwrap();
            let files = GussFiles::new(folder.path().into());
            std::fs::write(folder.path().join(DEFAULT), guss("", "default")).unwrap();
            for name in spellings {
                assert_eq!(uid(&files, name).unwrap(), "default");
                let path = folder.path().join(format!("{name}.xml"));
                std::fs::write(&path, guss("", "own")).unwrap();
                spellings.iter().for_each(|asked| assert_eq!(uid(&files, asked).unwrap(), "own", "{name}, {asked}"));
                assert_eq!(uid(&files, "001010000000001@home.example").unwrap(), "default");
                std::fs::remove_file(path).unwrap();
            }
        }
    }

    #[test]
    fn files_are_read_as_editors_save_them() {
        let folder = tempfile::tempdir().unwrap();
        let declared = |encoding: &str, uid| guss(&format!("<?xml version='1.0' encoding='{encoding}'?>\r\n"), uid);
        let utf16 = format!("\u{feff}{}", declared("UTF-8", "zoë")).encode_utf16().flat_map(u16::to_le_bytes).collect();
        for (octets, expected) in [
            (utf16, "zoë"),
            (declared("ISO-8859-1", "zoë").into_bytes(), "zoë"),
            (encoding_rs::WINDOWS_1252.encode(&declared("UTF-8", "zoë")).0.into_owned(), "zoë"),
            (encoding_rs::WINDOWS_1251.encode(&declared("windows-1251", "зоя")).0.into_owned(), "зоя"),
        ] {
            std::fs::write(folder.path().join(DEFAULT), octets).unwrap();
            assert_eq!(uid(&GussFiles::new(folder.path().into()), IMPI).unwrap(), expected);
        }
    }
}
