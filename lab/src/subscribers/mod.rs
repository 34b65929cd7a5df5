//! The lab's subscriber database, behind Zh, N65 and N68 alike.

mod cells;
mod columns;
mod json;
mod keys;
mod mistake;
mod roll;
mod row;
mod sheet;
mod sql;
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

use self::mistake::Mistake;
use self::roll::Roll;
use super::random;

const MAX_FILE_SIZE: u64 = 256 << 20;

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
    /// Of a bootstrapped key, in seconds.
    lifetime: Option<u32>,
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
        Self::from_file(&Zeroizing::new(text::read_octets(path, MAX_FILE_SIZE)?), path, mnc_digits)
    }

    /// Reads `file` as if it were at `path`.
    pub(crate) fn from_file(file: &[u8], path: &Path, mnc_digits: MncDigits) -> Result<Self> {
        let folder = path.parent().unwrap_or(Path::new(""));
        // A dump may have raw octets in its strings, and is then no text.
        let text = if sql::is_dump(file) { None } else { Some(text::decode(file)) };
        let text = text.transpose().map_err(|fault| usage(format!("{}: {fault}", path.display())))?.map(Zeroizing::new);
        let file = text.as_ref().map_or(file, |text| text.as_bytes());
        let (subscribers, warnings) = Self::parse(file, folder, mnc_digits).map_err(|mistakes| {
            let lines: Vec<_> = mistakes.iter().map(|mistake| format!("{}: {mistake}", path.display())).collect();
            usage(lines.join("\n"))
        })?;
        for warning in warnings {
            errln!("warning: {}: {warning}", text::safe(&path.to_string_lossy()));
        }
        Ok(subscribers)
    }

    /// Returns the subscribers and warnings, or else the first mistakes. GUSS files are sought in `folder`.
    fn parse(file: &[u8], folder: &Path, mnc_digits: MncDigits) -> Result<(Self, Vec<String>), Vec<Mistake>> {
        let mut roll = Roll::new(folder, mnc_digits);
        let read = match str::from_utf8(file) {
            Ok(text) if json::is_json(text) => json::read(text, &mut roll),
            Ok(text) if !sql::is_dump(file) => sheet::read(text, &mut roll),
            _ => sql::read(file, &mut roll),
        };
        read.map_err(|mistake| vec![mistake])?;
        roll.finish()
    }

    fn add(&mut self, subscriber: Subscriber) {
        let position = self.all.len();
        self.by_impi.insert(subscriber.impi.clone(), position);
        self.by_public_id.extend(subscriber.public_ids.iter().map(|id| (canonical(id), position)));
        if let Some(imsi) = subscriber.impi.imsi() {
            self.by_imsi.entry(imsi.to_owned()).or_insert(position);
        }
        self.all.push(subscriber);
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
        let settings =
            GussSettings { uicc_type: Some(self.uicc_type), lifetime: self.lifetime, usses, ..GussSettings::default() };
        Cow::Owned(settings.to_xml(self.impi.as_str()).into_bytes())
    }
}

#[cfg(test)]
mod tests;
