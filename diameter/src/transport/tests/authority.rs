//! A certificate authority that writes its files to a temporary folder.

use std::path::PathBuf;

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, DnType, IsCa, KeyIdMethod,
    KeyPair, RevokedCertParams, date_time_ymd,
};
use tempfile::TempDir;

use crate::{Credentials, Trust};

pub(super) struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    /// What a holder sends after its own certificate.
    chain: String,
    folder: TempDir,
}

pub(super) fn named(names: &[&str]) -> CertificateParams {
    CertificateParams::new(names.iter().map(|&name| name.to_owned()).collect::<Vec<_>>()).unwrap()
}

pub(super) fn ca_named(common_name: &str) -> CertificateParams {
    let mut parameters = named(&[]);
    parameters.distinguished_name.push(DnType::CommonName, common_name);
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters
}

impl Authority {
    /// All have the same name, as unrelated operators' CAs may.
    pub(super) fn new() -> Self {
        Self::from(ca_named("Root"))
    }

    pub(super) fn from(parameters: CertificateParams) -> Self {
        let issuer = CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap();
        Self { issuer, chain: String::new(), folder: TempDir::new().unwrap() }
    }

    pub(super) fn subordinate(&self, parameters: CertificateParams) -> Self {
        let issuer = CertifiedIssuer::signed_by(parameters, KeyPair::generate().unwrap(), &self.issuer).unwrap();
        Self { chain: issuer.pem(), issuer, folder: TempDir::new().unwrap() }
    }

    pub(super) fn pem(&self) -> String {
        self.issuer.pem()
    }

    pub(super) fn trust(&self) -> Trust {
        Trust::load(self.write(self.pem())).unwrap()
    }

    pub(super) fn own_credentials(&self) -> Credentials {
        Credentials::load(self.write(self.pem()), self.write(self.issuer.key().serialize_pem())).unwrap()
    }

    pub(super) fn issue(&self, parameters: &CertificateParams) -> Credentials {
        let (chain, key) = self.issue_pem(parameters);
        Credentials::load(self.write(chain), self.write(key)).unwrap()
    }

    pub(super) fn issue_pem(&self, parameters: &CertificateParams) -> (String, String) {
        let key = KeyPair::generate().unwrap();
        (parameters.signed_by(&key, &self.issuer).unwrap().pem() + &self.chain, key.serialize_pem())
    }

    pub(super) fn revoke(&self, serials: &[u64], next_update_year: i32) -> PathBuf {
        let revoked = |&serial: &u64| RevokedCertParams {
            serial_number: serial.into(),
            revocation_time: date_time_ymd(2000, 1, 1),
            reason_code: None,
            invalidity_date: None,
        };
        let list = CertificateRevocationListParams {
            this_update: date_time_ymd(2000, 1, 1),
            next_update: date_time_ymd(next_update_year, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: serials.iter().map(revoked).collect(),
            key_identifier_method: KeyIdMethod::Sha256,
        };
        self.write(list.signed_by(&self.issuer).unwrap().der())
    }

    pub(super) fn write(&self, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.folder.path().join(format!("{}.pem", fastrand::u64(..)));
        std::fs::write(&path, content).unwrap();
        path
    }
}
