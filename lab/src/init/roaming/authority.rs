//! A certificate authority for a lab.

use std::time::{Duration, SystemTime};

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa, KeyPair,
    KeyUsagePurpose,
};
use text::error::Result;

const DAY: Duration = Duration::from_secs(86_400);
const CA_DAYS: u32 = 3650;
const NODE_DAYS: u32 = 825;

pub(super) struct Authority(CertifiedIssuer<'static, KeyPair>);

/// A certificate and its key, in PEM.
pub(super) struct Issued {
    pub(super) certificate: String,
    pub(super) key: String,
}

impl Authority {
    pub(super) fn new(realm: &str) -> Result<Self> {
        let mut parameters = parameters(&format!("{realm} lab CA"), &[], CA_DAYS)?;
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        Ok(Self(CertifiedIssuer::self_signed(parameters, KeyPair::generate()?)?))
    }

    pub(super) fn own(&self) -> Issued {
        Issued { certificate: self.0.pem(), key: self.0.key().serialize_pem() }
    }

    /// For a Diameter node, which may call or be called.
    pub(super) fn issue(&self, host: &str, other_names: &[&str]) -> Result<Issued> {
        let mut parameters = parameters(host, &[&[host], other_names].concat(), NODE_DAYS)?;
        parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        parameters.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        Ok(Issued { certificate: parameters.signed_by(&key, &self.0)?.pem(), key: key.serialize_pem() })
    }
}

fn parameters(common_name: &str, names: &[&str], days: u32) -> Result<CertificateParams> {
    let mut parameters = CertificateParams::new(names.iter().map(ToString::to_string).collect::<Vec<_>>())?;
    parameters.distinguished_name.push(DnType::CommonName, common_name);
    // A day's grace, for a peer whose clock is behind.
    let now = SystemTime::now();
    (parameters.not_before, parameters.not_after) = ((now - DAY).into(), (now + DAY * days).into());
    Ok(parameters)
}
