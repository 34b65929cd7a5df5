//! Reads certificates, keys and revocation lists from files.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use zeroize::Zeroizing;

use super::TlsError;

const MAX_FILE: u64 = 64 << 20;

pub(super) fn fault(path: &Path, problem: impl Into<String>) -> TlsError {
    TlsError::File { path: path.to_owned(), problem: problem.into() }
}

pub(super) fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    sections(path, &read(path)?, "certificate", "CERTIFICATE")
}

pub(super) fn revocation_lists(path: &Path) -> Result<Vec<CertificateRevocationListDer<'static>>, TlsError> {
    sections(path, &read(path)?, "revocation list", "X509 CRL")
}

pub(super) fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, TlsError> {
    let content = read(path)?;
    if contains(&content, b"ENCRYPTED") {
        return Err(fault(path, "the key has a passphrase: remove it with `openssl pkey -in THIS -out NEW`"));
    }
    // The parser's error may quote the file, so it is not passed on.
    PrivateKeyDer::from_pem_slice(&content)
        .map_err(|_| fault(path, "holds no private key: it should have a PEM block such as \"BEGIN PRIVATE KEY\""))
}

/// Every PEM block of one kind, or the whole file if it is DER, as CAs often publish their files.
fn sections<T: PemObject + From<Vec<u8>>>(
    path: &Path,
    content: &[u8],
    what: &str,
    label: &str,
) -> Result<Vec<T>, TlsError> {
    if is_der(content) {
        return Ok(vec![content.to_vec().into()]);
    }
    match T::pem_slice_iter(content).collect::<Result<Vec<T>, _>>() {
        Ok(found) if found.is_empty() => {
            Err(fault(path, format!("holds no {what}: it should have a PEM block \"BEGIN {label}\"")))
        }
        Ok(found) => Ok(found),
        Err(_) => Err(fault(path, "a PEM block is damaged or cut short: copy the file again")),
    }
}

fn is_der(content: &[u8]) -> bool {
    matches!(content, [0x30, 0x81..=0x84, ..])
}

fn contains(content: &[u8], word: &[u8]) -> bool {
    content.windows(word.len()).any(|window| window == word)
}

fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>, TlsError> {
    // Room for any key, so that growing leaves no copy of one behind.
    let mut content = Zeroizing::new(Vec::with_capacity(16 * 1024));
    File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut content)).map_err(|error| match error
        .kind()
    {
        std::io::ErrorKind::PermissionDenied => {
            fault(path, "cannot be read: permission denied; give this user access to it and to its folder")
        }
        _ => fault(path, format!("cannot be read: {error}")),
    })?;
    if content.len() as u64 > MAX_FILE {
        return Err(fault(path, "is over 64 MiB, too large for a certificate, key or revocation list"));
    }
    // PEM is ASCII, so this undoes a byte order mark and UTF-16 alike.
    if !is_der(&content) {
        content.retain(|&octet| octet != 0 && octet.is_ascii());
    }
    Ok(content)
}
