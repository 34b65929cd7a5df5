//! The identities of subscribers, NAFs, services and security associations.

use std::borrow::Cow;
use std::fmt;
use std::hash::{Hash, Hasher};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use smallvec::SmallVec;
use unicode_normalization::UnicodeNormalization;

use crate::{Field, Invalid, Rand};

const MAX_IDENTITY: usize = 1024;
const MAX_FQDN: usize = 255;
const MAX_GSIDS: usize = 256;

/// The Ua security protocol identifier that derives TMPIs (TS 33.220 §H.3).
pub(crate) const TMPI_PROTOCOL: [u8; 5] = [1, 0, 0, 1, 0];

/// TS 33.220 §B.2.1.2: text enters the KDF in Normalization Form KC.
fn nfkc(text: &str) -> Cow<'_, str> {
    if text.is_ascii() { Cow::Borrowed(text) } else { Cow::Owned(text.nfkc().collect()) }
}

/// Whether it is all printable ASCII. Without an early exit it is vectorised.
pub(crate) fn is_printable(octets: &[u8]) -> bool {
    octets.iter().fold(0, |highest, octet| octet.wrapping_sub(b' ').max(highest)) <= b'~' - b' '
}

/// `octets` in base64, and then the texts.
pub(crate) fn in_base64_before(octets: &[u8], texts: &[&str]) -> String {
    let length = 4 * octets.len().div_ceil(3) + texts.iter().map(|text| text.len()).sum::<usize>();
    let mut name = String::with_capacity(length);
    STANDARD.encode_string(octets, &mut name);
    name.extend(texts.iter().copied());
    name
}

fn utf8(octets: &[u8], field: Field) -> Result<&str, Invalid> {
    str::from_utf8(octets).map_err(|_| field.invalid("is not UTF-8"))
}

fn check_identity(octets: &[u8], field: Field) -> Result<(), Invalid> {
    if octets.is_empty() {
        return Err(field.invalid("is empty"));
    }
    if octets.len() > MAX_IDENTITY {
        return Err(field.invalid("is longer than 1024 octets"));
    }
    // A fold has no early exit, so it is vectorised.
    if !is_printable(octets) && utf8(octets, field)?.contains(char::is_control) {
        return Err(field.invalid("holds a control character"));
    }
    Ok(())
}

/// Text that a GPI carries behind one length octet (TS 33.223 §5.3.5).
pub(crate) fn gpi_text(octets: &[u8], field: Field) -> Result<&str, Invalid> {
    if octets.len() > usize::from(u8::MAX) {
        return Err(field.invalid("is longer than the 255 octets that a GPI can hold"));
    }
    utf8(octets, field)
}

/// How many digits of an IMSI are its MNC. The IMSI itself does not tell.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum MncDigits {
    /// Two, as in most countries.
    #[default]
    Two = 2,
    /// Three.
    Three = 3,
}

impl MncDigits {
    /// `None` unless `digits` is 2 or 3.
    pub fn new(digits: u8) -> Option<Self> {
        [Self::Two, Self::Three].into_iter().find(|known| *known as u8 == digits)
    }
}

/// A private identity. It keeps the spelling it came in; two are equal if the KDF cannot tell them apart.
///
/// It has no `Display`, and its `Debug` hides it, so that it does not slip into a log.
#[derive(Clone)]
pub struct Impi(SmallVec<[u8; 64]>);

impl Impi {
    /// Takes an IMPI as it is.
    pub fn new(impi: impl AsRef<[u8]>) -> Result<Self, Invalid> {
        check_identity(impi.as_ref(), Field::UeId)?;
        Ok(Self(SmallVec::from_slice(impi.as_ref())))
    }

    /// Takes an IMPI, or derives one from a bare IMSI (TS 23.003 §13.3).
    pub fn from_private_id(identity: impl AsRef<[u8]>, mnc_digits: MncDigits) -> Result<Self, Invalid> {
        let identity = identity.as_ref();
        if !is_imsi(identity) {
            return Self::new(identity);
        }
        let mut impi = SmallVec::from_slice(identity);
        impi.extend_from_slice(&home_domain(identity, mnc_digits));
        Ok(Self(impi))
    }

