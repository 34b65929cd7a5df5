//! From a row's cells to a subscriber.

use std::path::Path;
use std::sync::Arc;

use foldhash::HashMap;
use gba::{AuthenticationCentre, GbaType, Guss, MncDigits, UiccType};
use parking_lot::Mutex;
use text::error;
use zeroize::Zeroizing;

use super::columns::Column;
use super::keys::milenage;
use super::mistake::Mistake;
use super::table::Row;
use super::{Credentials, Subscriber, cells};

/// Above the parser's own limit, so that its message is the one seen.
const MAX_GUSS_FILE: u64 = 1 << 20;

/// A GUSS, and the card's type that it states.
type CheckedGuss = (Arc<[u8]>, UiccType);

pub(super) struct Reader<'a> {
    folder: &'a Path,
    mnc_digits: MncDigits,
    /// Many rows name the same file.
    files: HashMap<String, CheckedGuss>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(folder: &'a Path, mnc_digits: MncDigits) -> Self {
        Self { folder, mnc_digits, files: HashMap::default() }
    }

    pub(super) fn subscriber(&mut self, row: &Row<'_>) -> Result<Subscriber, Mistake> {
        let impi = row.parse(Column::Impi, |cell| cells::impi(cell, self.mnc_digits, row.header.origin))?;
        let impi = impi.ok_or_else(|| row.mistake(Column::Impi, "it is empty; give an IMPI or an IMSI"))?;
        let credentials = credentials(row)?;
        let uicc_type = row.parse(Column::Uicc, cells::uicc_type)?;
        let (guss, stated) = row.parse(Column::Guss, |cell| self.guss(cell))?.unzip();
        if uicc_type.zip(stated).is_some_and(|(column, guss)| column != guss) {
            return Err(row.mistake(Column::Uicc, "the row's GUSS says otherwise; empty this cell, or mend the GUSS"));
        }
        if uicc_type == Some(UiccType::GbaU) && !matches!(credentials, Credentials::Usim(_)) {
            return Err(row.mistake(Column::Uicc, "only a subscriber of kind 3G can have a GBA_U card"));
        }
        let mut public_ids = row.parse(Column::PublicIds, cells::public_ids)?.unwrap_or_default();
        for (_, position, cell) in row.filled().filter(|(column, ..)| *column == Column::Msisdn) {
            public_ids.extend(cells::msisdns(cell).map_err(|problem| row.mistake_at(Some(position), problem))?);
        }
        let lifetime = row.parse(Column::Lifetime, cells::lifetime)?.flatten();
        if lifetime.is_some() && guss.is_some() {
            return Err(row.mistake(Column::Lifetime, "the row's GUSS is sent as it stands; put the lifetime there"));
        }
        Ok(Subscriber {
            impi,
            public_ids,
            credentials,
            uicc_type: uicc_type.unwrap_or_default(),
            lifetime,
            guss,
            line: row.line,
        })
    }

    fn guss(&mut self, cell: &str) -> Result<CheckedGuss, String> {
        if cell.starts_with('<') {
            return check_guss(cell.as_bytes());
        }
        if let Some(known) = self.files.get(cell) {
            return Ok(known.clone());
        }
        let path = self.folder.join(cell.replace('\\', "/"));
        // The usual message would quote the path, and so the cell.
        let unreadable = |cause| format!("cannot read the GUSS file named here: {}", error::explain_file(&cause));
        std::fs::metadata(&path).map_err(unreadable)?;
        let octets = text::read_octets(&path, MAX_GUSS_FILE).map_err(|error| error.to_string())?;
        let guss = check_guss(&octets).map_err(|problem| format!("{}: {problem}", path.display()))?;
        self.files.insert(cell.to_owned(), guss.clone());
        Ok(guss)
    }
}

fn check_guss(octets: &[u8]) -> Result<CheckedGuss, String> {
    let guss = Guss::parse(octets).map_err(|error| format!("this is no GUSS: {error}"))?;
    Ok((octets.into(), guss.uicc_type()))
}

fn credentials(row: &Row<'_>) -> Result<Credentials, Mistake> {
    let password = row.get(Column::Password);
    let only_password = password.is_some() && row.get(Column::K).is_none();
    let usual = if only_password { GbaType::Digest } else { GbaType::Aka };
    match (row.parse(Column::Kind, cells::kind)?.unwrap_or(usual), password) {
        (GbaType::Digest, Some(password)) => Ok(Credentials::Password(Zeroizing::new(password.to_owned()))),
        (GbaType::Digest, None) => Err(row.mistake(Column::Password, "a subscriber of kind Digest needs a password")),
        (_, Some(_)) => {
            Err(row.mistake(Column::Password, "only kind Digest has a password; set the kind or empty this"))
        }
        (GbaType::Gsm, None) => milenage(row).map(Credentials::Sim),
        (GbaType::Aka, None) => {
            let milenage = milenage(row)?;
            let sqn = row.parse(Column::Sqn, cells::sqn)?.unwrap_or_default();
            let amf = row.parse(Column::Amf, cells::amf)?.unwrap_or_default();
            Ok(Credentials::Usim(Mutex::new(AuthenticationCentre::new(milenage, sqn, amf))))
        }
    }
}
