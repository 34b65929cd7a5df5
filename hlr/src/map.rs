//! The two MAP operations of Zh', with their arguments and results (TS 29.002 §17.6, §17.7).

use gba::{AkaVector, GsmVector, MncDigits, Quintet, Refusal, Resync, Triplet, Vector};
use gsm_map::application_context::{imsi_retrieval_context, info_retrieval_context};
use gsm_map::operations::auth::{
    AuthenticationQuintuplet, AuthenticationTriplet, ReSynchronisationInfo, SendAuthenticationInfoArg,
    SendAuthenticationInfoRes,
};
use gsm_map::types::op_codes;
use rasn::types::{Any, ObjectIdentifier, OctetString};

use crate::failure::Failure;
use crate::numbers::Digits;

/// RequestingNodeType.
const BSF: u8 = 3;
/// The first octet of an AddressString: an international E.164 number.
const INTERNATIONAL_E164: u8 = 0x91;
/// A country code and a network code, and one digit more.
const MIN_IMSI: usize = 6;

/// An operation that the BSF invokes.
pub trait Operation {
    /// What its result holds.
    type Output;
    /// Its local operation code.
    const CODE: i64;

    /// The application context in which it runs.
    fn context() -> ObjectIdentifier;

    /// Its encoded argument.
    fn argument(&self) -> Any;

    /// Reads a result, or one part of it, into `found`.
    ///
    /// # Errors
    /// If it cannot be used.
    fn gather(found: &mut Option<Self::Output>, result: &[u8]) -> Result<(), Failure>;
}

/// sendAuthenticationInfo, version 3, for one vector (TS 29.002 §8.5.2).
pub struct SendAuthenticationInfo<'a> {
    /// The subscriber.
    pub imsi: &'a Digits,
    /// Zh' stays inside one network (TS 33.220 §4.3.6), so the requesting PLMN is read from the IMSI.
    pub mnc_digits: MncDigits,
    /// The card's report of a stale sequence number.
    pub resync: Option<&'a Resync>,
}

/// sendIMSI, which finds the IMSI of an MSISDN (TS 29.002 §9.2.1).
pub struct SendImsi<'a>(pub &'a Digits);

/// What an HLR has for a subscriber.
pub enum AuthenticationSet {
    /// For a USIM.
    Quintuplet(Quintet),
    /// For a SIM.
    Triplet(Triplet),
}

impl Operation for SendAuthenticationInfo<'_> {
    type Output = Vector;
    const CODE: i64 = op_codes::SEND_AUTHENTICATION_INFO;

    fn context() -> ObjectIdentifier {
        info_retrieval_context(3)
    }

    fn argument(&self) -> Any {
        let resync = |resync: &Resync| ReSynchronisationInfo { rand: resync.rand.into(), auts: resync.auts.into() };
        encode(&SendAuthenticationInfoArg {
            immediate_response_preferred: Some(()),
            re_synchronisation_info: self.resync.map(resync),
            requesting_node_type: Some(BSF.into()),
            requesting_plmn_id: plmn_id(self.imsi, self.mnc_digits).map(Into::into),
            ..SendAuthenticationInfoArg::new(self.imsi.to_tbcd().into(), 1.into())
        })
    }

    /// An HLR that sends more than the one vector asked for has its first taken.
    fn gather(found: &mut Option<Vector>, result: &[u8]) -> Result<(), Failure> {
        let result: SendAuthenticationInfoRes =
            gsm_map::decode(result).or(Err(Failure::Unusable("it is not a SendAuthenticationInfoRes of version 3")))?;
        let vector = match (result.quintuplet_list.as_deref(), result.triplet_list.as_deref()) {
            (Some([first, ..]), None) => {
                AkaVector::new(&first.rand, &first.autn, &first.xres, &first.ck, &first.ik).map(Vector::Aka)
            }
            (None, Some([first, ..])) => GsmVector::new(&first.rand, &first.sres, &first.kc).map(Vector::Gsm),
            (Some(_), Some(_)) => return Err(BOTH_KINDS),
            _ => return Ok(()),
        };
        let vector = vector.map_err(|refusal| match refusal {
            Refusal::UnusableVector(problem) => Failure::Unusable(problem),
            _ => Failure::Unusable("its vector is malformed"),
        })?;
        let kind = std::mem::discriminant(&vector);
        if std::mem::discriminant(found.get_or_insert(vector)) == kind { Ok(()) } else { Err(BOTH_KINDS) }
    }
}

const BOTH_KINDS: Failure = Failure::Unusable("it holds both triplets and quintuplets");

