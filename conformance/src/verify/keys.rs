//! Keys and GPIs, recomputed from a vector.

use diameter::Message;
use dictionaries::{AvpKey, base, gba as avp};
use gba::ub::Tmpi;
use gba::{
    AkaVector, Derivation, Gpi, GpiContent, GpiLengths, Impi, Ks, MacMask, MncDigits, Mode, NafId, NafKey, Rand,
    Secret, Vector,
};
use messages::zh;

use super::grant::require;
use super::{Finding, data, gpi, number, time};
use crate::value::{Hex, Value};

/// A 3G vector as it passed on Zh.
#[derive(PartialEq)]
pub(crate) struct SeenVector {
    pub(crate) rand: Rand,
    pub(super) autn: [u8; 16],
    xres: Vec<u8>,
    pub(super) ck: Secret<16>,
    pub(super) ik: Secret<16>,
    mask: MacMask,
    /// The one that the BSF asked about, or else the one that the HSS named.
    pub(crate) impi: Option<Impi>,
}

impl SeenVector {
    /// The vector in a successful MAA; none if it is for 2G or Digest, whose Ks depends on what passes on Ub.
    pub(crate) fn read(request: Option<&Message>, answer: &Message) -> Result<Option<Self>, Finding> {
        let unusable = |problem: &dyn std::fmt::Display| Finding::at(avp::SIP_AUTH_DATA_ITEM, problem);
        let item = answer.find(avp::SIP_AUTH_DATA_ITEM).ok_or_else(|| unusable(&"a successful answer lacks it"))?;
        let Vector::Aka(_) = zh::vector(item, MacMask::default()).map_err(|refusal| unusable(&refusal))? else {
            return Ok(None);
        };
        let parts = item.members().get_each([
            avp::SIP_AUTHENTICATE,
            avp::SIP_AUTHORIZATION,
            avp::CONFIDENTIALITY_KEY,
            avp::INTEGRITY_KEY,
        ]);
        let [challenge, xres, ck, ik] = parts.map(|part| part.map(|avp| avp.data()).unwrap_or_default());
        let name = request.and_then(|request| data(request, base::USER_NAME)).or(data(answer, base::USER_NAME));
        let read = || {
            Some(Self {
                rand: *challenge.first_chunk()?,
                autn: *challenge.last_chunk()?,
                xres: xres.to_vec(),
                ck: Secret::from_slice(ck)?,
                ik: Secret::from_slice(ik)?,
                mask: MacMask::from_indication(number(answer, avp::SHA_256_INDICATION)),
                impi: name.and_then(|name| Impi::from_private_id(name, MncDigits::default()).ok()),
            })
        };
        Ok(read())
    }

    /// The memory that it keeps besides itself.
    pub(super) fn size(&self) -> usize {
        self.xres.len() + self.impi.as_ref().map_or(0, |impi| impi.as_bytes().len())
    }

    fn ks(&self) -> Ks {
        Ks::new(&self.ck, &self.ik)
    }

    pub(crate) fn to_aka(&self) -> Option<AkaVector> {
        AkaVector::new(&self.rand, &self.autn, &self.xres, self.ck.expose(), self.ik.expose()).ok()
    }

    /// AUTN as a card gets it in this mode.
    fn autn_for(&self, mode: Mode) -> [u8; 16] {
        if mode == Mode::Uicc { self.mask.apply(&self.autn, &self.ks()) } else { self.autn }
    }

    pub(super) fn xres(&self) -> &[u8] {
        &self.xres
    }

    /// The mode that a challenge with this AUTN is for, if it is of this vector.
    pub(super) fn is_gba_u(&self, autn: &[u8; 16]) -> Option<bool> {
        [Mode::Me, Mode::Uicc].into_iter().find(|mode| self.autn_for(*mode) == *autn).map(|mode| mode == Mode::Uicc)
    }

    pub(super) fn has_other_mask(&self, autn: &[u8; 16]) -> bool {
        [MacMask::Sha1, MacMask::Sha256]
            .into_iter()
            .any(|mask| mask != self.mask && mask.apply(&self.autn, &self.ks()) == *autn)
    }

