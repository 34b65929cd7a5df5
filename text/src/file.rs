//! Reading people's text files.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use bytesize::ByteSize;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error;
use crate::error::{Result, usage};

/// Reads a text file of at most `limit` octets, however it was saved. See [`decode`]. Errors are usage errors.
pub fn read(path: &Path, limit: u64) -> Result<String> {
    let octets = zeroize::Zeroizing::new(read_octets(path, limit)?);
    decode(&octets).map_err(|fault| usage(format!("{}: {fault}", path.display())))
}

/// Reads a file of at most `limit` octets. Errors are usage errors.
pub fn read_octets(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let unreadable = |cause| usage(error::file("read", path, &cause));
    let too_large = || {
        usage(format!(
            "{} is larger than the limit of {}; check that it is the right file",
            path.display(),
            ByteSize(limit)
        ))
    };
    let file = File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    if size > limit {
        return Err(too_large());
    }
    // A pipe has no size, so the read is bounded too.
    let mut octets = Vec::with_capacity(size as usize);
    file.take(limit.saturating_add(1)).read_to_end(&mut octets).map_err(unreadable)?;
    if octets.len() as u64 > limit { Err(too_large()) } else { Ok(octets) }
}

/// Decodes UTF-8 or UTF-16, with or without a BOM, or else Windows-1252. Every kind of line end becomes `\n`.
pub fn decode(octets: &[u8]) -> Result<String, String> {
    if octets.starts_with(b"\xff\xfe\0\0") || octets.starts_with(b"\0\0\xfe\xff") {
        return Err("the file is in UTF-32; save it as UTF-8".into());
    }
    let (encoding, bom) = Encoding::for_bom(octets).unwrap_or_else(|| (guess(octets), 0));
    let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(&octets[bom..]) else {
        let lossy = encoding.decode_without_bom_handling(&octets[bom..]).0;
        let line = lossy.split('\u{fffd}').next().unwrap_or_default().matches('\n').count() + 1;
        return Err(format!("line {line} is not valid {}; save the file as UTF-8", encoding.name()));
    };
    // Tools that add a BOM do not always look for one first; DOS tools end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    if text.contains('\0') {
        return Err("this is not a text file; save it as plain text in UTF-8".into());
    }
    Ok(if text.contains('\r') {
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.into()
    })
}

fn guess(octets: &[u8]) -> &'static Encoding {
    // Our files are mostly ASCII, whose UTF-16 has a zero in every other octet.
    let pairs = || octets.chunks_exact(2).take(512);
    let mostly =
        |high: usize| pairs().filter(|pair| pair[high] == 0 && pair[1 - high] != 0).count() * 2 > pairs().len();
    if mostly(1) {
        UTF_16LE
    } else if mostly(0) {
        UTF_16BE
    } else if octets.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) || octets.is_ascii() {
        // One proper sequence shows UTF-8: a damaged file is then reported rather than misread.
        UTF_8
    } else {
        WINDOWS_1252
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_reads_alike() {
        let clean = "# caf\u{e9}\nhost = 1\n";
        for end in ["\n", "\r\n", "\r"] {
            for bom in ["", "\u{feff}"] {
                let text = format!("{bom}{}", clean.replace('\n', end));
                let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for octets in [text.as_bytes(), &little, &big] {
                    assert_eq!(decode(octets).as_deref(), Ok(clean));
                }
            }
        }
        assert_eq!(decode(b"# caf\xe9\r\nhost = 1\r\n").as_deref(), Ok(clean));
    }

    #[test]
    fn damaged_and_binary_files_are_named() {
        assert!(decode(b"\xc3\xa9\n\n\xff").unwrap_err().starts_with("line 3 is not valid UTF-8"));
        assert!(decode(b"PK\x03\x04\x14\0\0\0\x08abcdefgh").unwrap_err().contains("not a text file"));
    }

    #[test]
    fn a_file_past_the_limit_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "12345").unwrap();
        assert_eq!(read(file.path(), 5).unwrap(), "12345");
        assert!(read(file.path(), 4).unwrap_err().to_string().contains("larger than the limit of 4 B"));
    }
}
