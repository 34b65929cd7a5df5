//! The lab's subscriber database, behind Zh, N65 and N68 alike.

mod cells;
mod row;
mod table;

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use foldhash::HashMap;
use gba::ub::Algorithm;
use gba::{
    AuthenticationCentre, GbaType, GussSettings, Impi, Milenage, MncDigits, Quintet, Resync, Triplet, UiccType, Uss,
    WrongAuts,
};
use parking_lot::Mutex;
use text::error::{Result, usage};
use zeroize::Zeroizing;

use self::table::{Column, Mistake, Table};
use super::random;

const MAX_FILE_SIZE: u64 = 256 << 20;
/// Past this many, more mistakes would only hide the first.
const MAX_MISTAKES: usize = 10;

/// All subscribers, by each of their identities.
#[derive(Default)]
pub struct Subscribers {
    all: Vec<Subscriber>,
    by_impi: HashMap<Impi, usize>,
    by_public_id: HashMap<String, usize>,
    by_imsi: HashMap<String, usize>,
    mnc_digits: MncDigits,
}

/// One row of the subscriber file.
pub struct Subscriber {
    pub impi: Impi,
    pub(crate) public_ids: Vec<String>,
    credentials: Credentials,
    uicc_type: UiccType,
    /// The GUSS as the file gave it; it is sent octet for octet.
    guss: Option<Arc<[u8]>>,
    line: u64,
}

enum Credentials {
    Usim(Mutex<AuthenticationCentre>),
    Sim(Milenage),
    Password(Zeroizing<String>),
}

/// What the HSS sends for one authentication.
pub enum Issued {
    Quintet(Quintet),
    Triplet(Triplet),
    /// H(A1), in hexadecimal.
    Digest {
        md5: Zeroizing<String>,
        sha_256: Zeroizing<String>,
    },
}

impl Subscribers {
    /// Reads a subscriber file. Its mistakes are usage errors that name the cell and never quote it.
    pub fn load(path: &Path, mnc_digits: MncDigits) -> Result<Self> {
        let text = Zeroizing::new(text::read(path, MAX_FILE_SIZE)?);
        Self::from_text(&text, path, mnc_digits)
    }

    /// Reads `text` as if it were the file at `path`.
    pub(crate) fn from_text(text: &str, path: &Path, mnc_digits: MncDigits) -> Result<Self> {
        let folder = path.parent().unwrap_or(Path::new(""));
        let (subscribers, ignored) = Self::parse(text, folder, mnc_digits).map_err(|mistakes| {
            let lines: Vec<_> = mistakes.iter().map(|mistake| format!("{}: {mistake}", path.display())).collect();
            usage(lines.join("\n"))
        })?;
        for warning in ignored {
            errln!("warning: {}: {warning}", text::safe(&path.to_string_lossy()));
        }
        Ok(subscribers)
    }

    /// Returns the subscribers and warnings, or else the first mistakes. GUSS files are sought in `folder`.
    fn parse(text: &str, folder: &Path, mnc_digits: MncDigits) -> Result<(Self, Vec<Mistake>), Vec<Mistake>> {
        let mut table = Table::open(text).map_err(|mistake| vec![mistake])?;
        let mut reader = row::Reader::new(folder, mnc_digits);
        let mut subscribers = Self { mnc_digits, ..Self::default() };
        let mut mistakes = Vec::new();
        while let Some(row) = table.next_row()
            && mistakes.len() < MAX_MISTAKES
        {
            let added = row.and_then(|row| {
                let subscriber = reader.subscriber(&row)?;
                subscribers.add(subscriber).map_err(|(column, problem)| {
                    let only_msisdn = column == Column::PublicIds && row.get(column).is_none();
                    row.mistake(if only_msisdn { Column::Msisdn } else { column }, problem)
                })
            });
            mistakes.extend(added.err());
        }
        if mistakes.is_empty() && subscribers.all.is_empty() {
            mistakes.push(table.at_header("no subscriber follows the header; add a row for each"));
        }
        if mistakes.is_empty() { Ok((subscribers, table.ignored_columns())) } else { Err(mistakes) }
    }

