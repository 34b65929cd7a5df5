//! Puts our checks of a certificate into rustls's handshake.

use std::iter::once;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};

use super::certificate::Side;
use super::{PROVIDER, PeerCertificate, Tls};

/// Holds a server to the name that it was called by.
#[derive(Debug)]
pub(super) struct Servers(pub(super) Tls);

/// Admits the clients of the default CAs, and with `partners` those of any partner's too.
#[derive(Debug)]
pub(super) struct Clients {
    pub(super) tls: Tls,
    pub(super) partners: bool,
    /// Whether a client without a certificate is refused.
    pub(super) mandatory: bool,
}

/// The proof that the peer holds its key is left to rustls, on both sides.
macro_rules! standard_signature_checks {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls12_signature(message, certificate, signature, &PROVIDER.signature_verification_algorithms)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls13_signature(message, certificate, signature, &PROVIDER.signature_verification_algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            PROVIDER.signature_verification_algorithms.supported_schemes()
        }
    };
}

impl ServerCertVerifier for Servers {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let certificate = PeerCertificate::new(once(leaf).chain(intermediates), Side::Server)?;
        self.0.authenticate_at(&certificate, &name.to_str(), now)?;
        Ok(ServerCertVerified::assertion())
    }

    standard_signature_checks!();
}

impl ClientCertVerifier for Clients {
    /// None: the list would tell any stranger who our partners are.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn client_auth_mandatory(&self) -> bool {
        self.mandatory
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let certificate = PeerCertificate::new(once(leaf).chain(intermediates), Side::Client)?;
        self.tls.admit(&certificate, self.partners, now)?;
        Ok(ClientCertVerified::assertion())
    }

    standard_signature_checks!();
}