    /// The IMPI as it came, in UTF-8.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The IMPI as it came.
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).expect("checked when the IMPI was made")
    }

    /// The IMPI as it enters the KDF. To tell subscribers apart, use [`Impi::subscriber`].
    pub fn normalised(&self) -> Cow<'_, [u8]> {
        if self.0.is_ascii() { Cow::Borrowed(&self.0) } else { Cow::Owned(nfkc(self.as_str()).into_owned().into()) }
    }

    /// The IMSI, if the part before `@` is one.
    pub fn imsi(&self) -> Option<&str> {
        self.as_str().split('@').next().filter(|user| is_imsi(user.as_bytes()))
    }

    /// The IMSI, if this is nothing but a name for it: the bare IMSI, or the IMPI that TS 23.003 §13.3 derives from it
    /// with an MNC of either length. Digits before any other domain may well be another subscriber's.
    pub fn derived_imsi(&self) -> Option<&str> {
        derived_imsi(self.as_str())
    }
}

pub(crate) fn is_imsi(identity: &[u8]) -> bool {
    (6..=15).contains(&identity.len()) && identity.iter().all(u8::is_ascii_digit)
}

/// What follows an IMSI in the IMPI that TS 23.003 §13.3 derives from it.
fn home_domain(imsi: &[u8], mnc_digits: MncDigits) -> [u8; 34] {
    let (mut domain, mnc) = (*b"@ims.mnc000.mcc000.3gppnetwork.org", &imsi[3..3 + mnc_digits as usize]);
    domain[11 - mnc.len()..11].copy_from_slice(mnc);
    domain[15..18].copy_from_slice(&imsi[..3]);
    domain
}

/// See [`Impi::derived_imsi`].
pub(crate) fn derived_imsi(impi: &str) -> Option<&str> {
    let (imsi, domain) = impi.split_at(impi.bytes().take_while(u8::is_ascii_digit).count());
    let is_home = |digits| domain.as_bytes().eq_ignore_ascii_case(&home_domain(imsi.as_bytes(), digits));
    (is_imsi(imsi.as_bytes()) && (domain.is_empty() || is_home(MncDigits::Two) || is_home(MncDigits::Three)))
        .then_some(imsi)
}

impl PartialEq for Impi {
    fn eq(&self, other: &Self) -> bool {
        self.normalised() == other.normalised()
    }
}

impl Eq for Impi {}

impl Hash for Impi {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.normalised().hash(state);
    }
}

impl fmt::Debug for Impi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Impi(..)")
    }
}

/// A public identity: an IMPU or an MSISDN. Only the HSS gives it meaning.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PublicId<'a>(&'a str);

impl<'a> PublicId<'a> {
    /// Checks that the identity is text of a sane length.
    pub fn new(identity: &'a [u8]) -> Result<Self, Invalid> {
        check_identity(identity, Field::UeId)?;
        utf8(identity, Field::UeId).map(Self)
    }

    /// The identity as it came.
    pub fn as_str(&self) -> &'a str {
        self.0
    }
}

impl fmt::Debug for PublicId<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PublicId(..)")
    }
}

/// The subscriber for whom a vector is fetched.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum UeId<'a> {
    /// By IMPI.
    Private(Impi),
    /// By an identity that the HSS resolves.
    Public(PublicId<'a>),
}

/// NAF_Id: a NAF's FQDN and its Ua security protocol identifier (TS 33.220 §4.5.2, annex H).
///
/// The FQDN is normalised at once, so that policy checks the very name that enters the KDF. Its letter case is kept.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NafId<'a> {
    fqdn: Cow<'a, str>,
    ua: [u8; 5],
}

impl<'a> NafId<'a> {
    /// From its two parts.
    pub fn new(fqdn: &'a str, ua: [u8; 5]) -> Result<Self, Invalid> {
        if fqdn.is_empty() {
            return Err(Field::NafId.invalid("has no FQDN before the 5 octets of the Ua protocol identifier"));
        }
        let fqdn = Some(fqdn).filter(|fqdn| fqdn.len() <= MAX_FQDN).map(nfkc).filter(|fqdn| fqdn.len() <= MAX_FQDN);
        Ok(Self { fqdn: fqdn.ok_or(Field::NafId.invalid("has an FQDN longer than 255 octets"))?, ua })
    }

