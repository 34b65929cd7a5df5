//! Challenges and bootstraps as octets for a store. Later releases must read what this one writes.
//!
//! A record is its version and then its fields. Integers are big-endian; a field of varying size has a 4-octet length.

use super::packed::{PackedGuss, RecordFormat};
use zeroize::Zeroizing;

use super::keys::{Master, Variant};
use super::{Algorithm, Bootstrap, Challenge, Tmpi};
use crate::{Impi, Ks, Secret};

/// Each is stored as its position here.
const VARIANTS: [Variant; 4] = [Variant::Me, Variant::Uicc, Variant::Gsm, Variant::Digest];

/// A record that is damaged, or of a later version.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a stored record is damaged, or was written by a later release")]
pub struct UnreadableRecord;

/// Allocates once, so that no copy of a key is left behind.
fn write(format: RecordFormat, variant: Variant, fixed: &[&[u8]], varying: &[&[u8]]) -> Zeroizing<Vec<u8>> {
    let size = 2 + fixed.iter().chain(varying).map(|field| field.len()).sum::<usize>() + 4 * varying.len();
    let mut record = Zeroizing::new(Vec::with_capacity(size));
    record.extend([format.number(), VARIANTS.iter().take_while(|other| **other != variant).count() as u8]);
    fixed.iter().for_each(|field| record.extend_from_slice(field));
    for field in varying {
        record.extend((field.len() as u32).to_be_bytes());
        record.extend_from_slice(field);
    }
    record
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    /// Reads a whole record with `fields`.
    fn read<T>(
        record: &'a [u8],
        fields: impl FnOnce(RecordFormat, Variant, &mut Self) -> Option<T>,
    ) -> Result<T, UnreadableRecord> {
        let [version, variant, rest @ ..] = record else { return Err(UnreadableRecord) };
        let format = RecordFormat::from_number(*version).ok_or(UnreadableRecord)?;
        let mut reader = Self(rest);
        let value = VARIANTS.get(usize::from(*variant)).and_then(|variant| fields(format, *variant, &mut reader));
        value.filter(|_| reader.0.is_empty()).ok_or(UnreadableRecord)
    }

    fn fixed<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn varying(&mut self) -> Option<&'a [u8]> {
        let length = u32::from_be_bytes(self.fixed()?);
        self.0.split_off(..length as usize)
    }

    fn text(&mut self) -> Option<&'a str> {
        str::from_utf8(self.varying()?).ok()
    }
}

impl Bootstrap {
    /// The record for a store. It holds Ks in clear: seal it before it leaves the process.
    pub fn to_record(&self) -> Zeroizing<Vec<u8>> {
        let Master { variant, ks, challenge, impi } = &self.master;
        let fixed: [&[u8]; _] = [&self.created.to_be_bytes(), &self.expiry.to_be_bytes(), ks.0.expose()];
        write(self.guss.format, *variant, &fixed, &[challenge, impi.as_bytes(), &self.guss.octets])
    }

    /// Reads what [`to_record`](Self::to_record) wrote, in this release or an earlier one.
    pub fn from_record(record: &[u8]) -> Result<Self, UnreadableRecord> {
        Reader::read(record, |format, variant, reader| {
            Some(Self {
                created: i64::from_be_bytes(reader.fixed()?),
                expiry: i64::from_be_bytes(reader.fixed()?),
                master: Master {
                    variant,
                    ks: Ks(Secret::new(reader.fixed()?)),
                    challenge: reader.varying().filter(|challenge| challenge.len() <= 255)?.to_vec(),
                    impi: Impi::new(reader.varying()?).ok()?,
                },
                guss: PackedGuss::stored(format, reader.varying()?)?,
            })
        })
    }
}

impl Challenge {
    /// The record for a store. It holds the vector in clear: seal it before it leaves the process.
    pub fn to_record(&self) -> Zeroizing<Vec<u8>> {
        let fixed: [&[u8]; _] = [&[self.tmpi_offered.into()], &self.key_lifetime.to_be_bytes(), &self.rand];
        let varying: [&[u8]; _] = [
            self.algorithm.name().as_bytes(),
            self.impi.as_bytes(),
            self.tmpi.as_ref().map_or("", Tmpi::as_str).as_bytes(),
            self.realm.as_bytes(),
            self.nonce.as_bytes(),
            &self.secret,
            self.ks.as_ref().map_or(&[], |ks| ks.0.expose()),
            &self.guss.octets,
        ];
        write(self.guss.format, self.variant, &fixed, &varying)
    }

    /// Reads what [`to_record`](Self::to_record) wrote, in this release or an earlier one.
    pub fn from_record(record: &[u8]) -> Result<Self, UnreadableRecord> {
        Reader::read(record, |format, variant, reader| {
            let challenge = Self {
                variant,
                tmpi_offered: reader.fixed()? == [1],
                key_lifetime: u32::from_be_bytes(reader.fixed()?),
                rand: reader.fixed()?,
                algorithm: Algorithm::from_name(reader.text()?)?,
                impi: Impi::new(reader.varying()?).ok()?,
                tmpi: Tmpi::parse(reader.text()?),
                realm: reader.text()?.to_owned(),
                nonce: reader.text().filter(|nonce| nonce.len() <= 255)?.to_owned(),
                secret: reader.varying()?.to_vec().into(),
                ks: Secret::from_slice(reader.varying()?).map(Ks),
                guss: PackedGuss::stored(format, reader.varying()?)?,
            };
            (challenge.ks.is_none() == (variant == Variant::Digest)).then_some(challenge)
        })
    }
}