    fn add(&mut self, subscriber: Subscriber) -> Result<(), (Column, String)> {
        if let Some(other) = self.by_impi.get(&subscriber.impi) {
            return Err((Column::Impi, format!("line {} has the same IMPI; remove one", self.all[*other].line)));
        }
        // TS 33.223 §4.3.1: a public identity must lead to a single private one.
        if let Some(other) = subscriber.public_ids.iter().find_map(|id| self.by_public_id(id)) {
            let problem = format!("line {} has the same public identity; each must belong to one IMPI", other.line);
            return Err((Column::PublicIds, problem));
        }
        let position = self.all.len();
        self.by_impi.insert(subscriber.impi.clone(), position);
        self.by_public_id.extend(subscriber.public_ids.iter().map(|id| (canonical(id), position)));
        if let Some(imsi) = subscriber.impi.imsi() {
            self.by_imsi.entry(imsi.to_owned()).or_insert(position);
        }
        self.all.push(subscriber);
        Ok(())
    }

    pub(crate) fn len(&self) -> usize {
        self.all.len()
    }

    /// Finds a subscriber by IMPI, or by bare IMSI.
    pub(crate) fn by_private_id(&self, identity: &str) -> Option<&Subscriber> {
        let by_impi = self.by_impi.get(&Impi::from_private_id(identity, self.mnc_digits).ok()?);
        by_impi.or_else(|| self.by_imsi.get(identity)).map(|position| &self.all[*position])
    }

    /// Finds a subscriber by SIP URI, tel URI or MSISDN.
    pub(crate) fn by_public_id(&self, identity: &str) -> Option<&Subscriber> {
        self.by_public_id.get(&canonical(identity)).map(|position| &self.all[*position])
    }
}

/// One spelling for all the ways to write a public identity: a number's digits, or a URI with scheme and host in lower case.
fn canonical(identity: &str) -> String {
    let (scheme, rest) = identity.split_once(':').unwrap_or(("tel", identity));
    let digits = rest.trim_start_matches('+').replace(['-', '.', '(', ')'], "");
    if scheme.eq_ignore_ascii_case("tel") && digits.bytes().all(|digit| digit.is_ascii_digit()) {
        return digits;
    }
    let (user, host) = rest.rsplit_once('@').unwrap_or((rest, ""));
    format!("{}:{user}@{}", scheme.to_ascii_lowercase(), host.to_ascii_lowercase())
}

impl Subscriber {
    pub fn gba_type(&self) -> GbaType {
        match self.credentials {
            Credentials::Usim(_) => GbaType::Aka,
            Credentials::Sim(_) => GbaType::Gsm,
            Credentials::Password(_) => GbaType::Digest,
        }
    }

    /// A fresh vector, after catching up with the card if it asked. `realm` is the realm of Digest credentials.
    pub(crate) fn issue(&self, resync: Option<&Resync>, realm: &str) -> Result<Issued, WrongAuts> {
        match &self.credentials {
            Credentials::Usim(centre) => {
                let rand = random();
                let mut centre = centre.lock();
                resync.map(|resync| centre.resynchronise(resync)).transpose()?;
                Ok(Issued::Quintet(centre.quintet(rand)))
            }
            _ if resync.is_some() => Err(WrongAuts),
            Credentials::Sim(milenage) => Ok(Issued::Triplet(milenage.triplet(random()))),
            Credentials::Password(password) => {
                let ha1 = |algorithm: Algorithm| algorithm.ha1(self.impi.as_str(), realm, password.as_bytes());
                Ok(Issued::Digest { md5: ha1(Algorithm::Md5), sha_256: ha1(Algorithm::Sha256) })
            }
        }
    }

    /// The GUSS that the file gave; else one with the card's type, and the public identities as the USS of GSID 1.
    pub fn guss(&self) -> Cow<'_, [u8]> {
        if let Some(given) = &self.guss {
            return Cow::Borrowed(given);
        }
        let uss = Uss { gsid: 1, gs_type: 1, uids: self.public_ids.clone(), ..Uss::default() };
        let usses = if uss.uids.is_empty() { Vec::new() } else { vec![uss] };
        let settings = GussSettings { uicc_type: Some(self.uicc_type), usses, ..GussSettings::default() };
        Cow::Owned(settings.to_xml(self.impi.as_str()).into_bytes())
    }
}

#[cfg(test)]
mod tests;
