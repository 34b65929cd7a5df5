//! What can be wrong with TLS, in words that tell an operator what to do.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use rustls::{AlertDescription, CertificateError, InvalidMessage, OtherError};
use x509_parser::time::ASN1Time;

/// A file that cannot be used, or a certificate that is refused. Times are Unix seconds.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TlsError {
    /// A certificate, key or revocation list could not be loaded.
    #[error("{}: {problem}", path.display())]
    File {
        /// The file at fault.
        path: PathBuf,
        /// What is wrong, and what to do.
        problem: String,
    },
    /// No CA that is trusted for this peer issued the certificate.
    #[error(
        "the certificate's issuer, {issuer:?}, is not a CA trusted for this peer: add that CA, or have the peer send its intermediate certificates"
    )]
    Untrusted {
        /// The issuer that the certificate names.
        issuer: String,
    },
    /// The certificate, or a CA's above it, has expired.
    #[error("the certificate, or its CA's, expired on {}: the peer must renew it", date(*.0))]
    Expired(i64),
    /// The certificate, or a CA's above it, is not valid yet.
    #[error("the certificate is not valid before {}: check both clocks", date(*.0))]
    NotYetValid(i64),
    /// A revocation list names the certificate, or a CA's above it.
    #[error("the certificate with serial number {serial} is revoked: the peer needs a new one")]
    Revoked {
        /// In hexadecimal.
        serial: String,
    },
    /// The issuer's revocation list is past its next update, so nothing is known of the certificate.
    #[error("the revocation list of the certificate's CA was due for renewal on {}: fetch a fresh one and reload", date(*.0))]
    StaleRevocationList(i64),
    /// The certificate is for other names.
    #[error("the certificate does not name {host:?}, only {names:?}")]
    Misnamed {
        /// Who the peer should be.
        host: String,
        /// Who the certificate says it is.
        names: Vec<String>,
    },
    /// Any other fault of the certificate.
    #[error("the certificate cannot be used: {0}")]
    Unusable(String),
}

pub(super) fn date(seconds: i64) -> String {
    ASN1Time::from_timestamp(seconds).map_or_else(|_| seconds.to_string(), |time| time.to_string())
}

impl From<TlsError> for rustls::Error {
    fn from(error: TlsError) -> Self {
        CertificateError::Other(OtherError(Arc::new(error))).into()
    }
}

/// Rewords a failed handshake, bringing back the [`TlsError`] that rustls wrapped.
pub(super) fn explain_handshake(error: io::Error) -> io::Error {
    use rustls::Error::{AlertReceived, InvalidCertificate, NoCertificatesPresented, PeerIncompatible};
    let advice = match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(InvalidCertificate(CertificateError::Other(OtherError(inner)))) => {
            match inner.downcast_ref::<TlsError>() {
                Some(refusal) => return io::Error::new(io::ErrorKind::PermissionDenied, refusal.clone()),
                None => return error,
            }
        }
        Some(NoCertificatesPresented) => {
            "the peer sent no certificate, and Diameter's TLS is mutual: it has none, or none with a kind of key that we can check"
        }
        Some(rustls::Error::InvalidMessage(InvalidMessage::InvalidContentType)) => {
            "the peer does not speak TLS here: one end is set to cleartext"
        }
        Some(PeerIncompatible(_) | AlertReceived(AlertDescription::ProtocolVersion)) => {
            "the peer must offer TLS 1.2 or 1.3, with ECDHE and AES-GCM or ChaCha20"
        }
        Some(AlertReceived(_)) => "the peer broke off the TLS handshake, and its log should say why",
        None if error.kind() == io::ErrorKind::UnexpectedEof => {
            "the peer closed the connection during the TLS handshake: check that it expects TLS here"
        }
        _ => "the TLS handshake failed",
    };
    io::Error::new(error.kind(), format!("{advice} ({error})"))
}