    pub(super) fn tmpi(&self, impi: &Impi, bsf_name: &str) -> Tmpi {
        Tmpi::derive(&Derivation::gba_me(&self.ks(), &self.rand, impi), bsf_name)
    }

    /// The IMPI of the KDF: a private UE-Id in the NAF's spelling, unless it is a bare IMSI.
    fn impi_for(&self, request: Option<&Message>) -> Option<Impi> {
        let private = request.filter(|request| number(request, avp::UE_ID_TYPE) == Some(avp::ue_id_type::PRIVATE));
        let given =
            private.and_then(|request| data(request, avp::UE_ID)).filter(|id| !id.iter().all(u8::is_ascii_digit));
        given.and_then(|id| Impi::new(id).ok()).or_else(|| self.impi.clone())
    }

    pub(crate) fn open(&self, request: &Message, gpi: &Gpi<'_>) -> Option<GpiContent<'static>> {
        gpi.open(&Derivation::gba_me(&self.ks(), &self.rand, &self.impi_for(Some(request))?)).ok()
    }

    /// Checks the keys of a Zn answer, with the IMPI of Ub if that was seen. None if too little is known.
    pub(crate) fn check_keys(
        &self,
        impi: Option<&Impi>,
        request: &Message,
        answer: &Message,
        findings: &mut Vec<Finding>,
    ) -> Option<()> {
        self.keys(impi.or(self.impi.as_ref())?, &NafId::parse(data(request, avp::NAF_ID)?).ok()?, answer, findings);
        Some(())
    }

    fn keys(&self, impi: &Impi, naf_id: &NafId<'_>, answer: &Message, findings: &mut Vec<Finding>) {
        let ks = self.ks();
        findings.extend(
            same_key(answer, avp::ME_KEY_MATERIAL, &Derivation::gba_me(&ks, &self.rand, impi).naf_key(naf_id)).err(),
        );
        if answer.find(avp::UICC_KEY_MATERIAL).is_some() {
            findings.extend(
                same_key(answer, avp::UICC_KEY_MATERIAL, &Derivation::gba_u(&ks, &self.rand, impi).naf_key(naf_id))
                    .err(),
            );
        }
        if data(answer, base::USER_NAME).is_some_and(|name| !zh::names(name, impi)) {
            findings.push(Finding::at(base::USER_NAME, "it is not the subscriber of the vector"));
        }
    }

    /// Checks the keys and the GPI of a Zpn answer, and returns what the GPI hides. None if too little is known.
    pub(crate) fn check_push(
        &self,
        request: Option<&Message>,
        answer: &Message,
        findings: &mut Vec<Finding>,
    ) -> Option<Option<GpiContent<'static>>> {
        let impi = self.impi_for(request)?;
        if self.impi.as_ref().is_some_and(|fetched| !zh::names(impi.as_bytes(), fetched)) {
            findings.push(Finding::at(
                avp::GBA_PUSH_INFO,
                "RAND: its vector was fetched for another subscriber than the UE-Id",
            ));
        }
        let keys = Derivation::gba_me(&self.ks(), &self.rand, &impi);
        let mut opened = None;
        if let Some(gpi) = gpi(answer) {
            let clear = [("RAND", gpi.rand(), self.rand), ("AUTN", gpi.autn(), self.autn_for(gpi.mode()))];
            for (name, found, expected) in clear.into_iter().filter(|(_, found, expected)| *found != expected) {
                findings.push(Finding::at(
                    avp::GBA_PUSH_INFO,
                    format_args!("{name} is {}, but the vector gives {}", Hex(found), Hex(&expected)),
                ));
            }
            match gpi.open(&keys) {
                Ok(content) => findings.extend(same_content(request, answer, opened.insert(content))),
                Err(error) => {
                    let damaged = request.and_then(|request| self.damaged_fields(request, answer, &impi, &keys));
                    let place = damaged
                        .filter(|names| !names.is_empty())
                        .map(|names| format!("; it also differs in {}", names.join(", ")));
                    findings
                        .push(Finding::at(avp::GBA_PUSH_INFO, format_args!("{error}{}", place.unwrap_or_default())));
                }
            }
        }
        let asked = request.and_then(|request| NafId::parse(data(request, avp::NAF_ID)?).ok());
        self.keys(&impi, asked.as_ref().or(opened.as_ref().map(|content| &content.naf_id))?, answer, findings);
        Some(opened)
    }

