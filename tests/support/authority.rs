//! A throw-away certificate authority.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, DnType,
    ExtendedKeyUsagePurpose, IsCa, KeyIdMethod, KeyPair, KeyUsagePurpose, RevokedCertParams, date_time_ymd,
};

use super::Folder;

pub struct Authority {
    folder: PathBuf,
    issuer: CertifiedIssuer<'static, KeyPair>,
}

impl Authority {
    /// Writes `NAME.pem`.
    pub fn new(folder: &Folder, name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, name);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        folder.write(&format!("{name}.pem"), issuer.pem());
        Self { folder: folder.path().to_owned(), issuer }
    }

    /// Writes `FILE.pem` and `FILE.key`, for a client or server with these names or addresses. Returns the serial.
    pub fn issue(&self, file: &str, names: &[&str]) -> u64 {
        self.issue_until(file, names, 2090)
    }

    /// As [`Self::issue`], expiring at the start of `year`.
    pub fn issue_until(&self, file: &str, names: &[&str], year: i32) -> u64 {
        static SERIAL: AtomicU64 = AtomicU64::new(1);
        let serial = SERIAL.fetch_add(1, Relaxed);
        let mut params = CertificateParams::new(names.iter().map(|&name| name.to_owned()).collect::<Vec<_>>()).unwrap();
        params.distinguished_name.push(DnType::CommonName, names[0]);
        params.serial_number = Some(serial.into());
        (params.not_before, params.not_after) = (date_time_ymd(2000, 1, 1), date_time_ymd(year, 1, 1));
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        params.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate().unwrap();
        self.write(&format!("{file}.pem"), params.signed_by(&key, &self.issuer).unwrap().pem());
        self.write(&format!("{file}.key"), key.serialize_pem());
        serial
    }

    /// Writes `FILE.crl`, revoking these serials.
    pub fn revoke(&self, file: &str, serials: &[u64]) {
        let revoked = |&serial: &u64| RevokedCertParams {
            serial_number: serial.into(),
            revocation_time: date_time_ymd(2001, 1, 1),
            reason_code: None,
            invalidity_date: None,
        };
        let params = CertificateRevocationListParams {
            this_update: date_time_ymd(2001, 1, 1),
            next_update: date_time_ymd(2090, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: serials.iter().map(revoked).collect(),
            key_identifier_method: KeyIdMethod::Sha256,
        };
        self.write(&format!("{file}.crl"), params.signed_by(&self.issuer).unwrap().pem().unwrap());
    }

    fn write(&self, name: &str, content: String) {
        std::fs::write(self.folder.join(name), content).unwrap();
    }
}