impl Operation for SendImsi<'_> {
    type Output = Digits;
    const CODE: i64 = op_codes::SEND_IMSI;

    fn context() -> ObjectIdentifier {
        imsi_retrieval_context(2)
    }

    fn argument(&self) -> Any {
        encode(&OctetString::from([&[INTERNATIONAL_E164][..], &self.0.to_tbcd()].concat()))
    }

    fn gather(found: &mut Option<Digits>, result: &[u8]) -> Result<(), Failure> {
        let imsi = gsm_map::decode::<OctetString>(result).ok().and_then(|octets| read_imsi(&octets));
        let imsi = imsi.ok_or(Failure::Unusable("it is not an IMSI"))?;
        if *found.get_or_insert_with(|| imsi.clone()) == imsi {
            Ok(())
        } else {
            Err(Failure::Unusable("it names two IMSIs"))
        }
    }
}

/// The IMSI and the resynchronisation data that a sendAuthenticationInfo carries.
pub(crate) fn read_authentication_argument(argument: &[u8]) -> Option<(Digits, Option<Resync>)> {
    let argument: SendAuthenticationInfoArg = gsm_map::decode(argument).ok()?;
    let resync = match &argument.re_synchronisation_info {
        Some(info) => Some(Resync { rand: info.rand[..].try_into().ok()?, auts: info.auts[..].try_into().ok()? }),
        None => None,
    };
    Some((read_imsi(&argument.imsi)?, resync))
}

pub(crate) fn authentication_result(set: Option<AuthenticationSet>) -> Any {
    let mut result = SendAuthenticationInfoRes::default();
    match set {
        Some(AuthenticationSet::Quintuplet(quintet)) => {
            let [rand, xres, ck, ik, autn] =
                [&quintet.rand[..], quintet.xres.expose(), quintet.ck.expose(), quintet.ik.expose(), &quintet.autn]
                    .map(OctetString::from);
            result.quintuplet_list = Some(vec![AuthenticationQuintuplet { rand, xres, ck, ik, autn }]);
        }
        Some(AuthenticationSet::Triplet(triplet)) => {
            let [rand, sres, kc] =
                [&triplet.rand[..], triplet.sres.expose(), triplet.kc.expose()].map(OctetString::from);
            result.triplet_list = Some(vec![AuthenticationTriplet { rand, sres, kc }]);
        }
        None => {}
    }
    encode(&result)
}

/// The MSISDN that a sendIMSI carries.
pub(crate) fn read_imsi_argument(argument: &[u8]) -> Option<Digits> {
    Digits::from_tbcd(gsm_map::decode::<OctetString>(argument).ok()?.get(1..)?)
}

pub(crate) fn imsi_result(imsi: &Digits) -> Any {
    encode(&OctetString::from(imsi.to_tbcd()))
}

fn read_imsi(octets: &[u8]) -> Option<Digits> {
    Digits::from_tbcd(octets).filter(|imsi| imsi.as_str().len() >= MIN_IMSI)
}

/// TS 29.002 §17.7.8: the third digit of the MNC, or a filler, stands between the MCC and the MNC.
fn plmn_id(imsi: &Digits, mnc_digits: MncDigits) -> Option<[u8; 3]> {
    let digits = imsi.as_str().as_bytes().first_chunk::<6>()?.map(|digit| digit - b'0');
    let third = if mnc_digits == MncDigits::Three { digits[5] } else { 0xf };
    Some([digits[1] << 4 | digits[0], third << 4 | digits[2], digits[4] << 4 | digits[3]])
}

fn encode(value: &impl rasn::Encode) -> Any {
    Any::new(gsm_map::encode(value).expect("BER can hold any value of these types"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected octets are pycrate's.
    #[test]
    fn the_arguments_are_those_of_another_encoder() {
        let (imsi, resync) = (Digits::new("310150123456789").unwrap(), Resync { rand: [1; 16], auts: [2; 14] });
        let argument = |mnc_digits, resync| SendAuthenticationInfo { imsi: &imsi, mnc_digits, resync }.argument();
        assert_eq!(
            hex::encode(argument(MncDigits::Two, None).as_bytes()),
            "3017800813100521436587f90201018100830103840313f051"
        );
        assert_eq!(
            hex::encode(argument(MncDigits::Three, Some(&resync)).as_bytes()),
            "303b800813100521436587f902010181003022041001010101010101010101010101010101040e02020202020202020202020202028301038403130051"
        );
        assert_eq!(hex::encode(SendImsi(&Digits::new("1555010").unwrap()).argument().as_bytes()), "040591515510f0");
    }
}
