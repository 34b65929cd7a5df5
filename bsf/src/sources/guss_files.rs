//! GUSSs in a folder, for subscribers whose source has none.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use gba::Guss;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use sbi::Subscriber;
use text::error;

/// The file for every subscriber who has none of their own.
const DEFAULT: &str = "default.xml";
/// A GUSS has at most 256 KiB, and twice that in UTF-16.
const MAX_FILE: u64 = 512 << 10;
/// What is percent-encoded in a file's name: with every separator gone, no identity leads out of the folder.
const NOT_IN_NAMES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'@').remove(b'.').remove(b'-').remove(b'_').remove(b'+');

/// A folder of `IMPI.xml`, `IMSI.xml` and `default.xml`. Each is read when it is needed, so changes hold at once.
#[derive(Clone)]
pub struct GussFiles(pub PathBuf);

impl GussFiles {
    /// The subscriber's GUSS, in UTF-8. Blocks. An error does not name the file, whose name is an identity.
    pub fn find(&self, impi: &str) -> Result<Option<String>, String> {
        let imsi = Subscriber::private(impi).imsi;
        let own = [Some(impi), imsi].into_iter().flatten();
        let names = own.map(|identity| format!("{}.xml", utf8_percent_encode(identity, NOT_IN_NAMES)));
        for name in names.chain([DEFAULT.into()]) {
            if let Some(guss) = read(&self.0.join(name))? {
                return Ok(Some(personalise(&guss, impi, imsi.unwrap_or_default())));
            }
        }
        if self.0.is_dir() { Ok(None) } else { Err("the folder is gone".into()) }
    }

    /// Checks that the folder is one, and its default file if it has one.
    pub fn check(&self) -> Result<(), String> {
        self.entries().and_then(|_| check_file(&self.0.join(DEFAULT)))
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
        self.0.read_dir().map_err(|cause| error::file("read the folder", &self.0, &cause).to_string())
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
        let guss = files.find(impi).unwrap()?;
        Some(Guss::parse(guss.as_bytes()).unwrap().settings().unwrap().usses[0].uids[0].clone())
    }

    #[test]
    fn the_most_specific_file_counts_and_no_identity_leaves_the_folder() {
        let parent = tempfile::tempdir().unwrap();
        let files = GussFiles(parent.path().join("guss"));
        assert_eq!(files.find(IMPI), Err("the folder is gone".into()));
        std::fs::create_dir(&files.0).unwrap();
        let write = |name: &str, uid: &str| std::fs::write(files.0.join(name), guss("", uid)).unwrap();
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
            assert_eq!(uid(&GussFiles(folder.path().into()), IMPI).unwrap(), expected);
        }
    }
}