    /// The encrypted fields in which a GPI that cannot be opened differs from the right one, under the closer reading.
    fn damaged_fields(
        &self,
        request: &Message,
        answer: &Message,
        impi: &Impi,
        keys: &Derivation,
    ) -> Option<Vec<&'static str>> {
        let (naf_id, ptid) = (data(request, avp::NAF_ID)?, data(request, avp::NAF_SA_IDENTIFIER)?);
        let (found, expiry) = (data(answer, avp::GBA_PUSH_INFO)?, time(request, avp::REQUESTED_KEY_LIFETIME)?);
        let mut policy = gba::NafPolicy::new(NafId::parse(naf_id).ok()?.fqdn().parse().ok()?);
        policy.fqdns.insert(NafId::parse(naf_id).ok()?.fqdn().parse().ok()?);
        policy.push = true;
        let under = |lengths| {
            let mut push = gba::PushRequest::new(impi.as_bytes(), naf_id, ptid, expiry);
            let mut settings = gba::PushSettings::default();
            (push.app_label, settings.lengths) = (gpi(answer)?.label(), lengths);
            let push = gba::authorise(push, Some(&policy), &settings, expiry - 1).ok()?;
            let grant = push.complete(Vector::Aka(self.to_aka()?), None, None).ok()?;
            let right = Gpi::parse(grant.gpi()).ok()?;
            let fields = right.fields(Some(&right.open(keys).ok()?)).into_iter();
            let differing = fields.filter(|field| {
                field.encrypted && !found.get(field.offset..).is_some_and(|rest| rest.starts_with(field.octets))
            });
            Some(differing.map(|field| field.name).collect::<Vec<_>>())
        };
        let names = [GpiLengths::Encrypted, GpiLengths::Clear].into_iter().filter_map(under);
        names.min_by_key(Vec::len)
    }
}

/// Says how two keys differ, without giving either away.
pub(crate) fn contrast(found: &[u8], expected: &[u8], source: &str) -> String {
    let at = found.iter().zip(expected).take_while(|(a, b)| a == b).count() + 1;
    format!("it is not the key that {source}; they differ from octet {at}")
}

pub(crate) fn same_key(answer: &Message, key: AvpKey, expected: &NafKey) -> Result<(), Finding> {
    let found = data(answer, key).unwrap_or_default();
    let is_right = NafKey::from_slice(found).as_ref() == Some(expected);
    require(is_right, key, std::fmt::from_fn(|f| f.write_str(&contrast(found, expected.expose(), "recomputing gives"))))
}

/// TS 33.223 §5.2.1: the encrypted part holds what the NAF asked for and was told.
pub(crate) fn same_content(request: Option<&Message>, answer: &Message, content: &GpiContent<'_>) -> Vec<Finding> {
    let differs = |name: &str, found: Value<'_>, expected: Value<'_>| {
        Finding::at(avp::GBA_PUSH_INFO, format_args!("{name} is {found}, not {expected}"))
    };
    let asked = |key| data(request?, key);
    let mut findings = Vec::new();
    if let Some(naf_id) = asked(avp::NAF_ID).filter(|asked| NafId::parse(asked).ok().as_ref() != Some(&content.naf_id))
    {
        findings.push(differs(
            "NAF_Id",
            Value::NafId(content.naf_id.fqdn(), content.naf_id.ua()),
            Value::naf_id(naf_id),
        ));
    }
    if let Some(expiry) = time(answer, avp::KEY_EXPIRY_TIME).filter(|told| *told != content.expiry) {
        findings.push(differs("Key_LT", Value::Time(content.expiry), Value::Time(expiry)));
    }
    if let Some(ptid) = asked(avp::NAF_SA_IDENTIFIER).filter(|asked| *asked != content.ptid.as_str().as_bytes()) {
        findings.push(differs("P-TID", Value::Text(content.ptid.as_str()), Value::guess(ptid)));
    }
    findings
}
