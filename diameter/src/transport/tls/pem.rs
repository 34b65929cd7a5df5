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
    if contains(&content, b"ENCRYPTED") || is_encrypted_der(&content) {
        return Err(fault(path, "the key has a passphrase: remove it with `openssl pkey -in THIS -out NEW`"));
    }
    // The parser's error may quote the file, so it is not passed on.
    let key = match is_der(&content) {
        true => PrivateKeyDer::try_from(&content[..]).ok().map(|key| key.clone_key()),
        false => PrivateKeyDer::from_pem_slice(&content).ok(),
    };
    key.ok_or_else(|| fault(path, "holds no private key: it should have a PEM block such as \"BEGIN PRIVATE KEY\""))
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
            let usual = || format!("it should have a PEM block \"BEGIN {label}\"");
            Err(fault(path, format!("holds no {what}: {}", other_pem(content).map_or_else(usual, str::to_owned))))
        }
        Ok(found) => Ok(found),
        Err(_) => Err(fault(path, "a PEM block is damaged or cut short: copy the file again")),
    }
}

fn is_der(content: &[u8]) -> bool {
    members(content).is_some()
}

/// What follows the header of the SEQUENCE that a binary file starts with. Its tag is also the digit 0, so with a
/// short length, as an elliptic key has, the rest must fit it.
fn members(content: &[u8]) -> Option<&[u8]> {
    match content {
        [0x30, form @ 0x80..=0x84, rest @ ..] => rest.get(usize::from(form - 0x80)..),
        [0x30, length, rest @ ..] => Some(rest).filter(|rest| rest.len() == usize::from(*length)),
        _ => None,
    }
}

/// RFC 5958 §3: it starts with an algorithm of PKCS#5.
fn is_encrypted_der(content: &[u8]) -> bool {
    matches!(members(content), Some([0x30, _, algorithm @ ..]) if algorithm.starts_with(&pkcs(5)))
}

/// The start of an OBJECT IDENTIFIER 1.2.840.113549.1.`number`.x.
fn pkcs(number: u8) -> [u8; 10] {
    [0x06, 0x09, 0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 0x01, number]
}

/// What to do with a binary file that wraps what we need.
fn container(content: &[u8]) -> Option<&'static str> {
    match (content, members(content)) {
        // RFC 7292 §4: version 3, then a SEQUENCE.
        (_, Some([0x02, 0x01, 0x03, 0x30, ..])) => Some(
            "is a PKCS#12 file (.p12 or .pfx): convert it with `openssl pkcs12 -in THIS -nodes -out NEW.pem`, \
             which can then be both the certificate and the key",
        ),
        (_, Some(members)) if members.starts_with(&pkcs(7)) => Some(
            "is a PKCS#7 file (.p7b): convert it with `openssl pkcs7 -inform DER -print_certs -in THIS -out NEW.pem`",
        ),
        ([0xfe, 0xed, 0xfe, 0xed, ..], _) => {
            Some("is a Java key store: export it as PKCS#12 with `keytool -importkeystore`, and convert that to PEM")
        }
        _ => None,
    }
}

/// What to do with a PEM file that is easily taken for a certificate.
fn other_pem(content: &[u8]) -> Option<&'static str> {
    let known: [(&[u8], _); 3] = [
        (b"BEGIN PKCS7", "it is PKCS#7; convert it with `openssl pkcs7 -print_certs -in THIS -out NEW.pem`"),
        (b"CERTIFICATE REQUEST", "it is a request for a certificate, which a CA has yet to sign"),
        (b"BEGIN TRUSTED", "it is OpenSSL's TRUSTED CERTIFICATE; convert it with `openssl x509 -in THIS -out NEW.pem`"),
    ];
    known.into_iter().find(|(label, _)| contains(content, label)).map(|(_, advice)| advice)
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
    if let Some(advice) = container(&content) {
        return Err(fault(path, advice));
    }
    // PEM is ASCII, so this undoes a byte order mark and UTF-16 alike.
    if !is_der(&content) {
        content.retain(|&octet| octet != 0 && octet.is_ascii());
    }
    Ok(content)
}