    /// From the FQDN followed by five octets.
    pub fn parse(octets: &'a [u8]) -> Result<Self, Invalid> {
        let short = Field::NafId.invalid("is shorter than an FQDN and the 5 octets of the Ua protocol identifier");
        let (fqdn, ua) = octets.split_last_chunk().ok_or(short)?;
        Self::new(utf8(fqdn, Field::NafId)?, *ua)
    }

    /// The FQDN.
    pub fn fqdn(&self) -> &str {
        &self.fqdn
    }

    /// The Ua security protocol identifier.
    pub fn ua(&self) -> &[u8; 5] {
        &self.ua
    }

    /// The FQDN followed by the five octets.
    pub fn to_vec(&self) -> Vec<u8> {
        [self.fqdn.as_bytes(), &self.ua].concat()
    }

    /// The same NAF_Id, borrowing nothing.
    pub(crate) fn into_owned(self) -> NafId<'static> {
        NafId { fqdn: Cow::Owned(self.fqdn.into_owned()), ua: self.ua }
    }

    pub(crate) fn len(&self) -> usize {
        self.fqdn.len() + self.ua.len()
    }
}

/// P-TID: the NAF's name for a pushed security association (TS 33.223 §5.2.2).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Ptid<'a>(Cow<'a, str>);

impl<'a> Ptid<'a> {
    /// Checks that a GPI can hold it.
    pub(crate) fn new(octets: &'a [u8]) -> Result<Self, Invalid> {
        gpi_text(octets, Field::Ptid).map(|text| Self(Cow::Borrowed(text)))
    }

    /// The P-TID's text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The same P-TID, borrowing nothing.
    pub(crate) fn into_owned(self) -> Ptid<'static> {
        Ptid(Cow::Owned(self.0.into_owned()))
    }
}

/// B-TID: the name of a bootstrap, `base64(RAND)@BSF` (TS 33.220 §4.5.2).
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Btid(String);

impl Btid {
    /// The B-TID that the BSF of this name gives to a bootstrap.
    pub fn new(rand: &Rand, bsf_name: &str) -> Self {
        Self(in_base64_before(rand, &["@", bsf_name]))
    }

    /// Takes a B-TID from a NAF. Other BSFs use other forms, so any text passes.
    pub fn parse(octets: &[u8]) -> Result<Self, Invalid> {
        check_identity(octets, Field::Btid)?;
        utf8(octets, Field::Btid).map(|text| Self(text.to_owned()))
    }

    /// The B-TID's text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The BSF's name, after the `@`.
    pub fn domain(&self) -> Option<&str> {
        self.0.rsplit_once('@').map(|(_, domain)| domain)
    }

    /// The RAND, if the B-TID has the standard form.
    pub fn rand(&self) -> Option<Rand> {
        STANDARD.decode(self.0.rsplit_once('@')?.0).ok()?.try_into().ok()
    }
}

impl fmt::Display for Btid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The GAA services whose USSs a NAF asks for: at most 256, each once, in the order asked.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Gsids(SmallVec<[u32; 4]>);

impl Gsids {
    /// Adds a GSID.
    pub fn insert(&mut self, gsid: u32) -> Result<(), Invalid> {
        if !self.0.contains(&gsid) {
            if self.0.len() == MAX_GSIDS {
                return Err(Field::Gsid.invalid("is past the limit of 256 in one request"));
            }
            self.0.push(gsid);
        }
        Ok(())
    }

    /// Adds a GSID in ASCII digits, as GAA-Service-Identifier holds it.
    pub fn insert_digits(&mut self, digits: &[u8]) -> Result<(), Invalid> {
        let append = |number: u32, digit: &u8| number.checked_mul(10)?.checked_add(char::from(*digit).to_digit(10)?);
        let gsid = digits.iter().try_fold(0, append).filter(|_| !digits.is_empty());
        self.insert(gsid.ok_or(Field::Gsid.invalid("is not a 32-bit number in ASCII digits"))?)
    }

    /// The GSIDs.
    pub fn as_slice(&self) -> &[u32] {
        &self.0
    }
}
